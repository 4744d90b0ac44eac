"""Least squares and 2SLS on a group of equations that are curved in their parameters."""

import math

import numpy as np

from fiml._core.base import Status
from fiml._core.criteria import LeastSquares
from fiml._estimate import routes
from fiml._estimate.run import VALUE, Run, trust_region
from fiml._symbolic.graph import PARAMETER
from fiml._system.groups import EquationGroup
from fiml._system.system import System
from fiml._types import Floats

# A variance is never taken as less than this share of the square of the left side.
_RESOLUTION = 1e-20


class CurvedSquares:
    """`criterion` is what is minimized, and `total` the same without instruments.

    `barrier` is the weight of the stability barrier.
    """

    def __init__(
        self,
        system: System,
        group: EquationGroup,
        criterion: LeastSquares,
        total: LeastSquares,
        observations: int,
        barrier: float,
    ) -> None:
        self._system = system
        self._group = group
        self._criterion = criterion
        self._total = total
        self._observations = observations
        self._barrier = barrier
        self._floor = 0.0

    def minimize(self, x: Floats, free: list[int], maxiter: int) -> Run:
        system = self._system
        self._floor = _RESOLUTION * self._squared_size(x)
        function = system.tape_map.stability.guard(self._criterion)
        descent = routes.Descent(function, self._observations, self._newton, self._floor)
        return descent.best_run(x, maxiter, routes.routes_of(system, [self._group], free))

    def _squared_size(self, x: Floats) -> float:
        """That of the left sides which are data, or else of the residuals at x."""
        equations = self._system.spec.equations
        plain = [i for i in self._group.members if not equations[i].left.flags & PARAMETER]
        lefts = self._criterion.tape.extremes(self._system.tape_map.lefts[plain])
        size = float(np.abs(lefts).max(initial=0.0))
        return size * size if 0 < size * size < math.inf else self._variance(x) or 1.0

    def _variance(self, x: Floats) -> float:
        return max(2 * self._total(x).value / self._observations, self._floor)

    def _newton(self, x: Floats, maxiter: int) -> Run:
        """Newton's tolerances suit a criterion that is divided by the variance of the errors.

        That is known only at the minimum, so the run goes on if it has fallen a hundredfold.
        """
        variance = self._variance(x)
        if not variance < math.inf:
            return Run(Status.NOT_FINITE, np.empty((0, 0)))
        equal = np.eye(len(self._group.members))
        function = self._system.tape_map.stability.guard(self._criterion, self._barrier)
        self._criterion.weigh(equal / variance)
        run = trust_region(function, x, maxiter, math.sqrt(self._observations))
        self._criterion.weigh(equal)
        run.history[:, VALUE] *= variance
        if run.status == Status.OK and self._variance(run.x) < 0.01 * variance:
            return run.then(self._newton(run.x, maxiter - run.iterations))
        return run
