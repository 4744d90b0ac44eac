"""Compiles expressions into the flat arrays that `fiml._core.tape` runs."""

from collections.abc import Iterable, Sequence

import numpy as np

from fiml._core.tape import Code, Operation, Tape
from fiml._symbolic.derivatives import Differentiator
from fiml._symbolic.graph import PARAMETER, TIME, Graph, Node, Source, below
from fiml._types import Floats, Input, Ints

_OPERATIONS = {
    "product": Operation.PRODUCT,
    "quotient": Operation.QUOTIENT,
    "power": Operation.POWER,
    "log": Operation.LOG,
    "exp": Operation.EXP,
    "sqrt": Operation.SQRT,
    "abs": Operation.ABS,
    "sign": Operation.SIGN,
    "min": Operation.MINIMUM,
    "max": Operation.MAXIMUM,
    "select": Operation.SELECT,
    "guarded": Operation.GUARDED_PRODUCT,
}

_LAGS = ("lag", "delay")
_NO_DATA = np.empty((0, 1))

_Term = tuple[float, Node | None, Node | None]


def integers(rows: Sequence[Sequence[int]], width: int) -> Ints:
    """A table for the core, which has its width even when it has no rows."""
    return np.array(rows, dtype=np.intc).reshape(-1, width)


def _is_scaled(node: Node) -> bool:
    return node.op == "product" and bool(node.flags & TIME) and not node.args[0].flags & TIME


def _terms(node: Node) -> list[_Term] | None:
    """The operands of a sum, as (weight, scalar, series), or of a filter."""
    if _is_scaled(node):
        return [(1.0, node.args[0], node.args[1])]
    if node.op == "filter":
        x, start, *denominator = node.args
        return [(1.0, None, x), (1.0, None, start), *((1.0, a, None) for a in denominator)]
    if node.op != "sum":
        return None
    terms: list[_Term] = []
    for weight, arg in zip(node.data, node.args, strict=True):
        if _is_scaled(arg):
            terms.append((weight, arg.args[0], arg.args[1]))
        else:
            terms.append((weight, None, arg) if arg.flags & TIME else (weight, arg, None))
    return terms


