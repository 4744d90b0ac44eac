"""The runs that are made on one criterion, and which of their ends leads."""

import itertools
import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import NamedTuple

from fiml._estimate import restarts
from fiml._estimate.creases import Creases
from fiml._estimate.equationwise import Minimum
from fiml._estimate.scout import Scout, Start
from fiml._estimate.thresholds import Climber, Descend, gaps_of, thresholds_of
from fiml._system.groups import EquationGroup

# In points of log likelihood: optima closer than this are one; a gain worth a warning; and a gain
# for which a run that has not converged is preferred to one that has.
_SAME = 1e-5
NOTABLE = 0.02
DECISIVE = 2.0
# A plain fit makes at most so many further runs, and fewer if the model is large.
MOST_RUNS = 6
# A start at which the criterion has no value is drawn towards the best optimum so many times.
_RETREATS = 6


class Criterion(NamedTuple):
    """What an estimator minimizes.

    Attributes
    ----------
    descend
        Its local minimizer, which takes theta and the places in it to move. If there is no value at
        the start, the minimum's value is infinite.
    free, groups
        The places that are estimated, and the groups of equations that hold them.
    unit
        What a point of log likelihood is worth near a minimum, if that is not one.
    bounded
        Whether a lower value is always a better fit. A run that is still falling may otherwise be
        on its way to a singular covariance matrix, or to an equation without its left side.
    """

    descend: Descend
    free: list[int]
    groups: list[EquationGroup]
    unit: Callable[[Minimum], float] | None = None
    bounded: bool = True


class Contest:
    """The distinct ends of runs on one criterion, lowest first. `groups` may have rivals."""

    def __init__(
        self, criterion: Criterion, scout: Scout, groups: list[EquationGroup], first: Minimum
    ) -> None:
        self._criterion = criterion
        self._scout = scout
        self._groups = groups
        self._unit = 1.0
        self._thresholds = thresholds_of(scout.equationwise, groups, scout.guess)
        self._gaps = gaps_of(scout.equationwise, groups, scout.guess)
        self.minima: list[Minimum] = []
        self.enter(first)

    @property
    def leader(self) -> Minimum:
        """The lowest that has converged, unless one that has not is decisively lower."""
        lowest = self.minima[0]
        if lowest.finished:
            return lowest
        finished = next((one for one in self.minima if one.finished), lowest)
        if self._criterion.bounded and self.gain(lowest, finished) > DECISIVE:
            return lowest
        return finished

    def beyond(self) -> Minimum | None:
        """A run that did not converge, but went notably lower than the leader."""
        for one in self.minima:
            if self.gain(one, self.leader) > NOTABLE and not self._climber().is_at_edge(one.theta):
                return one
        return None

    def gain(self, new: Minimum, old: Minimum) -> float:
        """In points of log likelihood."""
        return (old.value - new.value) / self._unit

    def enter(self, found: Minimum) -> bool:
        """Keep the end of a run if it is new, and return whether it takes the lead."""
        if not math.isfinite(found.value):
            if not self.minima:
                self.minima.append(replace(found, value=math.inf))
            return False
        if self._criterion.unit and (not self.minima or found.value < self.minima[0].value):
            self._unit = self._criterion.unit(found)
        if self._thresholds:
            found = self._climber().settle(found)
        if self._gaps and (not self.minima or self.gain(found, self.minima[0]) > -DECISIVE):
            descend, free, groups, *_ = self._criterion
            spread = partial(restarts.spread, self._scout, groups, free)
            found = Creases(descend, free, self._gaps, spread, self._unit).settle(found)
        same = [k for k, one in enumerate(self.minima) if abs(self.gain(found, one)) <= _SAME]
        if not same:
            self.minima.append(found)
        elif found.finished and not any(self.minima[k].finished for k in same):
            self.minima[same[0]] = found
        self.minima.sort(key=lambda one: one.value)
        return self.leader is found

    def follow_thresholds(self, everywhere: bool, thorough: bool = False) -> None:
        if self._thresholds and math.isfinite(self.leader.value):
            for found in self._climber().profile(self.leader, everywhere, thorough):
                self.enter(found)
        if self._gaps and math.isfinite(self.leader.value):
            _, free, groups, *_ = self._criterion
            for start in restarts.neighbours(self._scout, groups, free, self.leader.theta):
                self._run(start)

    def look_around(self, runs: int) -> None:
        """Make at most so many runs from the scout's rivals, and more if none has converged."""
        for start in self._scout.rivals(self._groups, self.leader.theta)[:runs]:
            self._run(start)
        if not self.leader.finished:
            self._try_roots(restarts.near_unit_roots(self._scout, self._groups, self.leader.theta))
        if not self.leader.finished:
            for start in restarts.refitted(self._scout, self._groups, self.leader.theta):
                self._run(start)
        if not self.leader.finished and runs == MOST_RUNS:
            self.search(seed=0)

    def search(self, seed: int) -> None:
        """Each autoregression restarts from other roots while the rest stay at the best optimum so
        far. Then come all the scout's rivals and random points, and the roots again if those gain.
        """
        roots = restarts.all_roots(self._scout, self._groups)
        self._try_roots(roots)
        leader = self.leader
        for start in self._scout.rivals(self._groups, leader.theta, seed):
            self._run(start)
        groups = self._criterion.groups
        for start in restarts.random_points(self._scout, groups, self.leader.theta, seed):
            self._run(start, retreats=_RETREATS)
        if self.leader is not leader:
            self._try_roots(roots)

    def _try_roots(self, roots: list[restarts.Root]) -> None:
        """Go round them until none gains."""
        since_gain = 0
        for root in itertools.cycle(roots):
            gained = self._run(restarts.from_root(self._scout, root, self.leader.theta))
            since_gain = 0 if gained and self.leader.finished else since_gain + 1
            if since_gain == len(roots):
                return

    def _run(self, start: Start, retreats: int = 0) -> bool:
        descend, free, *_ = self._criterion
        home = self.leader.theta
        theta = home.copy()
        places = free + [one.parameter for one in self._thresholds if one.stepped]
        theta[places] = start.theta[places]
        found = descend(theta, free)
        for _ in range(retreats):
            if math.isfinite(found.value):
                break
            theta = (theta + home) / 2
            found = descend(theta, free)
        return self.enter(replace(found, start=start.label))

    def _climber(self) -> Climber:
        return Climber(self._criterion.descend, self._criterion.free, self._thresholds, self._unit)
