"""Fits with no start, and the choice among optima. The data are simulated, except NIST's."""

import numpy as np
import pytest
from scipy.optimize import minimize_scalar
from scipy.signal import lfilter

import fiml
from support import load_case

AUTOREGRESSIVE = "parameters a b\nequation e: y = a + b*x\nerrors: ar(1)"
CYCLE = "parameters a b w\nequation e: y = a + b*sin(w*t)"
METHODS = ["fiml", "ols", "sur", "lad", "2sls", "liml", "3sls", "2slad", "gmm", "fdyn"]


def cycle(method):
    t = np.arange(1.0, 41)
    y = 1 + 2 * np.sin(0.9 * t) + np.sin(2 * t) + 0.2 * np.random.default_rng(0).normal(size=40)
    waves = ", ".join(f"sin({w}*t)" for w in (0.85, 0.9, 0.95, 1.95, 2, 2.05))
    instruments = f"\ninstruments: 1, {waves}" if method in METHODS[4:9] else ""
    return fiml.Model(CYCLE + instruments), {"t": t, "y": y}


@pytest.mark.parametrize("method", ["fiml", "ols"])
@pytest.mark.parametrize(
    ("name", "squares"),
    [
        ("gauss3", 1.2444846360e03),
        ("lanczos3", 1.6117193594e-08),
        ("enso", 7.8853978668e02),
        ("mgh10", 8.7945855171e01),
        ("roszman1", 4.9484847331e-04),
        ("thurber", 5.6427082397e03),
    ],
)
def test_nist_needs_no_start(name, squares, method):
    model, data = load_case("nist", f"{name}.fiml", f"{name}.csv")
    assert (model.fit(data, method).resid ** 2).sum().item() == pytest.approx(squares, rel=1e-7)


@pytest.mark.parametrize(("origin", "unit"), [(1900.5, 1.0), (0.0, 1e-6), (-3e7, 1e5)])
def test_a_bump_is_found_whatever_the_origin_and_unit(origin, unit):
    model = fiml.Model("parameters a b c w\nequation e: y = a + b*exp(-((t - c)/w)^2)")
    steps, rng = np.arange(100), np.random.default_rng(0)
    for centre in (20, 55, 80):
        y = 2 - 5 * np.exp(-(((steps - centre) / 7) ** 2)) + 0.15 * rng.normal(size=100)
        found = model.fit({"t": origin + unit * steps, "y": y}).params
        assert (found["c"] - origin) / unit == pytest.approx(centre, abs=0.5)
        assert found["w"] / unit == pytest.approx(7, abs=0.5)


@pytest.mark.filterwarnings("ignore:With a root of modulus")
@pytest.mark.parametrize("method", ["fiml", "ols"])
def test_a_root_is_found_on_either_side_of_one(method):
    roots = []
    for seed in range(12):
        walk, e = np.random.default_rng(seed).normal(size=(2, 80))
        x = np.cumsum(walk + 0.5)
        y = 3 + x + lfilter([1], [1, -1.0], e + 0.3)

        def squares(root, x=x, y=y):
            design = np.column_stack([np.ones(79), x[1:] - root * x[:-1]])
            return np.linalg.lstsq(design, y[1:] - root * y[:-1], rcond=None)[1][0]

        near = min(np.linspace(0, 1.1, 111), key=squares)
        best = minimize_scalar(squares, (near - 0.01, near, near + 0.01), tol=1e-10).x
        fit = fiml.Model(AUTOREGRESSIVE).fit({"x": x, "y": y}, method)
        assert fit.converged
        assert fit.params["e.ar1"] == pytest.approx(best, abs=1e-6)
        roots.append(best)
    assert min(roots) < 1 < max(roots)


def test_the_higher_of_two_roots_in_real_data():
    model, data = load_case("ar1-two-maxima", "wage.fiml", "wage.csv")
    with pytest.warns(fiml.FimlWarning, match="explosive"):
        assert model.fit(data).params["calwage.ar1"] == pytest.approx(1.003294, abs=1e-5)


# From the poor start, LIML has no minimum.
@pytest.mark.parametrize("method", [name for name in METHODS if name != "liml"])
def test_a_given_start_is_kept_with_a_warning_and_a_search_leaves_it(method):
    model, data = cycle(method)
    start = {"a": 1.0, "b": 1.0, "w": 2.0}
    assert model.fit(data, method).params["w"] == pytest.approx(0.9, abs=0.02)
    with pytest.warns(fiml.FimlWarning, match=r"higher.*w = 0\.[89]"):
        kept = model.fit(data, method, start=start)
    assert kept.converged
    assert kept.params["w"] == pytest.approx(2.0, abs=0.03)

    searched = model.fit(data, method, start=start, search=True)
    assert searched.params["w"] == pytest.approx(0.9, abs=0.02)
    np.testing.assert_array_equal(searched.maxima.iloc[0], searched.params)
    assert searched.maxima.index[0][0] == searched.llf
    assert (searched.maxima["w"] - 2).abs().min() < 0.03


def test_a_good_start_gets_no_warning_and_a_named_optimizer_makes_one_run():
    model, data = cycle("fiml")
    assert model.fit(data, start={"w": 0.9}).converged
    fit = model.fit(data, start={"w": 2.0}, optimizer="newton")
    assert fit.params["w"] == pytest.approx(2.0, abs=0.03)


@pytest.mark.parametrize("method", METHODS[:9])
def test_a_search_of_a_linear_model_finds_its_one_optimum(method):
    model, data = load_case("kmenta")
    fit = model.fit(data, method, search=True)
    assert len(fit.maxima) == 1
    np.testing.assert_allclose(fit.params, model.fit(data, method).params, rtol=1e-7)


def test_a_demand_system_whose_least_squares_lie_past_infinity():
    model, data = load_case("les-meat")
    assert model.fit(data).llf == pytest.approx(824.8727816, abs=1e-5)
    assert model.fit(data, "sur", iterate=True).llf == pytest.approx(824.8727816, abs=1e-5)


@pytest.mark.filterwarnings("ignore::fiml.FimlWarning")
def test_the_us_model_does_no_worse_than_from_its_2sls_estimates():
    model, data = load_case("fair-us")
    assert model.fit(data).llf > -1436.94
