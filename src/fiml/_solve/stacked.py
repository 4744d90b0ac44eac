"""Solves all periods together, as a model with leads requires."""

from collections.abc import Iterator, Mapping
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np
import pandas as pd

from fiml._core.base import Status
from fiml._core.solve import Solved, Solver, StackedNewton, extended_path
from fiml._data.table import Table
from fiml._solve import failure, inputs, terminal
from fiml._solve.assumptions import Iteration
from fiml._solve.path_equations import PathEquations
from fiml._solve.solution_order import SolutionOrder
from fiml._symbolic import operations as ops
from fiml._symbolic.graph import Graph, Shock, Source, below
from fiml._system.dataset import Dataset
from fiml._system.span import Span
from fiml._types import Floats


class Forces(NamedTuple):
    """What drives a solution, each as [relations, periods] or by name over the periods.

    The `add_factors` are foreseen. The `errors`, which are also added to the relations, and the
    `changes` of exogenous series become known only in their own periods.
    """

    add_factors: Floats
    errors: Floats
    changes: Mapping[str, Floats]

    @property
    def has_news(self) -> bool:
        return bool(self.errors.any() or any(path.any() for path in self.changes.values()))

    def foreseen(self) -> "Forces":
        return Forces(self.add_factors, np.zeros_like(self.errors), {})

    def cut(self, periods: int) -> "Forces":
        changes = {name: path[:periods] for name, path in self.changes.items()}
        return Forces(self.add_factors[:, :periods], self.errors[:, :periods], changes)


class Outcome(NamedTuple):
    """The `path` [unknowns, periods] is NaN where it was not found, and then `fault` says why."""

    path: Floats
    fault: str


class StackedEquations:
    """The relations of an order under a terminal rule, compiled. It holds no data.

    `extra` is the number of periods after the sample that are solved for.
    """

    def __init__(self, order: SolutionOrder, rule: str, parameters: list[str]) -> None:
        self.graph = graph = Graph(order.graph)
        self.residuals = order.residuals
        self.leads = order.lags.leads(order.names)
        self.extra = 0
        if rule != "data" and self.leads:
            self.extra = max(self.leads.values())
            self.residuals = [
                terminal.with_rule(
                    graph, residual, name, rule if name in self.leads else "constant"
                )
                for residual, name in zip(order.residuals, order.names, strict=True)
            ]
        self.path = PathEquations(graph, self.residuals, order.names, parameters, also=order.shocks)
        self.program = program = self.path.program
        needed = set(below(self.residuals, children=program.operands))
        self.for_residuals = program.instructions(needed)
        self.for_slopes = program.instructions(program.value.keys() - needed)
        self.place_of: dict[Source, int] = {
            node.data.source: k for node, k in program.value.items() if node.op is ops.SERIES
        }


_COMPILED: WeakKeyDictionary[SolutionOrder, dict[str, StackedEquations]] = WeakKeyDictionary()


