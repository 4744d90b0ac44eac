"""The conditions for a constrained minimum, checked in a way that no unit can change.

At a minimum the gradient g is a sum of the normals N of the limits that bind, with prices that are
not negative. The prices are found by nonnegative least squares. What is left of g, divided by the
curvature along the limits, is Newton's step, and its length is how far off the minimum is.
"""

from typing import NamedTuple

import numpy as np

from fiml._control.problem import Point, Problem, Slopes
from fiml._types import Floats, Mask

# A limit may bind if it is within this many units.
_NEAR = 5e-9
# A constraint is met if it fails by less than this share of what it compares.
_MET = 1e-9
# Below this share of the values' own curvatures, that of a direction is rounding.
FLAT = 1e-10
# The share of the model's own curvature that differencing may get wrong.
_DIFFERENCED = 1e-5


class Curvature(NamedTuple):
    """The two parts of the Lagrangian's Hessian in x."""

    of_terms: Floats
    of_model: Floats

    @property
    def hessian(self) -> Floats:
        return self.of_terms + self.of_model


def shortfalls(problem: Problem, point: Point) -> Floats:
    """The slacks that fail, and zero for the rest."""
    return np.where(problem.equal, point.slacks, np.minimum(point.slacks, 0.0))


def slack_sizes(point: Point, slopes: Slopes, units: Floats) -> Floats:
    sizes = point.sizes + np.abs(slopes.slacks) @ units
    return np.where(sizes > 0, sizes, 1.0)


def unmet(problem: Problem, point: Point, slopes: Slopes, units: Floats) -> Mask:
    return np.abs(shortfalls(problem, point)) > _MET * slack_sizes(point, slopes, units)


def own_scales(slopes: Slopes, prices: Floats, curvature: Curvature, units: Floats) -> Floats:
    """For each value, the change that moves the Lagrangian's parts by about one."""
    size = np.abs(curvature.of_terms.diagonal()) + np.abs(curvature.of_model.diagonal())
    size = size * units**2 + (np.abs(slopes.loss) + np.abs(prices) @ np.abs(slopes.slacks)) * units
    largest = size.max() or 1.0
    return np.asarray(units / np.sqrt(np.where(size > 1e-28 * largest, size, largest)))


class Limits:
    """The constraints and bounds that bind at a point, and their prices.

    `normals` and `gaps` are those of the limits that bind. `prices` are those of all the slacks,
    and `free` marks the values that no bound holds.
    """

    def __init__(
        self, problem: Problem, point: Point, slopes: Slopes, units: Floats, scales: Floats
    ) -> None:
        from scipy.optimize import nnls

        x, count = point.x, len(point.slacks)
        normals = np.vstack([slopes.slacks, np.eye(len(x)), -np.eye(len(x))])
        gaps = np.concatenate([point.slacks, x - problem.low, problem.high - x])
        fixed = problem.low == problem.high
        equal = np.concatenate([problem.equal, fixed, fixed])
        reach = np.abs(normals * units).max(axis=1)
        near = np.flatnonzero((reach > 0) & (equal | (gaps <= _NEAR * reach)))
        # An equality is two inequalities.
        rows = np.concatenate([near, near[equal[near]]])
        signs = np.where(np.arange(len(rows)) < len(near), 1.0, -1.0)
        prices = np.zeros(len(gaps))
        binding = equal & (reach > 0)
        if len(rows):
            scaled = normals[rows] * scales
            factors = signs / np.linalg.norm(scaled, axis=1)
            gradient = slopes.loss * scales
            length = np.linalg.norm(gradient) or 1.0
            found, _ = nnls(scaled.T * factors, gradient / length, maxiter=30 * len(rows))
            np.add.at(prices, rows, found * factors * length)
            binding |= (prices > 0) | ((reach > 0) & (gaps < -1e-13 * reach))
        self.normals, self.gaps = normals[binding], gaps[binding]
        self.prices = prices[:count]
        self.free: Mask = ~binding[count:].reshape(2, -1).any(axis=0)


class NewtonStep:
    """Newton's step to the nearest point at which the first-order conditions hold.

    `distance` is its length in units. `directions` [x, *] run along the limits for one unit, and
    have the curvatures `bends`. `flat` are those in which the objective does not change.
    `idle` marks the values on which nothing depends, or only constraints that do not bind.
    """

    def __init__(self, limits: Limits, slopes: Slopes, curvature: Curvature, units: Floats) -> None:
        hessian = curvature.hessian
        self.idle: Mask = ~(hessian.any(axis=0) | limits.normals.any(axis=0) | (slopes.loss != 0))
        scales = own_scales(slopes, limits.prices, curvature, units)
        axes = np.diag(scales)[:, ~self.idle]
        onto = np.zeros(len(units))
        if len(limits.gaps):
            normals = limits.normals @ axes
            lengths = np.linalg.norm(normals, axis=1)
            left, sizes, right = np.linalg.svd(normals / lengths[:, None])
            rank = int(np.count_nonzero(sizes > 1e-11 * sizes[0]))
            parts = left[:, :rank].T @ (limits.gaps / lengths) / sizes[:rank]
            onto = -axes @ (right[:rank].T @ parts)
            axes = axes @ right[rank:].T
        bends, turned = np.linalg.eigh(axes.T @ hessian @ axes)
        axes = axes @ turned
        slants = axes.T @ (slopes.loss + hessian @ onto)
        differenced = np.abs(curvature.of_model * scales * scales[:, None]).max()
        noise = FLAT + _DIFFERENCED * differenced
        # In a direction with no curvature the step is long, unless the slope is rounding too.
        flat = (np.abs(bends) <= noise) & (np.abs(slants) * np.abs(axes.T / units).max(1) <= 1e-9)
        lengths = np.where(flat, 0.0, slants / np.maximum(np.abs(bends), FLAT))
        self.step: Floats = onto - axes @ lengths
        self.distance = float(np.abs(self.step / units).max())
        self.flat: Floats = axes[:, flat]
        lengths = np.abs(axes.T / units).max(axis=1)
        self.directions: Floats = axes / lengths
        self.bends: Floats = bends / lengths**2
