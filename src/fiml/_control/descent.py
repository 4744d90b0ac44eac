"""One run of SciPy's SLSQP, in coordinates in which the problem is nearly round.

Control problems are ill conditioned, since neighbouring periods have much the same effect. With
x = x0 + T z, where T'HT = I for the Hessian H, a linear-quadratic problem takes one step.
"""

import contextlib
from typing import Any, NoReturn

import numpy as np

from fiml._control.conditions import FLAT, Curvature, own_scales, shortfalls, slack_sizes
from fiml._control.problem import Point, Problem, Slopes
from fiml._errors import SolutionError
from fiml._types import Floats

_ITERATIONS = 200
# After so many units the run ends, so that the next can take new ones.
_FAR = 1e4
# The scaled loss of a point where the model cannot be solved. The line search steps back from it.
_WALL = 1e30


class _Stop(Exception):
    """It ends a run early."""


class Descent:
    """`point` and `slopes` are those of the last point that the line search accepted.

    `obstacle` says why the last trial point that had no solution had none.
    """

    def __init__(self, problem: Problem, start: Point, slopes: Slopes, units: Floats) -> None:
        self.point, self.slopes = start, slopes
        self.obstacle = ""
        self._problem = problem
        self._start = start
        self._units = units
        self._trial: tuple[bytes, Point | None] = b"", None

    def run(self, prices: Floats, curvature: Curvature) -> None:
        from scipy.optimize import minimize

        problem, start = self._problem, self._start
        axes = self._round_axes(prices, curvature)
        # One unit of loss is what a first step would gain, or would cost to meet the constraints.
        reach = np.linalg.norm(self.slopes.slacks @ axes, axis=1)
        needed = np.abs(shortfalls(problem, start))[reach > 0] / reach[reach > 0]
        length = max(float(np.linalg.norm(self.slopes.loss @ axes)), needed.max(initial=0.0))
        if not length:
            return
        self._axes = axes = axes * length
        unit = length**2

        def loss(z: Floats) -> float:
            point = self._at(z)
            return _WALL if point is None else (point.loss - start.loss) / unit

        settings: dict[str, Any] = {
            "method": "SLSQP",
            "jac": lambda z: self._accept(z).loss @ axes / unit,
            "constraints": [*self._constraints(), *self._bounds()],
            "options": {"maxiter": _ITERATIONS, "ftol": 1e-12},
        }
        with contextlib.suppress(_Stop):
            minimize(loss, np.zeros(axes.shape[1]), **settings)

    def _round_axes(self, prices: Floats, curvature: Curvature) -> Floats:
        """T, for the Hessian made positive, and raised until the first step is a unit at most."""
        slopes, units = self.slopes, self._units
        scales = own_scales(slopes, prices, curvature, units)
        axes = np.diag(scales)[:, self._problem.low < self._problem.high]
        hessian = axes.T @ curvature.hessian @ axes
        # A value with no curvature of its own is left unmixed, so that rounding does not move it.
        curved = np.flatnonzero(hessian.any(axis=0))
        bends = np.ones(len(hessian))
        bends[curved], turned = np.linalg.eigh(hessian[np.ix_(curved, curved)])
        axes[:, curved] = axes[:, curved] @ turned
        gradient = (slopes.loss - prices @ slopes.slacks) @ axes
        for floor in np.geomspace(100 * FLAT, 1.0, 9):
            raised = np.abs(bends) + floor
            if np.abs(axes @ (gradient / raised) / units).max() <= 1:
                break
        return np.asarray(axes / np.sqrt(raised))

    def _constraints(self) -> list[Any]:
        """SLSQP cannot take an equality that the others imply, or that nothing moves."""
        from scipy.linalg import qr

        normals = self.slopes.slacks @ self._axes
        lengths = np.linalg.norm(normals, axis=1)
        unequal = np.flatnonzero(~self._problem.equal & ((lengths > 0) | (self._start.slacks > 0)))
        equal = np.flatnonzero(self._problem.equal & (lengths > 0))
        lengths = np.where(lengths > 0, lengths, slack_sizes(self._start, self.slopes, self._units))
        if len(equal):
            triangle, order = qr(normals[equal].T / lengths[equal], mode="r", pivoting=True)
            equal = equal[order[: np.count_nonzero(np.abs(triangle.diagonal()) > 1e-10)]]

        def constraint(kind: str, rows: Any) -> dict[str, Any]:
            return {
                "type": kind,
                "fun": lambda z: (self._at(z) or self.point).slacks[rows] / lengths[rows],
                "jac": lambda z: self._accept(z).slacks[rows] @ self._axes / lengths[rows, None],
            }

        kinds = {"ineq": unequal, "eq": equal}
        return [constraint(kind, rows) for kind, rows in kinds.items() if len(rows)]

    def _bounds(self) -> list[Any]:
        """In z, the bounds are linear constraints."""
        problem, x = self._problem, self._start.x
        gaps = np.concatenate([x - problem.low, problem.high - x])
        normals = np.vstack([self._axes, -self._axes])
        lengths = np.linalg.norm(normals, axis=1)
        # A bound that is out of this run's range would only spoil the subproblem's scale.
        kept = (gaps <= 10 * _FAR * np.tile(self._units, 2)) & (lengths > 0)
        if not kept.any():
            return []
        gaps, normals = gaps[kept] / lengths[kept], normals[kept] / lengths[kept, None]
        return [{"type": "ineq", "fun": lambda z: gaps + normals @ z, "jac": lambda _: normals}]

    def _at(self, z: Floats) -> Point | None:
        if not z.any():
            return self._start
        if z.tobytes() != self._trial[0]:
            if not np.isfinite(z).all():
                raise _Stop
            try:
                point = self._problem.at(self._start.x + self._axes @ z)
            except SolutionError as error:
                point, self.obstacle = None, str(error)
            self._trial = z.tobytes(), point
        return self._trial[1]

    def _accept(self, z: Floats) -> Slopes:
        """SLSQP asks for slopes only where its line search has ended."""
        point = self._at(z)
        if point is None:
            raise _Stop
        if point is not self.point:
            try:
                self.point, self.slopes = point, self._problem.slopes(point)
            except SolutionError as error:
                self.obstacle = str(error)
                self._stop_short_of(point)
            if np.abs((point.x - self._start.x) / self._units).max() > _FAR:
                raise _Stop
        return self.slopes

    def _stop_short_of(self, point: Point) -> NoReturn:
        """End just before a point that has no slope, as a square root has none at zero."""
        with contextlib.suppress(SolutionError):
            near = self._problem.at(point.x + 1e-12 * (self.point.x - point.x))
            self.point, self.slopes = near, self._problem.slopes(near)
        raise _Stop


