"""The functions and conditions of the language, against NumPy, pandas and SciPy. The data are
simulated."""

import json
import pickle
import warnings

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import fiml
from support import case_file, load_case


@pytest.fixture(scope="module")
def data():
    rng = np.random.default_rng(11)
    x, z, e = rng.normal(size=(3, 120))
    index = pd.period_range("1990Q3", periods=120, freq="Q")
    frame = pd.DataFrame({"x": x, "z": z, "e": e, "p": np.exp(z), "k": np.round(x)}, index)
    lag = sum((0.8 - 0.1 * k) * frame.x.shift(k).fillna(0) for k in range(7))
    return frame.assign(y=1 + lag + 0.2 * e)


def values_of(expression, data, **keywords):
    model = fiml.Model(f"parameters a\nequation out: out = a + ({expression})")
    return model.solve({"a": 0}, data, **keywords)["out"]


FORMS = {
    "sin(x) + 2*cos(z)": lambda d: np.sin(d.x) + 2 * np.cos(d.z),
    "atan(x) - tanh(z)": lambda d: np.arctan(d.x) - np.tanh(d.z),
    "log(normcdf(8*x)) + normpdf(z)": lambda d: stats.norm.logcdf(8 * d.x) + stats.norm.pdf(d.z),
    "x + 1 > 2*z - 1": lambda d: d.x + 1 > 2 * d.z - 1,
    "(k >= 1) + 2*(k > 1) + 4*(k == 0)": lambda d: (d.k >= 1) + 2 * (d.k > 1) + 4 * (d.k == 0),
    "(k <= -1) + 2*(k < -1) + 4*(k != 0)": lambda d: (d.k <= -1) + 2 * (d.k < -1) + 4 * (d.k != 0),
    "if(x > 0, log(x), if(k, 1/k, 7))": lambda d: np.log(d.x.abs()).where(
        d.x > 0, (1 / d.k).where(d.k != 0, 7)
    ),
    "diff(x, 4) + dlog(p, 2)": lambda d: d.x.diff(4) + d.z.diff(2),
    "movavg(x*z, 3) + movsum(z(-1), 2)": lambda d: (
        (d.x * d.z).rolling(3).mean() + d.z.shift().rolling(2).sum()
    ),
    "x + season(1) + 2*lag(season(4), 5)": lambda d: d.x + 3 * (d.index.quarter == 1),
    "x*between(1995Q2, 1996Q1)": lambda d: d.x * ((d.index >= "1995Q2") & (d.index <= "1996Q1")),
    "x*between(1995, 1996)": lambda d: d.x * d.index.year.isin([1995, 1996]),
}


@pytest.mark.parametrize("expression", FORMS)
def test_each_form_has_its_meaning(data, expression):
    expected = pd.Series(FORMS[expression](data), data.index).astype(float).dropna()
    np.testing.assert_allclose(values_of(expression, data), expected, rtol=1e-12, atol=1e-13)


def test_a_season_may_be_a_month_and_runs_on_past_the_data(data):
    monthly = data.set_axis(pd.period_range("2001-05", periods=120, freq="M"))
    found = values_of("season(11)", monthly.assign(out=0.0), sample=("2010M01", "2012M12"))
    np.testing.assert_array_equal(found, found.index.month == 11)


def test_derivatives_are_exact_where_the_branch_not_taken_is_undefined(data):
    model = fiml.Model("""
        parameters a b c
        equation y: y + a*atan(y)/4 = if(x > 0, x^b*log(c*x), sin(b*x) + cos(c*z))
            + normcdf(a*z + b) + tanh(c*x)*normpdf(a*x)
    """)
    likelihood = model.likelihood(data)
    point = np.array([0.4, 1.3, 0.7])
    steps = 1e-6 * np.eye(3)
    score = [(likelihood.loglike(point + h) - likelihood.loglike(point - h)) / 2e-6 for h in steps]
    hessian = [(likelihood.score(point + h) - likelihood.score(point - h)) / 2e-6 for h in steps]
    np.testing.assert_allclose(likelihood.score(point), score, rtol=1e-6)
    np.testing.assert_allclose(likelihood.hessian(point), hessian, rtol=1e-5)


def test_a_fault_is_looked_for_in_the_branch_taken(data):
    model = fiml.Model("parameters b\nequation y: y = b*if(x > 0, log(x), sqrt(x))")
    with pytest.raises(fiml.DataError, match=r"sqrt\(x\) has no finite value"):
        model.fit(data)


def test_a_condition_waits_for_the_variable_that_it_tests(data):
    model = fiml.Model("""
        parameters a
        identity w = if(d, 5, 3)
        identity d = y > 0
        equation y: y = a*x
    """)
    solved = model.solve({"a": 1}, data)
    np.testing.assert_array_equal(solved.w, np.where(data.x > 0, 5, 3))


