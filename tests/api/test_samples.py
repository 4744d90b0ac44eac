"""Samples as they come: spans, omitted and missing periods, and weights. The data are simulated."""

import pickle

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import minimize

import fiml
from fiml._cli import main
from support import assert_exact_derivatives
from twin import differences

MARKET = """parameters a0 a1 a2 b0 b1 b2
equation demand: q = a0 + a1*p + a2*y
equation supply: p = b0 + b1*q + b2*z
instruments: 1, y, z, v
"""
# Its Jacobian varies over time.
CURVED = """parameters a0 a1 a2 b0 b1 b2
equation demand: q = a0 + a1*log(p + 20) + a2*y
equation supply: p = b0 + b1*q + b2*z
"""
LINE = "parameters a b\nequation e: q = a + b*y\n"
METHODS = ["ols", "2sls", "liml", "sur", "3sls", "fiml", "lad", "2slad"]
OUT = [0, 7, 8, 30, 59]


def simulated(periods=60):
    rng = np.random.default_rng(0)
    y, z, v, e, f = rng.normal(size=(5, periods))
    w = rng.uniform(0.3, 3, periods)
    sides = [1 + 2 * y + e / np.sqrt(w), 2 + 2 * z + (0.5 * e + f) / np.sqrt(w)]
    q, p = np.linalg.solve([[1, 0.6], [-0.4, 1]], sides)
    series = {"q": q, "p": p, "y": y, "z": z, "v": v, "w": w}
    frame = pd.DataFrame(series, pd.RangeIndex(1950, 1950 + periods))
    return frame.assign(out=np.isin(range(periods), OUT) * 1.0)


DATA = simulated()
KEPT = DATA[DATA.out == 0].set_axis(range(1950, 2005))


def with_gaps(name, rows=OUT, data=DATA):
    return data.assign(**{name: data[name].mask(np.isin(range(len(data)), rows))})


def assert_same(fit, other, gain=0.0):
    np.testing.assert_allclose(fit.params, other.params, rtol=1e-6)
    np.testing.assert_allclose(fit.bse, other.bse, rtol=1e-6)
    np.testing.assert_allclose(fit.llf, other.llf + gain, rtol=1e-8)
    assert fit.nobs == other.nobs


# Spans


UNEVEN = """parameters a b c d
equation long: q = a*y + b*pulse(1951)
equation short: p = c + d*z(-4)
"""


def test_each_equation_may_have_its_own_longest_span():
    with pytest.raises(fiml.EstimationError, match=r"pulse\(1951\).*\"each\""):
        fiml.Model(UNEVEN).fit(DATA, "ols")
    fit = fiml.Model(UNEVEN).fit(DATA, "ols", sample="each")
    assert fit.resid.count().tolist() == [60, 56]
    rest = DATA.drop(1951)
    assert fit.params["a"] == pytest.approx(rest.q @ rest.y / (rest.y @ rest.y))
    assert fiml.Model(UNEVEN + "sample each").fit(DATA, "ols").params.equals(fit.params)
    with pytest.raises(fiml.FimlError, match="not to sur"):
        fiml.Model(UNEVEN).fit(DATA, "sur", sample="each")


@pytest.mark.parametrize(
    ("pair", "words", "ends"),
    [((None, 1990), "first 1990", (1952, 1990)), ((1960, None), "1960 to last", (1960, 2009))],
)
def test_an_end_of_a_sample_may_be_open(pair, words, ends):
    text = "parameters b\nequation e: q = b*y(-2)\n"
    fit = fiml.Model(text).fit(DATA, sample=pair)
    assert fit.sample == fiml.Model(f"{text}sample {words}").fit(DATA).sample == ends
    for table in (fit.predict(sample=pair), fit.solve(sample=pair)):
        assert tuple(table.index[[0, -1]]) == ends


