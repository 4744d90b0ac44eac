"""Thresholds: parameters at which an equation has a kink or a jump, as c is in max(x - c, 0).

The criterion is smooth only between the breakpoints, where the threshold equals an observation. It
may have a minimum in each interval, or on a breakpoint, where no gradient is zero. If x is
endogenous, the likelihood even jumps there. So the threshold is held at one breakpoint after
another while the rest is minimized, and is then let go from the best of them.

A threshold is "stepped" if the criterion is level between breakpoints, as with if(x > c, a, b).
No derivative sees it. The optimizers hold it, and it is moved only here and by the scout.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from fiml._estimate.equationwise import Equationwise, Minimum
from fiml._estimate.guess import Guess
from fiml._estimate.shape import shape_of
from fiml._system.groups import EquationGroup
from fiml._types import Floats

# Minimizes a criterion from theta over some places in it, and holds the rest.
Descend = Callable[[Floats, list[int]], Minimum]

# As shares of the gap to the next breakpoint: how near is on one, and how far is just beside it.
_ON = 1e-3
_BESIDE = 1e-7
# So many breakpoints are tried across the range, and then all within so many places of the best.
_COARSE = 24
_FINE = 150
_WINDOW = 6
_RELEASED = 4
# The likelihood of an endogenous threshold has no bound as one regime shrinks to a point. So each
# keeps this share of the observations.
_TRIMMED = 0.05
# Gains below so many points of log likelihood are nothing.
_NO_GAIN = 1e-6


class Threshold(NamedTuple):
    """`breakpoints` gives those of a theta. The criterion `jumps` at them, or only bends."""

    parameter: int
    breakpoints: Callable[[Floats], Floats]
    stepped: bool
    jumps: bool
    endogenous: bool


def thresholds_of(
    equationwise: Equationwise, groups: list[EquationGroup], guess: Guess
) -> list[Threshold]:
    """The parameters that are stepped, and those that alone decide where a kink is."""
    system = equationwise.system
    found = []
    for group in groups:
        shape = shape_of(system, group)
        for p in shape.crossings:
            crossings = shape.sharp(p)
            others = {q for one in crossings for q in one.parameters if guess.free[q]} - {p}
            stepped = p in guess.stepped
            if crossings and (stepped or (guess.free[p] and not others)):
                endogenous = p in shape.in_jacobian
                compared = p in group.compared
                rows = shape.rows(equationwise.tape, equationwise.spans)
                breakpoints = partial(shape.breakpoints, equationwise.tape, rows, p=p)
                found.append(Threshold(p, breakpoints, stepped, endogenous or compared, endogenous))
    return found


def gaps_of(
    equationwise: Equationwise, groups: list[EquationGroup], guess: Guess
) -> Callable[[Floats], Floats] | None:
    """If several free parameters place any kink, a function of theta that gives the difference
    between the two sides of every kink in every period."""
    readers = {}
    shared = False
    for group in groups:
        shape = shape_of(equationwise.system, group)
        for crossing in shape.kinks:
            if placing := [p for p in crossing.parameters if guess.free[p]]:
                shared |= len(placing) > 1 or placing[0] not in crossing.shifting
                rows = shape.rows(equationwise.tape, equationwise.spans)
                readers[crossing.places.tobytes()] = (crossing, rows)

    def gaps(theta: Floats) -> Floats:
        tape = equationwise.tape
        return np.concatenate([one.read(tape, theta)[rows] for one, rows in readers.values()])

    return gaps if shared else None


class Climber:
    """It minimizes over the `free` parameters and some thresholds. `unit` is what a point of log
    likelihood is worth in the criterion."""

    def __init__(
        self, descend: Descend, free: list[int], thresholds: list[Threshold], unit: float
    ) -> None:
        self._descend = descend
        self._free = free
        self._thresholds = thresholds
        self._no_gain = _NO_GAIN * unit

    def settle(self, found: Minimum) -> Minimum:
        """Finish a run that has stalled on a kink.

        The rest is minimized with the threshold held there. That point is a minimum if a free run
        from either side of the kink gains nothing.
        """
        for _ in range(2 * _WINDOW):
            if found.finished or not math.isfinite(found.value):
                break
            sides = self._sides(found.theta)
            rest = [p for p in self._free if p not in sides]
            if not sides:
                break
            held = self._descend(found.theta, rest)
            # Where the criterion jumps, the minimum is the limit from one side.
            for p, values in sides.items():
                trials = [self._descend(_moved(held.theta, p, value), rest) for value in values]
                held = min(trials, key=lambda one: one.rank)
            if not held.finished:
                break
            starts = [_moved(held.theta, p, value) for p in sides for value in sides[p]]
            best = min(
                (self._descend(one, self._free) for one in starts), key=lambda one: one.value
            )
            if best.finished or best.value > held.value - self._no_gain:
                if not best.finished:
                    best = replace(best, status=held.status, kinks=list(sides))
                return replace(best, start=found.start, iterations=found.iterations)
            found = replace(best, start=found.start)
        return found

    def profile(self, found: Minimum, everywhere: bool, thorough: bool = False) -> list[Minimum]:
        """The minima along each threshold in turn: near `found`, or `everywhere`."""
        minima = [found]
        best = found
        for turn in range(1 if len(self._thresholds) == 1 else 4):
            before = best
            for one in self._thresholds:
                count = 0
                if one.stepped or (everywhere and not turn):
                    count = _FINE if thorough or one.endogenous else _COARSE
                minima += self._along(one, best, count)
                for other in minima:
                    if other.finished and (not best.finished or self._gains(other, best)):
                        best = other
            if best is before:
                break
        return minima

    def is_at_edge(self, theta: Floats) -> bool:
        """Whether an endogenous threshold has left a regime so few observations that the
        likelihood may have no bound."""
        for one in self._thresholds:
            places = _places(one, theta) if one.endogenous else np.empty((0, 0))
            if len(places) and not places[0, 0] <= theta[one.parameter] <= places[-1, -1]:
                return True
        return False

    def _gains(self, new: Minimum, old: Minimum) -> bool:
        return new.value < old.value - self._no_gain

    def _sides(self, theta: Floats) -> dict[int, list[float]]:
        """For each threshold that is on a breakpoint, the values just below and just above it."""
        sides = {}
        for one in self._thresholds:
            points = np.empty(0) if one.stepped else one.breakpoints(theta)
            if len(points) > 1:
                k = int(np.abs(points - theta[one.parameter]).argmin())
                if abs(points[k] - theta[one.parameter]) <= _ON * _gaps(points)[k]:
                    sides[one.parameter] = _beside(points)[k].tolist()
        return sides

    def _along(self, threshold: Threshold, found: Minimum, count: int) -> list[Minimum]:
        """Try `count` places across the range, then close in on the best, and let go of it."""
        p = threshold.parameter
        places = _places(threshold, found.theta)
        if not len(places):
            return []
        held = {one.parameter for one in self._thresholds}
        rest = [q for q in self._free if q not in held]
        tried: dict[int, Minimum] = {}

        def leaders(wanted: list[int], many: int) -> list[int]:
            """Try more places, each from its nearest neighbour. Return the best of all so far."""
            for k in wanted:
                if k not in tried and 0 <= k < len(places):
                    near = (j for j in tried if tried[j].finished and abs(j - k) <= stride)
                    nearest = min(near, key=lambda j: abs(j - k), default=None)
                    theta = found.theta if nearest is None else tried[nearest].theta
                    sides = places[k] if threshold.jumps else places[k][:1]
                    trials = [self._descend(_moved(theta, p, value), rest) for value in sides]
                    tried[k] = min(trials, key=lambda one: one.rank)
            return sorted(tried, key=lambda k: tried[k].rank)[:many]

        present = int(np.abs(places[:, 0] - found.theta[p]).argmin())
        stride = step = math.ceil(len(places) / count) if count else 1
        across = [*range(present, len(places), step), *range(present, -1, -step)]
        best = leaders(across if count else [present], 3)
        while step > 1:
            step = (step + 1) // 2
            best = leaders([k + move for k in best for move in (-step, step)], 3)
        centre = -1
        while centre != best[0]:
            centre = best[0]
            best = leaders([centre + move for move in range(-_WINDOW, _WINDOW + 1)], _RELEASED)

        best = [k for k in best if tried[k].finished]
        minima = []
        for k in best[:1] if threshold.stepped else best:
            for value in places[k]:
                run = self._descend(_moved(tried[k].theta, p, value), self._free)
                minima.append(self.settle(replace(run, start=found.start)))
        return minima


def _places(threshold: Threshold, theta: Floats) -> Floats:
    """Where to hold a threshold, [place, side]: between the breakpoints, or beside each."""
    points = threshold.breakpoints(theta)
    if len(points) < 2:
        return np.empty((0, 1))
    trimmed = int(_TRIMMED * len(points)) if threshold.endogenous else 0
    if threshold.stepped:
        places = (points[1:, None] + points[:-1, None]) / 2
    else:
        places = _beside(points)
        trimmed = max(trimmed, 1)
    return places[trimmed : len(places) - trimmed]


def _gaps(points: Floats) -> Floats:
    """The distance from each breakpoint to the nearest other."""
    gaps = np.diff(points)
    return np.asarray(np.minimum(np.append(gaps[0], gaps), np.append(gaps, gaps[-1])))


def _beside(points: Floats) -> Floats:
    margin = np.maximum(_BESIDE * _gaps(points), 1e-14 * np.abs(points).max())
    return np.column_stack([points - margin, points + margin])


def _moved(theta: Floats, p: int, value: float) -> Floats:
    theta = theta.copy()
    theta[p] = value
    return theta
