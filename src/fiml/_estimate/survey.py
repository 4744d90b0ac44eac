"""Looks for the minima of a group's least squares or 2SLS, with no starting values.

The parameters that enter nonlinearly, the "bent" ones, take trial values, and the rest are solved
for by regression (as in Golub and Pereyra's variable projection). A trial costs one regression, so
hundreds are made, and the optimizer refines a few. Then the best minimum is disturbed in one
parameter or one function at a time, for as long as that gains.

Every estimator takes its start from these minima, and the rivals to its first answer too.
"""

import itertools
import math
from dataclasses import replace
from functools import cached_property

import numpy as np

from fiml._core.base import Status
from fiml._estimate import trial_values
from fiml._estimate.equationwise import Equationwise, Minimum
from fiml._estimate.shape import shape_of
from fiml._estimate.trial_values import Trials
from fiml._system.groups import EquationGroup
from fiml._types import Floats

# Trials for each bent parameter, and the ranks among them of those that are refined. The best few
# mostly lie in one basin.
_DRAWS = 100
_REFINED = (0, 1, 3, 8, 20, 2, 5, 13, 33, 4, 6, 10, 16, 26, 42, 54)
_DIPS = 3
_ROUNDS = 4
_MAXITER = 80
# A group whose regression costs more than so many operations gets fewer trials.
_CHEAP = 3e5
_LEAST_EFFORT = 0.2
# Values closer than so many points of log likelihood belong to one minimum.
_SAME = 1e-4
# So do those this close, if no coefficient of a lag polynomial differs by more than this.
_ROUGHLY = 0.5
_NEARBY = 0.15


