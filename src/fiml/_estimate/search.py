"""Chooses among the optima of any estimator's criterion.

An estimator makes its first run, and hands it to `Search.best` with a way to make others. Where
rival optima are plausible, a plain fit makes a few more runs, from the scout's other minima and
along each threshold. `search=True` makes many, and lists all that it finds.
"""

import itertools
import math
from collections.abc import Callable
from dataclasses import replace
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from fiml._core.base import Status
from fiml._errors import listing
from fiml._estimate import restarts
from fiml._estimate.creases import Creases
from fiml._estimate.equationwise import Minimum
from fiml._estimate.estimate import LocalMaximum
from fiml._estimate.request import Request
from fiml._estimate.scout import Scout, Start, is_bent
from fiml._estimate.thresholds import Climber, Descend, gaps_of, thresholds_of
from fiml._system.groups import EquationGroup
from fiml._types import Floats

# In points of log likelihood: optima closer than this are one; a gain worth a warning; and a gain
# for which a run that has not converged is preferred to one that has.
_SAME = 1e-5
_NOTABLE = 0.02
_DECISIVE = 2.0
# A plain fit's further runs: at most so many, and fewer if an iteration of each costs more than
# its share of so many operations.
_MOST_RUNS = 6
_BUDGET = 6e6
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


class _Outcome(NamedTuple):
    places: list[int]
    minima: list[Minimum]
    warnings: list[str]
    notes: list[str]


