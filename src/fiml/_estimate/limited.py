"""Estimates each equation apart from the others, by least squares or by 2SLS, linear or not.

This is `method="2sls"`, and it is how FIML finds its starting values.
"""

from dataclasses import dataclass

import numpy as np

from fiml._core.barrier import Barrier
from fiml._core.distance import Distance
from fiml._core.objective import TapeObjective
from fiml._core.status import Status
from fiml._core.tape import Tape
from fiml._estimate import trial_values
from fiml._estimate.descent import descend
from fiml._estimate.roots import largest_root
from fiml._system.dataset import Span
from fiml._system.layout import Group
from fiml._system.system import System
from fiml._types import Floats

_REFINED = 4
# An autoregression that starts nearer the unit circle can slide along a ridge for ever, the root
# going to one and the intercept to infinity.
_SAFE_ROOT = 0.95
_BARRIER = 0.5
MAXITER = 200


@dataclass
class Minimum:
    theta: Floats
    value: float
    status: int
    iterations: int = 0

    @property
    def rank(self) -> tuple[bool, float]:
        """Lower is better."""
        return self.status not in (Status.OK, Status.BOUNDARY), self.value


class Limited:
    """`spans` are the equations' samples on the tape, and `bases` their instruments."""

    def __init__(
        self,
        system: System,
        tape: Tape,
        spans: list[Span],
        bases: list[Floats | None],
        barrier: float = 0.0,
    ) -> None:
        self.system, self.tape, self.spans, self.bases = system, tape, spans, bases
        self.barrier = barrier

    def least_squares(self) -> "Limited":
        return Limited(self.system, self.tape, self.spans, [None] * len(self.spans), self.barrier)

    def with_barrier(self) -> "Limited":
        """One that keeps its estimates well inside the stable region, as suits a start."""
        return Limited(self.system, self.tape, self.spans, self.bases, _BARRIER)

    def distance(self, group: Group, theta: Floats, free: list[int]) -> Distance:
        return Distance(
            self.tape,
            group.equations,
            theta,
            np.array(free, dtype=np.intc),
            [self.spans[i] for i in group.members],
            [self.bases[i] for i in group.members],
        )

    def _criterion(
        self, group: Group, theta: Floats, free: list[int], variance: float
    ) -> TapeObjective:
        distance = self.distance(group, theta, free)
        distance.weigh(np.eye(len(group.members)) / variance)
        return self.guard(distance, theta, free)

    def guard(self, function: TapeObjective, theta: Floats, free: list[int]) -> TapeObjective:
        guarded = self.system.stability.guard(function, theta, np.array(free, dtype=np.intc))
        if isinstance(guarded, Barrier):
            guarded.weight = self.barrier
        return guarded

    def minimize(
        self, group: Group, theta: Floats, free: list[int], maxiter: int = MAXITER
    ) -> Minimum:
        """From theta, over the `free` parameters. The value is NaN if the problem is linear."""
        theta = theta.copy()
        if len(group.linear_among(free)) == len(free):
            return Minimum(theta, np.nan, self.distance(group, theta, free).solve_linear(theta))
        x = theta[free]
        # The optimizer's tolerances suit a criterion divided by the variance of the errors, which
        # is known better after each round.
        squares = self.least_squares().distance(group, theta, free)
        periods = sum(self.spans[i][1] for i in group.members)
        status, total = squares(x)[:2]
        iterations, floor = 0, 1e-16 * total or 1.0
        while status == Status.OK:
            variance = max(2 * total / periods, floor)
            criterion = self._criterion(group, theta, free, variance)
            path = descend(criterion, x, maxiter - iterations, np.sqrt(periods))
            status, iterations = path.status, iterations + path.iterations
            if not len(path.history):
                break
            theta[free] = x = path.x
            total = squares(x)[1]
            if status != Status.OK or max(2 * total / periods, floor) > 0.01 * variance:
                return Minimum(theta, path.value * variance, status, iterations)
        return Minimum(theta, np.inf, status, iterations)

    def search(self, group: Group, theta: Floats, unknown: list[int]) -> list[Minimum]:
        """Estimates of parameters that have no starting values: the distinct minima, best first,
        and then the points that led to them."""
        linear = group.linear_among(unknown)
        if len(linear) == len(unknown):
            return [self.minimize(group, theta, unknown)]
        trials = self._trials(group, theta, unknown, linear)
        # In b*(x - c*z) either parameter is linear given the other, and either may be off the grid.
        if not set(other := group.linear_among(unknown[::-1])) <= set(linear):
            trials += sorted(self._trials(group, theta, unknown, other), key=lambda t: t.value)[:2]
        if not trials:
            theta = theta.copy()
            theta[[p for p in unknown if p not in linear]] = trial_values.GENERAL[0]
            return [Minimum(theta, np.inf, Status.NOT_FINITE)]
        found: list[Minimum] = []
        refined = [self.minimize(group, trial.theta, unknown) for trial in trials]
        for minimum in sorted(refined, key=lambda m: m.rank):
            size = 1e-8 + 1e-5 * np.abs(minimum.theta)
            if not any((np.abs(minimum.theta - other.theta) < size).all() for other in found):
                found.append(minimum)
        return found + trials[:2]

    def _trials(
        self, group: Group, theta: Floats, unknown: list[int], linear: list[int]
    ) -> list[Minimum]:
        """A few promising points: trial values for the parameters that enter nonlinearly, with the
        others solved to suit."""
        bent = [p for p in unknown if p not in linear]
        lags = self.system.stability.parameters.issuperset(bent)
        points = trial_values.grid(len(bent), trial_values.STABLE if lags else trial_values.GENERAL)
        if not lags:
            ranges = self.tape.extremes(group.series)
            points = np.vstack([points, trial_values.from_data(len(bent), ranges)])
        thetas = np.tile(theta, (len(points), 1))
        thetas[:, bent] = points
        solver, trials = self.distance(group, theta, linear), []
        judge = self.system.stability.guard(
            self.distance(group, theta, unknown), theta, np.array(unknown, dtype=np.intc)
        )
        for trial in thetas:
            solver.solve_linear(trial)
            status, value = judge(trial[unknown], 0 if lags else 1)[:2]
            if status == Status.OK:
                trials.append(Minimum(trial, value, Status.ITERATION_LIMIT))
        if lags and len(bent) == 1:
            # The trials lie in order across the stable region, so each dip marks a minimum.
            values = [np.inf, *(trial.value for trial in trials), np.inf]
            return [t for k, t in enumerate(trials) if values[k] > t.value <= values[k + 2]]
        return trials[:1] + sorted(trials[1:], key=lambda t: t.value)[: _REFINED - 1]

    def autoregress(self, group: Group, theta: Floats, unknown: list[int]) -> Floats:
        """Set the errors' parameters by least squares on the residuals, clear of a unit root."""
        if not unknown:
            return theta
        theta = self.least_squares().minimize(group, theta, unknown).theta
        if sum(abs(theta[p]) for p in unknown) < 0.5:
            return theta
        position = self.system.position
        for i in group.members:
            equation = self.system.spec.equations[i]
            own = [
                (position[term.data], lag)
                for term, name, lag in equation.autoregression
                if name == equation.name and term.op == "parameter" and term.data in position
            ]
            coefficients = np.zeros(max((lag for _, lag in own), default=1))
            for p, lag in own:
                coefficients[lag - 1] = -theta[p]
            if (root := largest_root(coefficients)) > _SAFE_ROOT:
                for p, lag in own:
                    theta[p] *= (_SAFE_ROOT / root) ** lag if p in unknown else 1.0
        return theta
