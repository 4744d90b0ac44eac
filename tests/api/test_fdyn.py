"""FDYN: its derivatives, its minima, and what it says when there is none. The data are simulated,
but for the reference cases."""

import warnings

import numpy as np
import pandas as pd
import pytest
from scipy import optimize
from scipy.signal import lfilter

import fiml
from fiml._estimate import fdyn
from fiml._estimate.fdyn_criterion import Tracking
from fiml._estimate.guess import Guess
from fiml._estimate.options import read_options
from fiml._estimate.request import Request
from fiml._estimate.sample_likelihood import SampleLikelihood
from fiml._examples import fair
from fiml._system import windows
from random_dynamics import random_model
from support import dataset_of, load_case
from twin import differences

LINE = "parameters a b\nequation e: y = a + b*x\n"


def with_ar_errors(seed, periods, rho=0.6):
    x, e = np.random.default_rng(seed).normal(size=(2, periods))
    return {"x": x, "y": 1 + x + lfilter([1], [1, -rho], e)}


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize("dynamic", [False, 3, True])
def test_the_gradient_and_the_hessian_are_exact(seed, dynamic):
    model, data, theta = random_model(seed)
    dataset = dataset_of(model, data)
    system, span = dataset.system, windows.likelihood_span(dataset, None)
    sigma = "diagonal" if seed % 2 else "full"
    options = read_options("fdyn", dynamic=dynamic, sigma=sigma, options={"shrinkage": seed % 3})
    request = Request(dataset, [span] * 3, Guess.of(system, {}, {}), options, lambda: system)
    free = np.arange(len(theta)) != seed
    likelihood = SampleLikelihood.under(options, dataset, span, theta, free)
    criterion = Tracking(request, theta).criterion(likelihood)
    found = criterion(theta[free], 2)
    slopes = differences(lambda x: criterion(x).value, theta[free])
    bends = differences(lambda x: criterion(x, 1).gradient, theta[free])
    np.testing.assert_allclose(found.gradient, slopes, atol=1e-7 * abs(slopes).max())
    np.testing.assert_allclose(found.hessian, bends, atol=1e-7 * abs(bends).max())


def test_static_fdyn_is_fiml(klein, klein_data):
    start = klein.fit(klein_data, "2sls").params
    found = klein.fit(klein_data, "fdyn", dynamic=False, start=start)
    assert found.converged
    np.testing.assert_allclose(found.params, klein.fit(klein_data).params, rtol=1e-5)


@pytest.mark.parametrize(
    ("dynamic", "sigma", "shrinkage", "omit"),
    [
        (True, "full", 0, True),
        (4, "full", 0, False),
        (3, "diagonal", 1, False),
        (4, "full", 2, True),
    ],
)
def test_the_estimates_minimize_the_criterion(dynamic, sigma, shrinkage, omit):
    text, data = (fair.FOLDER / "fair.fiml").read_text(), fair.data()
    left_out = data.index[:0]
    if omit:
        first = fiml.Model(text).fit(data).resid.index[0]
        left_out = pd.period_range(first + 1, first + 5)
        text += f"\nomit: between({left_out[0]}, {left_out[-1]})"
    model = fiml.Model(text)
    found = model.fit(data, "fdyn", dynamic=dynamic, sigma=sigma, options={"shrinkage": shrinkage})

    def criterion(params):
        solved = model.solve(params, data, dynamic=dynamic)
        v = (data - solved)[["C", "I", "IM"]].drop(left_out).dropna().to_numpy()
        s = v.T @ v / len(v)
        value = np.log(np.diag(s)).sum() if sigma == "diagonal" else np.linalg.slogdet(s)[1]
        if shrinkage:
            value -= 2 * shrinkage * model.loglike(params, data) / len(v)
        return value

    assert found.converged
    assert found.history["J"].iloc[-1] == pytest.approx(criterion(found.params), abs=1e-9)
    free = found.bse.index[found.bse > 0]
    for step in np.linalg.cholesky(found.cov_params().loc[free, free]).T[::5]:
        step = pd.Series(step, free).reindex(found.params.index, fill_value=0.0)
        best = optimize.minimize_scalar(
            lambda h, step=step: criterion(found.params + h * step),
            bounds=(-0.1, 0.1),
            options={"xatol": 1e-4},
        )
        assert abs(best.x) < 1e-3


def test_great_shrinkage_gives_fiml_and_its_sandwich():
    model, data = fiml.Model(LINE + "errors: ar(1)"), with_ar_errors(0, 2000)
    found = model.fit(data, "fdyn", dynamic=2, options={"shrinkage": 1e4})
    expected = model.fit(data, cov="sandwich")
    np.testing.assert_allclose(found.params, expected.params, rtol=1e-4)
    np.testing.assert_allclose(found.bse, expected.bse, rtol=0.05)


