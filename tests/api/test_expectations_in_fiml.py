"""FIML with expectations, against the closed-form solution of a simulated linear model."""

import pickle

import numpy as np
import pandas as pd
import pytest

import fiml
import foresight
from foresight import TEXT, TRUE, concentrated, innovations

SAMPLE = (6, 65)
ERRORS = {
    "": {},
    "errors y: ar(1)": {"y.ar1": 0.6},
    "errors y: ma(1)": {"y.ma1": 0.5},
    "errors y: arma(1, 1)": {"y.ar1": 0.6, "y.ma1": 0.3},
}


@pytest.fixture(scope="module")
def data():
    return foresight.simulated(90, TRUE | {"y.ar1": 0.5})


@pytest.fixture(scope="module")
def fit(data):
    return fiml.Model(TEXT + "errors y: ar(1)").fit(data, sample=SAMPLE)


def twin(names, data):
    return lambda x: concentrated(innovations(dict(zip(names, x, strict=True)), data, *SAMPLE))


def differences(function, x, step=1e-5):
    steps = step * np.eye(len(x))
    return np.array([(function(x + h) - function(x - h)) / (2 * step) for h in steps])


@pytest.mark.parametrize("errors", ERRORS)
def test_the_likelihood_and_its_gradient_are_those_of_the_closed_form(errors, data):
    likelihood = fiml.Model(TEXT + errors).likelihood(data, sample=SAMPLE, horizon=60)
    x = np.array([(TRUE | ERRORS[errors])[name] for name in likelihood.names])
    exact = twin(likelihood.names, data)
    assert likelihood.loglike(x) == pytest.approx(exact(x), abs=1e-9)
    np.testing.assert_allclose(likelihood.score(x), differences(exact, x), rtol=1e-6, atol=1e-6)


def test_the_fit_is_the_closed_form_maximum_with_its_standard_errors(fit, data):
    exact = twin(fit.params.index, data)
    x = fit.params.to_numpy()
    assert fit.converged
    assert fit.llf == pytest.approx(exact(x), abs=1e-4)
    assert np.abs(differences(exact, x) * fit.bse).max() < 1e-4
    hessian = differences(lambda at: differences(exact, at, 1e-4), x, 1e-4)
    np.testing.assert_allclose(fit.bse, np.sqrt(np.diag(np.linalg.inv(-hessian))), rtol=1e-4)


def test_residuals_and_predictions_use_the_expectations(fit, data):
    e = innovations(fit.params, data, *SAMPLE).T
    np.testing.assert_allclose(fit.resid, e, atol=1e-5)
    np.testing.assert_allclose(fit.fittedvalues, data.loc[6:65, ["y", "w"]] - e, atol=1e-5)
    later = innovations(fit.params, data, 66, 90).T
    np.testing.assert_allclose(fit.residuals(sample=(66, 90)), later, atol=1e-5)
    other = foresight.simulated(30, seed=1)
    found = fit.residuals(other).loc[3:]
    np.testing.assert_allclose(found, innovations(fit.params, other, 3, 30).T, atol=1e-5)
    unseen = other.assign(y=other["y"].where(other.index < 30))
    ahead = fit.predict(unseen).loc[30, "y"]
    assert ahead == pytest.approx(other.loc[30, "y"] - found.loc[30, "y"])


def test_a_saved_or_pickled_fit_is_the_same(fit, tmp_path):
    fit.save(tmp_path / "fit.json")
    for other in (fiml.load(tmp_path / "fit.json"), pickle.loads(pickle.dumps(fit))):
        assert str(other.summary()) == str(fit.summary())
        np.testing.assert_allclose(other.fittedvalues, fit.fittedvalues, atol=1e-12)
        assert other.test_diagonal().statistic == pytest.approx(fit.test_diagonal().statistic)