class Survey:
    """The minima over the `free` parameters and the `stepped` ones, which no derivative sees.

    `minima` are those found so far, best first, and `tried` the best points that were refined.
    `variance` is that of the errors at the best, and so the worth of a point of log likelihood.
    An `effort` of one suits a plain fit.
    """

    def __init__(
        self,
        equationwise: Equationwise,
        group: EquationGroup,
        free: list[int],
        stepped: list[int],
        effort: float = 1.0,
        seed: int = 0,
    ) -> None:
        self._equationwise = equationwise
        self._group = group
        self._free = free
        self._stepped = stepped
        self._seed = seed
        rows = shape_of(equationwise.system, group).rows(equationwise.tape, equationwise.spans)
        self._trials = Trials(equationwise.system, group, equationwise.tape, rows)
        self._linear = group.linear_among(free)
        self.bent = [p for p in free if p not in self._linear] + stepped
        filtering = len(self._trials.in_polynomials) ** 2
        work = len(rows) * len(group.members) * max((len(self._linear) + 4) ** 2, filtering)
        self._effort = effort * min(max(_CHEAP / work, _LEAST_EFFORT), 1.0)
        self.minima: list[Minimum] = []
        self.tried: list[Minimum] = []
        self.variance = 1.0

    @cached_property
    def _rng(self) -> np.random.Generator:
        return np.random.default_rng(self._seed)

    def explore(self, theta: Floats) -> None:
        """Look everywhere. Theta supplies only the parameters that are held."""
        bent = self.bent
        if len(bent) == 1 and bent[0] in self._trials.in_polynomials:
            self.tried = self._dips(theta, bent[0], np.array(trial_values.STABLE))
            self._refine_all(self.tried)
            return
        common = np.repeat(trial_values.COMMON, len(bent)).reshape(-1, len(bent))
        common[:, len(bent) - len(self._stepped) :] = theta[self._stepped]
        self.tried = self._scan(theta, bent, common)[:1]
        self._refine_all(self.tried)
        if len(bent) == 1:
            self.tried += self._along(theta, bent[0], 2 * _DIPS)
        else:
            self.tried += self.scatter(theta, bent, 3 + len(bent))
        # In b*(x - c*z) either parameter is linear given the other, and either may be far out.
        other_linear = self._group.linear_among(self._free[::-1])
        if not set(other_linear) <= set(self._linear):
            other = [p for p in self._free if p not in other_linear] + self._stepped
            self.scatter(theta, other, 2, other_linear)
        if len(bent) > 1:
            self.disturb()
            self._exchange()
        self._prefer_positive()

    def disturb(self) -> None:
        """Try the best minimum with one parameter, or those of one function, moved elsewhere."""
        blocks = [[p for p in self.bent if p in block] for block in self._trials.shape.blocks]
        moves = [[p] for p in self.bent if self._has_landmarks(p)]
        for block in blocks:
            if block and block not in moves and len(block) < len(self.bent):
                moves.append(block)
        moves = moves[: math.ceil(12 * self._effort)]
        since_gain = 0
        for move in moves * _ROUNDS if self.minima else []:
            best = self.minima[0]
            if len(move) == 1:
                self._along(best.theta, move[0], 2, away=True)
            else:
                self.scatter(best.theta, move, 3)
            gained = best.value - self.minima[0].value > 0.1 * self.variance
            since_gain = 0 if gained else since_gain + 1
            if since_gain == len(moves):
                return

    def _exchange(self) -> None:
        """Two terms of different forms may each have settled where the other belongs."""
        located = [p for p in self.bent if self._has_landmarks(p)]
        pairs = [
            [p, q]
            for p, q in itertools.combinations(located, 2)
            if not any({p, q} <= block for block in self._trials.shape.blocks)
        ]
        for pair in pairs[: math.ceil(6 * self._effort)] if self.minima else []:
            theta = self.minima[0].theta
            self._refine_all(self._scan(theta, pair, theta[pair[::-1]].reshape(1, 2)))

    def scatter(
        self, theta: Floats, some: list[int], refined: int, linear: list[int] | None = None
    ) -> list[Minimum]:
        """Give some parameters random values, and refine the promising points, which it returns."""
        count = _DRAWS * len(some) * self._effort
        if any(self._trials.is_frequency(p) for p in some):
            count *= 4
        points = self._trials.draw(theta, some, math.ceil(count), self._rng)
        trials = self._scan(
            theta, some, points, linear, _REFINED[: math.ceil(refined * self._effort)]
        )
        self._refine_all(trials)
        return trials

    def roots(self, theta: Floats) -> list[Minimum]:
        """Points at which an autoregression has another root than in theta, and may do better."""
        found = []
        for coefficients in self._trials.shape.autoregressions:
            if places := [one.parameter for one in coefficients if one.parameter in self._free]:
                point = theta.copy()
                point[places] = 0.0
                present = sum(theta[p] for p in places)
                values = np.array(trial_values.ROOTS)
                found += self._dips(point, places[0], values, present, across=1.0)
        return found

    def refine(self, theta: Floats) -> Minimum:
        """Run the optimizer from theta, and keep the minimum if it is new."""
        equationwise = self._equationwise
        found = equationwise.minimize(self._group, theta, self._free, _MAXITER)
        found = equationwise.valued(self._group, found)
        if not math.isfinite(found.value):
            return found
        if not self.minima or found.value < self.minima[0].value:
            self.variance = equationwise.variance(self._group, found.theta)
        for k, known in enumerate(self.minima):
            if self._is_same(found, known):
                if found.finished and not known.finished:
                    self.minima[k] = found
                return self.minima[k]
        self.minima.append(found)
        self.minima.sort(key=lambda one: one.value)
        return found

    def _is_same(self, one: Minimum, other: Minimum) -> bool:
        """With a stability barrier, minima are found only roughly."""
        difference = abs(one.value - other.value) / self.variance
        if difference <= _SAME:
            return True
        if not self._trials.in_polynomials or difference > _ROUGHLY:
            return False
        return bool(np.abs(one.theta - other.theta)[self.bent].max(initial=0.0) < _NEARBY)

    def _refine_all(self, trials: list[Minimum]) -> None:
        for trial in trials:
            self.refine(trial.theta)

    def _has_landmarks(self, p: int) -> bool:
        """Whether the criterion may have dips all along a parameter."""
        return p in self._trials.shape.crossings or self._trials.is_frequency(p)

    def _along(self, theta: Floats, p: int, refined: int, away: bool = False) -> list[Minimum]:
        """Refine the best dips along one parameter, but if `away` not the one that theta is in."""
        values = self._trials.line(theta, p)
        if not self._trials.is_frequency(p):
            values = trial_values.thinned(values, math.ceil(500 * self._effort**2))
        dips = self._dips(theta, p, values, theta[p] if away else math.nan)
        dips = sorted(dips, key=lambda one: one.value)[: math.ceil(refined * self._effort)]
        self._refine_all(dips)
        return dips

    def _dips(
        self,
        theta: Floats,
        p: int,
        values: Floats,
        present: float = math.nan,
        across: float = math.nan,
    ) -> list[Minimum]:
        """The trials, of values in order, that are lower than their neighbours.

        One whose neighbours enclose the `present` value is left out. No run can go `across` a
        certain value, so a dip beside it is tried from both sides.
        """
        thetas, criteria = self._equationwise.scan(
            self._group, theta, [p], self._linear_without([p]), values.reshape(-1, 1)
        )
        row = [
            math.inf,
            *(math.inf if math.isnan(value) else value for value in criteria),
            math.inf,
        ]
        edges = [-math.inf, *values.tolist(), math.inf]
        kept = []
        for k in range(1, len(row) - 1):
            if row[k - 1] > row[k] <= row[k + 1] and not edges[k - 1] < present < edges[k + 1]:
                kept.append(k)
                kept += [j for j in (k - 1, k + 1) if (edges[j] - across) * (edges[k] - across) < 0]
        return [Minimum(thetas[k - 1], row[k], Status.ITERATION_LIMIT) for k in kept]

    def _linear_without(self, some: list[int]) -> list[int]:
        return self._group.linear_among([p for p in self._free if p not in some])

    def _scan(
        self,
        theta: Floats,
        some: list[int],
        points: Floats,
        linear: list[int] | None = None,
        ranks: tuple[int, ...] | None = None,
    ) -> list[Minimum]:
        """The trials that have a value: all in their order, or those of certain ranks."""
        if linear is None:
            linear = [p for p in self._linear if p not in some]
        thetas, criteria = self._equationwise.scan(self._group, theta, some, linear, points)
        kept = [k for k, value in enumerate(criteria) if not math.isnan(value)]
        if ranks is not None:
            kept.sort(key=criteria.__getitem__)
            kept = [kept[rank] for rank in sorted(ranks) if rank < len(kept)]
        return [Minimum(thetas[k], criteria[k], Status.ITERATION_LIMIT) for k in kept]

    def _prefer_positive(self) -> None:
        """A width that is squared may have either sign. Give it the one that a reader expects."""
        for p in self.bent if self.minima else []:
            best = self.minima[0]
            if best.theta[p] < 0:
                for mirror in self._scan(best.theta, [p], np.array([[-best.theta[p]]])):
                    if abs(mirror.value - best.value) <= _SAME * self.variance:
                        self.minima[0] = replace(best, theta=mirror.theta)
