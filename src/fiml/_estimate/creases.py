"""Minima on a kink that several parameters place, as they do in min(a + b*x, m).

The criterion has a crease wherever the two sides meet in some period. Newton's method stalls on
reaching one, though the minimum may lie further along it. This is an active-set method: it
minimizes along the creases that it is on, and then looks whether leaving any of them gains.

It needs only values, so it serves any criterion. Steps are measured in standard errors, in which
the Hessian is near the identity.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from fiml._core.base import Status
from fiml._estimate.equationwise import Minimum
from fiml._estimate.thresholds import Descend
from fiml._types import Floats

# In standard errors: how near is on a crease, how far to one side a point is kept, since the
# criterion may jump there, and the interval of differences.
_ON = 1e-5
_BESIDE = 1e-8
_STEP = 1e-4
# The gradient along the creases is zero if it is shorter than this.
_LEVEL = 1e-5
_MAXITER = 30
_MOST_TURNS = 12
# With more parameters than this, differences would take too long.
_MOST_PARAMETERS = 40


class Creases:
    """`gaps` gives, for a theta, the differences between the two sides of each kink in each period.

    `spread` gives a square root of the covariance of the `free` parameters, and `unit` is what a
    point of log likelihood is worth in the criterion.
    """

    def __init__(
        self,
        descend: Descend,
        free: list[int],
        gaps: Callable[[Floats], Floats],
        spread: Callable[[Floats], Floats],
        unit: float,
    ) -> None:
        self._descend = descend
        self._free = free
        self._gaps = gaps
        self._spread = spread
        self._unit = unit

    def settle(self, found: Minimum) -> Minimum:
        """Finish a run that has stalled on a crease. Any other is returned as it is."""
        if len(self._free) > _MOST_PARAMETERS:
            return found
        for _ in range(_MOST_TURNS):
            if found.status != Status.STALLED:
                break
            face = _Face(found.theta, self._free, self._gaps, self._spread(found.theta))
            if not face.count:
                break
            along, level = _minimize(partial(self._value_on, face), face.dimension)
            theta = face.point(along)
            value = self._value(theta)
            exits = [face.point(along, leave) for leave in face.ways_off()] if level else []
            lower = [one for one in exits if self._value(one) < value - _LEVEL * _STEP]
            ended = self._descend(lower[0] if lower else theta, self._free)
            if not ended.value <= found.value + _LEVEL * self._unit:
                break
            found = replace(ended, start=found.start, iterations=found.iterations)
            if level and not lower and not found.finished:
                return replace(found, status=Status.OK, kinks=face.parameters)
        return found

    def _value_on(self, face: "_Face", along: Floats) -> float:
        return self._value(face.point(along))

    def _value(self, theta: Floats) -> float:
        return self._descend(theta, []).value / self._unit


class _Face:
    """The points near theta that stay on all `count` of the creases that it is on."""

    def __init__(
        self, theta: Floats, free: list[int], gaps: Callable[[Floats], Floats], spread: Floats
    ) -> None:
        self._theta = theta
        self._free = free
        self._gaps = gaps
        self._spread = spread
        here = gaps(theta)
        steps = _STEP * np.eye(len(free))
        normals = np.array([gaps(self._at(s)) - gaps(self._at(-s)) for s in steps]).T / (2 * _STEP)
        lengths = np.linalg.norm(normals, axis=1)
        # Equal observations make one crease, so only independent ones are kept.
        self._active: list[int] = []
        for t in np.flatnonzero(np.abs(here) < _ON * lengths).tolist():
            rows = [*self._active, t]
            if np.linalg.matrix_rank(normals[rows] / lengths[rows, None], 1e-6) == len(rows):
                self._active = rows
        self.count = len(self._active)
        self.dimension = len(free) - self.count
        if self.count:
            self._lengths = lengths[self._active]
            units = normals[self._active] / self._lengths[:, None]
            self._sides = np.where(here[self._active] < 0, -_BESIDE, _BESIDE)
            self._across = np.linalg.pinv(units)
            self._tangents = np.linalg.svd(units)[2][self.count :].T
            effects = np.abs(np.linalg.solve(spread.T, units.T)).max(axis=1)
            shares = effects * np.linalg.norm(spread, axis=1)
            self.parameters = [p for p, share in zip(free, shares, strict=True) if share > 1e-3]

    def point(self, along: Floats, off: Floats | None = None) -> Floats:
        """Theta after a move along the creases, and perhaps so far `off` each."""
        target = self._sides if off is None else self._sides + off
        step = self._tangents @ along
        for _ in range(4):
            error = self._gaps(self._at(step))[self._active] / self._lengths - target
            if not np.abs(error).max() > 0.1 * _BESIDE:
                break
            step = step - self._across @ error
        return self._at(step)

    def ways_off(self) -> Floats:
        """Short moves to either side of each crease."""
        return np.vstack([np.eye(self.count), -np.eye(self.count)]) * _STEP

    def _at(self, step: Floats) -> Floats:
        theta = self._theta.copy()
        theta[self._free] += self._spread @ step
        return theta


def _minimize(function: Callable[[Floats], float], size: int) -> tuple[Floats, bool]:
    """BFGS from zero, by central differences. It says whether it reached a level point."""

    def gradient_at(x: Floats) -> Floats:
        steps = _STEP * np.eye(size)
        return np.array([(function(x + s) - function(x - s)) / (2 * _STEP) for s in steps])

    x = np.zeros(size)
    value, gradient, inverse = function(x), gradient_at(x), np.eye(size)
    for _ in range(_MAXITER):
        if not math.isfinite(length := float(np.linalg.norm(gradient))):
            break
        if length < _LEVEL:
            return x, True
        step = -inverse @ gradient
        for _ in range(12):
            if (trial := function(x + step)) < value:
                break
            step /= 3
        else:
            # What is left to gain is lost in rounding, or another crease is in the way.
            return x, length < 10 * _LEVEL
        x, value, before = x + step, trial, gradient
        gradient = gradient_at(x)
        change = gradient - before
        if (curvature := step @ change) > 0:
            turn = np.eye(size) - np.outer(step, change) / curvature
            inverse = turn @ inverse @ turn.T + np.outer(step, step) / curvature
    return x, False
