"""The routes by which the optimizer `auto` goes from a start to a minimum.

Newton's method alone suits equations that are linear in their parameters, whatever their errors and
lags. In others it is rash far from the minimum, so Marquardt's method makes the approach. No one
approach is best for all models, and from a distant start they may end at different minima.
"""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple
from weakref import WeakKeyDictionary

from fiml._core.base import Status
from fiml._core.optimize import Minimizer, Objective
from fiml._estimate.diagnosis import weakest
from fiml._estimate.run import DEFINITE, VALUE, Run
from fiml._system.groups import EquationGroup
from fiml._system.system import System
from fiml._types import Floats

# A fit's limit on the iterations of one route. A lower limit is a wish to see only the first.
MAXITER = 500
# Observations times parameters squared. A larger problem takes another route only if it must.
_SMALL = 1e6
# Scaled eigenvalues: of a Hessian that calls for a second look, and of a matrix that is singular.
_SLIGHT = 1e-4
_SINGULAR = 1e-14

# The places in x of the variables that the approach solves out, or None for no approach.
Route = list[int] | None
# Newton's method from a point, with a limit on iterations.
Newton = Callable[[Floats, int], Run]

_CURVED: WeakKeyDictionary[System, dict[tuple[object, ...], bool]] = WeakKeyDictionary()


def is_curved(system: System, groups: Sequence[EquationGroup], free: list[int]) -> bool:
    """Whether a group is nonlinear in free parameters other than those of errors and of lags."""
    if system.tape_map.equations.linear:
        return False
    if system not in _CURVED:
        _CURVED[system] = {}
    known, key = _CURVED[system], (*groups, *free)
    if key not in known:
        in_lags = {p for polynomial in system.polynomials for p in polynomial.parameters}
        structural = set(free) - in_lags - system.residuals.error_only
        known[key] = not all(
            group.is_linear_in([p for p in group.parameters if p in structural]) for group in groups
        )
    return known[key]


def routes_of(system: System, groups: Sequence[EquationGroup], free: list[int]) -> list[Route]:
    """The routes for curved groups, in the order of their promise.

    In b*(x - c*z) either parameter is linear given the other, so two sets may be solved out.
    """
    place = {p: k for k, p in enumerate(free)}
    never = {p for polynomial in system.polynomials for p in polynomial.parameters}
    never |= system.residuals.error_only
    own = [[p for p in group.parameters if p in place and p not in never] for group in groups]
    routes: list[Route] = []
    for order in (1, -1):
        pairs = zip(groups, own, strict=True)
        linear = sorted(
            place[p] for group, some in pairs for p in group.linear_among(some[::order])
        )
        if linear and linear not in routes:
            routes.append(linear)
    return [*routes, [], None]


class Descent(NamedTuple):
    """A criterion of so many `observations`, and Newton's method on it.

    It is minus a log likelihood, unless it has a `floor`. It is then half a sum of squares, and
    the floor is the least variance that is more than rounding.
    """

    function: Objective
    observations: int
    newton: Newton
    floor: float | None = None

    def best_run(self, x: Floats, maxiter: int, routes: list[Route]) -> Run:
        """Take the first route, and then others while there is reason to doubt where it ended."""
        best = self._run(x, maxiter, routes[0])
        if not best.started or maxiter < MAXITER:
            return best
        for route in routes[1:]:
            if best.finished and (route is None or not self.is_doubtful(best)):
                break
            other = self._run(x, maxiter, route)
            if other.started and self.is_better(other, best):
                best = other
        return best

    def is_doubtful(self, run: Run) -> bool:
        """Whether a run came from so far that another route is worth its cost.

        A start within sampling error of a minimum is a choice of that minimum.
        """
        size = self.function.size
        gain = self._gain(run.history[0, VALUE], run.value)
        return gain > size / 2 and self.observations * size**2 <= _SMALL

    def is_better(self, run: Run, other: Run) -> bool:
        """Of two runs that end equally low, the other keeps its place."""
        if run.finished != other.finished:
            return run.finished
        return self._gain(other.value, run.value) > 1e-2

    def _gain(self, before: float, after: float) -> float:
        """The rise in the log likelihood that a fall of the criterion stands for."""
        if self.floor is None:
            return before - after
        least = self.observations / 2 * self.floor
        return self.observations / 2 * (math.log(max(before, least)) - math.log(max(after, least)))

    def _run(self, x: Floats, maxiter: int, route: Route) -> Run:
        if route is None:
            return self._checked(self.newton(x, maxiter))
        minimizer = Minimizer(self.function)
        squares = self.floor is not None
        status = minimizer.marquardt(x.copy(), maxiter, route, self.observations, squares)
        approach = Run(status, minimizer.history())
        if status not in (Status.OK, Status.ITERATION_LIMIT):
            return approach
        finish = self.newton(approach.x, maxiter - approach.iterations)
        if finish.started:
            # Where the two meet, only Newton's method has looked at the Hessian.
            approach.history[-1, DEFINITE] = finish.history[0, DEFINITE]
        return self._checked(approach.then(finish))

    def _checked(self, run: Run) -> Run:
        """On a curved ridge, a gradient that is only rounding gives the Hessian a little curvature,
        and may pass for a minimum. The Gauss-Newton matrix is singular there all the same."""
        if run.status != Status.OK or run.hessian is None or not len(run.x):
            return run
        if weakest(run.hessian).eigenvalue < _SLIGHT:
            metric = self.function(run.x, 2).metric
            if metric.diagonal().all() and weakest(metric).eigenvalue < _SINGULAR:
                run.status = Status.FLAT
        return run
