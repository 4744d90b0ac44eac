"""Searches for the optimum by runs of SLSQP, which Newton's method judges and finishes."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from fiml._control import conditions, faults, kinks
from fiml._control.conditions import Curvature, Limits, NewtonStep
from fiml._control.descent import Descent, nearest_to_feasible
from fiml._control.problem import Point, Problem, Slopes
from fiml._errors import SolutionError
from fiml._progress import shows_progress
from fiml._types import Floats

_RUNS = 12
# Newton's method takes over within this many units of the optimum.
_CLOSE = 0.2
_SETBACKS = 3
# An instrument that has grown by this factor, to the objective's gain, will not stop.
_UNBOUNDED = 1e14
# The step, in units, with which a stationary point is shown not to be a minimum.
_PROBE = 1e-2


class Optimum(NamedTuple):
    """Where a search ended. `newton` is the step that was left there, if it has converged."""

    point: Point
    newton: NewtonStep | None
    message: str


@shows_progress("Optimizing")
def optimize(problem: Problem, tolerance: float) -> Optimum:
    """Search with the objective's kinks taken out, if that leaves its value as it was."""
    if smooth := kinks.smoothed(problem):
        search = Search(smooth, tolerance)
        found = search.run()
        point = problem.at(found.point.x[: smooth.chosen])
        # A ceiling ends above its term only if the factor before a kink has changed sign.
        if found.point.loss - point.loss <= 1e-6 * search.sizes[smooth.chosen :].sum():
            return found._replace(point=point)
    return Search(problem, tolerance).run()


class Search:
    """It has converged once Newton's step is less than `tolerance` units in every value.

    A value's unit is its own size, or else the typical size in `sizes` if that is greater.
    """

    def __init__(self, problem: Problem, tolerance: float) -> None:
        self._problem = problem
        self._tolerance = tolerance
        self._begin()
        self.sizes = _typical_sizes(problem, self._point, self._slopes)
        self._prices = np.zeros(len(self._point.slacks))

    @property
    def _units(self) -> Floats:
        return np.maximum(np.abs(self._point.x), self.sizes)

    def run(self) -> Optimum:
        problem, start = self._problem, self._point
        of_terms = problem.curvature_of_terms(start, self._prices, self._units)
        self._curvature = Curvature(of_terms, np.zeros_like(of_terms))
        faults.require_effects(problem, start, self.sizes)
        obstacle, distance = "", np.inf
        for _ in range(_RUNS):
            before = self._point
            obstacle = self._descend()
            growth = (self._point.x - start.x) / self.sizes
            if np.abs(growth).max() > _UNBOUNDED and self._point.loss < before.loss:
                raise faults.unbounded(problem, growth)
            try:
                newton = self._finish()
            except SolutionError as error:
                obstacle = str(error)
            else:
                distance = newton.distance
                if distance <= self._tolerance and self._is_feasible() and not self._escape(newton):
                    return Optimum(self._point, newton, "Converged.")
            if np.abs((self._point.x - before.x) / self._units).max() <= 1e-13:
                break
        last_move = (self._point.x - before.x) / self.sizes
        return Optimum(self._point, None, faults.why_not(problem, distance, last_move, obstacle))

    def _begin(self) -> None:
        """Start from the data or, if nothing can be computed there, from some point near them."""
        first_error = None
        for x in _starts(self._problem):
            try:
                return self._move_to(self._problem.at(x))
            except SolutionError as error:
                first_error = first_error or error
        raise faults.no_start(first_error)

    def _move_to(self, point: Point) -> None:
        self._point, self._slopes = point, self._problem.slopes(point)

    def _is_feasible(self) -> bool:
        return not conditions.unmet(self._problem, self._point, self._slopes, self._units).any()

    def _descend(self) -> str:
        """Make one run, which ends at a point that meets the constraints. Return its obstacle."""
        problem, before, slopes = self._problem, self._point, self._slopes
        was_feasible = self._is_feasible()
        descent = Descent(problem, before, slopes, self._units)
        descent.run(self._prices, self._curvature)
        self._point, self._slopes = descent.point, descent.slopes
        if not self._is_feasible():
            self._move_to(nearest_to_feasible(problem, self._point, self._slopes, self._units))
        if not self._is_feasible() and not was_feasible:
            self._move_to(nearest_to_feasible(problem, before, slopes, self._units))
            unmet = conditions.unmet(problem, self._point, self._slopes, self._units)
            if unmet.any():
                raise faults.infeasible(problem, self._point, unmet)
        worse = self._point.loss > before.loss + 1e-10 * before.loss_size
        if was_feasible and (worse or not self._is_feasible()):
            self._point, self._slopes = before, slopes
        return descent.obstacle

    def _limits(self) -> Limits:
        scales = conditions.own_scales(self._slopes, self._prices, self._curvature, self._units)
        limits = Limits(self._problem, self._point, self._slopes, self._units, scales)
        self._prices = limits.prices
        return limits

    def _finish(self) -> NewtonStep:
        """Find the curvature here, and take Newton's steps for as long as they shrink."""
        problem, point, units = self._problem, self._point, self._units
        limits = self._limits()
        self._curvature = Curvature(
            problem.curvature_of_terms(point, limits.prices, units),
            problem.curvature_of_model(point, limits.prices, units, limits.free),
        )
        best = newton = NewtonStep(self._limits(), self._slopes, self._curvature, units)
        kept = self._point, self._slopes, self._prices
        # A step may cross a limit, which the next then returns to, so a few need not shrink.
        setbacks = 0
        limits_size = np.abs(limits.prices) @ point.sizes
        while 1e-12 < newton.distance < _CLOSE and setbacks < _SETBACKS:
            try:
                self._move_to(problem.at(self._point.x + newton.step))
            except SolutionError:
                break
            newton = NewtonStep(self._limits(), self._slopes, self._curvature, units)
            no_worse = self._point.loss <= point.loss + 1e-7 * (point.loss_size + limits_size)
            if newton.distance < best.distance / 2 and no_worse and self._is_feasible():
                best, kept = newton, (self._point, self._slopes, self._prices)
            else:
                setbacks += 1
        self._point, self._slopes, self._prices = kept
        return best

    def _escape(self, newton: NewtonStep) -> bool:
        """Look for a lower point nearby, as there is at a saddle, and move there."""
        if not len(newton.bends):
            return False
        problem, here, units, prices = self._problem, self._point, self._units, self._prices
        largest = np.abs(newton.bends).max()
        rounding = 1e-11 * (here.loss_size + np.abs(prices) @ here.sizes + largest)
        # Those that bend down; those that barely bend; all together; and the weakest alone.
        groups = [newton.bends < 0, newton.bends < 1e-4 * largest, np.isfinite(newton.bends)]
        groups += [np.arange(len(newton.bends)) == newton.bends.argmin()]
        sums = [newton.directions[:, group].sum(axis=1) for group in groups if group.any()]
        directions = [one / np.abs(one / units).max() for one in sums]
        for step in (sign * _PROBE * one for one in directions for sign in (1, -1)):
            try:
                point = problem.at(here.x + step)
                gain = here.loss - point.loss + prices @ (point.slacks - here.slacks)
                if gain > rounding and (point.slacks >= 0)[~problem.equal & (prices == 0)].all():
                    self._move_to(point)
                    return True
            except SolutionError:
                continue
        return False


