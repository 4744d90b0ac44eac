"""Kinks and jumps that parameters place. The references are profiles made in NumPy."""

import numpy as np
import pytest
from scipy.optimize import minimize

import fiml

STICK = "parameters a b g c\nequation e: y = a + b*x + g*max(x - c, 0)"
STEP = "parameters a b g c\nequation e: y = a + b*x + g*(z > c)"
INSTRUMENTS = "\ninstruments: 1, x, z, x^2, x^3, z^2, z^3, z > 0, z > 0.5, max(x - 5, 0)"
METHODS = ["fiml", "ols", "sur", "lad", "2sls", "liml", "3sls", "2slad", "gmm", "fdyn"]


def loglike(y, *columns):
    design = np.column_stack([np.ones(len(y)), *columns])
    errors = y - design @ np.linalg.lstsq(design, y, rcond=None)[0]
    return -len(y) / 2 * (1 + np.log(2 * np.pi * np.mean(errors**2)))


def stick(seed):
    rng = np.random.default_rng(seed)
    x, z = rng.uniform(0, 10, 60), rng.normal(size=60)
    return {"x": x, "z": z, "y": 1 + x - np.maximum(x - 5, 0) + 0.5 * rng.normal(size=60)}


def step(seed):
    x, z, e = np.random.default_rng(seed).normal(size=(3, 80))
    return {"x": x, "z": z, "y": 1 + x + 2 * (z > 0.5) + 0.3 * e}


def with_instruments(text, method):
    return fiml.Model(text + INSTRUMENTS * (method in METHODS[4:9]))


@pytest.mark.parametrize("method", ["fiml", "ols"])
def test_a_broken_stick_is_never_below_a_grid_and_may_end_on_a_kink(method):
    model, on_kinks = fiml.Model(STICK), 0
    for seed in range(8):
        data = stick(seed)
        x, y = data["x"], data["y"]
        grid = np.concatenate([np.sort(x)[2:-2], np.linspace(2, 8, 60)])
        fit = model.fit(data, method)
        assert fit.converged
        assert fit.llf > max(loglike(y, x, np.maximum(x - c, 0)) for c in grid) - 1e-6
        assert np.isfinite(fit.bse).all()
        on_kink = np.abs(x - fit.params["c"]).min() < 1e-6
        assert on_kink == ("kink" in fit.summary())
        on_kinks += on_kink
    assert on_kinks


def test_a_kink_may_be_written_with_a_comparison():
    written = fiml.Model(STICK.replace("max(x - c, 0)", "if(x > c, x - c, 0)")).fit(stick(1))
    plain = fiml.Model(STICK).fit(stick(1))
    np.testing.assert_allclose(written.params, plain.params, rtol=1e-6)
    np.testing.assert_allclose(written.bse, plain.bse, rtol=1e-4)


def test_a_plateau_is_a_broken_stick_whose_kink_three_parameters_place():
    plateau = fiml.Model("parameters a b m\nequation e: y = min(a + b*x, m)")
    twin = fiml.Model("parameters a b c\nequation e: y = a + b*min(x, c)")
    fits = [(plateau.fit(stick(seed)), twin.fit(stick(seed))) for seed in range(6, 12)]
    for fit, reference in fits:
        assert fit.converged
        assert fit.llf == pytest.approx(reference.llf, abs=1e-6)
    assert any("kink" in fit.summary() for fit, _ in fits)


@pytest.mark.parametrize("method", METHODS)
def test_every_method_places_a_step(method):
    data = step(0)
    fit = with_instruments(STEP, method).fit(data, method)
    assert fit.converged
    assert abs(fit.params["c"] - 0.5) < 0.1
    assert np.isnan(fit.bse["c"])
    assert np.isfinite(fit.bse.drop("c")).all()


def test_a_step_is_the_best_of_all_splits_and_the_rest_take_it_as_given(tmp_path):
    data = step(1)
    x, z, y = data["x"], np.sort(data["z"]), data["y"]
    best = max((z[1:] + z[:-1]) / 2, key=lambda c: loglike(y, x, data["z"] > c))
    model = fiml.Model(STEP)
    held = model.fit(data, fixed={"c": best})
    for keywords in ({}, {"start": {"c": -2.0}}, {"optimizer": "newton"}):
        fit = model.fit(data, **keywords)
        np.testing.assert_allclose(fit.params, held.params, rtol=1e-6)
        np.testing.assert_allclose(fit.bse.drop("c"), held.bse.drop("c"), rtol=1e-6)
    assert fit.aic == pytest.approx(held.aic + 2)
    fit.save(tmp_path / "fit.json")
    assert fiml.load(tmp_path / "fit.json").params.equals(fit.params)


def test_equations_that_share_only_a_threshold_are_estimated_together():
    data = step(2)
    data["w"] = 0.3 * (data["z"] > 0.5) + np.random.default_rng(9).normal(0, 0.3, 80)
    fit = fiml.Model(STEP + "\nparameters d h\nequation f: w = d + h*(z > c)").fit(data, "ols")
    assert fit.params["c"] == fiml.Model(STEP).fit(data, "ols").params["c"]


def test_jumps_that_the_search_cannot_be_sure_of_get_a_warning():
    with pytest.warns(fiml.FimlWarning, match="jumps as k and c change"):
        fiml.Model("parameters k\n" + STEP.replace("> c", "> c + k*x")).fit(step(0))
    with pytest.raises(fiml.EstimationError, match="linear in c"):
        fiml.Model(STEP.replace("> c", "> exp(c)")).fit(step(0))


def test_fdyn_refuses_a_threshold_that_the_solution_would_move():
    with pytest.raises(fiml.EstimationError, match="FDYN cannot estimate c"):
        fiml.Model(STEP.replace("z > c", "y(-1) > c")).fit(step(0), "fdyn")


def test_a_regime_of_one_outlier_gets_a_warning():
    data = step(0)
    data["y"][data["z"].argmax()] += 50
    with pytest.warns(fiml.FimlWarning, match="leaves only 1 of 80"):
        fiml.Model(STEP).fit(data)


def test_an_endogenous_threshold_beats_a_profile_of_the_likelihood():
    x, z, u, v = np.random.default_rng(3).normal(size=(4, 50))
    rest, push = x + u / 2, 2 * z + v / 2
    low = (push - 0.6 * rest) / 1.18
    p = np.where(low < 0, low, (push - 0.6 * rest) / 2.08)
    q = rest + 0.3 * p + 1.5 * np.maximum(p, 0)

    def minus_loglike(values, c):
        b, g, d, k, m = values
        errors = np.array([q - b * p - g * np.maximum(p - c, 0) - d * x, p - k * q - m * z])
        jacobian = np.log(np.abs(1 - k * (b + g * (p > c)))).sum()
        return 25 * np.linalg.slogdet(2 * np.pi * np.e * errors @ errors.T / 50)[1] - jacobian

    fit = fiml.Model("""parameters b g d k m c
    equation one: q = b*p + g*max(p - c, 0) + d*x
    equation two: p = k*q + m*z""").fit({"x": x, "z": z, "p": p, "q": q})
    assert fit.converged
    assert fit.llf == pytest.approx(-minus_loglike(fit.params.iloc[:5], fit.params["c"]))
    for c in np.sort(p)[15:35:2] - 1e-9:
        assert fit.llf > -minimize(minus_loglike, [0.3, 1.5, 1, -0.6, 2], args=(c,)).fun - 1e-6
