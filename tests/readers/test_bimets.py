"""Models in bimets' language. The texts are our own, and the reference figures are bimets'."""

import shlex

import numpy as np
import pandas as pd
import pytest

import fiml
from fiml._cli import main
from fiml._importers.formats import translate

KLEIN = """MODEL
COMMENT> Klein's Model I, with a feature of the language in each equation
BEHAVIORAL> C TSRANGE 1925 1 1941 1
EQ> C = c1 + c2*P + c3*TSLAG(P) + c4*(Wp + Wg)
COEFF> c1 c2 c3 c4
$ The coefficients' names are used again.
EQUATION> I
TSRANGE 1923 1 1940 1
EQ> I = c1 + c2*P + c3*TSLAG(P,1)
  + c4*TSLAG(K,1)
COEFF> c1 c2 c3 c4
RESTRICT> c2 + c3 = 1
BEHAVIORAL> Wp
TSRANGE 1923 1 1940 1
EQ> Wp = w0 + w1*X + w2*TSLAG(X,1) + w3*time
COEFF> w0 w1 w2 w3
PDL> w2 1 2
IDENTITY> X
EQ> X = C + I + G
IDENTITY> P
EQ> P = X - T - Wp
IDENTITY> K
EQ> K = TSLAG(K) + I
END
"""


@pytest.fixture
def imported(tmp_path):
    def run(body, data=None, frequency=None):
        text = body if "MODEL" in body else f"MODEL\n{body}\nEND"
        (tmp_path / "model.txt").write_text(text)
        if data is not None:
            data.to_csv(tmp_path / "data.csv", index_label="period")
        source = None if data is None else tmp_path / "data.csv"
        return translate(tmp_path / "model.txt", source, None, frequency)

    return run


@pytest.fixture
def data():
    values = np.random.default_rng(0).uniform(1, 2, size=(60, 4))
    periods = pd.period_range("2000Q1", periods=60, freq="Q")
    return pd.DataFrame(values, periods, ["x", "y", "z", "sample"])


def test_the_estimates_are_those_of_bimets(imported, klein_data):
    klein_data["time"] = klein_data.index - 1931
    fit = imported(KLEIN, klein_data).model.fit(klein_data, "ols")
    from_bimets = {
        "I_c1": 0.5348561316626501,
        "I_c2": 0.6267204019938049,
        "I_c4": -0.07964829997481088,
        "w0": 2.916775444111444,
        "w1": 0.42296227670165376,
        "w2.lag0": 0.1292072222772312,
        "w2.lag1": 0.010359476010508961,
    }
    np.testing.assert_allclose(fit.params[list(from_bimets)], list(from_bimets.values()), 1e-7)


@pytest.mark.parametrize("ending", ["\r\n", "\r"])
def test_the_printed_command_works(ending, tmp_path, monkeypatch, capsys, klein_data):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "k.txt").write_bytes(KLEIN.replace("\n", ending).encode("utf-8-sig"))
    klein_data.assign(time=klein_data.index - 1931).to_csv("my data.csv")
    assert main(["import", "k.txt", "my data.csv"]) == 0
    printed = capsys.readouterr()
    assert not printed.err
    assert main(shlex.split(printed.out.splitlines()[-1])[1:]) == 0
    assert "0.62672" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("right", "twin"),
    [
        ("TSLAG(x + z, 2)", lambda d: (d.x + d.z).shift(2)),
        (
            "TSLEAD(x) + LAG(z, -2) + TSLAG(x*z, 0)",
            lambda d: d.x.shift(-1) + d.z.shift(-2) + d.x * d.z,
        ),
        ("TSDELTA(x) / DEL(z, 3)", lambda d: d.x.diff() / d.z.diff(3)),
        ("2/TSDELTAP(x, 4)", lambda d: 2 / (100 * d.x.pct_change(4))),
        ("TSDELTALOG(x*z, 2)", lambda d: np.log(d.x * d.z).diff(2)),
        ("MOVAVG(x, 3) - MTOT(z, 2)", lambda d: d.x.rolling(3).mean() - d.z.rolling(2).sum()),
        (
            "-x^-2*pi + exp(-z)*ABS(LOG(x) - .5)",
            lambda d: -(d.x**-2) * np.pi + np.exp(-d.z) * abs(np.log(d.x) - 0.5),
        ),
        ("x*(z.GT.1.5) +\nsample", lambda d: d.x * (d.z > 1.5) + d["sample"]),
    ],
)
def test_functions_agree_with_pandas(imported, data, right, twin):
    path = imported(f"IDENTITY> y\nEQ> y = {right}").model.solve({}, data)
    np.testing.assert_allclose(path["y"], twin(data).dropna())


def test_the_last_condition_that_holds_counts_and_otherwise_the_data_do(imported, data, tmp_path):
    result = imported(
        """IDENTITY> y
        IF> x > 1.6 | z < 1.2
        EQ> LOG(y) = z
        IDENTITY> y
        EQ> TSDELTAP(y) = x
        IF> x.GT.1.4 &
        z >= 1.5""",
        data,
    )
    (tmp_path / "out.csv").write_text(result.table)
    path = result.model.solve({}, fiml.read_data(tmp_path / "out.csv"), dynamic=False)
    x, y, z = data.x, data.y, data.z
    want = y.mask((x > 1.6) | (z < 1.2), np.exp(z))
    want = want.mask((x > 1.4) & (z >= 1.5), y.shift() * (1 + x / 100))
    np.testing.assert_allclose(path["y"], want[1:])
    assert "y_otherwise" in result.changes[0]