def test_the_command_line_has_the_keywords(tmp_path, capsys):
    (tmp_path / "m.fiml").write_text(UNEVEN)
    with_gaps("q", [20]).rename_axis("year").to_csv(tmp_path / "d.csv")
    files = [str(tmp_path / "m.fiml"), str(tmp_path / "d.csv")]
    assert main(["fit", "--sample", "each", *files, "--method", "ols", "--missing", "drop"]) == 0
    assert "1 period (1970)" in capsys.readouterr().out
    flags = ["--sample", "1975", "last", "--sigma", "diagonal", "--fixed", "b=0"]
    assert main(["fit", *files, *flags]) == 0
    assert "1975 to 2009" in capsys.readouterr().out


# Periods that are left out


@pytest.mark.parametrize("method", METHODS)
def test_without_lags_omitting_and_dropping_are_deleting(method):
    keywords = {"cov": "sandwich", "dof": True}
    deleted = fiml.Model(MARKET).fit(KEPT, method, **keywords)
    omitted = fiml.Model(MARKET + "omit: out").fit(with_gaps("y"), method, **keywords)
    dropped = fiml.Model(MARKET).fit(with_gaps("q"), method, missing="drop", **keywords)
    for fit in (omitted, dropped):
        assert_same(fit, deleted)
        np.testing.assert_allclose(fit.sigma, deleted.sigma, rtol=1e-6)
        assert fit.bic == pytest.approx(deleted.bic)


@pytest.mark.parametrize(
    "keywords", [{"cov": "gls"}, {"cov": "bhhh"}, {"cov": "sandwich"}, {"jacobian": "endpoints"}]
)
def test_the_jacobian_term_leaves_out_periods_in_which_it_has_no_value(keywords):
    broken = DATA.assign(p=DATA.p.mask(DATA.out > 0, -20.0))
    fit = fiml.Model(CURVED + "omit: out").fit(broken, **keywords)
    assert_same(fit, fiml.Model(CURVED).fit(KEPT, **keywords))


def test_tests_follow_the_periods_that_are_left():
    fit, deleted = (
        fiml.Model(MARKET + "omit: out").fit(with_gaps("y")),
        fiml.Model(MARKET).fit(KEPT),
    )
    for name in ("test_overidentification", "test_normality", "first_stage"):
        np.testing.assert_allclose(getattr(fit, name)(), getattr(deleted, name)(), rtol=1e-5)
    assert fit.test_diagonal().statistic == pytest.approx(deleted.test_diagonal().statistic)
    with pytest.raises(fiml.FimlError, match="only one of them leaves out 1957"):
        fiml.Model(LINE + "omit: pulse(1957)").fit(DATA).compare_lr_test(
            fiml.Model(LINE).fit(DATA, fixed={"a": 0})
        )


def test_serial_correlation_is_measured_across_gaps():
    fit = fiml.Model(LINE + "omit: out").fit(DATA, "ols")
    e = fit.resid["e"].fillna(0)
    columns = np.c_[np.ones(60), DATA.y, e.shift(1, fill_value=0)][DATA.out == 0]
    _, [left], *_ = np.linalg.lstsq(columns, e[DATA.out == 0])
    table = fit.test_serial_correlation(1, method="breusch-godfrey")
    assert table["statistic"].iloc[0] == pytest.approx(55 * (1 - left / (e @ e)))


def test_omitting_a_period_equals_a_dummy_for_it():
    text = "parameters a b c {}\nequation e: q = a + b*y + c*q(-1) {}\n"
    omitted = fiml.Model(text.format("", "") + "omit: pulse(1970)").fit(DATA, "ols", dof=True)
    dummy = fiml.Model(text.format("d", "+ d*pulse(1970)")).fit(DATA, "ols", dof=True)
    np.testing.assert_allclose(omitted.params, dummy.params[:3])
    np.testing.assert_allclose(omitted.bse, dummy.bse[:3])
    assert omitted.nobs == 58
    assert "Omitted: 1 period (1970)." in str(omitted.summary())