def nearest_to_feasible(problem: Problem, start: Point, slopes: Slopes, units: Floats) -> Point:
    """The point within the bounds at which the constraints fail least, by least squares."""
    from scipy.optimize import least_squares

    free = problem.low < problem.high
    if not free.any():
        return start
    sizes = slack_sizes(start, slopes, units)

    def at(u: Floats) -> Point:
        x = start.x.copy()
        x[free] += (u - 1) * units[free]
        return problem.at(x)

    def failures(u: Floats) -> Floats:
        try:
            return shortfalls(problem, at(u)) / sizes
        except SolutionError:
            return np.full(len(sizes), np.nan)

    def jacobian(u: Floats) -> Floats:
        point = at(u)
        failing = problem.equal | (point.slacks < 0)
        return np.asarray(problem.slopes(point).slacks * units * (failing / sizes)[:, None])[
            :, free
        ]

    low, high = (((end - start.x) / units + 1)[free] for end in (problem.low, problem.high))
    tolerances: dict[str, Any] = {"ftol": 1e-10, "xtol": 1e-14, "gtol": 1e-15}
    try:
        ones = np.ones(len(low))
        return at(
            least_squares(failures, ones, jacobian, (low, high), max_nfev=200, **tolerances).x
        )
    except SolutionError:
        return start
