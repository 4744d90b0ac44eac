"""No guess that changes an answer is silent, no argument is ignored, and plain use is quiet."""

import pickle
import warnings

import numpy as np
import pytest
from scipy.signal import lfilter

import fiml
from fiml._cli import main
from support import case_file, load_case

LINE = "parameters a b\nequation e: y = a + b*x\n"


def told(work):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        result = work()
    return result, [str(one.message) for one in caught]


def flat(summary):
    return " ".join(summary.split())


@pytest.fixture
def columns():
    rng = np.random.default_rng(0)
    return dict(zip("pqmxyz", rng.uniform(1, 2, (6, 80)), strict=True))


@pytest.mark.parametrize("left", ["p*q", "p*q/m", "log(p*q)", "1/p*q", "(p + q)/m"])
def test_a_guess_at_the_endogenous_variable(columns, left):
    text = f"parameters a b\nequation e: {left} = a + b*x\n"
    with pytest.warns(fiml.FimlWarning, match="p is taken as endogenous and q as exogenous"):
        assert "Endogenous: p." in fiml.Model(text).fit(columns).summary()
    assert "Endogenous: q." in fiml.Model(text + "endogenous q").fit(columns).summary()


@pytest.mark.parametrize("left", ["log(q/p)", "q - p", "log(q) - log(p)", "q*p^-1", "q + p"])
def test_a_series_that_only_scales_or_shifts_is_no_rival(columns, left):
    fit = fiml.Model(f"parameters a b\nequation e: {left} = a + b*x").fit(columns)
    assert "Endogenous: q." in fit.summary()


def test_every_use_of_a_guess_is_warned_of(columns):
    model, values = fiml.Model("parameters a b\nequation e: a + b*x = y"), {"a": 1, "b": 2}
    for work in (model.loglike, model.solve, lambda _, data: model.likelihood(data)):
        with pytest.warns(fiml.FimlWarning, match="x is taken as endogenous and y"):
            work(values, columns)
    assert "x is taken as endogenous" in model.check(columns).warnings[0]


@pytest.mark.parametrize("method", ["fiml", "ols", "sur", "lad"])
def test_instruments_that_go_unused(columns, method):
    with pytest.warns(fiml.FimlWarning, match=f"{method} does not use instruments. It takes x as"):
        fiml.Model(LINE + "instruments: 1, z").fit(columns, method)
    assert "not used" in fiml.Model(LINE + "instruments: 1, x, z").fit(columns, method).summary()


def test_the_summary_says_what_was_assumed(klein, klein_data, columns):
    full, two, plain = (flat(klein.fit(klein_data, m).summary()) for m in ("fiml", "2sls", "ols"))
    assert "Endogenous: C, I, Wp, X, P and K." in full
    assert "likelihood is conditional" in full
    assert "Instrumented: P, Wp + Wg and X." in two
    assert "not instrumented: P, Wp + Wg and X." in plain
    assert "Instrumented: nothing" in fiml.Model(LINE).fit(columns, "2sls").summary()


def geometric(state):
    """Simulated: a geometric lag whose output starts `state` away from its steady state."""
    x, e = np.random.default_rng(1).normal(size=(2, 120))
    y, _ = lfilter([1], [1, -0.8], x, zi=[0.8 * x[0] / 0.2 + state])
    return {"x": x, "y": y + 0.3 * e}


@pytest.mark.parametrize("method", ["fiml", "ols"])
def test_a_start_of_a_lag_that_decides_an_estimate(method):
    text = "parameters w d\nequation e: y = [w/(1 - d*L)] x\n"
    fiml.Model(text).fit(geometric(0.0), method)
    fiml.Model(text + "presample steady").fit(geometric(8.0), method)
    other = fiml.Model(text + "presample estimate").fit(geometric(8.0), method)
    _, [message] = told(lambda: fiml.Model(text).fit(geometric(8.0), method))
    assert any(f"`presample estimate` it is {value:.4g}" in message for value in other.params)


@pytest.mark.parametrize(
    ("more", "keywords", "words"),
    [
        ("presample zero", {}, "`presample zero` has no effect"),
        ("restrict b = 2*a", {"start": {"b": 1}}, "starting value of b has no effect"),
        ("", {"seed": 3}, "seed has no effect"),
        ("", {"dof": "no"}, "'no' was taken as True"),
    ],
)
def test_what_has_no_effect(columns, more, keywords, words):
    with pytest.warns(fiml.FimlWarning, match=words):
        fiml.Model(LINE + more).fit(columns, **keywords)


def test_a_sheet_of_a_text_file():
    with pytest.warns(fiml.DataWarning, match="sheet='Data' has no effect"):
        fiml.read_data(case_file("klein", "data.csv"), sheet="Data")


def test_true_values_that_fixed_overrides(columns):
    with pytest.warns(fiml.FimlWarning, match="params and fixed disagree on b"):
        fiml.Model(LINE).replicate({"a": 1, "b": 1}, columns, [[1.0]], 2, fixed={"b": 0})


def test_a_value_given_twice_on_the_command_line(capsys):
    files = [str(case_file("klein", name)) for name in ("model.fiml", "data.csv")]
    assert main(["fit", *files, "--method", "ols", "--fixed", "a1=0", "--fixed", "a1=1"]) == 0
    assert "gives a1 both as 0.0 and as 1.0" in capsys.readouterr().err


def test_lag_weights_are_not_cut_short():
    fit = fiml.Model("parameters w d\nequation e: y = [w/(1 - d*L)] x(-2)").fit(
        geometric(0.0) | {"x": np.roll(geometric(0.0)["x"], -2)}, sample=(60, 110)
    )
    table = fit.lag().weights(20_000)
    assert len(table) == 20_001
    expected = fit.t_test("w*d^5").iloc[0]
    np.testing.assert_allclose(table.loc[7], expected[["estimate", "bse"]], rtol=1e-10)


def test_many_warnings_of_a_kind_become_one(columns, tmp_path):
    model = fiml.Model(LINE + "".join(f"identity {name} = 2*x\n" for name in "pqmz"))
    with pytest.warns(fiml.DataWarning, match="4 identities, those for p, q, m and z") as caught:
        fit = model.fit(columns)
    assert len(caught) == 1
    assert len(model.check(columns).warnings) == 4
    fit.save(tmp_path / "fit.json")
    assert fiml.load(tmp_path / "fit.json").summary() == fit.summary()
    assert pickle.loads(pickle.dumps(fit)).summary() == fit.summary()


def test_a_shared_parameter_is_listed_once():
    model, data = load_case("berndt-wood")
    fit = model.fit(data)
    for table in (fit.summary(), fiml.summary_col([fit, fit])):
        firsts = [line.split()[0] for line in table.splitlines() if line.strip()]
        assert all(firsts.count(name) == 1 for name in model.parameters)


def test_wide_tables_are_set_smaller(klein, klein_data):
    fit = klein.fit(klein_data, "ols")
    assert "begingroup" not in fit.summary().as_latex()
    wide = fiml.summary_col([fit] * 4, stars=True, digits=6).as_latex()
    assert r"\begingroup\footnotesize" in wide
    assert r"\quad constant" in wide


def test_periods_that_an_equation_loses_to_another(columns):
    model = fiml.Model(LINE + "parameters c\nequation f: z = c*x(-4)")
    assert 'sample="each" would lengthen that of e.' in flat(model.fit(columns, "ols").summary())
    assert "lengthen" not in model.fit(columns, "ols", sample="each").summary()