def test_lags_are_taken_before_periods_are_dropped():
    model = fiml.Model("parameters b c\nequation e: q = b*y + c*y(-3)\nerrors: ar(1)")
    with pytest.raises(fiml.DataError, match=r"y is missing in 1970.*missing=\"drop\""):
        model.fit(with_gaps("y", [20]))
    resid = model.fit(with_gaps("y", [20]), missing="drop").resid["e"]
    assert resid.index[resid.isna()].tolist() == [1970, 1971, 1973, 1974]


def test_only_a_system_method_leaves_a_period_out_of_every_equation():
    model = fiml.Model(MARKET + "omit supply: pulse(1960)\nomit: pulse(1961)")
    assert model.fit(with_gaps("y", [3]), "ols", missing="drop").resid.count().tolist() == [58, 58]
    assert model.fit(with_gaps("y", [3]), "sur", missing="drop").resid.count().tolist() == [57, 57]


@pytest.mark.parametrize("missing", [False, True])
def test_a_moving_average_runs_through_omitted_periods_and_is_zero_in_missing_ones(missing):
    data = with_gaps("q", [7, 30]) if missing else DATA
    model = fiml.Model(LINE + "errors: ma(2)\nomit: out")
    kept = DATA.out.to_numpy() == 0

    def innovations(x):
        e = [0.0, 0.0]
        for u in data.q - x[0] - x[1] * data.y:
            e.append(0.0 if np.isnan(u) else u - x[2] * e[-1] - x[3] * e[-2])
        return np.array(e[2:])[kept]

    def loglike(x):
        return -kept.sum() / 2 * (1 + np.log(2 * np.pi * np.mean(innovations(x) ** 2)))

    fit = model.fit(data)
    np.testing.assert_allclose(fit.resid["e"].dropna(), innovations(fit.params.to_numpy()))
    assert fit.llf == pytest.approx(loglike(fit.params.to_numpy()))
    x = np.array([0.1, 1.0, 0.3, -0.2])
    np.testing.assert_allclose(model.likelihood(data).score(x), differences(loglike, x), rtol=1e-5)
    np.testing.assert_allclose((data.q - fit.fittedvalues["e"])[kept], fit.resid["e"].dropna())


def test_a_rational_lag_runs_through_any_gap_but_one_in_its_input():
    model = fiml.Model("parameters b d\nequation e: q = [b/(1 - d*L)] y")
    at = {"b": 1.0, "d": 0.5}
    whole = model.fit(DATA, fixed=at).resid.drop(1970)
    assert model.fit(with_gaps("q", [20]), fixed=at, missing="drop").resid.dropna().equals(whole)
    with pytest.raises(fiml.DataError, match=r"y has no value in 1970.*rational lag"):
        model.fit(with_gaps("y", [20]), missing="drop")


# Weights


@pytest.mark.parametrize("method", METHODS)
def test_weights_are_a_rescaling_of_each_period(method):
    scaled = fiml.Model("""parameters a0 a1 a2 b0 b1 b2
    equation demand: q = a0*one + a1*p + a2*y
    equation supply: p = b0*one + b1*q + b2*z
    instruments: one, y, z, v""").fit(DATA.assign(one=1.0).mul(np.sqrt(DATA.w), axis=0), method)
    fit = fiml.Model(MARKET + "weights: w").fit(DATA, method)
    assert_same(fit, scaled, gain=np.log(DATA.w).sum())
    np.testing.assert_allclose(fit.resid.mul(np.sqrt(DATA.w), axis=0), scaled.resid, atol=1e-6)


@pytest.mark.parametrize("cov", ["hessian", "gls", "bhhh", "sandwich"])
def test_equal_weights_change_nothing(cov):
    text = CURVED + "errors demand: ar(1)\n"
    fit = fiml.Model(text + "weights demand: 1e-30\nweights supply: 7").fit(DATA, cov=cov)
    assert_same(fit, fiml.Model(text).fit(DATA, cov=cov))


def test_a_weight_of_zero_omits():
    fit = fiml.Model(LINE + "weights: 1 - out").fit(DATA)
    assert_same(fit, fiml.Model(LINE).fit(KEPT))


