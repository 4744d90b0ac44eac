"""A run: one optimization from one start."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from fiml._core.base import Status
from fiml._core.determinant import Reversal
from fiml._core.optimize import Minimizer, Objective
from fiml._types import Floats

# The columns of a history before x.
VALUE, GRADIENT, STEP, DEFINITE, EVALUATIONS, LOGGED = range(6)


@dataclass
class Run:
    """How a run went.

    Attributes
    ----------
    history
        A row for the start and one for each iteration. It is empty if the start has no value.
    annotations
        Further columns of the history.
    start
        Where it started, in words.
    barrier
        The weight of the stability barrier at its end.
    hessian
        The Hessian at x, if that is a minimum and the optimizer had it.
    reversal
        For a likelihood: a block and a period in which det J has another sign than in the first.
    """

    status: int
    history: Floats
    annotations: dict[str, list[Any]] = field(default_factory=dict)
    start: str = ""
    barrier: float = 0.0
    hessian: Floats | None = None
    reversal: Reversal | None = None

    @property
    def started(self) -> bool:
        return len(self.history) > 0

    @property
    def path(self) -> Floats:
        """The x of each row of the history."""
        return self.history[:, LOGGED:]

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
        """A key by which better runs sort first. Values that differ only by rounding tie."""
        return not self.finished, round(self.value, 7)

    def then(self, later: "Run") -> "Run":
        """This run, continued by one that starts where it ends."""
        rows = later.history[1:].copy()
        rows[:, EVALUATIONS] += self.history[-1, EVALUATIONS]
        history = np.vstack([self.history, rows])
        return Run(later.status, history, barrier=later.barrier, hessian=later.hessian)


def trust_region(function: Objective, x: Floats, maxiter: int, radius: float) -> Run:
    """Run the optimizer `auto`, which is Newton's method in a trust region.

    The status is BOUNDARY if the best stable point is on the edge of the stable region.
    """
    minimizer = Minimizer(function)
    status = minimizer.trust_region(x.copy(), maxiter, radius)
    return Run(status, minimizer.history(), barrier=minimizer.barrier, hessian=minimizer.hessian)
