"""The exact derivatives of a solution in parameters, exogenous values and add factors."""

from collections.abc import Iterator, Sequence
from weakref import WeakKeyDictionary

import numpy as np

from fiml._core.base import Status
from fiml._core.solve import Gradient
from fiml._errors import FimlError, SolutionError, warn
from fiml._solve import closure
from fiml._solve.linearized import Linearized
from fiml._solve.path_equations import PathEquations
from fiml._solve.sample_end import effect_dependence_on_end
from fiml._solve.scenario import Scenario
from fiml._symbolic.graph import Graph, Shock, Source
from fiml._types import Floats

# The last few derivatives of each order's graph are kept, since compiling them is the slow part.
_KEPT = 4
_COMPILED: WeakKeyDictionary[Graph, dict[tuple[Source | bool, ...], PathEquations]] = (
    WeakKeyDictionary()
)


class Sensitivities:
    """The derivatives of a scenario's static, k-step or dynamic solution. Call `at` first.

    `inputs` are series that the solution takes from the data, in all periods or in some, and the
    `Shock` of any relation, which is its add factor. An input moves only within the scenario's
    span. Where a solution finds the series itself, its data have no effect.
    """

    def __init__(
        self, scenario: Scenario, inputs: Sequence[Source] = (), in_parameters: bool = True
    ) -> None:
        self._scenario = scenario
        order = scenario.order
        graph, residuals, data, span = order.graph, order.residuals, scenario.data, scenario.span
        if scenario.foresight:
            if scenario.horizon or scenario.has_surprises:
                raise FimlError(
                    "With leads, only a dynamic solution with no surprises has exact derivatives."
                )
            stack = scenario.foresight.stack
            graph, residuals = stack.equations.graph, stack.equations.residuals
            data, span = stack.data, stack.span
        sources = [closure.given(str(one)) if one in order.names else one for one in inputs]
        kept = _COMPILED.get(graph, {})
        key = *sources, in_parameters
        if (equations := kept.get(key)) is None:
            parameters = scenario.system.parameters.independent
            equations = PathEquations(
                graph, residuals, order.names, parameters, sources, in_parameters
            )
            _COMPILED[graph] = dict([*kept.items(), (key, equations)][-_KEPT:])
        self.linearized = Linearized(equations, data, span)
        for relation, values in enumerate(scenario.add_factors):
            self.linearized.set(Shock(relation), values)
        columns = scenario.columns
        column_of = {name: k for k, name in enumerate(columns)}
        self._unknown_columns = [column_of[name] for name in order.names]
        # These columns of a solution are copies of an input.
        self._copies = [
            (columns.index(one), k)
            for k, one in enumerate(inputs)
            if isinstance(one, str) and one in columns and one not in order.names
        ]

    def move(self, inputs: Floats) -> None:
        """Give the inputs other values [inputs, periods of the span]. Then call `at` again."""
        changed = dict(zip(self.linearized.equations.inputs, inputs, strict=True))
        self._scenario = self._scenario.with_inputs(changed)
        for source, values in changed.items():
            self.linearized.set(source, values)

    def at(self, theta: Floats | None = None) -> Floats:
        """Solve, and return the solution [columns, periods]. Derivatives are then taken there."""
        scenario = self._scenario
        self._theta = scenario.theta if theta is None else theta
        solution = scenario.solve(self._theta)
        if scenario.foresight:
            self._paths = scenario.foresight.stack.path[None]
        elif scenario.horizon > 1:
            solver = scenario.solver
            self._paths = solver.forecasts(
                self._theta, scenario.add_factors, scenario.horizon
            ).values
        elif scenario.horizon == 1:
            self._paths = solution[self._unknown_columns].T[:, :, None]
        else:
            self._paths = solution[None, self._unknown_columns]
        self._factored: int | None = None
        return solution

    def forward(self, parameters: Floats | None = None, inputs: Floats | None = None) -> Floats:
        """The derivatives [columns, periods, directions] of the solution.

        The directions are in the `parameters` [parameters, directions], in the `inputs` [inputs,
        periods of the span, directions], or in both at once.
        """
        scenario = self._scenario
        found = [
            self.linearized.forward(parameters, inputs)[:, kept] for _, kept in self._windows()
        ]
        moves = np.concatenate(found, axis=1)
        result = np.zeros((len(scenario.columns), *moves.shape[1:]))
        result[self._unknown_columns] = moves
        if inputs is not None:
            for column, k in self._copies:
                result[column] = inputs[k, scenario.solved.within(scenario.span).rows]
        return result

    def backward(self, weights: Floats) -> Gradient:
        """The gradient of the sum of the solution times `weights` [columns, periods]."""
        scenario = self._scenario
        equations = self.linearized.equations
        parameters = np.zeros(len(equations.parameters))
        inputs = np.zeros((len(equations.inputs), scenario.span.length))
        of_unknowns = weights[self._unknown_columns]
        for reported, kept in self._windows():
            in_window = np.zeros(self._paths.shape[1:])
            in_window[:, kept] = of_unknowns[:, reported]
            gradient = self.linearized.backward(in_window)
            parameters += gradient.parameters
            inputs += gradient.inputs[:, : scenario.span.length]
        for column, k in self._copies:
            inputs[k, scenario.solved.within(scenario.span).rows] += weights[column]
        return Gradient(parameters, inputs)

    def backward_nearby(self, weights: Floats, changes: Floats) -> Floats:
        """The gradients in the inputs after each of some small `changes` of them.

        Both are [inputs, periods of the span, directions]. The solution is moved to first order
        and not found again, which is enough for second derivatives by differences.
        """
        linearized, paths = self.linearized, self._paths
        sources = linearized.equations.inputs
        here = np.array([self._scenario.input(source) for source in sources])
        moves = np.array([linearized.forward(inputs=changes) for _ in self._windows()])
        gradients = np.empty_like(changes)
        try:
            for k in range(changes.shape[-1]):
                self._relinearize(here + changes[..., k], paths + moves[..., k])
                gradients[..., k] = self.backward(weights).inputs
        finally:
            self._relinearize(here, paths)
        return gradients

    def _relinearize(self, inputs: Floats, paths: Floats) -> None:
        for source, values in zip(self.linearized.equations.inputs, inputs, strict=True):
            self.linearized.set(source, values)
        self._paths, self._factored = paths, None

    def warn_if_end_matters(self, inputs: Floats) -> None:
        """Warn if, through leads, the effect of `inputs` [inputs, periods, 1] depends on where the
        sample ends."""
        if foresight := self._scenario.foresight:
            self._factored = None
            stack = foresight.stack
            if doubt := effect_dependence_on_end(stack, self.linearized, self._theta, inputs):
                warn(doubt)

    def _windows(self) -> Iterator[tuple[slice, slice]]:
        """Factor each forecast in turn, and yield where it is in the solution and what of it is."""
        scenario = self._scenario
        for origin, path in enumerate(self._paths):
            if self._factored != origin:
                self._factored = None
                self.linearized.move_to(self._theta, path, origin)
                self._require(self.linearized.factor())
                self._factored = origin
            if scenario.horizon:
                yield slice(origin, origin + 1), slice(scenario.horizon - 1, scenario.horizon)
            else:
                yield slice(None), slice(scenario.span.length)

    def _require(self, status: Status) -> None:
        if status == Status.OK:
            return
        scenario = self._scenario
        period = scenario.table.periods.label(scenario.span.first + self.linearized.failed_period)
        if status == Status.SINGULAR_JACOBIAN:
            cause = "the Jacobian is singular, so the solution may not be unique"
        else:
            cause = "an equation has no finite slope, as a square root has none at zero"
        raise SolutionError(f"The solution has no derivatives in {period}: there {cause}.")