def test_the_sandwich_is_that_of_the_closed_form_scores(data):
    fit = fiml.Model(TEXT).fit(data, sample=SAMPLE, cov="sandwich", sigma="diagonal")

    def terms(x):
        e = innovations(dict(zip(fit.params.index, x, strict=True)), data, *SAMPLE)
        variances = np.mean(e**2, axis=1, keepdims=True)
        return -0.5 * (np.log(variances) + e**2 / variances).sum(axis=0)

    x = fit.params.to_numpy()
    hessian = differences(lambda at: differences(terms, at, 1e-4).sum(axis=1), x, 1e-4)
    influences = np.linalg.solve(hessian, differences(terms, x))
    np.testing.assert_allclose(fit.bse, np.linalg.norm(influences, axis=1), rtol=1e-4)


def test_omitted_periods_and_weights(data):
    model = fiml.Model(TEXT + "omit: between(20, 24)\nweights y: 1 + x^2")
    kept = ~data.loc[6:65].index.isin(range(20, 25))
    weights = 1 + data.loc[6:65, "x"].to_numpy()[kept] ** 2
    e = innovations(TRUE, data, *SAMPLE)[:, kept]
    e[0] *= np.sqrt(weights)
    exact = concentrated(e) + np.log(weights).sum() / 2
    assert model.loglike(TRUE, data, sample=SAMPLE) == pytest.approx(exact, abs=1e-4)
    fit = model.fit(data, sample=SAMPLE)
    assert fit.converged
    assert fit.nobs == 55
    assert fit.llf == pytest.approx(model.loglike(fit.params, data, sample=SAMPLE), abs=1e-4)


def test_a_restriction_a_bound_and_a_fixed_value_agree(data):
    model = "parameters b d\nequation y: y = 0.5 + b*y(+1) + 0.3*y(-1) + d*x\n"
    held = fiml.Model(model).fit(data, sample=(6, 30), fixed={"b": 0.1})
    for text in ("restrict b = 0.1", "restrict b <= 0.1"):
        other = fiml.Model(model + text).fit(data, sample=(6, 30))
        np.testing.assert_allclose(other.params, held.params, atol=1e-5)
    free = fiml.Model(model).fit(data, sample=(6, 30))
    assert free.compare_lr_test(held).statistic == pytest.approx(2 * (free.llf - held.llf))


def test_a_variable_that_an_identity_supplies_may_have_the_lead(data):
    text = TEXT.replace("b*y(+1)", "b*(s(+1) - x(+1))") + "identity s = y + x"
    exact = concentrated(innovations(TRUE, data, *SAMPLE))
    for given in (data, data.assign(s=data["y"] + data["x"])):
        assert fiml.Model(text).loglike(TRUE, given, sample=SAMPLE) == pytest.approx(
            exact, abs=1e-4
        )


@pytest.mark.parametrize(
    "equation",
    [
        "y = a + b*y(+2) + [d / (1 - c*L)] x\nerrors y: ar(2)",
        "y = a + [b / (1 - c*L)] tanh(y(+1)) + d*x",
        "y = a + b*gap + c*gap(-1) + d*x\nidentity gap = w(+1) - x",
    ],
)
def test_the_gradient_goes_through_all_that_carries_expectations(equation, data):
    model = fiml.Model(TEXT.replace("y = a + b*y(+1) + c*y(-1) + d*x", equation))
    likelihood = model.likelihood(data, sample=(6, 30), horizon=8)
    x = np.linspace(0.2, 0.3, len(likelihood.names))
    np.testing.assert_allclose(
        likelihood.score(x), differences(likelihood.loglike, x), rtol=1e-6, atol=1e-6
    )


def test_a_named_optimizer_finds_the_same_maximum(fit, data):
    other = fit.model.fit(data, sample=SAMPLE, optimizer="rank-one")
    assert other.converged
    np.testing.assert_allclose(other.params, fit.params, atol=1e-3)


def test_a_short_horizon_is_said_to_matter_and_is_saved(data, tmp_path):
    with pytest.warns(fiml.FimlWarning, match="The horizon, 1, matters"):
        fit = fiml.Model(TEXT).fit(data, sample=SAMPLE, horizon=1)
    fit.save(tmp_path / "fit.json")
    np.testing.assert_allclose(fiml.load(tmp_path / "fit.json").fittedvalues, fit.fittedvalues)


def test_the_last_exogenous_value_holds_and_is_said_to_matter(data):
    with pytest.warns(fiml.FimlWarning, match="The data on x end in 90"):
        value = fiml.Model(TEXT).loglike(TRUE, data, sample=(2, 90))
    assert value == pytest.approx(concentrated(innovations(TRUE, data, 2, 90)), abs=1e-4)