def test_derivatives_stay_exact():
    model = fiml.Model(CURVED + "errors: arma(1, 1)\nweights demand: w\nomit: out")
    assert_exact_derivatives(model, DATA, dict.fromkeys(model.parameters, 0.3))


@pytest.mark.parametrize(
    ("statement", "message"),
    [
        ("weights: y", r"`weights: y` \(line 3\) is -.* not negative"),
        ("weights: sqrt(y)", "has no value in"),
        ("weights: v", "v is missing in 1957"),
        ("omit: log(y) > 5", "does not say whether"),
        ("omit: 1", "No period is left.*60 are omitted"),
        ("omit: step(1952)", "too few observations: 2 observations"),
        ("weights: w^b", "a weight cannot depend on a parameter"),
        ("omit: y > a", "an omission cannot depend on a parameter"),
        ("omit f: out", "no equation f"),
        ("weights w", "has a colon"),
    ],
)
def test_bad_weights_and_omissions_are_named(statement, message):
    with pytest.raises(fiml.FimlError, match=message):
        fiml.Model(LINE + statement).fit(with_gaps("v", [7]))


@pytest.mark.parametrize("statement", ["omit: q > 2", "weights: 1 + q^2"])
def test_reading_a_current_endogenous_variable_warns(statement):
    with pytest.warns(fiml.FimlWarning, match="endogenous q.*biases"):
        fiml.Model(LINE + statement).fit(DATA)
    fiml.Model(LINE + statement.replace("q", "q(-1)")).fit(DATA)


def test_the_new_words_are_still_names():
    model = fiml.Model("parameters a\n omit\nequation\nweights: q = a +\nomit*\nweights")
    fit = model.fit(DATA.rename(columns={"y": "weights"}))
    np.testing.assert_allclose(fit.params, fiml.Model(LINE).fit(DATA).params)


def test_saving_pickling_and_the_likelihood_follow(tmp_path):
    model = fiml.Model(MARKET + "errors demand: ma(1)\nweights: w\nomit: pulse(1990)")
    data, keywords = with_gaps("z", [9]), {"missing": "drop", "sigma": "diagonal"}
    fit = model.fit(data, **keywords)
    fit.save(tmp_path / "fit.json")
    for other in (fiml.load(tmp_path / "fit.json"), pickle.loads(pickle.dumps(fit))):
        assert str(other.summary()) == str(fit.summary())
        assert other.resid.equals(fit.resid)
        assert other.sigma.equals(fit.sigma)
    assert model.loglike(fit.params, data, **keywords) == pytest.approx(fit.llf)
    likelihood = pickle.loads(pickle.dumps(model.likelihood(data, **keywords)))
    assert (likelihood.nobs, likelihood.loglike(fit.params)) == (58, pytest.approx(fit.llf))


# A diagonal sigma


def test_a_diagonal_sigma_against_its_likelihood_written_out():
    def loglike(x):
        e = [
            DATA.q - x[0] - x[1] * DATA.p - x[2] * DATA.y,
            DATA.p - x[3] - x[4] * DATA.q - x[5] * DATA.z,
        ]
        variances = np.mean(np.square(e), axis=1)
        return 60 * np.log(abs(1 - x[1] * x[4])) - 30 * np.sum(1 + np.log(2 * np.pi * variances))

    model = fiml.Model(MARKET)
    fit, full = model.fit(DATA, sigma="diagonal"), model.fit(DATA)
    assert fit.llf == pytest.approx(-minimize(lambda x: -loglike(x), full.params).fun)
    assert fit.sigma.iloc[0, 1] == 0
    likelihood = model.likelihood(DATA, sigma="diagonal")
    x = full.params.to_numpy()
    np.testing.assert_allclose(likelihood.hessian(x), differences(likelihood.score, x), atol=1e-5)
    assert full.compare_lr_test(fit).df == 1
    with pytest.raises(fiml.FimlError, match="applies to fiml"):
        model.fit(DATA, "3sls", sigma="diagonal")