class Search:
    """It serves one fit, and keeps what there is to say of the last criterion in each parameter."""

    def __init__(self, request: Request, scout: Callable[[], Scout]) -> None:
        self._system = request.data.system
        self._guess = request.guess
        self._options = request.options
        self._periods = request.spans[0].length
        self._make_scout = scout
        self._outcomes: list[_Outcome] = []

    @cached_property
    def scout(self) -> Scout:
        return self._make_scout()

    def best(
        self, criterion: Criterion, first: Minimum, own: Callable[[], Minimum | None] | None = None
    ) -> Minimum:
        """The optimum to report, given where the first run ended.

        If the user gave the start, `own` may make a run as if there had been none.
        """
        searching = self._options.search
        linear = self._system.tape_map.equations.linear and not self._guess.stepped
        if linear and own is None:
            if not searching:
                return first
            if math.isnan(first.value):
                first = criterion.descend(first.theta, criterion.free)
        stepped = [p for group in criterion.groups for p in self._guess.stepped_in(group)]
        places = criterion.free + stepped
        self._outcomes = [one for one in self._outcomes if set(places).isdisjoint(one.places)]
        groups = [group for group in criterion.groups if self.scout.may_have_rivals(group)]
        if not places or not (groups or searching or own):
            self._outcomes.append(_Outcome(places, [first], [], []))
            return first

        given = self._guess.given & self._guess.free
        started = bool(given[criterion.free].any()) and not self._guess.provisional
        if self._guess.admits:
            descend = criterion.descend
            criterion = criterion._replace(descend=lambda *start: self._admitted(descend(*start)))
        if not searching and not stepped and self._is_one_run(first):
            return first
        contest = _Contest(criterion, self.scout, groups, first)
        contest.follow_thresholds(everywhere=not started)
        theirs = contest.leader
        if own and (found := own()):
            contest.enter(self._admitted(found))
        if searching:
            contest.search(self._options.seed)
        else:
            work = self._periods * len(places) ** 2
            contest.look_around(min(max(int(_BUDGET / work), 1), _MOST_RUNS))
        if started or contest.leader is not theirs or searching:
            contest.follow_thresholds(everywhere=True, thorough=searching)

        best = contest.leader
        warnings, notes = [], []
        if not searching and best is not theirs and self._is_a_toss_up(theirs, contest, groups):
            best, notes = theirs, [self._toss_up(best, theirs)]
        elif started and not searching and best is not theirs:
            best, warnings = self._keep_or_replace(theirs, best, contest)
        elif beyond := contest.beyond():
            warnings = [self._beyond(best, beyond, contest.gain(beyond, best))]
        others = [one for one in contest.minima if one.finished and one is not best]
        self._outcomes.append(_Outcome(places, [best, *others], warnings, notes))
        return best

    def warnings(self) -> list[str]:
        return [text for outcome in self._outcomes for text in outcome.warnings]

    def notes(self) -> list[str]:
        names = self._system.parameters.independent
        kinks = [names[p] for outcome in self._outcomes for p in outcome.minima[0].kinks]
        notes = [text for outcome in self._outcomes for text in outcome.notes]
        if kinks:
            notes.append(
                f"The optimum is on a kink in {listing(kinks)}, where an observation changes"
                " regime. Standard errors take the derivatives on one side of it."
            )
        return notes

    def maxima(
        self, theta: Floats, loglike: Callable[[Floats], float] | None = None
    ) -> list[LocalMaximum]:
        """What search=True found: first the estimates, and then those with one part elsewhere.

        `loglike` is needed unless the criterion is minus the log likelihood.
        """
        if not self._options.search or not self._outcomes:
            return []
        leaders = [outcome.minima[0] for outcome in self._outcomes]
        points = []
        if all(leader.finished for leader in leaders):
            start = "; ".join(dict.fromkeys(leader.start for leader in leaders if leader.start))
            points.append(replace(leaders[0], theta=theta, start=start))
        for places, (_, *others), *_ in self._outcomes:
            for other in others:
                point = theta.copy()
                point[places] = other.theta[places]
                points.append(replace(other, theta=point))
        return [
            LocalMaximum(
                one.start or "first", loglike(one.theta) if loglike else -one.value, one.theta
            )
            for one in points
        ]

    def _is_one_run(self, first: Minimum) -> bool:
        """A named optimizer, or a limit that was reached, is a wish to see one run."""
        options = self._options
        if options.optimizer != "auto" or options.maxiter == 0:
            return True
        return options.maxiter is not None and first.status == Status.ITERATION_LIMIT

    def _admitted(self, found: Minimum) -> Minimum:
        """The end of a run, which has no value if it is outside the model's bounds."""
        if not self._guess.admits or self._guess.admits(found.theta):
            return found
        return replace(found, value=math.inf, status=Status.NOT_FINITE)

    def _is_a_toss_up(
        self, first: Minimum, contest: "_Contest", groups: list[EquationGroup]
    ) -> bool:
        """With instruments and an autoregressive error, two roots may both nearly meet the moment
        conditions. The one that white noise leads to is the usual estimate (Fair 1970), and it
        yields only to one that is decisively lower."""
        method = self._options.method
        if not method.instrumented or method.likelihood or not first.finished:
            return False
        if any(is_bent(group, self._guess) for group in groups):
            return False
        return contest.gain(contest.leader, first) < _DECISIVE

    def _toss_up(self, other: Minimum, kept: Minimum) -> str:
        return (
            f"The criterion has another minimum, lower but not significantly so, with"
            f" {self._differences(other, kept)}. search=True returns the lowest."
        )

    def _keep_or_replace(
        self, theirs: Minimum, best: Minimum, contest: "_Contest"
    ) -> tuple[Minimum, list[str]]:
        """The optimum from the user's start is kept, if there is one."""
        gain = contest.gain(best, theirs)
        if not theirs.finished and best.finished:
            return best, [
                "The run from the starting values that were given did not converge, so these"
                " estimates are from the library's own."
            ]
        if gain < _NOTABLE:
            return theirs, []
        return theirs, [
            f"These estimates are from the starting values that were given. The library's own end"
            f" higher, by {self._points(gain)}, with {self._differences(best, theirs)}. Give no"
            " starting values, or use search=True."
        ]

    def _beyond(self, best: Minimum, beyond: Minimum, gain: float) -> str:
        return (
            f"This optimum is only local. Another run ended higher, by {self._points(gain)}, but"
            f" did not converge: it had {self._differences(beyond, best)}."
        )

    def _points(self, gain: float) -> str:
        if self._options.method.likelihood:
            return f"{gain:.3g} in the log likelihood"
        return f"what would be about {gain:.3g} in a log likelihood"

    def _differences(self, one: Minimum, other: Minimum) -> str:
        """The values of `one` that differ most from those of the `other`."""
        change = np.abs(one.theta - other.theta) / (
            np.abs(one.theta) + np.abs(other.theta) + 1e-300
        )
        places = sorted(p for p in np.argsort(-change)[:5] if change[p] > 0)
        names = self._system.parameters.independent
        return listing(f"{names[p]} = {one.theta[p]:.6g}" for p in places)


class _Contest:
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
        finished = next((one for one in self.minima if one.finished), lowest)
        if self._criterion.bounded and self.gain(lowest, finished) > _DECISIVE:
            return lowest
        return finished

    def beyond(self) -> Minimum | None:
        """A run that did not converge, but went notably lower than the leader."""
        for one in self.minima:
            if self.gain(one, self.leader) > _NOTABLE and not self._climber().is_at_edge(one.theta):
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
        if self._gaps and (not self.minima or self.gain(found, self.minima[0]) > -_DECISIVE):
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
        if not self.leader.finished and runs == _MOST_RUNS:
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
