"""The compiling of expressions into the flat arrays that the core's tape runs."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from fiml._core.recursion import Code, Tape
from fiml._core.recursion import Operation as Opcode
from fiml._symbolic import operations as ops
from fiml._symbolic.derivatives import Differentiator
from fiml._symbolic.graph import PARAMETER, TIME, Graph, Node, Source, below
from fiml._types import Floats, Input, Ints

_NO_DATA = np.empty((0, 1))
# This stands for a factor that a term lacks.
_ABSENT = -1
# An instruction with this reach runs over all earlier periods.
_ALL_PERIODS = -1

# A term is weight * scalar * series. Either node may be None, for one.
_Term = tuple[float, Node | None, Node | None]


class _Memory(NamedTuple):
    # Each node's row and lag on the tape. Scalar k has the row -1 - k.
    places: dict[Node, tuple[int, int]]
    scalars: list[float]
    rows: int


class Schedule(NamedTuple):
    instructions: Ints
    # Where each stage ends among them.
    ends: list[int]


def integers(rows: Sequence[Sequence[int]], width: int) -> Ints:
    """A table for the core, which has its width even when it has no rows."""
    return np.array(rows, dtype=np.intc).reshape(-1, width)


def _term(weight: float, node: Node) -> _Term:
    if not node.flags & TIME:
        return weight, node, None
    if node.op is ops.PRODUCT:
        scalar, series = node.args
        if not scalar.flags & TIME:
            return weight, scalar, series
    return weight, None, node


def _terms(node: Node) -> list[_Term]:
    """Return the terms of a sum, of a scalar times a series, or of a filter. Others have none."""
    if node.op is ops.SUM:
        return list(map(_term, node.data, node.args))
    if node.op is ops.PRODUCT:
        weight, scalar, series = _term(1.0, node)
        if scalar and series:
            return [(weight, scalar, series)]
    if node.op is ops.FILTER:
        x, start, *denominator = node.args
        return [(1.0, None, x), (1.0, None, start), *((1.0, a, None) for a in denominator)]
    return []


class Program:
    """A program holds the code that computes `outputs`. Its inputs are `sources`, in order."""

    def __init__(self, outputs: Iterable[Node], parameters: Sequence[str]) -> None:
        self._operands: dict[Node, Sequence[Node]] = {}
        self._sums: dict[Node, list[_Term]] = {}
        nodes = below(outputs, children=self._find_operands)
        self.value = {node: k for k, node in enumerate(nodes)}
        self.sources: list[Source] = list(
            dict.fromkeys(node.data.source for node in nodes if node.op is ops.SERIES)
        )
        self._instruction: dict[Node, int] = {}
        self.code = self._assemble(nodes, parameters)

    def _find_operands(self, node: Node) -> Sequence[Node]:
        operands: Sequence[Node] = node.args
        if terms := _terms(node):
            self._sums[node] = terms
            operands = [
                factor for _, scalar, series in terms for factor in (scalar, series) if factor
            ]
        self._operands[node] = operands
        return operands

    def _reaches(self, nodes: list[Node]) -> dict[Node, int]:
        """Find how many periods before the sample each node is needed."""
        reach = dict.fromkeys(nodes, 0)
        for node in reversed(nodes):
            needed = reach[node]
            if node.op.looks_back:
                needed += node.data
            if needed:
                for operand in self._operands[node]:
                    reach[operand] = max(reach[operand], needed)
        return reach

    def _lay_out(self, nodes: list[Node], parameters: Sequence[str]) -> _Memory:
        position = {name: k for k, name in enumerate(parameters)}
        row_of = {source: k for k, source in enumerate(self.sources)}
        rows = len(self.sources)
        scalars = [0.0] * len(parameters)
        places: dict[Node, tuple[int, int]] = {}
        for node in nodes:
            if node.op is ops.PARAMETER:
                places[node] = (-1 - position[node.data], 0)
            elif node.op is ops.SERIES:
                places[node] = (row_of[node.data.source], node.data.lag)
            elif node.op.looks_back:
                row, lag = places[node.args[0]]
                places[node] = (row, lag + node.data)
            elif node.flags & TIME:
                places[node] = (rows, 0)
                rows += 1
            else:
                places[node] = (-1 - len(scalars), 0)
                scalars.append(node.data if node.op is ops.NUMBER else 0.0)
        return _Memory(places, scalars, rows)

    def _assemble(self, nodes: list[Node], parameters: Sequence[str]) -> Code:
        value = self.value
        reach = self._reaches(nodes)
        filters = [node for node in nodes if node.op is ops.FILTER]
        filtered = set(below(filters, TIME))
        instructions: list[Sequence[int]] = []
        terms: list[tuple[int, int]] = []
        weights: list[float] = []
        for node in nodes:
            opcode = node.op.opcode
            if opcode is None:
                continue
            if node in self._sums:
                # The operands are where its terms begin and end, and whether it starts steady.
                a = len(terms)
                for weight, scalar, series in self._sums[node]:
                    left = value[scalar] if scalar else _ABSENT
                    right = value[series] if series else _ABSENT
                    terms.append((left, right))
                    weights.append(weight)
                b = len(terms)
                if node.op is ops.FILTER:
                    c = node.data
                else:
                    opcode = Opcode.SUM
                    c = False
            else:
                # The core always reads three operands, so fewer are repeated.
                a, b, c, *_ = [value[arg] for arg in node.args] * 3
            periods = _ALL_PERIODS if node in filtered else reach[node]
            self._instruction[node] = len(instructions)
            instructions.append((opcode, value[node], a, b, c, periods))

        memory = self._lay_out(nodes, parameters)
        setup = [k for node, k in self._instruction.items() if not node.flags & PARAMETER]
        lags = {node: place[1] for node, place in memory.places.items()}
        longest = max((reach[node] + max(lag, 0) for node, lag in lags.items()), default=0)
        if filters:
            # A filter that is led starts that much sooner, perhaps before the data do.
            longest += max(0, -min(lags.values()))
        return Code(
            instructions=integers(instructions, 6),
            terms=integers(terms, 2),
            weights=np.array(weights, dtype=float),
            places=integers(list(memory.places.values()), 2),
            scalars=np.array(memory.scalars, dtype=float),
            setup=np.array(setup, dtype=np.intc),
            nparameters=len(parameters),
            ninputs=len(self.sources),
            nrows=memory.rows,
            reach=longest + max((len(node.args) for node in filters), default=0),
            recursive=bool(filters),
        )

    def values(self, nodes: Iterable[Node]) -> Ints:
        return np.array([self.value[node] for node in nodes], dtype=np.intc)

    def operands(self, node: Node) -> Sequence[Node]:
        """Return the nodes that a node's instruction reads."""
        return self._operands[node]

    def instructions(self, nodes: Iterable[Node]) -> Ints:
        """Return the instructions that compute just these nodes, in order of evaluation."""
        found = sorted(self._instruction[node] for node in nodes if node in self._instruction)
        return np.array(found, dtype=np.intc)

    def schedule(self, *stages: Iterable[Node]) -> Schedule:
        """Find the instructions that bring each stage up to date, given the stages before it."""
        ordered: dict[Node, None] = {}
        ends = []
        for stage in stages:
            needed = below(stage, PARAMETER, lambda n: () if n in ordered else self._operands[n])
            ordered.update((node, None) for node in needed if node in self._instruction)
            ends.append(len(ordered))
        instructions = [self._instruction[node] for node in ordered]
        return Schedule(np.array(instructions, dtype=np.intc), ends)