def test_conditions_that_cover_every_case_need_no_data(imported, data):
    branches = {"x > z": "x", "(z >= x) & x<-1": "0", "z >= x & x >= -1": "z"}
    text = "".join(f"IDENTITY> m\nIF> {c}\nEQ> m = {value}\n" for c, value in branches.items())
    result = imported(text)
    assert not result.changes
    np.testing.assert_allclose(result.model.solve({}, data)["m"], np.maximum(data.x, data.z))


def test_a_polynomial_lag_is_zero_at_its_own_ends(imported, data):
    text = """BEHAVIORAL> y TSRANGE 2001 2 2014 4
        EQ> y = a + b*x/z
        COEFF> a b
        PDL> b 3 6 N F
        RESTRICT> LAG(b,2) = 0.1"""
    fit = imported(text).model.fit(data, "ols")
    # Such weights are a parabola through those three points, and a multiple of this cubic.
    k = np.arange(6)
    parabola, cubic = 0.1 * k * (5 - k) / 6, k * (k - 2) * (k - 5)
    lags = np.lib.stride_tricks.sliding_window_view((data.x / data.z).to_numpy(), 6)[:, ::-1]
    slope = np.polyfit(lags @ cubic, data.y[5:] - lags @ parabola, 1)[0]
    np.testing.assert_allclose(
        fit.params.filter(like="b.lag"), parabola + slope * cubic, atol=1e-10
    )


def test_instruments_errors_and_each_equation_s_own_range(imported, data):
    result = imported(
        """BEHAVIORAL> y TSRANGE 2001 2 2010 3
        EQ> y = a + b*x
        COEFF> a b
        IV> 1
        IV> TSLAG(x); z
        BEHAVIORAL> z
        EQ> TSDELTA(z) = c*sample
        COEFF> c
        ERROR> AUTO(2)
        STORE> kept(1)""",
        frequency=4,
    )
    ours = fiml.Model("""parameters a b c
        equation y: y = a + b*x
        instruments y: 1, x(-1), z
        sample y: 2001Q2 2010Q3
        equation z: diff(z) = c*`sample`
        errors z: ar(2)
        instruments z: none
        sample z: 2000Q4 2014Q4""")
    pd.testing.assert_series_equal(*(m.fit(data, "2sls").params for m in (result.model, ours)))
    assert "Cochrane" in result.changes[0]
    assert "STORE" in result.notes[0]


def test_the_frequency_is_never_guessed_in_silence(imported, data):
    text = "BEHAVIORAL> y TSRANGE 2001 1 2010 1\nEQ> y = b*x\nCOEFF> b"
    assert "yearly" in imported(text).changes[0]
    assert imported(text, data).model.fit(data).sample[1] == pd.Period("2010Q1")
    with pytest.raises(fiml.FimlError, match="the data are quarterly"):
        imported(text, data, 12)
    with pytest.raises(fiml.FimlError, match="period 7"):
        imported(text.replace("2010 1", "2010 7"), data)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("MODEL\nIDENTITY> y\nEQ> y = x", "end with a line END"),
        ("IDENTITY> y", "line 2: IDENTITY> y has no EQ>"),
        ("IDENTITY> y\nEQ> y = SIN(x)", "line 3: EQ> calls SIN"),
        ("IDENTITY> y\nEQ> y = (x", "brackets"),
        ("IDENTITY> y\nEQ> y = x)", "brackets"),
        ("IDENTITY> y\nEQ> y = x\nz", "lacks a sign before z"),
        ("IDENTITY> y\nEQ> y = x # z", "'#'"),
        ("IDENTITY> y\nEQ> z = x", "must have y on its left"),
        ("IDENTITY> y\nEQ> y = MOVAVG(x, 1.5)", "whole number"),
        ("IDENTITY> y\nEQ> y = x\nCOEFF> a", "belongs under BEHAVIORAL>"),
        ("BEHAVIORAL> y\nEQ> y = a*x\nCOEF> a", "Did you mean COEFF"),
        ("BEHAVIORAL> y\nEQ> y = a*x\nCOEFF> a b", "lists b"),
        ("BEHAVIORAL> y TSRANGE 2001 1\nEQ> y = a*x\nCOEFF> a", "a year and a period"),
        ("BEHAVIORAL> y\nEQ> y = a*x - z\nCOEFF> a\nPDL> a 1 3", "coefficient\\*regressor"),
        ("BEHAVIORAL> y\nEQ> y = a*x\nCOEFF> a\nPDL> a 3 3", "a length that is greater"),
        ("BEHAVIORAL> y\nEQ> y = a*x\nCOEFF> a\nIDENTITY> y\nEQ> y = x", "an equation already"),
    ],
)
def test_faults_are_named(imported, text, cause):
    with pytest.raises(fiml.FimlError, match=cause):
        imported(text)
