"""The objective and the constraints in each period, as functions of the paths that they read."""

from collections.abc import Sequence

import numpy as np

from fiml._control.goals import Goals
from fiml._core.base import Status
from fiml._errors import DataError, SolutionError
from fiml._solve import terminal
from fiml._solve.linearized import Linearized
from fiml._solve.path_equations import PathEquations
from fiml._symbolic import operations as ops
from fiml._symbolic.graph import LEAD, Graph, Node, below, lags_in
from fiml._system.dataset import Dataset
from fiml._system.span import Span
from fiml._types import Floats


class Terms:
    """The first term is the loss, and each of the others is a constraint's slack.

    `series` are those of the `moving` series that the terms read. Their paths over the `span`
    replace the data, and after it they follow the terminal `rule`. The terms are differentiated as
    the unknowns of a small model, so that they may hold any lag, lead or lag operator.
    """

    def __init__(
        self, goals: Goals, moving: Sequence[str], data: Dataset, span: Span, rule: str
    ) -> None:
        graph = goals.graph
        lags = lags_in(goals.nodes)
        self.series = [name for name in moving if name in lags]
        self._labels = ["The objective", *(one.text for one in goals.constraints)]
        self._span = span
        self._periods = data.periods

        table = data.table.padded(span.stop + lags.farthest)
        nodes = goals.nodes
        if rule != "data":
            table = terminal.extended(table, list(lags.leads(table.row)), span.stop, rule)
            nodes = _with_rule(graph, nodes, self.series, rule)
        loss, *sides = nodes
        pairs = list(zip(sides[::2], sides[1::2], strict=True))
        self._terms = [loss, *(graph.subtract(greater, lesser) for lesser, greater in pairs)]
        self._sizes = [graph.call(ops.ABS, loss)]
        self._sizes += [graph.add(*(graph.call(ops.ABS, side) for side in two)) for two in pairs]

        names = [f"`term {k}`" for k in range(len(self._terms))]
        rows = np.arange(table.periods.count)
        added = {name: np.zeros(len(rows)) for name in names}
        added[terminal.AFTER] = (rows >= span.stop).astype(float)
        for name in self.series:
            added[name] = table.values[table.row[name]].copy()
            added[name][span.rows] = 1.0
        self._data = data.with_table(table.with_series(added))
        residuals = [
            graph.subtract(graph.series(name), term)
            for name, term in zip(names, self._terms, strict=True)
        ]
        parameters = data.system.parameters.independent
        also = [*self._terms, *self._sizes]
        equations = PathEquations(graph, residuals, names, parameters, self.series, also=also)
        self._linearized = Linearized(equations, self._data, span)

    def move_to(self, theta: Floats, paths: Floats) -> None:
        """Put in the paths [series, periods]."""
        for name, path in zip(self.series, paths, strict=True):
            self._linearized.set(name, path)
        self._linearized.move_to(theta, np.zeros((len(self._terms), self._span.length)))

    def evaluate(self, nodes: list[Node], theta: Floats, paths: Floats) -> Floats:
        """Any parts of the terms, on some paths. They are compiled anew."""
        series = {name: self._data.series(name).copy() for name in self.series}
        for values, path in zip(series.values(), paths, strict=True):
            values[self._span.rows] = path
        data = self._data.with_table(self._data.table.with_series(series))
        return data.evaluate(nodes, theta, self._span)

    def values(self) -> Floats:
        """The terms [terms, periods], which may hold NaN."""
        return self._linearized.read(self._terms)

    def sizes(self) -> Floats:
        """The size of what each term compares, against which its rounding is judged."""
        return self._linearized.read(self._sizes)

    def forward(self, moves: Floats) -> Floats:
        """The derivatives [terms, periods, directions], given those of the paths."""
        self._factor()
        return self._linearized.forward(inputs=moves)

    def backward(self, weights: Floats) -> Floats:
        """The gradient [series, periods] of the sum of the terms times `weights`."""
        self._factor()
        return self._linearized.backward(weights).inputs

    def _factor(self) -> None:
        if self._linearized.factor() != Status.OK:
            raise SolutionError("The objective or a constraint has no finite slope.")

    def require_finite(self, values: Floats, what: str) -> None:
        """Check some values [terms, periods], and name the first period that lacks one."""
        if not np.isfinite(values).all():
            period, term = np.argwhere(~np.isfinite(values.T))[0]
            label = self._periods.label(self._span.first + int(period))
            raise SolutionError(f"{self._labels[term]} has no finite {what} in {label}.")

    def require_data(self) -> None:
        """If a term lacks a value because the data do, say which."""
        span = self._span
        lacking = np.flatnonzero(~np.isfinite(self.values()).all(axis=1))
        for k in lacking:
            for name, lag in lags_in([self._terms[k]]).items():
                if not isinstance(name, str):
                    continue
                values = self._data.series(name)
                for row in range(span.first - lag.longest, span.stop - lag.shortest):
                    if row < 0 or np.isnan(values[row]):
                        raise self._missing(name, row, self._labels[k])

    def _missing(self, name: str, row: int, reader: str) -> DataError:
        message = f"{reader} needs {name} in {self._periods.label(row)}, where it is missing."
        if row >= self._span.stop:
            message += ' Add it to the data, end the sample sooner, or use terminal="constant".'
        return DataError(message)


def _with_rule(graph: Graph, roots: list[Node], names: list[str], rule: str) -> list[Node]:
    """The expressions, in which the leads of some series follow a rule after the sample."""
    new: dict[Node, Node] = {}
    for node in below(roots, LEAD):
        if node.op is not ops.SERIES:
            new[node] = graph.rebuild(node, [new.get(arg, arg) for arg in node.args])
        elif node.data.source in names:
            name = node.data.source
            before, last = graph.series(name, 1), graph.series(name)
            for lead in range(1, 1 - node.data.lag):
                ruled = terminal.next_value(graph, last, before, rule)
                after = graph.series(terminal.AFTER, -lead)
                before, last = last, graph.call(ops.IF, after, ruled, graph.series(name, -lead))
            new[node] = last
    return [new.get(root, root) for root in roots]
