"""Exact multipliers and their standard errors."""

import io

import matplotlib
import numpy as np
import pytest
from matplotlib import pyplot

import fiml

matplotlib.use("agg")


@pytest.fixture(scope="module")
def simulated():
    rng = np.random.default_rng(0)
    x, y = rng.normal(size=80), np.zeros(80)
    for t in range(1, 80):
        y[t] = 1 + 0.6 * y[t - 1] + 2 * x[t] + rng.normal()
    model = fiml.Model("parameters a b c\nequation e: y = c + a*y(-1) + b*x")
    return model.fit({"x": x, "y": y}, "ols")


def test_multipliers_are_exact_where_differences_would_not_be():
    model = fiml.Model("identity y = exp(1000*(x - 100))")
    found = model.multipliers({}, {"x": [100.0, 100.0]}, "x")
    np.testing.assert_allclose(found["y"], 1000, rtol=1e-14)


def test_a_slope_that_is_not_finite_elsewhere_in_the_model_does_no_harm():
    model = fiml.Model("identity z = w\nidentity y = sqrt(z) + 2*x")
    found = model.multipliers({}, {"x": [1.0, 2.0], "w": [0.0, 0.0]}, "x")
    np.testing.assert_allclose(found["y"], 2)


@pytest.mark.parametrize("size", [None, 3.0])
def test_standard_errors_are_those_of_the_formula(simulated, size):
    for sustained, formulas in [
        (False, ["b", "a*b", "a^2*b"]),
        (True, ["b", "b*(1 + a)", "b*(1 + a + a^2)"]),
    ]:
        wanted = simulated.t_test(formulas)
        keywords = {"size": size, "sustained": sustained, "sample": (10, 12)}
        np.testing.assert_allclose(simulated.multipliers("x", **keywords)["y"], wanted["estimate"])
        np.testing.assert_allclose(simulated.multipliers_bse("x", **keywords)["y"], wanted["bse"])


def test_standard_errors_with_a_fixed_parameter_and_a_lead():
    rng = np.random.default_rng(1)
    x = rng.normal(size=60)
    data = {"x": x, "y": 2 * x + rng.normal(size=60)}
    model = fiml.Model("parameters b c\nequation e: y = c + b*x")
    fit = model.fit(data, fixed={"c": 0.0})
    np.testing.assert_allclose(fit.multipliers_bse("x")["y"], fit.bse["b"])
    fit = fiml.Model("parameters b\nequation e: y = b*x(+1)").fit(data, "ols")
    np.testing.assert_allclose(fit.multipliers_bse("x")["y"], fit.bse["b"])


def test_the_plot_has_the_bands(simulated):
    figure = simulated.plot_multipliers("x", sample=(10, 20), alpha=0.1)
    figure.savefig(io.BytesIO(), format="png", dpi=30)
    [panel] = figure.axes
    values = simulated.multipliers("x", sample=(10, 20))["y"]
    upper = values + 1.6448536 * simulated.multipliers_bse("x", sample=(10, 20))["y"]
    np.testing.assert_allclose(panel.lines[0].get_ydata(), values)
    assert panel.collections[0].get_paths()[0].vertices[:, 1].max() == pytest.approx(upper.max())
    pyplot.close(figure)
