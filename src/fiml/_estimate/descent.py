"""The optimizer `auto`: Newton's method in a trust region, within the stable region."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from fiml._core.minimize import Run
from fiml._core.objective import Objective
from fiml._core.status import Status
from fiml._types import Floats

# The columns of `Run.history` before x.
VALUE, GRADIENT, STEP, DEFINITE, EVALUATIONS, LOGGED = range(6)


@dataclass
class Descent:
    """One run of an optimizer. It has no history if the function has no value at the start."""

    status: int
    history: Floats
    # Further columns for the history; where it started; and the weight of the barrier at its end.
    annotations: dict[str, list[Any]] = field(default_factory=dict)
    start: str = ""
    barrier: float = 0.0
    # The Hessian at x, if that is a minimum and the optimizer had it.
    hessian: Floats | None = None
    # For a likelihood: a block and a period in which det J has another sign than in the first.
    reversal: tuple[int, int] | None = None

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


def descend(function: Objective, x: Floats, maxiter: int, radius: float) -> Descent:
    """The status is BOUNDARY if the best stable point is on the edge of the stable region."""
    run = Run(function)
    status = run.trust_region(x.copy(), maxiter, radius)
    return Descent(status, run.history(), barrier=run.barrier, hessian=run.hessian)
