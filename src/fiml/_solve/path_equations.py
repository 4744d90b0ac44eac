"""Differentiates a model's relations in its unknowns at every lag and lead, and compiles them."""

from collections.abc import Container, Iterable, Sequence
from typing import NamedTuple

from fiml._core.recursion import Tape
from fiml._core.solve import Path, PathCurvature, Stack
from fiml._symbolic import operations as ops
from fiml._symbolic.derivatives import Differentiator, Gradient
from fiml._symbolic.graph import TIME, Graph, Node, Source
from fiml._symbolic.program import Program, integers
from fiml._types import Ints

# The value of a place in a period's matrix that has no slope of its own.
_EMPTY = -1


class Entry(NamedTuple):
    """The slope of a row in a column, some periods earlier. A lead is a negative lag."""

    row: int
    column: int
    lag: int
    slope: Node


class _Bend(NamedTuple):
    """The derivative in `other` of a row's slope in `one`. Either may be a parameter."""

    row: int
    one: Node
    other: Node
    value: Node


class PathEquations:
    """Some residuals with their derivatives, for the core's `Stack` and `Path`. It holds no data.

    There are as many `residuals` as `unknowns`. They are also differentiated in the series `inputs`
    and, if `in_parameters`, in the parameters; `twice` adds what second derivatives in those need.
    `also` are further nodes for the `program`.

    A moving average or a rational lag of any of those series is a state: one more unknown, whose
    relation is its recursion. That keeps the Jacobian banded in time.
    """

    def __init__(
        self,
        graph: Graph,
        residuals: Sequence[Node],
        unknowns: Sequence[Source],
        parameters: Sequence[str],
        inputs: Sequence[Source] = (),
        in_parameters: bool = False,
        also: Iterable[Node] = (),
        twice: bool = False,
    ) -> None:
        self.graph = graph = Graph(graph)
        self.residuals = list(residuals)
        self.unknowns = list(unknowns)
        self.inputs = list(inputs)
        self.parameters = list(parameters)
        self._variables = [graph.series(source) for source in unknowns]

        self._by_series = _OverTime(graph, {*unknowns, *inputs})
        self._by_parameter = Differentiator.in_parameters(graph)
        rows = [self._by_series(residual) for residual in residuals]
        bends = self._bends([*rows, *self._by_series.recursions.values()]) if twice else []
        rows += self._by_series.recursions.values()
        self._columns = [*self._variables, *self._by_series.recursions]
        self._entries = _entries(rows, self._columns, graph)
        self._in_inputs = _entries(rows, [graph.series(source) for source in inputs], graph)
        self._in_parameters = self._parameter_entries() if in_parameters else []

        # A state that holds a lead starts to move before the series that it reads do.
        of_states = [e for e in (*self._entries, *self._in_inputs) if e.row >= len(unknowns)]
        self._lead_in = max([0, *(-entry.lag for entry in of_states)])
        self._remembers = any(entry.row >= len(unknowns) for entry in self._in_inputs)
        earlier = [graph.delay(e.slope, self._lead_in) for e in of_states if e.slope.flags & TIME]

        self.slopes = [entry.slope for entry in self._entries]
        further = [entry.slope for entry in (*self._in_inputs, *self._in_parameters)]
        further += [bend.value for bend in bends]
        outputs = [*self._variables, *residuals, *self.slopes, *further, *earlier, *also]
        self.program = Program(outputs, parameters)
        self._current = self._current_pattern()
        self._lagged = self._table([entry for entry in self._entries if entry.lag])
        self._curvatures = self._curvature_table(bends)

    def stack(self, tape: Tape) -> Stack:
        """The Jacobian, as it stands on a tape of the `program`."""
        return Stack(
            tape,
            len(self.unknowns),
            len(self._columns),
            self._current,
            self._lagged,
            self._lead_in,
            self._remembers,
        )

    def path(self, tape: Tape) -> Path:
        return Path(
            self.stack(tape),
            self.program.values(self._variables),
            self._table(self._in_parameters),
            self._table(self._in_inputs),
            len(self.inputs),
        )

    def curvature(self, path: Path, free: Ints) -> PathCurvature:
        """The second derivatives of a path in the parameters that are numbered in `free`."""
        return PathCurvature(path, self._curvatures, free)

    def _bends(self, rows: list[Gradient]) -> list[_Bend]:
        """Differentiate every slope again. The slope of a state in a parameter is a new state."""
        in_parameters = map(self._by_parameter, self.residuals)
        return [
            _Bend(row, one, other, value)
            for row, gradient in (*enumerate(rows), *enumerate(in_parameters))
            for one, slope in gradient.items()
            for other, value in (self._by_series(slope) | self._by_parameter(slope)).items()
        ]

    def _curvature_table(self, bends: list[_Bend]) -> Ints:
        """The rows are the core's `PathBend`, in which the parameters are the last columns."""
        columns = [*self._columns, *map(self.graph.parameter, self.parameters)]
        column_of = {node: k for k, node in enumerate(columns)}
        table = []
        for bend in bends:
            one, lag = _undated(bend.one, self.graph)
            other, other_lag = _undated(bend.other, self.graph)
            if one in column_of and other in column_of:
                value = self.program.value[bend.value]
                table.append((column_of[one], lag, column_of[other], other_lag, bend.row, value))
        return integers(sorted(table), 6)

    def _parameter_entries(self) -> list[Entry]:
        position = {name: k for k, name in enumerate(self.parameters)}
        return [
            Entry(row, position[parameter.data], 0, slope)
            for row, residual in enumerate(self.residuals)
            for parameter, slope in self._by_parameter(residual).items()
        ]

    def _table(self, entries: list[Entry]) -> Ints:
        value = self.program.value
        return integers([(e.row, e.column, e.lag, value[e.slope]) for e in entries], 4)

    def _current_pattern(self) -> Ints:
        """The entries of a period's matrix, with room for what the elimination puts there."""
        value = self.program.value
        pattern = {(e.row, e.column): value[e.slope] for e in self._entries if not e.lag}
        with_leads = {entry.column for entry in self._entries if entry.lag < 0}
        for row in {entry.row for entry in self._entries if entry.lag > 0}:
            for column in with_leads:
                pattern.setdefault((row, column), _EMPTY)
        if self._lead_in or self._remembers:
            for k in range(len(self.unknowns)):
                pattern.setdefault((k, k), _EMPTY)
        return integers([(*place, slope) for place, slope in pattern.items()], 3).T.copy()


