"""What the model language means, and how it refuses what it does not."""

import pickle
import re

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import fiml
from support import BUNDLED
from twin import lagged

RNG = np.random.default_rng(0)
X, Y, Z = RNG.uniform(1, 2, (3, 12))
DATA = pd.DataFrame({"x": X, "y": Y, "z": Z}, pd.period_range("1964Q1", periods=12, freq="Q"))
T = np.arange(12.0)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("-x^2", -(X**2)),
        ("2^-x", 2**-X),
        ("2^3**2 * x", 512 * X),
        ("x - z - 1", X - Z - 1),
        ("x / z / 2", X / Z / 2),
        ("1.5e-1*x + .5", 0.15 * X + 0.5),
        ("x - -z", X + Z),
        ("log(x) + exp(z) - sqrt(x) * abs(1.5 - z)", np.log(X) + np.exp(Z) - X**0.5 * abs(1.5 - Z)),
        ("min(x, z, 1.4) + max(x, z)", np.minimum(np.minimum(X, Z), 1.4) + np.maximum(X, Z)),
        ("x(-2) + x(0)", lagged(X, 2) + X),
        ("lag(x * z(-1), 2)", lagged(X * lagged(Z, 1), 2)),
        ("diff(diff(x))", X - 2 * lagged(X, 1) + lagged(X, 2)),
        ("dlog(x/z)", np.log(X / Z) - lagged(np.log(X / Z), 1)),
        ("d(-1)", lagged(X / lagged(Z, 1), 1)),
        ("pulse(1965Q2) + 2*step(1965Q4) + trend(1966Q1)", (T == 5) + 2 * (T >= 7) + T - 8),
        (
            "lag(pulse(1965:2), 1) + step(1966) + trend(1964-04-01)",
            (T == 6) + 1.0 * (T >= 8) + T - 1,
        ),
        ("X + Z(-1)", X + lagged(Z, 1)),
        ("x \u2212 2\u00d7z", X - 2 * Z),
        ("[1 - 2*L^2] x(-1)", lagged(X, 1) - 2 * lagged(X, 3)),
        ("[(1 - L)^2] log(x)", np.diff(np.log(X), 2, prepend=[np.nan] * 2)),
        ("x  # a comment\n\t+ z", X + Z),
    ],
)
def test_expressions(text, expected):
    definition = "define d = x/z(-1)" if "d(" in text else ""
    fit = fiml.Model(f"equation e: y = {text}\n{definition}").fit(DATA, sample=("1965Q1", "1966Q4"))
    np.testing.assert_allclose(fit.resid["e"], (Y - expected)[4:], rtol=1e-13, atol=1e-13)


def test_ordinary_names():
    data = dict(
        zip(
            ["L", "e", "I", "T", "E", "pi", "step", "\u03b3"], RNG.normal(size=(8, 30)), strict=True
        )
    )
    model = fiml.Model(
        "parameters lambda \u03b2\nequation e: L = lambda*e + \u03b2*(I + T + E + pi + step +"
        " \u03b3)"
    )
    others = sum(data[name] for name in list(data)[2:])
    expected = np.linalg.lstsq(np.column_stack([data["e"], others]), data["L"], rcond=None)[0]
    np.testing.assert_allclose(model.fit(data).params, expected)


def test_the_order_of_statements_does_not_matter(klein, klein_data):
    shuffled = fiml.Model("\r\n".join(reversed(klein.text.splitlines())))
    expected = klein.fit(klein_data).params
    pd.testing.assert_series_equal(shuffled.fit(klein_data).params, expected, rtol=1e-8)


def test_description(klein):
    assert klein.endogenous == ("C", "I", "Wp", "X", "P", "K")
    assert set(klein.exogenous) == {"G", "T", "Wg"}
    assert klein.equations == ("consumption", "investment", "wages")
    assert fiml.Model(klein.text + "errors wages: arma(2, 1)").parameters[-3:] == (
        "wages.ar1",
        "wages.ar2",
        "wages.ma1",
    )
    assert pickle.loads(pickle.dumps(klein)).text == klein.text