def _starts(problem: Problem) -> Iterator[Floats]:
    """The data; points between the bounds; and points further and further from the data."""
    given, low, high = np.clip(problem.given, problem.low, problem.high), problem.low, problem.high
    yield given
    bounded = np.isfinite(low) & np.isfinite(high)
    for share in (0.5, 0.9, 0.1) if bounded.any() else ():
        yield np.where(bounded, (1 - share) * low + share * high, given)
    for change in (0.01, -0.01, 0.3, -0.3, 1.0, -0.9, 10.0):
        yield given + change * np.where(given != 0, np.abs(given), 1.0)


def _typical_sizes(problem: Problem, point: Point, slopes: Slopes) -> Floats:
    """For each value, the size of its instrument.

    An instrument that is zero, or too small to matter, takes its size from its effects: the change
    that would move the most sensitive variable by a tenth of that variable's own size.
    """
    count = len(problem.instruments)
    sizes = np.median(np.abs(point.x).reshape(count, -1), axis=1)
    levels = np.abs(point.paths).mean(axis=1)
    own = [problem.names.index(one.name) for one in problem.instruments]
    levels[own] = 0.0
    for k, one in enumerate(problem.instruments):
        effects = np.abs(problem.lasting_effects(point, k)).mean(axis=1)
        # A variable that is zero but for rounding says nothing about sizes.
        telling = (levels > 1e-13 * levels.max()) & (effects > 0)
        reach = (levels[telling] / effects[telling]).min(initial=np.inf)
        if np.isfinite(reach) and sizes[k] < 1e-4 * reach:
            sizes[k] = 0.1 * reach if sizes[k] < 1e-9 * reach else 1e-4 * reach
        sizes[k] = sizes[k] or 1.0
        if one.low < one.high:
            sizes[k] = min(sizes[k], max(abs(one.low), abs(one.high)))
    sizes = np.repeat(sizes, problem.periods)
    # A ceiling has the size of its branches.
    sizes[problem.chosen :] = 0.0
    branches = conditions.slack_sizes(point, slopes, sizes)
    for j in range(problem.chosen, len(sizes)):
        sizes[j] = branches[slopes.slacks[:, j] != 0].max()
    return sizes