class Evaluator:
    """An evaluator computes a fixed list of expressions."""

    def __init__(self, nodes: Sequence[Node], parameters: Sequence[str]) -> None:
        self._program = Program(nodes, parameters)
        self._values = self._program.values(nodes)
        self._schedule = self._program.schedule(nodes).instructions
        self.sources = self._program.sources

    def __call__(
        self,
        theta: Floats,
        data: Floats = _NO_DATA,
        inputs: list[Input] | None = None,
        first: int = 0,
        periods: int = 1,
    ) -> Floats:
        """Return a row for each expression. `inputs` are the `sources`, as a `Tape` takes them."""
        tape = Tape(self._program.code, data, inputs, first, periods)
        tape.update(theta, self._schedule)
        return tape.read(self._values)


class Linearization:
    """A linearization computes expressions in parameters alone, with their derivatives."""

    def __init__(self, graph: Graph, nodes: Sequence[Node], parameters: Sequence[str]) -> None:
        position = {name: k for k, name in enumerate(parameters)}
        differentiate = Differentiator.in_parameters(graph)
        slopes = {
            (k, position[parameter.data]): slope
            for k, node in enumerate(nodes)
            for parameter, slope in differentiate(node).items()
        }
        self._evaluate = Evaluator([*nodes, *slopes.values()], parameters)
        self._count = len(nodes)
        self._places = tuple(integers(list(slopes), 2).T)

    def __call__(self, theta: Floats) -> tuple[Floats, Floats]:
        values = self._evaluate(theta)[:, 0]
        slopes = np.zeros((self._count, len(theta)))
        slopes[self._places] = values[self._count :]
        return values[: self._count], slopes