@pytest.mark.parametrize("cov", ["hessian", "sandwich"])
def test_a_diagonal_sigma_allows_more_equations_than_periods(cov):
    rng = np.random.default_rng(1)
    data = {name: rng.normal(size=6) for name in ["x", *(f"y{i}" for i in range(9))]}
    model = fiml.Model(
        "".join(f"parameters b{i}\nequation e{i}: y{i} = b{i}*x\n" for i in range(9))
    )
    fit = model.fit(data, sigma="diagonal", cov=cov)
    alone = model.fit(data, "ols", cov="conventional" if cov == "hessian" else cov)
    np.testing.assert_allclose(fit.params, alone.params)
    np.testing.assert_allclose(fit.bse, alone.bse)


def test_a_diagonal_sigma_identifies_a_recursive_system():
    model = fiml.Model("parameters a b c\nequation one: p = a*y\nequation two: q = b*p + c*y")
    with pytest.raises(fiml.EstimationError, match="not identified"):
        model.fit(DATA)
    np.testing.assert_allclose(
        model.fit(DATA, sigma="diagonal").params, model.fit(DATA, "ols").params
    )
    assert not model.check(DATA, sigma="diagonal").problems


def test_a_diagonal_sigma_makes_up_for_one_exclusion_and_not_for_two():
    text = "parameters a b c d {}\nequation one: q = a*p + b*y\nequation two: p = c*q + d*y {}"
    assert fiml.Model(text.format("f", "+ f*z")).fit(DATA, sigma="diagonal").converged
    with pytest.raises(fiml.EstimationError, match="one and two are not identified, even"):
        fiml.Model(text.format("", "")).fit(DATA, sigma="diagonal")


# What is done with a fit


def test_check_says_what_would_be_left_out():
    model = fiml.Model(MARKET + "omit: pulse(1960)")
    assert "missing=" in model.check(with_gaps("y", [3])).problems[0]
    report = model.check(with_gaps("y", [3, 10]), missing="drop")
    assert not report.problems
    assert "Dropped for missing values: 1 period (1953)" in str(report)


def test_a_forecast_carries_a_moving_average_across_gaps():
    data = with_gaps("q", [7, 57, 59])
    fit = fiml.Model(LINE + "errors: ma(2)").fit(data, missing="drop")
    a, b, first, _ = fit.params
    expected = a + b * DATA.y[2009] + first * fit.resid["e"][2008]
    assert fit.solve(sample=(2009, 2009))["q"].item() == pytest.approx(expected)
    assert fit.predict(data)["e"][2009] == pytest.approx(expected)
    pd.testing.assert_frame_equal(fit.residuals(data), fit.resid)


def test_simulated_innovations_have_the_variance_that_their_weights_give():
    fit = fiml.Model(LINE + "weights: w").fit(DATA)
    found = fit.simulate(sample=(1950, 1955), draws=1500).std()["q"]
    np.testing.assert_allclose(found, np.sqrt(fit.sigma.iloc[0, 0] / DATA.w[:6]), rtol=0.07)
    with pytest.raises(fiml.DataError, match="is 0 in 1950"):
        fit.simulate(DATA.assign(w=1 - DATA.out))
    with pytest.raises(fiml.FimlError, match="depend on the draws"):
        fiml.Model(LINE + "weights: 1 + q(-1)^2").fit(DATA).simulate()


@pytest.mark.parametrize("gaps", [[], [20]])
def test_replications_follow_weights_and_gaps(gaps):
    model = fiml.Model(LINE + "weights: 100*w^4")
    fit = model.fit(with_gaps("y", gaps), missing="drop" if gaps else "raise")
    found = fit.replicate(200, progress=False)
    np.testing.assert_allclose(found.params.std(), fit.bse, rtol=0.2)
    np.testing.assert_allclose(found.bse.mean(), fit.bse, rtol=0.1)