def test_a_whole_solution_holds_the_errors_dynamics(klein, klein_data):
    start = klein.fit(klein_data).params
    model = fiml.Model(klein.text + "errors consumption: ma(1)")
    fit = model.fit(klein_data, "fdyn", start={**start, "consumption.ma1": 0.3})
    assert fit.params["consumption.ma1"] == 0.3
    np.testing.assert_allclose(fit.params[:-1], klein.fit(klein_data, "fdyn").params, rtol=1e-4)


@pytest.mark.parametrize(
    ("errors", "dynamic", "periods", "held"),
    [
        ("ar(1)", True, 2000, True),
        ("ar(1)", 12, 1000, True),
        ("ar(1)", 5, 100, True),
        ("ma(1)", 2, 1000, True),
        ("ar(1)", 2, 1000, False),
        ("ar(1)", False, 100, False),
    ],
)
def test_a_coefficient_that_is_barely_seen_is_held(errors, dynamic, periods, held):
    model = fiml.Model(f"{LINE}errors: {errors}")
    for seed in range(3):
        data = with_ar_errors(seed, periods)
        fit = model.fit(data, "fdyn", dynamic=dynamic)
        assert fit.converged
        assert ("stayed at the start" in " ".join(str(fit.summary()).split())) == held
        assert (fit.bse.iloc[-1] == 0) == held
        if held:
            assert fit.params.iloc[-1] == model.fit(data).params.iloc[-1]
        else:
            assert abs(fit.params.iloc[-1] - 0.6) < 3 * fit.bse.iloc[-1]


def test_errors_that_can_be_driven_to_zero_leave_no_minimum():
    """Thirty periods ahead there are 14 forecasts, and a combination can fit them all."""
    model, data = load_case("chow-fair")
    with pytest.warns(fiml.ConvergenceWarning, match=r"no minimum, .* to zero.*diagonal"):
        fit = model.fit(data, "fdyn", dynamic=30)
    assert np.isnan(fit.bse["b18"])


def test_a_run_that_uses_up_the_default_limit_found_no_minimum(klein, klein_data, monkeypatch):
    """So it goes with a whole solution of Fair's US model, which takes half a minute."""
    monkeypatch.setattr(fdyn, "_MAXITER", 1)
    with pytest.warns(fiml.ConvergenceWarning, match=r"no minimum was found.*shrinkage.*diagonal"):
        assert klein.fit(klein_data, "fdyn").bse.isna().all()


def test_a_limit_that_the_user_set_is_no_verdict(klein, klein_data):
    with pytest.warns(fiml.ConvergenceWarning, match="Raise maxiter") as caught:
        klein.fit(klein_data, "fdyn", maxiter=1)
    assert "no minimum" not in str(caught[0].message)


def test_a_great_fall_from_a_poor_start_is_no_verdict():
    model, data, start = fiml.Model(LINE), with_ar_errors(0, 50), {"a": 1e6, "b": 1e6}
    needed = len(model.fit(data, "fdyn", start=start).history) - 1
    with pytest.warns(fiml.ConvergenceWarning, match="Raise maxiter"):
        model.fit(data, "fdyn", start=start, maxiter=needed - 2)


def test_a_diagonal_sigma_allows_more_equations_than_periods():
    names = [f"y{i}" for i in range(12)]
    data = pd.DataFrame(np.random.default_rng(0).normal(size=(10, 13)), columns=[*names, "x"])
    model = fiml.Model("".join(f"parameters b{y}\nequation {y}: {y} = b{y}*x\n" for y in names))
    start = dict.fromkeys(model.parameters, 0.0)
    for given in (None, start):
        fit = model.fit(data, "fdyn", sigma="diagonal", start=given)
        np.testing.assert_allclose(fit.params, model.fit(data, "ols").params, atol=1e-8)


def test_weights_are_refused_by_name():
    with pytest.raises(fiml.EstimationError, match="cannot take `weights:`"):
        fiml.Model(LINE + "weights: 1 + x^2").fit(with_ar_errors(0, 50), "fdyn")


@pytest.mark.parametrize("dynamic", [False, 4, True])
def test_chow_and_fairs_model_converges(dynamic):
    model, data = load_case("chow-fair")
    fit = model.fit(data, "fdyn", dynamic=dynamic)
    assert fit.converged
    assert fit.history["gradient"].iloc[-1] < 1e-4


def test_fairs_us_model_converges_statically_and_with_shrinkage():
    model, data = load_case("fair-us")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", fiml.FimlWarning)
        assert model.fit(data, "fdyn", dynamic=False).converged
        fit = model.fit(data, "fdyn", options={"shrinkage": 10})
        start = model.fit(data)
    assert fit.converged
    errors = [(one.solve()["GDPR"] - data["GDPR"]).dropna() for one in (fit, start)]
    assert np.linalg.norm(errors[0]) < np.linalg.norm(errors[1])