def test_a_simultaneous_condition_is_solved(data):
    model = fiml.Model("parameters a\nequation y: y = x + a*d\nidentity d = y > 0")
    solved = model.solve({"a": 0.5}, data)
    np.testing.assert_allclose(solved.d, solved.y > 0, atol=1e-9)
    np.testing.assert_allclose(solved.y, data.x + 0.5 * solved.d, atol=1e-9)
    with pytest.raises(fiml.FimlError, match="could not be solved"):
        model.solve({"a": -0.5}, data)


def test_an_identity_with_a_jump_is_not_rearranged_as_if_it_had_none(data):
    model = fiml.Model("parameters b\nequation y: y = b*s\nidentity s + (s > 0) = 1 + p")
    fit = model.fit(data, method="ols")
    assert fit.params["b"] == pytest.approx(data.y @ data.p / (data.p @ data.p))


@pytest.mark.parametrize(
    ("ends", "zeros"), [("", []), (", near", [-1]), (", far", [7]), (", both", [-1, 7])]
)
def test_an_almon_lag_is_a_regression_on_sums_of_lags(data, ends, zeros):
    model = fiml.Model(f"parameters a\nequation y: y = a + pdl(w, x, 6, 3{ends})")
    fit = model.fit(data, method="ols")
    k = np.arange(7.0)
    tied = np.prod([k - zero for zero in zeros], axis=0)
    basis = np.column_stack([tied * k**power for power in range(4 - len(zeros))])
    lags = np.column_stack([data.x.shift(j) for j in range(7)])[6:]
    X = np.column_stack([lags @ basis, np.ones(114)])
    b, [squares], *_ = np.linalg.lstsq(X, data.y[6:], rcond=None)
    covariance = basis @ (squares / 114 * np.linalg.inv(X.T @ X))[:-1, :-1] @ basis.T
    weights = fit.lag().weights(6)
    np.testing.assert_allclose(weights.estimate, basis @ b[:-1], rtol=1e-8)
    np.testing.assert_allclose(weights.bse, np.sqrt(covariance.diagonal()), rtol=1e-7)
    np.testing.assert_allclose(fit.params[[f"w.lag{j}" for j in range(7)]], weights.estimate)
    assert fit.lag().effects().bse["long run"] == pytest.approx(np.sqrt(covariance.sum()))
    assert str(fit.summary()).count("lie on a polynomial") == 1


def test_almon_weights_may_be_restricted_fixed_and_named_anywhere(data):
    text = "parameters a\ndefine level = a + w.lag1\nequation y: y = level + pdl(w, x, 6, 2)\n"
    for name in ("w.lag0", "w.lag1"):
        fixed = fiml.Model(text).fit(data, fixed={name: 0.6})
        restricted = fiml.Model(text + f"restrict {name} = 0.6").fit(data)
        np.testing.assert_allclose(fixed.params, restricted.params, atol=1e-7)
        assert fixed.params[name] == pytest.approx(0.6)
        np.testing.assert_allclose(np.diff(fixed.params.iloc[1:], 3), 0, atol=1e-12)


def test_a_long_almon_lag_of_high_degree_keeps_its_digits():
    x = pd.Series(np.random.default_rng(3).normal(size=300))
    true = np.polynomial.chebyshev.chebval(np.linspace(-1, 1, 61), np.ones(11))
    y = sum(weight * x.shift(k) for k, weight in enumerate(true)) + 1e-7 * np.cos(np.arange(300))
    fit = fiml.Model("equation y: y = pdl(w, x, 60, 10)").fit({"x": x, "y": y}, method="ols")
    np.testing.assert_allclose(fit.params, true, atol=1e-7)


def test_an_almon_lag_that_nothing_uses_adds_no_parameters(data):
    model = fiml.Model("parameters a\ndefine f = pdl(w, x, 4, 1)\nequation y: y = a*x")
    assert list(model.fit(data).params.index) == ["a"]


def test_backquotes_name_any_column(data, tmp_path):
    names = {"y": "Real GDP", "x": "rate, 3\u20136 months # (%)", "z": "sample", "p": "log"}
    odd = data.rename(columns=names)
    model = fiml.Model(f"""
        parameters a b c d
        endogenous `Real GDP`
        equation y: `Real GDP` = a*`Real GDP`(-1) + b*`{names["x"]}` + c*  # a `comment
            `sample` + d*log(`log`(-1))
    """)
    fit = model.fit(odd)
    plain = fiml.Model("parameters a b c d\nequation y: y = a*y(-1) + b*x + c*z + d*z(-1)")
    np.testing.assert_allclose(fit.params, plain.fit(data).params)
    assert list(fit.solve().columns) == ["Real GDP"]
    assert "`Real GDP`(-1)" in str(fit.summary())
    fit.save(tmp_path / "fit.json")
    for copy in (fiml.load(tmp_path / "fit.json"), pickle.loads(pickle.dumps(fit))):
        pd.testing.assert_frame_equal(copy.solve(), fit.solve())


