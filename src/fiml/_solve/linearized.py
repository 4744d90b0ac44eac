"""A model linearized along a path of its unknowns, over many periods at once."""

import numpy as np

from fiml._core.base import Status
from fiml._core.solve import Gradient
from fiml._solve.path_equations import PathEquations
from fiml._symbolic import operations as ops
from fiml._symbolic.graph import Node, Source
from fiml._system.dataset import Dataset
from fiml._system.span import Span
from fiml._types import Floats


class Linearized:
    """Some `PathEquations` on a span of the data: `move_to` a path, `factor`, and then solve.

    Arrays have a row for each unknown or input and a column for each period, and then perhaps an
    axis of directions. Periods are counted from the first of the span. `core` does the work.
    """

    def __init__(self, equations: PathEquations, data: Dataset, span: Span) -> None:
        self.equations = equations
        program = equations.program
        self.core = equations.path(data.tape(span, program))
        self._residuals = program.values(equations.residuals)
        self._place_of = {n.data.source: k for n, k in program.value.items() if n.op is ops.SERIES}

    def set(self, source: Source, values: Floats) -> None:
        """Replace a series' data from the first period on. Then `move_to` a path again."""
        if source in self._place_of:
            self.core.set(self._place_of[source], _dense(values))

    def move_to(
        self, theta: Floats, path: Floats, first: int = 0, periods: int | None = None
    ) -> None:
        """Evaluate a window of so many `periods`, or of all that the path has, from `first`.

        Any further columns of the path are terminal values. All other values of the unknowns come
        from the data. Only those in the window move.
        """
        _, length = path.shape
        self.core.move_to(theta, _dense(path), first, first + (periods or length))

    def read(self, nodes: list[Node]) -> Floats:
        """Some nodes of the program, over the window."""
        return self.core.read(self.equations.program.values(nodes))

    def residuals(self) -> Floats:
        return self.core.read(self._residuals)

    def factor(self) -> Status:
        """Factor the Jacobian J of the window. Unless the status is OK, see `failed_period`."""
        return Status(self.core.factor())

    @property
    def failed_period(self) -> int:
        return self.core.stack.failed_period

    def solve(self, b: Floats) -> Floats:
        """J^-1 b, for one right side or many."""
        return self.core.solve(_dense(np.atleast_3d(b))).reshape(b.shape)

    def forward(self, parameters: Floats | None = None, inputs: Floats | None = None) -> Floats:
        """The derivatives [unknowns, periods, directions] of the path that solves the window.

        The directions are in the `parameters` [parameters, directions], in the `inputs` [inputs,
        periods of the span, directions], or in both at once.
        """
        if parameters is None:
            assert inputs is not None
            parameters = np.zeros((len(self.equations.parameters), inputs.shape[-1]))
        if inputs is None:
            inputs = np.zeros((len(self.equations.inputs), 0, parameters.shape[-1]))
        return self.core.forward(_dense(parameters), _dense(inputs))

    def backward(self, weights: Floats) -> Gradient:
        """The gradient of the sum of that path times `weights` [unknowns, periods]."""
        return self.core.backward(_dense(weights))


def _dense(array: Floats) -> Floats:
    return np.ascontiguousarray(array, dtype=float)
