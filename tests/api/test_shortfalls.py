"""An optimizer that fails says so, and gives the true cause."""

import numpy as np
import pytest
from scipy.optimize import minimize, rosen, rosen_der

import fiml

RNG = np.random.default_rng(0)
X = RNG.uniform(1, 2, 40)
DATA = {"x": X, "z": RNG.normal(size=40), "y": 3 - X + 0.1 * RNG.normal(size=40)}


def fit(right, method):
    return fiml.Model(f"parameters a=1 b=1 c=1\nequation e: y = {right}").fit(DATA, method)


@pytest.mark.parametrize("method", ["ols", "fiml"])
@pytest.mark.parametrize("right", ["a*b*x + c", "a*exp(b + c*x)"])
def test_slopes_that_are_collinear_everywhere_are_refused(right, method):
    with pytest.raises(fiml.EstimationError, match=r"^a and b cannot be told apart"):
        fit(right, method)


@pytest.mark.parametrize("method", ["ols", "fiml"])
@pytest.mark.parametrize(
    ("right", "cause"),
    [("a + sqrt(b)*x + c*z", "no value just past b = "), ("a + x/(b^2 + 1) + c*z", "plateau|flat")],
)
def test_no_kink_is_blamed_where_there_is_none(right, cause, method):
    with pytest.warns(fiml.ConvergenceWarning, match=cause):
        assert "kink" not in fit(right, method).message


@pytest.mark.parametrize("method", ["ols", "fiml"])
def test_a_curve_through_computed_values_converges(method):
    y = np.round(2 * np.exp(-0.7 * X) + 0.5, 12)
    model = fiml.Model("parameters a=1 b=1 c=1\nequation e: y = a*exp(-b*x) + c")
    found = model.fit({"x": X, "y": y}, method)
    assert found.converged
    np.testing.assert_allclose(found.params, [2, 0.7, 0.5], rtol=1e-9)


@pytest.mark.parametrize("shift", [1e3, 1e6])
def test_differences_far_from_the_origin(shift):
    start = np.array([-1.2, 1]) + shift
    straight, guarded = (
        minimize(lambda x: rosen(x - shift), start, method=one) for one in (fiml.dfp, fiml.shanno)
    )
    assert (straight.success, straight.status) == (False, 5)
    assert guarded.success
    np.testing.assert_allclose(guarded.x - shift, 1, atol=1e-5)


def test_a_saddle_point_is_not_a_success():
    def saddle(x):
        return x[0] ** 2 + (x[1] ** 2 - 1) ** 2

    assert not fiml.dfp(saddle, [1, 0]).success
    assert fiml.shanno(saddle, [1, 0]).fun < 1e-12


@pytest.mark.parametrize("method", [fiml.dfp, fiml.shanno])
def test_the_result_has_the_last_gradient(method):
    found = method(rosen, [-1.2, 1], jac=rosen_der, maxiter=3)
    np.testing.assert_allclose(found.jac, rosen_der(found.x))
