"""Values to try for the parameters that enter a group of equations nonlinearly."""

import functools

import numpy as np

from fiml._core.recursion import Tape
from fiml._estimate.magnitudes import Magnitudes
from fiml._estimate.shape import Coefficient, shape_of
from fiml._system.groups import EquationGroup
from fiml._system.system import System
from fiml._types import Floats, Ints

# What shares, elasticities and rates often are, whatever the units of the data.
COMMON = (0.5, 0.1, 0.9, -0.5, 1.5, 0.3, 0.7, -0.1, -1.5, 3.0, 0.01)
# For the coefficients of a denominator, in order across the stable region.
STABLE = (0.95, 0.8, 0.5, 0.1, -0.4, -0.85)
# For the root of an autoregression. It may exceed one, but at one an intercept has no meaning.
ROOTS = (-0.8, -0.4, 0.0, 0.3, 0.55, 0.75, 0.87, 0.94, 0.98, 0.997, 1.003, 1.02, 1.05, 1.12)
# How far beyond the data a location is tried, in multiples of their range.
_BEYOND = np.array([0.01, 0.1, 0.3, 1.0, 3.0, 10.0])
_LOCATIONS = 40
_MOST_BREAKPOINTS = 500
# The shares of random values that are common ones, that are negative, and that are locations.
_SHARE_COMMON = 0.2
_SHARE_NEGATIVE = 0.35
_SHARE_LOCATED = 0.75


class Trials:
    """Trial values that suit the data on a tape. `rows` are the periods that the group uses."""

    def __init__(self, system: System, group: EquationGroup, tape: Tape, rows: Ints) -> None:
        self.shape = shape_of(system, group)
        self._system = system
        self._tape = tape
        self._rows = rows
        self.in_polynomials = {one.parameter for each in self.shape.polynomials for one in each}

    @functools.cached_property
    def _magnitudes(self) -> Magnitudes:
        return Magnitudes(self._system, self.shape, self._tape, self._rows)

    def is_frequency(self, p: int) -> bool:
        return self.shape.is_periodic and p in self._magnitudes.periodic

    def line(self, theta: Floats, p: int) -> Floats:
        """Values for one parameter, in order, while the others stay as in theta."""
        if self.shape.sharp(p):
            points = self.shape.breakpoints(self._tape, self._rows, theta, p)
            if len(points) > 1:
                return thinned((points[1:] + points[:-1]) / 2, _MOST_BREAKPOINTS)
        if p in self.in_polynomials:
            return np.sort(np.concatenate([STABLE, np.negative(STABLE)]))
        sizes = self._sizes(p)
        if self.is_frequency(p):
            return sizes
        parts = [sizes, -sizes, np.array(COMMON)]
        for crossing in self.shape.crossings.get(p, ()):
            parts.append(_locations(crossing.zeros(self._tape, theta, p)[self._rows]))
        return np.unique(np.concatenate(parts))

    def draw(self, theta: Floats, some: list[int], count: int, rng: np.random.Generator) -> Floats:
        """Random values [count, len(some)] for some parameters. The others stay as in theta."""
        thetas = np.tile(theta, (count, 1))
        lags = [*self.shape.polynomials, *self.shape.autoregressions]
        in_lags = {one.parameter for coefficients in lags for one in coefficients}
        for p in some:
            if p not in in_lags:
                thetas[:, p] = self._draw_one(p, count, rng)
        for coefficients in lags:
            if chosen := [one for one in coefficients if one.parameter in some]:
                _draw_stable(thetas, chosen, rng)
        for p in some:
            if p in self.shape.crossings and p not in in_lags and not self.is_frequency(p):
                self._locate(thetas, p, some, rng)
        return np.ascontiguousarray(thetas[:, some])

    def _sizes(self, p: int) -> Floats:
        sizes = self._magnitudes.sizes.get(p, ())
        return np.asarray(sizes if len(sizes) else np.abs(COMMON))

    def _draw_one(self, p: int, count: int, rng: np.random.Generator) -> Floats:
        sizes = self._sizes(p)
        values = sizes[rng.integers(len(sizes), size=count)]
        if self.is_frequency(p):
            return values
        kind, sign, jitter = rng.random((3, count))
        values = np.where(sign < _SHARE_NEGATIVE, -values, values)
        common = np.take(COMMON, rng.integers(len(COMMON), size=count))
        # No two are equal, since terms of one form would then be collinear.
        return np.asarray(np.where(kind < _SHARE_COMMON, common, values) * (0.9 + 0.2 * jitter))

    def _locate(self, thetas: Floats, p: int, some: list[int], rng: np.random.Generator) -> None:
        """Move parameter p, in most points, so that its series is zero in or near the data."""
        crossings = self.shape.sharp(p) or self.shape.crossings[p]
        crossing = crossings[rng.integers(len(crossings))]
        share = 1.0 if crossing.sharp else _SHARE_LOCATED
        moved = np.flatnonzero(rng.random(len(thetas)) < share)
        if crossing.parameters.intersection(some) == {p}:
            zeros = crossing.zeros(self._tape, thetas[0], p)[self._rows]
            values = _locations(zeros, beyond=not crossing.sharp)
            if len(values):
                places = rng.uniform(0, len(values) - 1, len(moved))
                thetas[moved, p] = np.interp(places, np.arange(len(values)), values)
            return
        # The zeros move with the other parameters, as those of a - b*x do.
        periods = self._rows[rng.integers(len(self._rows), size=(len(moved), 2))]
        for k, pair in zip(moved, periods, strict=True):
            first, second = crossing.zeros(self._tape, thetas[k], p)[pair]
            if np.isfinite(first + second):
                thetas[k, p] = 0.9 * first + 0.1 * second


def thinned(values: Floats, most: int) -> Floats:
    """At most so many of the values, evenly spaced among them."""
    if len(values) <= most:
        return values
    return np.asarray(values[np.linspace(0, len(values) - 1, most).round().astype(int)])


def _locations(zeros: Floats, beyond: bool = True) -> Floats:
    """Values in order: among the zeros of a series and, for a pole or a logarithm, beyond them."""
    zeros = np.unique(zeros[np.isfinite(zeros)])
    if len(zeros) < 2:
        return np.empty(0)
    within = thinned((zeros[1:] + zeros[:-1]) / 2, _LOCATIONS)
    if not beyond:
        return within
    steps = _BEYOND * (zeros[-1] - zeros[0])
    return np.concatenate([zeros[0] - steps[::-1], within, zeros[-1] + steps])


def _draw_stable(thetas: Floats, coefficients: list[Coefficient], rng: np.random.Generator) -> None:
    """Give each point a stable polynomial, from partial autocorrelations by Levinson's recursion.

    They crowd towards 1 and -1, where the peaks of a likelihood are narrow.
    """
    a = np.empty((len(thetas), 0))
    for _ in coefficients:
        partial = 0.98 * np.cos(np.pi * rng.random((len(thetas), 1)))
        a = np.hstack([a + partial * a[:, ::-1], partial])
    for values, one in zip(a.T, sorted(coefficients), strict=True):
        thetas[:, one.parameter] = values / one.weight