def test_many_stable_solutions_are_named_and_stepped_back_from(data):
    model = fiml.Model(TEXT)
    many = TRUE | {"b": 1.5, "c": 0.1}
    with pytest.raises(fiml.EstimationError, match="many stable solutions"):
        model.loglike(many, data, sample=SAMPLE)
    likelihood = model.likelihood(data, sample=SAMPLE)
    assert likelihood.loglike([many[name] for name in likelihood.names]) == -np.inf
    assert np.isfinite(likelihood.loglike(likelihood.start))


def test_a_model_that_cannot_be_solved_names_the_period(data):
    model = fiml.Model(TEXT.replace("b*y(+1)", "b*log(y(+1) + 20)"))
    with pytest.raises(fiml.EstimationError, match="The expectations of 6 need a solution"):
        model.loglike(TRUE | {"a": -50.0}, data, sample=SAMPLE)


def test_an_expectation_that_nothing_moves_is_not_identified(data):
    model = fiml.Model("parameters a b\nequation y: y = a + b*y(+1)")
    with pytest.raises((fiml.EstimationError, fiml.ConvergenceWarning), match="flat"):
        model.fit(data)


def test_a_random_start_serves_where_the_instrumental_estimates_have_many_solutions():
    """Least squares finds the rule too weak, and no lead has a coefficient to cut."""
    rng = np.random.default_rng(0)
    r, e = rng.standard_normal((2, 60))
    # With phi = 2, the stable solution is p[t] = sum_j r[t + j] / 2^(j + 1), and the shocks.
    p = np.array([0.5 ** np.arange(1, 61 - t) @ r[t:] for t in range(60)])
    later = np.append(p[1:], 0.0)
    i = r + later + 0.1 * rng.standard_normal(60)
    data = pd.DataFrame({"i": i, "p": (i - 3 * e) / 2, "r": r})
    model = fiml.Model(
        "parameters phi\nendogenous i p\nequation fisher: i = r + p(+1)\n"
        "equation rule: i = phi*p\ninstruments rule: none"
    )
    fit = model.fit(data, sample=(0, 40))
    assert "drawn at random" in str(fit.summary())
    assert fit.converged
    assert abs(fit.params["phi"] - 2) < 3 * fit.bse["phi"]


def test_a_search_lists_the_maxima(data):
    model = fiml.Model("parameters b\nequation y: y = 0.5 + b*y(+1) + 0.3*y(-1) + x")
    fit = model.fit(data, sample=(6, 20), search=True)
    assert fit.maxima.iloc[0]["b"] == fit.params["b"]
    assert fit.llf >= model.fit(data, sample=(6, 20)).llf - 1e-4


def test_check_makes_a_trial_fit(data):
    report = fiml.Model(TEXT).check(data, sample=SAMPLE)
    assert not report.problems
    assert report.usable == (2, 89)


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"optimizer": "chow-fair"}, "chow-fair.* is not available for FIML with expectations"),
        ({"cov": "gls"}, "gls.* is not available"),
        ({"horizon": 0}, r"too short for y\(\+1\)"),
        ({"horizon": 5, "method": "2sls"}, "horizon applies to fiml"),
    ],
)
def test_keywords_that_do_not_apply_are_refused(keywords, message, data):
    with pytest.raises(fiml.FimlError, match=message):
        fiml.Model(TEXT).fit(data, **keywords)


def test_what_else_does_not_apply_is_refused(fit, data):
    for refused in (
        fit.test_overidentification,
        fit.first_stage,
        lambda: fit.test_serial_correlation(method="breusch-godfrey"),
    ):
        with pytest.raises(fiml.FimlError, match="not available for FIML with expectations"):
            refused()
    with pytest.raises(fiml.FimlError, match="this has none"):
        fiml.Model(TEXT.replace("y(+1)", "x(+1)")).fit(data, horizon=5)
    with pytest.raises(fiml.DataError, match="x has no value in 30"):
        fit.model.fit(data.assign(x=data["x"].where(data.index != 30)), missing="drop")