def test_a_syntax_error_shows_the_place():
    with pytest.raises(fiml.ModelError) as caught:
        fiml.Model("parameters a\n\nequation e: y = a * / x")
    first, line, pointer = str(caught.value).splitlines()
    assert first.startswith("line 3, column 21:")
    assert line[pointer.index("^") :] == "/ x"


GOOD = "parameters a b\nequation e: y = a + b*x\n"


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "no equation"),
        ("y = 1", "starts with a keyword"),
        ("equation y = x", "starts with its name"),
        ("equation e: y = (x", "never closed"),
        ("equation e: y = 2 x", r"Is a \* missing"),
        ("equation e: y = x(1)", r"x\(-1\) for a lag, or x\(\+1\) for a lead"),
        ("equation e: y = lag(x, -1)", r"Write lead\(\.\.\., 1\)"),
        ("equation e: y = x(-1.5)", "whole number"),
        ("equation e: y = ln(x)", "Write log"),
        ("equation e: y = sqr(x)", "Did you mean sqrt"),
        ("equation e: y = log(x)(-1)", r"lag\(\.\.\., 1\)"),
        ("equation e: y = max(x)", "at least two"),
        ("equation e: y = x/0", "divides by zero"),
        ("equation e: y = 1e999", "too large"),
        ("equation e: y = pulse(x)", "needs a period"),
        ("equation e: y = __import__('os')", "not a function"),
        ("equation e: y(-1) = x", "no unlagged series on the left"),
        (GOOD + "identiy z = y", "Did you mean identity"),
        (GOOD + "parameters c", "parameter c is not used"),
        ("parameters beta\nequation e: y = betta*x", "Is betta, on line 2, meant for it"),
        (GOOD + "parameters a", "already declared, on line 1"),
        (GOOD + "equation e: z = x", "already an equation e"),
        (GOOD + "equation f: y = z", "y is on the left of both equation e and equation f"),
        (GOOD + "endogenous y x", "only equation e to determine y and x"),
        (
            GOOD + "identity z = x(-1)\nendogenous y",
            r"no unlagged endogenous variable in identity z = x\(-1\)",
        ),
        (
            GOOD + "identity z = w(-1)\nendogenous y w",
            "no equation or identity holds w without a lag",
        ),
        (GOOD + "endogenous a", "a is a parameter"),
        (GOOD + "define p = q\ndefine q = p(-1)", "defined in terms of itself"),
        (GOOD + "errors f: ar(1)", "no equation f"),
        (GOOD + "errors: garch(1)", r"expected ar\(p\)"),
        (GOOD + "errors e: ar(1)\nerrors e: ma(1)", "already given"),
        (GOOD + "instruments: a*x", "cannot hold a parameter"),
        (GOOD + "sample 1921", "two periods"),
        (GOOD + "presample never", "steady, zero or estimate"),
        (GOOD + "restrict a = x", "x is not a parameter"),
        (GOOD + "restrict a*b = 1", "not linear"),
        (GOOD + "restrict a = exp(a)", "circular: a is on both sides"),
        (
            GOOD + "restrict a = b^2\nrestrict b = exp(a)",
            r"circular, together with restrict a = b\^2",
        ),
        (GOOD + "restrict a + b = 1\nrestrict 2*a + 2*b = 3", r"contradicts restrict a \+ b = 1"),
        (
            "parameters a\nequation e: y = [1/(a*L)] x",
            "line 2.*leading coefficient of the denominator is zero",
        ),
        ("equation e: y = [L^0.5] x", "line 1.*whole number"),
        ("equation e: y = [L^-1] x", "line 1.*not negative"),
        ("equation e: y = [1 + z*L] x", "line 1, column 22: z cannot be used"),
        ("equation e: y = [exp(L)] x", "exp cannot be used like this"),
        ("equation e: y = [1 + L] 3", "applies to a series"),
        ("equation e: y = [1 + L] x^2", "round brackets"),
        (GOOD + "errors e: [(2 + L)/(1 - b*L)]", "start with 1"),
    ],
)
def test_refusals(text, message):
    with pytest.raises(fiml.ModelError, match=message):
        fiml.Model(text)