def _entries(rows: list[Gradient], columns: list[Node], graph: Graph) -> list[Entry]:
    """The slopes in some series or states, in order of row."""
    column_of = {node: k for k, node in enumerate(columns)}
    entries = []
    for row, gradient in enumerate(rows):
        for variable, slope in gradient.items():
            current, lag = _undated(variable, graph)
            if current in column_of:
                entries.append(Entry(row, column_of[current], lag, slope))
    return entries


def _undated(variable: Node, graph: Graph) -> tuple[Node, int]:
    """A series or a state in its own period, and the lag at which `variable` reads it."""
    if variable.op is ops.SERIES:
        return graph.series(variable.data.source), variable.data.lag
    if variable.op is ops.DELAY:
        return variable.args[0], variable.data
    return variable, 0


class _OverTime(Differentiator):
    """The variables are some series at every lag and lead, and the filters that hold them.

    `recursions` has the gradient of a(L) y - x for each such filter y that it has met.
    """

    def __init__(self, graph: Graph, sources: Container[Source]) -> None:
        super().__init__(graph, TIME)
        self._sources = sources
        self.recursions: dict[Node, Gradient] = {}

    def _differentiate(self, node: Node) -> Gradient:
        g = self._graph
        if node.op is ops.SERIES:
            return {node: g.one} if node.data.source in self._sources else {}
        if not any(self._known.get(arg) for arg in node.args):
            return {}
        if node.op is ops.FILTER:
            self.recursions[node] = self._recursion(node)
            return {node: g.one}
        if node.op is ops.DELAY:
            return self._earlier(node.args[0], node.data)
        if node.op is ops.LAG:
            inner = self._known[node.args[0]].items()
            return {self._lagged(v, node.data): g.lag(slope, node.data) for v, slope in inner}
        return super()._differentiate(node)

    def _lagged(self, variable: Node, periods: int) -> Node:
        current, lag = _undated(variable, self._graph)
        if current.op is ops.SERIES:
            return self._graph.lag(current, lag + periods)
        return self._graph.delay(current, lag + periods)

    def _earlier(self, state: Node, periods: int) -> Gradient:
        """The gradient of a state's earlier value. Before a steady start, that is its first."""
        g = self._graph
        if not state.data:
            return {g.delay(state, periods): g.one}
        started = [g.lag(state.args[1], lag) for lag in range(periods + 1)]
        gradient = {
            g.delay(state, lag): g.subtract(started[lag], started[lag + 1])
            for lag in range(periods)
        }
        return gradient | {g.delay(state, periods): started[periods]}

    def _recursion(self, state: Node) -> Gradient:
        g = self._graph
        x, start, *denominator = state.args
        terms: dict[Node, list[Node]] = {state: [g.one]}
        for lag, coefficient in enumerate(denominator, 1):
            for variable, share in self._earlier(state, lag).items():
                terms.setdefault(variable, []).append(g.multiply(coefficient, share))
        for variable, slope in self._known[x].items():
            terms[variable] = [g.call(ops.IF, start, g.scale(-1.0, slope), g.zero)]
        return {variable: g.add(*parts) for variable, parts in terms.items()}