class Program:
    """The code that computes `outputs`. `sources` are its inputs, in order."""

    def __init__(self, outputs: Iterable[Node], parameters: Sequence[str]) -> None:
        self._operands: dict[Node, Sequence[Node]] = {}
        self._sums: dict[Node, list[_Term]] = {}
        nodes = below(outputs, children=self._find_operands)
        self.value = {node: k for k, node in enumerate(nodes)}
        self.sources: list[Source] = list(
            dict.fromkeys(node.data[0] for node in nodes if node.op == "series")
        )
        self._instruction: dict[Node, int] = {}
        self.code = self._assemble(nodes, parameters)

    def _find_operands(self, node: Node) -> Sequence[Node]:
        operands: Sequence[Node] = node.args
        if terms := _terms(node):
            self._sums[node] = terms
            operands = [factor for term in terms for factor in term[1:] if factor]
        self._operands[node] = operands
        return operands

    def _reaches(self, nodes: list[Node]) -> dict[Node, int]:
        """How many periods before the sample each node is needed."""
        reach = dict.fromkeys(nodes, 0)
        for node in reversed(nodes):
            needed = reach[node] + (node.data if node.op in _LAGS else 0)
            if needed:
                for operand in self._operands[node]:
                    reach[operand] = max(reach[operand], needed)
        return reach

    def _assemble(self, nodes: list[Node], parameters: Sequence[str]) -> Code:
        value, reach = self.value, self._reaches(nodes)
        filters = [node for node in nodes if node.op == "filter"]
        whole = set(below(filters, TIME))
        position = {name: k for k, name in enumerate(parameters)}
        row_of = {source: k for k, source in enumerate(self.sources)}
        rows, scalars = len(row_of), [0.0] * len(parameters)
        places: list[tuple[int, int]] = []
        instructions: list[Sequence[int]] = []
        terms: list[tuple[int, int]] = []
        weights: list[float] = []
        for node in nodes:
            if node.op == "parameter":
                places.append((-1 - position[node.data], 0))
            elif node.op == "series":
                places.append((row_of[node.data[0]], node.data[1]))
            elif node.op in _LAGS:
                row, lag = places[value[node.args[0]]]
                places.append((row, lag + node.data))
            elif node.flags & TIME:
                places.append((rows, 0))
                rows += 1
            else:
                places.append((-1 - len(scalars), 0))
                scalars.append(node.data if node.op == "number" else 0.0)
            if not node.args or node.op in _LAGS:
                continue
            if node in self._sums:
                first = len(terms)
                for weight, scalar, series in self._sums[node]:
                    terms.append((value[scalar] if scalar else -1, value[series] if series else -1))
                    weights.append(weight)
                operation = Operation.FILTER if node.op == "filter" else Operation.SUM
                operands = [first, len(terms), node.op == "filter" and node.data]
            else:
                operation, operands = _OPERATIONS[node.op], [value[a] for a in node.args * 3][:3]
            self._instruction[node] = len(instructions)
            instructions.append(
                (operation, value[node], *operands, -1 if node in whole else reach[node])
            )

        setup = [k for node, k in self._instruction.items() if not node.flags & PARAMETER]
        longest = max((reach[node] + places[k][1] for node, k in value.items()), default=0)
        return Code(
            integers(instructions, 6),
            integers(terms, 2),
            np.array(weights, dtype=float),
            integers(places, 2),
            np.array(scalars, dtype=float),
            np.array(setup, dtype=np.intc),
            len(parameters),
            len(row_of),
            rows,
            longest + max((len(node.args) for node in filters), default=0),
            bool(filters),
        )

    def values(self, nodes: Iterable[Node]) -> Ints:
        return np.array([self.value[node] for node in nodes], dtype=np.intc)

    def operands(self, node: Node) -> Sequence[Node]:
        """The nodes that its instruction reads."""
        return self._operands[node]

    def instructions(self, nodes: Iterable[Node]) -> Ints:
        """Those that compute just these nodes, in order of evaluation."""
        found = sorted(self._instruction[node] for node in nodes if node in self._instruction)
        return np.array(found, dtype=np.intc)

    def schedule(self, *stages: Iterable[Node]) -> tuple[Ints, list[int]]:
        """The instructions that bring each stage's nodes up to date, given the stages before it,
        and where each stage ends."""
        ordered: dict[Node, None] = {}
        ends = []
        for stage in stages:
            needed = below(stage, PARAMETER, lambda n: () if n in ordered else self._operands[n])
            ordered.update((node, None) for node in needed if node in self._instruction)
            ends.append(len(ordered))
        return np.array([self._instruction[node] for node in ordered], dtype=np.intc), ends


class Evaluator:
    """Computes a fixed list of expressions."""

    def __init__(self, nodes: Sequence[Node], parameters: Sequence[str]) -> None:
        self._program = Program(nodes, parameters)
        self._values = self._program.values(nodes)
        self._schedule = self._program.schedule(nodes)[0]
        self.sources = self._program.sources

    def __call__(
        self,
        theta: Floats,
        data: Floats = _NO_DATA,
        inputs: list[Input] | None = None,
        first: int = 0,
        periods: int = 1,
    ) -> Floats:
        """A row for each expression. The `inputs` are the `sources`, as a `Tape` takes them."""
        tape = Tape(self._program.code, data, inputs, first, periods)
        tape.update(theta, self._schedule)
        return tape.read(self._values)


class Linearization:
    """Computes expressions in parameters alone, with their derivatives."""

    def __init__(self, graph: Graph, nodes: Sequence[Node], parameters: Sequence[str]) -> None:
        position = {name: k for k, name in enumerate(parameters)}
        differentiate = Differentiator.in_parameters(graph)
        slopes = {
            (k, position[parameter.data]): slope
            for k, node in enumerate(nodes)
            for parameter, slope in differentiate(node).items()
        }
        self._evaluate = Evaluator([*nodes, *slopes.values()], parameters)
        self._count, self._places = len(nodes), tuple(integers(list(slopes), 2).T)

    def __call__(self, theta: Floats) -> tuple[Floats, Floats]:
        values = self._evaluate(theta)[:, 0]
        slopes = np.zeros((self._count, len(theta)))
        slopes[self._places] = values[self._count :]
        return values[: self._count], slopes