NEW_WORDS = "if lead sin cos atan tanh normcdf normpdf movavg movsum season between pdl far"


@pytest.mark.parametrize("word", NEW_WORDS.split())
def test_a_new_word_takes_no_name_away(data, word):
    texts = [
        "parameters a b c\nequation y: y = a*{0}(-1) + b*\n{0} + c*lag({0}(0), 2)",
        "parameters {0} b\nequation y: y =\n{0}*x + b*({0} + z)",
        "parameters a b\ndefine {0} = x*z\nequation y: y = a*{0} + b*\n{0}(-2)",
        "parameters a b\nequation {0}: y = a*x + b*z\nerrors {0}: ar(1)",
    ]
    for text in texts:
        one = fiml.Model(text.format(word)).fit(data.assign(**{word: data.x}), method="ols")
        other = fiml.Model(text.format("q")).fit(data.assign(q=data.x), method="ols")
        np.testing.assert_array_equal(one.params, other.params)


def test_an_identity_for_a_series_with_a_new_name_still_owns_its_states(data):
    model = fiml.Model("""
        parameters b d
        equation y: y = b*season
        identity season = [1/(1 - d*L)] x
        presample estimate
    """)
    assert "season.eta0" in model.likelihood(data).names


def test_a_series_and_a_function_may_share_a_name(data):
    found = values_of("sin(sin(-1)) + sin(+1) + exp(-1) + sin(-0.5)", data.assign(sin=data.x))
    expected = np.sin(data.x.shift()) + data.x.shift(-1) + np.exp(-1) + np.sin(-0.5)
    np.testing.assert_allclose(found, expected.dropna())


@pytest.mark.parametrize(
    ("right", "words"),
    [
        ("0 < x < 1", "cannot be chained"),
        ("if(x > 0, 1)", "if needs 3 arguments"),
        ("if(x = 0, 1, 2)", "Write == to compare"),
        ("[(L > 1)] x", "L cannot be compared"),
        ("movavg(x)", r"as in movavg\(x, 4\)"),
        ("diff(x, 0)", "from 1 to 10,000 periods"),
        ("x(+10001)", "lead of 10001 periods is too long"),
        ("season(13)", "a month from 1 to 12"),
        ("season(5)", "quarterly, so there is no season"),
        ("between(1995Q1)", "two periods"),
        ("between(1996Q1, 1995Q1)", "ends before it starts"),
        ("pdl(x, 8, 2)", "a comma and the degree"),
        ("pdl(w, x, 2, 8)", "longest lag comes before the degree"),
        ("pdl(w, x, 8, 1, both)", "zero everywhere"),
        ("pdl(w, x, 8, 2, end)", "near, far or both"),
        ("pdl(w, x, 8, 2) + pdl(w, z, 4, 2)", "already called w"),
        ("`Real GDP", "backquote is not closed"),
        ("pdl(a, x, 4, 2)", "a is already a parameter"),
        ("``", "no name between"),
        ("`a`", "backquotes are for series"),
    ],
)
def test_a_slip_is_named(data, right, words):
    with pytest.raises(fiml.FimlError, match=words):
        fiml.Model(f"parameters a\nequation y: y = a + {right}").fit(data)


def test_a_hypothesis_is_no_comparison(data):
    fit = fiml.Model("parameters a b\nequation y: y = a + b*x").fit(data)
    for hypothesis in ("b > 0", "a + (b > 0) = 1"):
        with pytest.raises(fiml.FimlError, match="comparison"):
            fit.wald_test(hypothesis)


@pytest.mark.parametrize(
    ("relations", "warned"),
    [
        ("equation y: y = a + b*(y > 1)", True),
        ("equation y: y = a + b*d\nidentity d = y > 1", True),
        ("equation y: y = a + b*(y(-1) > 1)", False),
        ("equation y: y = a + b*(z > 0)\nequation z: z = x", False),
        ("equation y: y = a + x + b*if(y > 1, y - 1, 0)/2", False),
        ("equation y: y = a + x + b*((y > 1)*y + (y <= 1))/2", False),
    ],
)
def test_fiml_warns_of_a_jump_that_feeds_back(data, relations, warned):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        fiml.Model("parameters a b\n" + relations).fit(data)
    assert any("feeds back on y" in str(one.message) for one in caught) == warned


def published(case, model):
    checks = json.loads(case_file(case, "expected.json").read_text())
    return [check for check in checks if check["model"] == model]


def test_a_conditional_identity_agrees_with_bimets():
    model, data = load_case("klein-conditional")
    first, *_ = published("klein-conditional", "model.fiml")
    path = model.solve(first["at"], data, **first["solve"])
    for name, values in first["values"].items():
        np.testing.assert_allclose(path[name], list(values.values()), rtol=1e-8, atol=1e-8)
