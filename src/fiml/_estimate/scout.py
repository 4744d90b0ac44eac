"""Offers starts for a group of equations, and rivals to an optimum, from surveys of the group."""

from typing import NamedTuple

import numpy as np

from fiml._core.base import Status
from fiml._estimate import trial_values
from fiml._estimate.equationwise import Equationwise, Minimum
from fiml._estimate.guess import Guess
from fiml._estimate.root_profile import APART, Rival, other_roots
from fiml._estimate.shape import shape_of
from fiml._estimate.survey import Survey
from fiml._system.groups import EquationGroup
from fiml._types import Floats

# How much more a search tries than a plain fit.
_THOROUGH = 3.0
# A minimum that is behind the best by more than so many points of log likelihood is no rival.
# An autoregression's is judged more closely, since a linear model should not wait long.
_HOPELESS = 10.0
_CLOSE = 1.0
# The weight of the stability barrier in a look for rivals, which may lie near the boundary.
_BOLD = 0.1
_STARTS = 3
_TRIALS = 2


class Start(NamedTuple):
    """A point to start from, and what a summary calls it."""

    label: str
    theta: Floats


class Scout:
    """It works on one criterion, least squares or 2SLS, and remembers what it has surveyed."""

    def __init__(self, equationwise: Equationwise, guess: Guess) -> None:
        self.equationwise = equationwise
        self.guess = guess
        self._surveys: dict[tuple[int, ...], Survey] = {}
        self._plain: Scout | None = None

    def least_squares(self) -> "Scout":
        """The scout of the same equations without instruments."""
        if self._plain is None:
            self._plain = Scout(self.equationwise.least_squares(), self.guess)
        return self._plain

    def starts(self, group: EquationGroup, theta: Floats, unknown: list[int]) -> list[Minimum]:
        """Estimate parameters that have no starting values.

        The result has the best minima, and then two of the points that led to minima.
        """
        stepped = self.guess.stepped_in(group)
        if group.is_linear_in(unknown) and not stepped:
            return [self.equationwise.minimize(group, theta, unknown)]
        scout = self if self._is_informative(group) else self.least_squares()
        survey = scout.explored(group, theta, unknown)
        if not survey.minima:
            theta = theta.copy()
            linear = group.linear_among(unknown)
            theta[[p for p in unknown if p not in linear]] = trial_values.COMMON[0]
            return [Minimum(theta, np.inf, Status.NOT_FINITE)]
        minima = sorted(survey.minima, key=lambda one: not _is_sound(one))[:_STARTS]
        return [
            Minimum(
                _with(theta, one.theta, unknown + stepped), one.value, one.status, one.iterations
            )
            for one in minima + survey.tried[:_TRIALS]
        ]

    def may_have_rivals(self, group: EquationGroup) -> bool:
        """Whether the criterion of a group is of a kind that often has several minima."""
        free, structural, errors = group.split(self.guess.free)
        if group.is_linear_in(free):
            return bool(self.guess.stepped_in(group))
        if len(errors) == 1 and group.is_linear_in(structural):
            # A moving average alone has one.
            shape = shape_of(self.equationwise.system, group)
            return bool(shape.autoregressions or shape.lagged_left or self.guess.stepped)
        return True

    def rivals(
        self, groups: list[EquationGroup], theta: Floats, seed: int | None = None
    ) -> list[Start]:
        """Theta, with a group's part at a minimum other than the one that it leads to.

        The most promising come first. With a seed the look is thorough, and even minima that are
        far behind are offered.
        """
        found: list[tuple[Rival, EquationGroup]] = []
        for group in groups:
            others = []
            if not is_bent(group, self.guess) or self._is_informative(group):
                others = self.other_minima(group, theta, seed)
            if self._instruments(group) and is_bent(group, self.guess):
                # Instruments may say little of a nonlinear parameter.
                others += self.least_squares().other_minima(group, theta, seed)[:_STARTS]
            found += [(rival, group) for rival in others]
        found.sort(key=lambda pair: -pair[0].gain)
        starts = []
        together = theta
        moved = set()
        for rival, group in found:
            name = self.equationwise.system.spec.equations[group.members[0]].name
            point = _with(theta, rival.theta, group.parameters)
            starts.append(Start(f"another optimum of equation {name}", point))
            if rival.gain > 0 and group not in moved:
                moved.add(group)
                together = _with(together, rival.theta, group.parameters)
        if len(moved) > 1:
            starts.insert(0, Start("other optima of several equations", together))
        for group in groups:
            if self.may_mislead(group):
                structural = group.split(self.guess.free).structural
                for trial in self.starts(group, theta, structural)[-_TRIALS:]:
                    starts.append(Start("trial values", trial.theta))
        return starts

    def may_mislead(self, group: EquationGroup) -> bool:
        """Whether the minima of a curved group may be far from those of an estimator's criterion.

        Equal weights may not suit several equations. And without the Jacobian term, least squares
        may favour a point that only shrinks the errors. Points short of the minima then serve too.
        """
        if not is_bent(group, self.guess):
            return False
        linear = group.linear_among(group.split(self.guess.free).structural)
        in_jacobian = shape_of(self.equationwise.system, group).in_jacobian
        return len(group.members) > 1 or any(self.guess.free[p] for p in in_jacobian - {*linear})

    def _instruments(self, group: EquationGroup) -> int:
        bases = self.equationwise.bases
        return sum([len(basis) for i in group.members if (basis := bases[i]) is not None])

    def _is_informative(self, group: EquationGroup) -> bool:
        """Whether the criterion can rank minima. With no instrument to spare it is zero at all."""
        parameters = len(group.split(self.guess.free).structural + self.guess.stepped_in(group))
        return not 0 < self._instruments(group) <= parameters

    def _survey(
        self, equationwise: Equationwise, group: EquationGroup, free: list[int], seed: int | None
    ) -> Survey:
        stepped = self.guess.stepped_in(group)
        if seed is None:
            return Survey(equationwise, group, free, stepped)
        return Survey(equationwise, group, free, stepped, _THOROUGH, seed + 1)

    def explored(
        self, group: EquationGroup, theta: Floats, unknown: list[int], seed: int | None = None
    ) -> Survey:
        """A survey of the whole range of the unknown parameters. It is made only once."""
        key = (group.members[0], -1 if seed is None else seed, *unknown)
        if key not in self._surveys:
            self._surveys[key] = self._survey(self.equationwise, group, unknown, seed)
            self._surveys[key].explore(theta)
        return self._surveys[key]

    def other_minima(self, group: EquationGroup, theta: Floats, seed: int | None) -> list[Rival]:
        """The minima in all of a group's free parameters, but for the one that theta leads to."""
        _, structural, errors = group.split(self.guess.free)
        bent = is_bent(group, self.guess)
        shape = shape_of(self.equationwise.system, group)
        if not bent and len(errors) == 1 and shape.autoregressions and not shape.polynomials:
            rivals = other_roots(self.equationwise, group, theta, errors[0], structural)
            return [one for one in rivals if seed is not None or one.gain > -_CLOSE]
        surveyed = self.equationwise
        if shape.polynomials:
            system, tape, spans = surveyed.system, surveyed.tape, surveyed.spans
            surveyed = Equationwise(system, tape, spans, surveyed.bases, _BOLD)
        survey = self._survey(surveyed, group, structural + errors, seed)
        points = survey.roots(theta) if errors else []
        if not (points or bent or shape.polynomials):
            return []
        home = survey.refine(theta)
        for point in points:
            survey.refine(point.theta)
        if bent:
            white = theta.copy()
            white[errors] = 0.0
            for one in self.explored(group, white, structural, seed).minima[: 2 * _STARTS]:
                start = _with(white, one.theta, structural + self.guess.stepped_in(group))
                survey.refine(self.equationwise.autoregress(group, start, errors))
        if errors and (bent or shape.polynomials):
            survey.scatter(theta, survey.bent, 5)
            survey.disturb()
        if not survey.minima:
            return []
        least = survey.minima[0].value
        elsewhere = np.abs(home.theta - theta)[errors].max(initial=0.0) > APART
        others = [one for one in survey.minima if elsewhere or one is not home]
        others = [one for one in others if _is_sound(one) or one.value == least]
        if seed is None and len(group.members) == 1:
            margin = _HOPELESS if bent else _CLOSE
            others = [one for one in others if one.value - least < margin * survey.variance]
        return [Rival(one.theta, (home.value - one.value) / survey.variance) for one in others]


def is_bent(group: EquationGroup, guess: Guess) -> bool:
    """Whether a group's equations are nonlinear in parameters, apart from their errors."""
    structural = group.split(guess.free).structural
    return not group.is_linear_in(structural) or bool(guess.stepped_in(group))


def _is_sound(minimum: Minimum) -> bool:
    """Whether it is a minimum, or may be one on a kink."""
    return minimum.finished or minimum.status == Status.STALLED


def _with(theta: Floats, other: Floats, places: list[int]) -> Floats:
    theta = theta.copy()
    theta[places] = other[places]
    return theta
