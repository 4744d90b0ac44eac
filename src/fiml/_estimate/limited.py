"""Estimates each equation apart from the others, by least squares or by 2SLS, linear or not.

This is `method="2sls"`, and it is how FIML finds its starting values.
"""

import math
from dataclasses import dataclass

import numpy as np

from fiml._core import limited as core
from fiml._core.distance import Distance, Samples
from fiml._core.status import Status
from fiml._core.tape import Tape
from fiml._estimate import trial_values
from fiml._estimate.roots import largest_root
from fiml._system.dataset import Span
from fiml._system.layout import Group
from fiml._system.system import System
from fiml._types import Floats

_REFINED = 4
# An autoregression that starts nearer the unit circle can slide along a ridge for ever, the root
# going to one and the intercept to infinity.
_SAFE_ROOT = 0.95
# The weight of a barrier that keeps estimates well inside the stable region, as suits a start.
CAUTIOUS = 0.5
MAXITER = 200


@dataclass(slots=True)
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
        self._plain: Limited | None = None
        self._samples = Samples(tape, spans, bases)

    def least_squares(self) -> "Limited":
        if self._plain is None:
            bases: list[Floats | None] = [None] * len(self.spans)
            self._plain = Limited(self.system, self.tape, self.spans, bases, self.barrier)
        return self._plain

    def distance(self, group: Group, theta: Floats, free: list[int]) -> Distance:
        return Distance(self._samples, group.equations, theta, free)

    def minimize(
        self, group: Group, theta: Floats, free: list[int], maxiter: int = MAXITER
    ) -> Minimum:
        """From theta, over the `free` parameters. The value is NaN if the problem is linear."""
        theta, samples, equations = theta.copy(), self._samples, group.equations
        if group.is_linear_in(free):
            return Minimum(theta, math.nan, core.solve_linear(samples, equations, theta, free))
        stability = self.system.stability
        return Minimum(
            theta, *core.minimize(samples, equations, stability, theta, free, self.barrier, maxiter)
        )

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
        refined = [self.minimize(group, trial.theta, unknown) for trial in trials]
        refined.sort(key=lambda m: m.rank)
        found = refined[:1]
        for minimum in refined[1:]:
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
        lags = self.system.lag_parameters.issuperset(bent)
        points = trial_values.grid(len(bent), trial_values.STABLE if lags else trial_values.GENERAL)
        if not lags:
            ranges = self.tape.extremes(group.series)
            points = np.vstack([points, trial_values.from_data(len(bent), ranges)])
        thetas, values = core.scan(
            self._samples,
            group.equations,
            self.system.stability,
            theta,
            bent,
            linear,
            points,
            not lags,
        )
        kept = [k for k, value in enumerate(values) if not math.isnan(value)]
        if lags and len(bent) == 1:
            # The trials lie in order across the stable region, so each dip marks a minimum.
            row = [math.inf, *(values[k] for k in kept), math.inf]
            kept = [k for j, k in enumerate(kept) if row[j] > values[k] <= row[j + 2]]
        else:
            kept = kept[:1] + sorted(kept[1:], key=values.__getitem__)[: _REFINED - 1]
        return [Minimum(thetas[k], values[k], Status.ITERATION_LIMIT) for k in kept]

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
            coefficients = [0.0] * max((lag for _, lag in own), default=1)
            for p, lag in own:
                coefficients[lag - 1] = -theta[p]
            if (root := largest_root(coefficients)) > _SAFE_ROOT:
                for p, lag in own:
                    theta[p] *= (_SAFE_ROOT / root) ** lag if p in unknown else 1.0
        return theta