class Stacked:
    """An order bound to checked data, to be solved over the rows `sample`.

    `span` also has the terminal periods that are solved for. `data` have a value of every series
    in those, and `path` is the last solution [unknowns, periods of the span].
    """

    def __init__(
        self, order: SolutionOrder, data: Dataset, sample: Span, rule: str, iteration: Iteration
    ) -> None:
        compiled = _COMPILED.setdefault(order, {})
        if rule not in compiled:
            compiled[rule] = StackedEquations(order, rule, data.system.parameters.independent)
        self.equations = equations = compiled[rule]
        self.order = order
        self.sample = sample
        self.rule = rule
        self.iteration = iteration
        self.span = Span(sample.first, sample.length + equations.extra)
        self.data = data.with_table(self._past_the_end(data.table)) if equations.extra else data

        values = self.data.table.values[[self.data.table.row[name] for name in order.names]]
        self._values = values
        self._typical = inputs.typical_sizes(values, sample)
        self._actual = np.ascontiguousarray(values[:, sample.rows])
        self._tape = self.data.tape(self.span, equations.program)
        self._jacobian = equations.path.stack(self._tape)
        self._newton = StackedNewton(
            self._jacobian,
            equations.program.values(order.variables),
            equations.program.values(equations.residuals),
            equations.for_residuals,
            equations.for_slopes,
            self._typical,
            order.lags.farthest,
            iteration.tolerance,
            iteration.maxiter,
        )
        self.path = np.empty((len(order.names), 0))

    def _past_the_end(self, table: Table) -> Table:
        """The model itself is idle in the terminal periods, but its rational lags run on."""
        table = table.padded(self.span.stop + self.order.lags.farthest)
        table = terminal.extended(table, list(table.row), self.sample.stop, "constant")
        after = np.arange(table.periods.count) >= self.sample.stop
        return table.with_series({terminal.AFTER: after.astype(float)})

    def solve(
        self, theta: Floats, forces: Forces, horizon: int, start: Floats | None = None
    ) -> Outcome:
        """Try `start` [unknowns, periods of the span], or else each of the library's own."""
        failed = []
        for guess in self._starts(theta, forces) if start is None else [start]:
            status, path = self._solve_from(guess, theta, forces, horizon)
            if status == Status.OK:
                self.path = path
                return Outcome(path, "")
            failed.append(Outcome(path, self._explain(status)))
        return failed[0]  # That start is the user's own.

    def _explain(self, status: int) -> str:
        """Say why the last solution failed."""
        period, relation = self._newton.furthest()
        label = self.order.labels[relation]
        name = self.order.names[relation]
        if period >= self.sample.length:
            label = f"the terminal condition for {name}"
        periods = self.data.periods
        when = periods.label(self.span.first + period)
        furthest = failure.Furthest(self.equations.residuals[relation], period, label, when)
        singular = periods.label(self.span.first + self._jacobian.failed_period)
        return failure.explain_stack(
            self.data.system, self.equations.program, self._tape, status, furthest, singular
        )

    def _solve_from(self, start: Floats, theta: Floats, forces: Forces, horizon: int) -> Solved:
        sources: list[Source] = [*map(Shock, range(len(forces.add_factors))), *forces.changes]
        known = [self.data.series(name)[self.sample.rows] for name in forces.changes]
        return extended_path(
            self._newton,
            theta,
            np.ascontiguousarray(start),
            np.array([self.equations.place_of[source] for source in sources], dtype=np.intc),
            np.vstack([forces.add_factors, *known]),
            np.vstack([forces.errors, *forces.changes.values()]),
            self._actual,
            horizon,
        )

    def _starts(self, theta: Floats, forces: Forces) -> Iterator[Floats]:
        """The data; the values before the sample; and a pass through the periods in turn."""
        guess = _without_gaps(self._values)
        yield guess[:, self.span.rows]
        earlier = self._values.copy()
        earlier[:, self.sample.rows] = np.nan
        flat = _without_gaps(earlier)
        if not np.array_equal(flat, guess):
            yield flat[:, self.span.rows]
        # The leads are held at the guess. That at least gives each unknown its order of magnitude.
        led = {name: guess[self.order.names.index(name)] for name in self.equations.leads}
        data = self.data.with_table(self.data.table.with_series(led))
        tape = data.tape(self.sample, self.order.program)
        solver = Solver(tape, self.order.compiled, self._actual, self._typical, *self.iteration)
        status, passed = solver(theta, np.ascontiguousarray(forces.add_factors), 0)
        if status == Status.OK:
            yield np.pad(passed, ((0, 0), (0, self.equations.extra)), mode="edge")


def _without_gaps(values: Floats) -> Floats:
    """Give each missing value the one before it, or else the one after it, or else one."""
    if np.isfinite(values).all():
        return values
    known = pd.DataFrame(np.where(np.isfinite(values), values, np.nan).T)
    return np.asarray(known.ffill().bfill().fillna(1.0).to_numpy().T)