DOUBLING = "define d0 = log(x)\n" + "".join(
    f"define d{k + 1} = d{k}*d{k}(-{2 ** min(k, 8)}) + d{k}(-3)\n" for k in range(3000)
)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        pytest.param(
            "equation e: y = " + "(" * 5000 + "x" + ")" * 5000, "nested more than 100", id="nesting"
        ),
        pytest.param(
            "equation e: y = " + "[L]" * 5000 + "x", "nested more than 100", id="brackets"
        ),
        pytest.param("equation e: y = x(-10001)", "limit is 10,000", id="lag"),
        pytest.param("equation e: y = [(1 + L)^99999] x", "at most 1,000", id="power"),
        pytest.param("equation e: y = [1/(1 - L^101)] x", "at most 100", id="denominator"),
        pytest.param("equation e: y = x\nerrors: ar(101)", "at most 100", id="order"),
        pytest.param("#" * 5_000_001, "too long", id="text"),
        pytest.param(DOUBLING + "equation e: y = d3000", "too large|too long", id="expansion"),
    ],
)
def test_limits(text, message):
    with pytest.raises(fiml.ModelError, match=message):
        fiml.Model(text)


def test_long_and_deep_models_within_the_limits():
    chain = "".join(f"define d{k + 1} = (d{k} + d{k}*z)/(1 + z)\n" for k in range(2000))
    model = fiml.Model(
        f"parameters a\ndefine d0 = a*x\n{chain}equation e: y = d2000" + " + 0*z" * 5000
    )
    assert model.fit(DATA).params["a"] == pytest.approx(X @ Y / (X @ X))


WORDS = [
    *[
        "parameters",
        "equation",
        "identity",
        "define",
        "endogenous",
        "errors",
        "restrict",
        "instruments",
        "sample",
    ],
    *[
        "a",
        "b",
        "x",
        "y",
        "z",
        "e",
        "L",
        "e.ar1",
        "ar",
        "ma",
        "var",
        "log",
        "lag",
        "diff",
        "min",
        "pulse",
        "trend",
        "none",
        "0",
        "1",
        "2",
        "0.5",
        "1e300",
        "1965Q1",
    ],
    *"+-*/^()[],:=\n#",
]
SOUND = [path.read_text() for path in sorted(BUNDLED.glob("*/*.fiml"))]
SOUND += [GOOD + "errors: arma(1, 1)\nidentity z = [a/(1 - b*L)] log(y(-1))\nrestrict a = 2*b"] * 12


@given(
    st.text()
    | st.lists(st.sampled_from(WORDS), max_size=30).map(lambda words: GOOD + " ".join(words))
)
@settings(max_examples=300)
def test_any_text_gives_a_model_or_a_refusal(text):
    try:
        assert fiml.Model(text).equations
    except fiml.FimlError as error:
        assert str(error)  # noqa: PT017


@given(st.sampled_from(SOUND), st.randoms(use_true_random=False))
@settings(max_examples=400)
@pytest.mark.filterwarnings("ignore::fiml.FimlWarning")
def test_a_damaged_model_gives_a_fit_or_a_refusal(text, random):
    pieces = re.findall(r"\w+|\W", text)
    for _ in range(random.randint(1, 2)):
        pieces[random.randrange(len(pieces))] = random.choice([*WORDS, ""])
    try:
        fit = fiml.Model("".join(pieces)).fit(DATA)
    except fiml.FimlError:
        return
    assert np.isfinite(fit.llf)
    assert np.isfinite(fit.params).all()
