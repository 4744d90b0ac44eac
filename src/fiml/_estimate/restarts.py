"""Points from which a search starts again: other roots of an autoregression, and random ones."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from fiml._core.base import Status
from fiml._estimate.scout import Scout, Start
from fiml._estimate.shape import shape_of
from fiml._system.groups import EquationGroup
from fiml._types import Floats

_RIVAL_ROOTS = (0.0, 0.9)
# With an intercept, no run can carry a root past one: it slides along a ridge, and the intercept
# goes to infinity. A run that fails so near one starts again from each of these.
_NEAR_ONE = 0.03
_AROUND_ONE = (1.02, 0.9, 0.0)
_RANDOM_STARTS = 12
_NEIGHBOURS = 8


class Root(NamedTuple):
    """A value for the first of an autoregression's coefficients, which are at `places` in theta."""

    group: EquationGroup
    places: list[int]
    value: float


def all_roots(scout: Scout, groups: list[EquationGroup]) -> list[Root]:
    return [
        Root(group, places, value)
        for group, places in _autoregressions(scout, groups)
        for value in _RIVAL_ROOTS
    ]


def near_unit_roots(scout: Scout, groups: list[EquationGroup], theta: Floats) -> list[Root]:
    return [
        Root(group, places, value)
        for group, places in _autoregressions(scout, groups)
        if abs(theta[places].sum() - 1) < _NEAR_ONE
        for value in _AROUND_ONE
    ]


def from_root(scout: Scout, root: Root, theta: Floats) -> Start:
    """Make an error ar(1) with this root, and estimate the rest of its group to suit."""
    group, places, value = root
    theta = theta.copy()
    theta[places] = 0.0
    theta[places[0]] = value
    structural = [p for p in group.split(scout.guess.free).structural if p not in places]
    found = scout.equationwise.minimize(group, theta, structural)
    if found.status == Status.FLAT:
        found = scout.equationwise.least_squares().minimize(group, theta, structural)
    name = scout.equationwise.system.parameters.independent[places[0]]
    return Start(f"{name} = {value:g}", found.theta)


def refitted(scout: Scout, groups: list[EquationGroup], theta: Floats) -> Iterator[Start]:
    """Every group estimated alone again: with its errors as in theta, then with roots near one.

    If errors are persistent, instruments do much better on the transformed equations.
    """
    for group in groups:
        structural = group.split(scout.guess.free).structural
        theta = scout.equationwise.minimize(group, theta, structural).theta
    yield Start("each equation alone, with its errors", theta)
    for group, places in _autoregressions(scout, groups):
        theta = from_root(scout, Root(group, places, _RIVAL_ROOTS[-1]), theta).theta
    yield Start(f"all roots at {_RIVAL_ROOTS[-1]:g}", theta)


def random_points(
    scout: Scout, groups: list[EquationGroup], theta: Floats, seed: int
) -> Iterator[Start]:
    """By turns, points several standard errors from theta and points with some random roots."""
    rng = np.random.default_rng(seed)
    free = sorted(p for group in groups for p in group.split(scout.guess.free).free)
    root = spread(scout, groups, free, theta)
    for k in range(_RANDOM_STARTS):
        point = theta
        for group, places in _autoregressions(scout, groups) if k % 2 else []:
            if rng.random() < 1 / 3:
                point = from_root(scout, Root(group, places, rng.uniform(-0.5, 0.95)), point).theta
        if point is theta:
            point = theta.copy()
            point[free] += rng.choice([3.0, 10.0]) * root @ rng.standard_normal(len(free))
        yield Start(f"random point {k + 1}", point)


def neighbours(
    scout: Scout, groups: list[EquationGroup], free: list[int], theta: Floats
) -> Iterator[Start]:
    """Points on either side of theta, a standard error or two away. Creases part them from it."""
    rng = np.random.default_rng(0)
    root = spread(scout, groups, free, theta)
    for k in range(_NEIGHBOURS // 2):
        step = (1 + k % 2) * root @ rng.standard_normal(len(free))
        for sign in (1, -1):
            point = theta.copy()
            point[free] += sign * step
            yield Start("a point beside the first optimum", point)


def spread(scout: Scout, groups: list[EquationGroup], free: list[int], theta: Floats) -> Floats:
    """A square root of the covariance that least squares would give the `free` parameters."""
    root = np.diag(0.1 * np.abs(theta[free]) + 1e-8)
    plain = scout.equationwise.least_squares()
    for group in groups:
        own = [k for k, p in enumerate(free) if p in group.parameters]
        places = [free[k] for k in own]
        evaluation = plain.criterion(group, theta, places)(theta[places], 2)
        if own and evaluation.status == Status.OK:
            scale = np.sqrt(np.diag(evaluation.metric))
            scale[scale == 0] = 1.0
            values, vectors = np.linalg.eigh(evaluation.metric / scale / scale[:, None])
            sizes = np.sqrt(plain.variance(group, theta) / np.maximum(values, 1e-12))
            root[np.ix_(own, own)] = vectors * sizes / scale[:, None]
    return root


def _autoregressions(
    scout: Scout, groups: list[EquationGroup]
) -> Iterator[tuple[EquationGroup, list[int]]]:
    """The places in theta of the free coefficients on each error's own past."""
    for group in groups:
        for coefficients in shape_of(scout.equationwise.system, group).autoregressions:
            if places := [one.parameter for one in coefficients if scout.guess.free[one.parameter]]:
                yield group, places
