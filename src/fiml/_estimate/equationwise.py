"""Estimates each equation apart from the others, by least squares or by 2SLS, linear or not.

This is `method="2sls"`, and it is how FIML finds its starting values.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from fiml._core import criteria as core
from fiml._core.base import Status
from fiml._core.criteria import LeastSquares, Samples
from fiml._core.recursion import Tape
from fiml._estimate import balance, routes
from fiml._estimate.curved_squares import CurvedSquares
from fiml._estimate.run import Run
from fiml._language.specification import Equation
from fiml._symbolic import operations as ops
from fiml._system.groups import EquationGroup
from fiml._system.roots import largest_root
from fiml._system.span import Span
from fiml._system.system import System
from fiml._types import Floats

# Errors below this share of the left side are mostly rounding.
_ROUNDING = 1e-10
# An autoregression that starts nearer the unit circle can slide along a ridge for ever, the root
# going to one and the intercept to infinity.
_SAFE_ROOT = 0.95
# The weight of a barrier that keeps estimates well inside the stable region, as suits a start.
CAUTIOUS = 0.5
# The limit on iterations for a start.
MAXITER = 200


@dataclass(slots=True)
class Minimum:
    """Where the minimization of a criterion ended.

    `start` says where it began, and `kinks` are the thresholds that lie on one there. `run` is the
    optimizer's own record, if it was kept.
    """

    theta: Floats
    value: float
    status: int
    iterations: int = 0
    start: str = ""
    kinks: Sequence[int] = ()
    run: Run | None = None

    @classmethod
    def of(cls, run: Run, theta: Floats, free: list[int]) -> "Minimum":
        """The end of a run over some places in theta. Its value is infinite if it never began."""
        if not run.started:
            return cls(theta, math.inf, run.status)
        theta = theta.copy()
        theta[free] = run.x
        return cls(theta, run.value, run.status, run.iterations, run=run)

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

    def valued(self, group: EquationGroup, found: Minimum) -> Minimum:
        """A minimum with its value, which `minimize` does not compute for a linear problem."""
        if math.isnan(found.value):
            evaluation = self.criterion(group, found.theta, [])(np.empty(0))
            found.value = evaluation.value if evaluation.status == Status.OK else math.inf
        return found

    def variance(self, group: EquationGroup, theta: Floats) -> float:
        """The mean square of a group's innovations, or the least that rounding lets one see.

        A change in the criterion of so much is worth one point of log likelihood.
        """
        squares = self.least_squares().criterion(group, theta, [])(np.empty(0)).value
        lefts = self.tape.extremes(self.system.tape_map.lefts[group.members])
        least = _ROUNDING * max(max(-low, high) for low, high in lefts)
        floor = least * least
        periods = sum(self.spans[i].length for i in group.members)
        return max(2 * squares / periods, floor if floor < math.inf else 0.0) or 1.0

    def scan(
        self,
        group: EquationGroup,
        theta: Floats,
        some: list[int],
        linear: list[int],
        points: Floats,
    ) -> tuple[Floats, list[float]]:
        """Give some parameters the values of each point, and solve for the `linear` ones.

        It returns theta and the criterion for each. That is NaN where there is no value.
        """
        theta = theta.copy()
        theta[linear] = 0.0
        stability = self.system.tape_map.stability
        return core.scan(
            self.samples, group.equations, stability, theta, some, linear, points, False
        )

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
