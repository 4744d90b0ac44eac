"""Estimates each equation apart from the others, by least squares or by 2SLS, linear or not.

This is `method="2sls"`, and it is how FIML finds its starting values.
"""

import math
from dataclasses import dataclass

import numpy as np

from fiml._core import criteria as core
from fiml._core.base import Status
from fiml._core.criteria import LeastSquares, Samples
from fiml._core.recursion import Tape
from fiml._estimate import balance, routes, trial_values
from fiml._estimate.curved_squares import CurvedSquares
from fiml._language.specification import Equation
from fiml._symbolic import operations as ops
from fiml._system.groups import EquationGroup
from fiml._system.roots import largest_root
from fiml._system.span import Span
from fiml._system.system import System
from fiml._types import Floats

# How many trial points are refined by the optimizer.
_REFINED = 4
# An autoregression that starts nearer the unit circle can slide along a ridge for ever, the root
# going to one and the intercept to infinity.
_SAFE_ROOT = 0.95
# The weight of a barrier that keeps estimates well inside the stable region, as suits a start.
CAUTIOUS = 0.5
# The limit on iterations for a start.
MAXITER = 200


@dataclass(slots=True)
class Minimum:
    """Where the minimization of a group's criterion ended."""

    theta: Floats
    value: float
    status: int
    iterations: int = 0

    @property
    def finished(self) -> bool:
        return self.status in (Status.OK, Status.BOUNDARY)

    @property
    def rank(self) -> tuple[bool, float]:
        """A key by which better minima sort first."""
        return not self.finished, self.value


