"""The model linearized along a path, against differences and a dense Jacobian."""

import numpy as np
import pytest

import fiml
from fiml._core.base import Status
from fiml._solve.linearized import Linearized
from fiml._solve.path_equations import PathEquations
from fiml._system.span import Span
from random_dynamics import random_model
from support import dataset_of
from twin import differences

SPAN = Span(8, 14)


def linearize(model, data, span=SPAN, inputs=("x",)):
    dataset = dataset_of(model, data)
    system = dataset.system
    dataset = dataset.starting([span.first - 2] * len(system.spec.equations))
    residuals = [*system.residuals.innovations, *system.residuals.identities]
    names = system.spec.endogenous
    equations = PathEquations(
        system.graph, residuals, names, system.parameters.independent, inputs, in_parameters=True
    )
    return Linearized(equations, dataset, span), np.array([data[n][span.rows] for n in names])


def newton(linearized, theta, path, first=0):
    for _ in range(20):
        linearized.move_to(theta, path, first)
        assert linearized.factor() == Status.OK
        step = linearized.solve(linearized.residuals())
        if abs(step).max() < 1e-13:
            return path
        path = path - step
    raise AssertionError("Newton's method did not converge")


@pytest.mark.parametrize("leads", [False, True])
@pytest.mark.parametrize("seed", range(10))
def test_the_stack_solves_the_dense_jacobian(seed, leads):
    model, data, theta = random_model(seed, leads)
    linearized, path = linearize(model, data)
    first = seed % 3
    path = path[:, first : first + 9]

    def residuals(flat):
        linearized.move_to(theta, flat.reshape(path.shape), first)
        return linearized.residuals().ravel()

    jacobian = differences(residuals, path.ravel()).T
    linearized.move_to(theta, path, first)
    assert linearized.factor() == Status.OK
    b = np.random.default_rng(seed).normal(size=(*path.shape, 11))
    found = linearized.solve(b)
    np.testing.assert_allclose(jacobian @ found.reshape(-1, 11), b.reshape(-1, 11), atol=1e-6)
    np.testing.assert_allclose(linearized.solve(b[..., 3]), found[..., 3], atol=1e-12)


@pytest.mark.parametrize("seed", range(10))
def test_derivatives_of_a_path_with_leads(seed):
    model, data, theta = random_model(seed, leads=True)
    linearized, path = linearize(model, data)
    first = seed % 4
    path = path[:, first:]
    rng = np.random.default_rng(seed)
    dtheta, dx = rng.normal(size=(len(theta), 1)), rng.normal(size=(1, SPAN.length, 1))

    def solved(h):
        linearized.set("x", data["x"][SPAN.rows] + h * dx[0, :, 0])
        return newton(linearized, theta + h * dtheta[:, 0], path, first)

    expected = (solved(1e-6) - solved(-1e-6)) / 2e-6
    solved(0.0)
    found = linearized.forward(dtheta, dx)[..., 0]
    np.testing.assert_allclose(found, expected, atol=2e-6 * abs(expected).max())
    weights = rng.normal(size=path.shape)
    gradient = linearized.backward(weights)
    along = gradient.parameters @ dtheta[:, 0] + (gradient.inputs * dx[..., 0]).sum()
    assert along == pytest.approx((weights * found).sum(), rel=1e-10)


def test_a_window_does_not_depend_on_the_windows_before_it():
    model, data, theta = random_model(3, leads=True)
    moved, path = linearize(model, data)
    rng = np.random.default_rng(0)
    for first in rng.integers(0, 9, size=12):
        window = path[:, first : first + 5] + rng.normal(size=(len(path), 5))
        fresh, _ = linearize(model, data)
        for linearized in (moved, fresh):
            linearized.move_to(theta, window, first, periods=4)
        np.testing.assert_allclose(moved.residuals(), fresh.residuals(), atol=1e-13)


def test_pivots_change_and_a_singular_period_is_named():
    """The current matrix is singular where x is 1, but the periods before make up for that."""
    model = fiml.Model(
        "parameters a\nendogenous y z\nequation e: x*y + z = a*y(+1)\n"
        "identity y + x*z = 0.5*z(-1) + w*y(-1)"
    )
    data = {name: np.ones(30) for name in "xyzw"}
    data["x"][9::2] = 0.0
    data["x"][8] = 2.0
    linearized, path = linearize(model, data)
    theta = np.array([0.3])
    solution = newton(linearized, theta, path)
    linearized.move_to(theta, solution)
    assert abs(linearized.residuals()).max() < 1e-12
    linearized.move_to(np.zeros(1), path)
    assert linearized.factor() == Status.SINGULAR_JACOBIAN
    assert linearized.failed_period == 2
    linearized.set("w", np.array([1.0, 1.0, 1.0, np.nan]))
    linearized.move_to(theta, path)
    assert linearized.factor() == Status.NOT_FINITE
    assert linearized.failed_period == 3
