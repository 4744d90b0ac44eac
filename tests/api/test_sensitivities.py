"""The exact derivatives of a solution, against differences of whole solutions."""

import numpy as np
import pytest

import fiml
from fiml._model import compiled_of
from fiml._solve.calibrated_model import CalibratedModel
from fiml._solve.sensitivities import Sensitivities
from fiml._symbolic.graph import Shock
from random_dynamics import random_model
from support import dataset_of

# The rows of the sample. Periods are numbered from 1.
FIRST, LAST = 10, 24


def scenario_of(model, data, theta, **keywords):
    calibrated = CalibratedModel(compiled_of(model).system, dataset_of(model, data), theta)
    return calibrated.scenario({"tol": 1e-13, **keywords})


def assert_agrees_with_differences(model, data, theta, names, first=FIRST, **keywords):
    """Move the parameters, some series and two add factors, in one random direction."""
    rng = np.random.default_rng(0)
    periods = LAST - first + 1
    dtheta, dx = rng.normal(size=len(theta)), rng.normal(size=(len(names) + 2, periods))

    def scenario(h):
        moved = {name: values.copy() for name, values in data.items()}
        for name, change in zip(names, dx, strict=False):
            moved[name][first : LAST + 1] += h * change
        adds = {"e0": 0.1 + h * dx[-2], "total": h * dx[-1], "e1": 0.0, "e2": 0.2}
        return scenario_of(
            model,
            moved,
            theta + h * dtheta,
            sample=(first + 1, LAST + 1),
            add_factors=adds,
            **keywords,
        )

    expected = (scenario(1e-6).solve() - scenario(-1e-6).solve()) / 2e-6
    sensitivities = Sensitivities(scenario(0.0), [*names, Shock(0), Shock(3)])
    sensitivities.at()
    found = sensitivities.forward(dtheta[:, None], dx[..., None])[..., 0]
    np.testing.assert_allclose(found, expected, atol=1e-6 * abs(expected).max())
    weights = rng.normal(size=found.shape)
    gradient = sensitivities.backward(weights)
    along = gradient.parameters @ dtheta + (gradient.inputs * dx).sum()
    assert along == pytest.approx((weights * found).sum(), rel=1e-9)


@pytest.mark.parametrize("seed", range(12))
def test_static_k_step_and_dynamic_solutions(seed):
    model, data, theta = random_model(seed)
    for dynamic in (False, 3, True):
        assert_agrees_with_differences(model, data, theta, ["x", "g"], dynamic=dynamic)


@pytest.mark.filterwarnings("ignore::fiml.FimlWarning")  # So short a path depends on its end.
@pytest.mark.parametrize("seed", range(6))
def test_solutions_with_leads(seed):
    terminal = "constant" if seed % 2 else "data"
    closure = {"exogenize": {"y1": (14, 18)}} if seed > 3 else {}
    model, data, theta = random_model(seed, leads=True)
    assert_agrees_with_differences(model, data, theta, ["x", "g"], terminal=terminal, **closure)


@pytest.mark.parametrize("dynamic", [2, True])
@pytest.mark.parametrize(
    ("closure", "names"),
    [
        ({"exogenize": ["y1"]}, ["x"]),
        ({"exogenize": {"y1": (14, 18)}}, ["x"]),
        ({"swap": {"total": "g"}}, ["x"]),
        ({"swap": {"total": ("g", (14, 18))}}, ["x"]),
        ({"swap": {"y2": ("e2.add", (14, 18))}}, ["x"]),
    ],
)
def test_exogenize_and_swap(closure, names, dynamic):
    """In a dynamic solution, the data on a variable that is held are an input like any other."""
    [held] = next(iter(closure.values()))
    if dynamic is True:
        names = [*names, held, "g"]
    assert_agrees_with_differences(*random_model(1), names, dynamic=dynamic, **closure)


@pytest.mark.parametrize("presample", ["steady", "zero"])
def test_a_rational_lag_that_starts_with_the_solution(presample):
    model = fiml.Model(
        f"parameters a b c d\npresample {presample}\n"
        "equation e0: y0 = x + [(a + b*L^2)/(1 - c*L - d*L^2)] total\n"
        "equation e1: y1 = a*y0\nequation e2: y2 = b*y1\nidentity total = 0.3*y2 + g"
    )
    _, data, _ = random_model(0)
    for dynamic in (2, True):
        theta = np.array([0.5, 0.2, 0.4, 0.1])
        assert_agrees_with_differences(model, data, theta, ["g"], first=0, dynamic=dynamic)


def test_a_solution_with_no_derivative_is_named():
    model = fiml.Model("parameters a\nequation e: y = a*x\nidentity z = sqrt(y)")
    data = {"x": np.array([1.0, 1.0, 0.0, 1.0]), "y": np.ones(4), "z": np.ones(4)}
    sensitivities = Sensitivities(scenario_of(model, data, np.ones(1)))
    sensitivities.at()
    with pytest.raises(fiml.SolutionError, match=r"no derivatives in 3: .* no finite slope"):
        sensitivities.forward(np.eye(1))