class Equationwise:
    """`spans` are the equations' samples on the tape, and `bases` their instruments, if any."""

    def __init__(
        self,
        system: System,
        tape: Tape,
        spans: list[Span],
        bases: list[Floats | None] | None = None,
        barrier: float = 0.0,
    ) -> None:
        self.system = system
        self.tape = tape
        self.spans = spans
        self.bases: list[Floats | None] = bases or [None] * len(spans)
        self.barrier = barrier
        self.samples = Samples(tape, spans, self.bases)
        self._plain: Equationwise | None = None

    def least_squares(self) -> "Equationwise":
        """The same equations without instruments."""
        if self._plain is None:
            self._plain = Equationwise(self.system, self.tape, self.spans, None, self.barrier)
        return self._plain

    def criterion(self, group: EquationGroup, theta: Floats, free: list[int]) -> LeastSquares:
        return LeastSquares(self.samples, group.equations, theta, free)

    def minimize(
        self, group: EquationGroup, theta: Floats, free: list[int], maxiter: int = MAXITER
    ) -> Minimum:
        """Minimize from theta over the `free` parameters. A linear problem's value is NaN."""
        theta = theta.copy()
        if free and balance.is_needed(self.system, group):
            return self._balanced(group, theta, free, maxiter)
        if group.is_linear_in(free):
            status = core.solve_linear(self.samples, group.equations, theta, free)
            return Minimum(theta, math.nan, status)
        if routes.is_curved(self.system, [group], free):
            return self._curved(group, theta, free, maxiter)
        stability = self.system.tape_map.stability
        value, status, iterations = core.minimize_squares(
            self.samples, group.equations, stability, theta, free, self.barrier, maxiter
        )
        return Minimum(theta, value, status, iterations)

    def _curved(
        self, group: EquationGroup, theta: Floats, free: list[int], maxiter: int
    ) -> Minimum:
        """Minimize with equal weights, by the best of the routes. It overwrites theta."""
        squares = CurvedSquares(
            self.system,
            group,
            self.criterion(group, theta, free),
            self.least_squares().criterion(group, theta, free),
            sum(self.spans[i].length for i in group.members),
            self.barrier,
        )
        run = squares.minimize(theta[free], free, maxiter)
        if not run.started:
            return Minimum(theta, math.inf, run.status)
        theta[free] = run.x
        return Minimum(theta, run.value, run.status, run.iterations)

    def _balanced(
        self, group: EquationGroup, theta: Floats, free: list[int], maxiter: int
    ) -> Minimum:
        """Minimize with each equation divided by the size of its innovations."""
        tape_map = self.system.tape_map
        own = [self.spans[i].rows for i in group.members]

        def innovations_at(x: Floats) -> list[Floats]:
            theta[free] = x
            self.tape.update(theta, tape_map.residual_schedule)
            values = self.tape.read(tape_map.innovations[group.members])
            return [row[rows] for row, rows in zip(values, own, strict=True)]

        # Equal weights give a start.
        if group.is_linear_in(free):
            core.solve_linear(self.samples, group.equations, theta, free)
        elif routes.is_curved(self.system, [group], free):
            self._curved(group, theta, free, maxiter)
        criterion = self.criterion(group, theta, free)
        guarded = tape_map.stability.guard(criterion, self.barrier)
        found = balance.minimize(criterion, guarded, innovations_at, theta[free], maxiter)
        theta[free], value, status, iterations = found
        return Minimum(theta, value, status, iterations)

    def search(self, group: EquationGroup, theta: Floats, unknown: list[int]) -> list[Minimum]:
        """Estimate parameters that have no starting values.

        The result has the distinct minima, best first, and then the points that led to them.
        """
        linear = group.linear_among(unknown)
        if len(linear) == len(unknown):
            return [self.minimize(group, theta, unknown)]
        trials = self._trials(group, theta, unknown, linear)
        # In b*(x - c*z) either parameter is linear given the other, and either may be off the grid.
        other_linear = group.linear_among(unknown[::-1])
        if not set(other_linear) <= set(linear):
            others = self._trials(group, theta, unknown, other_linear)
            trials += sorted(others, key=lambda trial: trial.value)[:2]
        if not trials:
            theta = theta.copy()
            theta[[p for p in unknown if p not in linear]] = trial_values.GENERAL[0]
            return [Minimum(theta, np.inf, Status.NOT_FINITE)]
        refined = [self.minimize(group, trial.theta, unknown) for trial in trials]
        refined.sort(key=lambda minimum: minimum.rank)
        distinct = refined[:1]
        for minimum in refined[1:]:
            size = 1e-8 + 1e-5 * np.abs(minimum.theta)
            if not any((np.abs(minimum.theta - other.theta) < size).all() for other in distinct):
                distinct.append(minimum)
        return distinct + trials[:2]

    def _trials(
        self, group: EquationGroup, theta: Floats, unknown: list[int], linear: list[int]
    ) -> list[Minimum]:
        """A few promising points.

        The parameters that enter nonlinearly take trial values, and the others are solved to suit.
        """
        nonlinear = [p for p in unknown if p not in linear]
        in_lags = {p for polynomial in self.system.polynomials for p in polynomial.parameters}
        only_lags = in_lags.issuperset(nonlinear)
        if only_lags:
            points = trial_values.grid(len(nonlinear), trial_values.STABLE)
        else:
            general = trial_values.grid(len(nonlinear), trial_values.GENERAL)
            from_data = trial_values.from_data(len(nonlinear), self.tape.extremes(group.series))
            points = np.vstack([general, from_data])
        stability = self.system.tape_map.stability
        thetas, values = core.scan(
            self.samples,
            group.equations,
            stability,
            theta,
            nonlinear,
            linear,
            points,
            not only_lags,
        )
        kept = [k for k, value in enumerate(values) if not math.isnan(value)]
        if only_lags and len(nonlinear) == 1:
            # The trials lie in order across the stable region, so each dip marks a minimum.
            row = [math.inf, *(values[k] for k in kept), math.inf]
            kept = [k for j, k in enumerate(kept) if row[j] > values[k] <= row[j + 2]]
        else:
            kept = kept[:1] + sorted(kept[1:], key=lambda k: values[k])[: _REFINED - 1]
        return [Minimum(thetas[k], values[k], Status.ITERATION_LIMIT) for k in kept]

    def autoregress(self, group: EquationGroup, theta: Floats, unknown: list[int]) -> Floats:
        """Set the errors' parameters by least squares on the residuals, clear of a unit root."""
        if not unknown:
            return theta
        theta = self.least_squares().minimize(group, theta, unknown).theta
        if sum(abs(theta[p]) for p in unknown) < 0.5:
            return theta
        for i in group.members:
            own = own_autoregression(self.system, self.system.spec.equations[i])
            coefficients = [0.0] * max(own, default=1)
            for lag, p in own.items():
                coefficients[lag - 1] = -theta[p]
            root = largest_root(coefficients)
            for lag, p in own.items():
                if root > _SAFE_ROOT and p in unknown:
                    theta[p] *= (_SAFE_ROOT / root) ** lag
        return theta


def own_autoregression(system: System, equation: Equation) -> dict[int, int]:
    """By lag, the places in theta of the plain coefficients on an equation's own past errors."""
    position = system.parameters.position
    return {
        term.lag: position[term.coefficient.data]
        for term in equation.autoregression
        if term.equation == equation.name
        and term.coefficient.op is ops.PARAMETER
        and term.coefficient.data in position
    }
