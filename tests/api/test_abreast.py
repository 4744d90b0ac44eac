"""Draws that are solved several at a time are those that would be solved one by one."""

import warnings

import numpy as np
import pandas as pd
import pytest

import fiml
from fiml._experiment import abreast

KINKED = """
parameters a=0.6 b=0.3
equation c: log(c) = a*log(y) + b*log(c(-1)) + 0.01*x(+1)
errors c: ar(1)
equation r: r = max(0, 0.5*r(-2) + 2*(y/y(-1) - 1))
identity y = c + g/(1 + r)
identity w = sqrt(y - 1.2)
"""
PARAMS = {"a": 0.6, "b": 0.3, "c_ar1": 0.5}


def simulated(monkeypatch, together, size, **keywords):
    model = fiml.Model(KINKED)
    values = dict(zip(model.parameters, PARAMS.values(), strict=True))
    data = pd.DataFrame({"c": 1.5, "r": 0.1, "y": 2.2, "w": 1.0, "g": np.linspace(0.6, 0.9, 14)})
    data["x"] = np.sin(data.index)
    data.loc[8:, ["c", "y", "w"]] = np.nan
    if not together:
        monkeypatch.setattr(abreast, "solver_for", lambda scenario: abreast.solve_none)
    with warnings.catch_warnings(action="ignore"):
        return model.simulate(
            values, data, size**2 * np.eye(2), draws=70, seed=3, sample=(3, 12), **keywords
        )


@pytest.mark.parametrize(
    ("size", "keywords"),
    [
        (0.02, {}),
        (0.3, {}),
        (0.02, {"add_factors": {"c": 0.05}, "exogenize": ["r"]}),
        (0.02, {"swap": {"y": ("g", (4, 6))}}),
    ],
)
def test_the_draws_and_the_failures_are_the_same(monkeypatch, size, keywords):
    together = simulated(monkeypatch, True, size, **keywords)
    alone = simulated(monkeypatch, False, size, **keywords)
    assert bool(alone.failures) == (size > 0.1)
    assert together.failures == alone.failures
    for name in alone.path().columns:
        np.testing.assert_allclose(together.paths(name), alone.paths(name), rtol=1e-9, atol=1e-12)


def test_plain_draws_need_no_solution_of_their_own(monkeypatch):
    monkeypatch.setattr("fiml._solve.scenario.Scenario.solve", None)
    model = fiml.Model("equation c: log(c) = 0.5*log(y)\nidentity y = c + g")
    data = pd.DataFrame({"c": 2.0, "y": 4.0, "g": np.full(4, 2.0)})
    found = model.simulate({}, data, [[1e-4]], draws=40)
    np.testing.assert_allclose(found.paths("y") - found.paths("c"), 2.0)


def test_a_seed_gives_its_errors_draw_after_draw():
    model = fiml.Model("equation e: y = x")
    found = model.simulate({}, pd.DataFrame({"x": np.zeros(5), "y": 0.0}), [[1.0]], draws=37)
    rng, _ = np.random.default_rng(0).spawn(2)
    np.testing.assert_array_equal(found.paths("y").T, rng.standard_normal((37, 5)))
