"""The optimizer `auto`: Newton's method in a trust region, within the stable region."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from fiml._core.barrier import Barrier
from fiml._core.minimize import Run
from fiml._core.objective import Objective
from fiml._core.status import Status
from fiml._types import Floats

# The columns of `Run.history` before x.
VALUE, GRADIENT, STEP, DEFINITE, EVALUATIONS, LOGGED = range(6)

# So many unstable trial points show that the boundary is in the way. The barrier is then raised,
# and lowered by stages to a weight at which it moves the function by about 1e-7.
_PATIENCE = 8
_WEIGHTS = (1e-1, 1e-3, 1e-5, 1e-7)


@dataclass
class Descent:
    """One run of an optimizer. It has no history if the function has no value at the start."""

    status: int
    history: Floats
    # Further columns for the history; where it started; and the weight of the barrier at its end.
    annotations: dict[str, list[Any]] = field(default_factory=dict)
    start: str = ""
    barrier: float = 0.0

    @property
    def x(self) -> Floats:
        return self.history[-1, LOGGED:].copy()

    @property
    def value(self) -> float:
        return float(self.history[-1, VALUE])

    @property
    def iterations(self) -> int:
        return max(len(self.history) - 1, 0)

    @property
    def finished(self) -> bool:
        """Whether it ended at an optimum, inside the stable region or on its boundary."""
        return self.status in (Status.OK, Status.BOUNDARY)

    @property
    def rank(self) -> tuple[bool, float]:
        """Lower is better. Values that differ only by rounding tie."""
        return not self.finished, round(self.value, 7)

    def then(self, later: "Descent") -> "Descent":
        """This run, continued by one that starts where it ends."""
        rows = later.history[1:].copy()
        rows[:, EVALUATIONS] += self.history[-1, EVALUATIONS]
        return Descent(later.status, np.vstack([self.history, rows]))


def _trust_region(function: Objective, x: Floats, maxiter: int, radius: float) -> Descent:
    run = Run(function)
    return Descent(run.trust_region(x.copy(), maxiter, radius), run.history())


def descend(function: Objective, x: Floats, maxiter: int, radius: float) -> Descent:
    """The status is BOUNDARY if the best stable point is on the edge of the stable region."""
    if not len(x):
        status, value = function(x)[:2]
        return Descent(status, np.array([[value, 0, 0, 1, 1]] * (status == Status.OK), dtype=float))
    if not isinstance(function, Barrier) or function.weight:
        return _trust_region(function, x, maxiter, radius)

    def stage(start: Floats, done: int, weight: float) -> Descent:
        function.weight, function.patience = weight, -1 if weight else _PATIENCE
        found = _trust_region(function, start, maxiter - done, radius)
        function.weight, function.patience = 0.0, -1
        if weight:
            found.history[:, VALUE] = [function(row[LOGGED:].copy())[1] for row in found.history]
        return found

    path = stage(x, 0, 0.0)
    if path.status != Status.BOUNDARY:
        return path
    for weight in _WEIGHTS:
        path = path.then(stage(path.x, path.iterations, weight))
        if path.status == Status.ITERATION_LIMIT:
            return path
    inside = stage(path.x, path.iterations, 0.0)
    if inside.status == Status.OK:
        return path.then(inside)
    if path.status == Status.OK:
        path.status, path.barrier = Status.BOUNDARY, _WEIGHTS[-1]
    return path
