"""Chooses among the optima of any estimator's criterion.

An estimator makes its first run, and hands it to `Search.best` with a way to make others. Where
rival optima are plausible, a plain fit makes a few more runs, from the scout's other minima and
along each threshold. `search=True` makes many, and lists all that it finds.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from fiml._core.base import Status
from fiml._errors import listing
from fiml._estimate.contest import DECISIVE, MOST_RUNS, NOTABLE, Contest
from fiml._estimate.contest import Criterion as Criterion
from fiml._estimate.equationwise import Minimum
from fiml._estimate.estimate import LocalMaximum
from fiml._estimate.request import Request
from fiml._estimate.scout import Scout, is_bent
from fiml._system.groups import EquationGroup
from fiml._types import Floats

# An iteration of all a plain fit's further runs together costs at most so many operations.
_BUDGET = 6e6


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
        contest = Contest(criterion, self.scout, groups, first)
        contest.follow_thresholds(everywhere=not started)
        theirs = contest.leader
        if own and (found := own()):
            contest.enter(self._admitted(found))
        if searching:
            contest.search(self._options.seed)
        else:
            work = self._periods * len(places) ** 2
            contest.look_around(min(max(int(_BUDGET / work), 1), MOST_RUNS))
        if started or contest.leader is not theirs or searching:
            contest.follow_thresholds(everywhere=True, thorough=searching)

        best = contest.leader
        warnings: list[str] = []
        notes: list[str] = []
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

    def _is_a_toss_up(self, first: Minimum, contest: Contest, groups: list[EquationGroup]) -> bool:
        """With instruments and an autoregressive error, two roots may both nearly meet the moment
        conditions. The one that white noise leads to is the usual estimate (Fair 1970), and it
        yields only to one that is decisively lower."""
        method = self._options.method
        if not method.instrumented or method.likelihood or not first.finished:
            return False
        if any(is_bent(group, self._guess) for group in groups):
            return False
        return contest.gain(contest.leader, first) < DECISIVE

    def _toss_up(self, other: Minimum, kept: Minimum) -> str:
        return (
            f"The criterion has another minimum, lower but not significantly so, with"
            f" {self._differences(other, kept)}. search=True returns the lowest."
        )

    def _keep_or_replace(
        self, theirs: Minimum, best: Minimum, contest: Contest
    ) -> tuple[Minimum, list[str]]:
        """The optimum from the user's start is kept, if there is one."""
        gain = contest.gain(best, theirs)
        if not theirs.finished and best.finished:
            return best, [
                "The run from the starting values that were given did not converge, so these"
                " estimates are from the library's own."
            ]
        if gain < NOTABLE:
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
