"""Absolute deviations resist far outliers, and estimates do not depend on units."""

import numpy as np
import pytest
from scipy.signal import lfilter

import fiml

LINE = "parameters a b\nequation e: y = a + b*x\n"


def spoiled(values, far, where=(10, 41)):
    values = values.copy()
    values[list(where)] = far
    return values


@pytest.mark.parametrize("cov", ["conventional", "sandwich"])
@pytest.mark.parametrize("right", ["a + b*x", "a*exp(b*x)"])
def test_lad_does_not_care_how_far_an_outlier_lies(right, cov):
    x, e = np.random.default_rng(0).normal(size=(2, 100))
    y = (1 + x / 2 if "+" in right else np.exp(x / 2)) + 0.1 * e
    model = fiml.Model(f"parameters a b\nequation e: y = {right}")
    near, *others = (
        model.fit({"x": x, "y": spoiled(y, far)}, "lad", cov=cov) for far in (9, 1e9, 1e20, 1e120)
    )
    np.testing.assert_allclose(near.params, [1, 0.5], atol=0.04)
    for fit in others:
        np.testing.assert_allclose(fit.params, near.params, rtol=1e-7)
        np.testing.assert_allclose(fit.bse, near.bse, rtol=1e-5)


@pytest.mark.parametrize("name", ["y", "x"])
def test_2slad_keeps_far_outliers_out_of_its_first_stage(name):
    z, w, e, v = np.random.default_rng(1).normal(size=(4, 200))
    x = z + w + 0.3 * (v + e)
    data = {"x": x, "y": 1 + 2 * x + 0.3 * e, "z": z, "w": w}
    model = fiml.Model(LINE + "instruments e: 1, z, w")
    fits = []
    for far in (1e3, 1e20):
        with pytest.warns(fiml.FimlWarning, match="leaves out the far outliers in 11 and 42"):
            fits.append(model.fit(data | {name: spoiled(data[name], far)}, "2slad"))
    np.testing.assert_allclose(fits[0].params, [1, 2], atol=0.1)
    np.testing.assert_allclose(fits[1].params, fits[0].params, rtol=1e-7)
    np.testing.assert_allclose(fits[1].bse, model.fit(data, "2slad").bse, rtol=0.1)


def test_lad_says_when_an_outlying_regressor_decides_the_fit():
    x, e = np.random.default_rng(2).normal(size=(2, 100))
    with pytest.warns(fiml.FimlWarning, match="so far out in 11"):
        fiml.Model(LINE).fit({"x": spoiled(x, 1e9, [10]), "y": x + e}, "lad")


def test_the_sandwich_of_lad_follows_a_density_that_changes():
    """With errors s*e, the slope's variance is E[x^2] / (4 T E[x^2 phi(0) / s]^2)."""
    x, e = np.random.default_rng(3).normal(size=(2, 5000))
    s = 0.2 + np.abs(x)
    fit = fiml.Model(LINE).fit({"x": x, "y": x + s * e}, "lad", cov="sandwich")
    expected = np.sqrt(np.sum(x**2)) / (2 * np.sum(x**2 / s) / np.sqrt(2 * np.pi))
    assert fit.bse["b"] == pytest.approx(expected, rel=0.1)


def test_the_sandwich_of_lad_allows_a_dummy_for_one_period():
    x, e = np.random.default_rng(4).normal(size=(2, 60))
    model = fiml.Model("parameters a b c\nequation e: y = a + b*x + c*d")
    fit = model.fit({"x": x, "y": x + e, "d": 1.0 * (np.arange(60) == 7)}, "lad", cov="sandwich")
    assert 0.05 < fit.bse["b"] < 0.4


@pytest.mark.parametrize("method", ["ols", "2sls", "sur", "3sls", "lad"])
@pytest.mark.parametrize("errors", ["var(1)", "ar(1)\nrestrict e.ar1 = f.ar1"])
def test_equations_tied_by_their_errors_do_not_depend_on_units(method, errors):
    model = fiml.Model(LINE + f"parameters c d\nequation f: z = c + d*w\nerrors: {errors}")
    x, w, e, v = np.random.default_rng(5).normal(size=(4, 120))
    y, z = 1 + x + lfilter([1], [1, -0.5], e), 1 + w + lfilter([1], [1, -0.5], v + e / 2)
    plain, *others = (
        model.fit({"x": x, "w": w, "y": unit * y, "z": z}, method) for unit in (1, 1e3, 1e-6)
    )
    for fit in others:
        np.testing.assert_allclose(fit.tvalues, plain.tvalues, rtol=1e-5, atol=1e-5)


def test_a_pool_that_units_decide_gets_a_warning():
    x, w, e, v = np.random.default_rng(6).normal(size=(4, 50))
    model = fiml.Model(LINE + "parameters c\nequation f: z = c + b*w")
    model.fit({"x": x, "y": x + e, "w": w, "z": w + v}, "ols")
    with pytest.warns(fiml.FimlWarning, match="f and e share b and have equal weights"):
        model.fit({"x": x, "y": x + e, "w": 1000 * w, "z": 1000 * (w + v)}, "ols")
