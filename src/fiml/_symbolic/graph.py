"""Expressions as a graph in which equal subexpressions are one node.

A node is always made after its arguments, so the order of `Node.id` is an order of evaluation.
No function here recurses, so the depth of an expression is not limited by the stack.
"""

import functools
import itertools
import math
import operator
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from fiml._errors import ModelError

MAX_NODES = 500_000
MAX_LAG = 10_000

# What a node depends on.
PARAMETER = 1
TIME = 2
CURRENT = 4  # an unlagged series

_FOLDED: dict[str, Callable[..., float]] = {
    "power": math.pow,
    "log": math.log,
    "exp": math.exp,
    "sqrt": math.sqrt,
    "abs": abs,
    "min": min,
    "max": max,
}
_ids = itertools.count()
_by_id = operator.attrgetter("id")


class Calendar(NamedTuple):
    """`pulse`, `step` or `trend`, with its period as the user wrote it."""

    kind: str
    period: str

    def __str__(self) -> str:
        return f"{self.kind}({self.period})"


class Onset(NamedTuple):
    """A series that is 1 from the first period in which these (series, lag) all exist."""

    reads: tuple[tuple[str, int], ...]


@dataclass(frozen=True)
class SampleStart:
    """A series that is 1 from the first period of an equation's sample."""

    equation: int


@dataclass(frozen=True)
class Shock:
    """A series that is added to the right side of an equation or identity when it is solved."""

    relation: int


Source = str | Calendar | Onset | SampleStart | Shock


class Node:
    """`data` is a number's value, a parameter's name, a series' (source, lag), the weights of a
    sum, the length of a lag or a delay, or whether a filter starts steady."""

    __slots__ = ("args", "data", "flags", "id", "op")

    def __init__(self, op: str, args: tuple["Node", ...], data: Any, flags: int) -> None:
        self.op, self.args, self.data, self.flags = op, args, data, flags
        self.id = next(_ids)


def below(
    roots: Iterable[Node],
    flags: int = 0,
    children: Callable[[Node], Iterable[Node]] = operator.attrgetter("args"),
) -> list[Node]:
    """The roots and all beneath them that have `flags`, in order of evaluation."""
    seen = {root for root in roots if root.flags & flags == flags}
    stack = list(seen)
    while stack:
        for child in children(stack.pop()):
            if child not in seen and child.flags & flags == flags:
                seen.add(child)
                stack.append(child)
    return sorted(seen, key=_by_id)


def left_to_right(root: Node, enter: Callable[[Node], object]) -> Iterable[Node]:
    """Each node once, in the order of writing, going beneath only those that `enter` accepts."""
    seen, stack = set(), [root]
    while stack:
        node = stack.pop()
        if node not in seen:
            seen.add(node)
            yield node
            if enter(node):
                stack.extend(reversed(node.args))


def parameters_in(*roots: Node) -> list[str]:
    return [node.data for node in below(roots, PARAMETER) if node.op == "parameter"]


class Lags(dict[Source, tuple[int, int]]):
    """The shortest and the longest lag at which each source is read."""

    @functools.cached_property
    def deepest(self) -> int:
        """The longest lag of any series of the data."""
        return max((high for name, (_, high) in self.items() if isinstance(name, str)), default=0)


def lags_in(roots: Iterable[Node]) -> Lags:
    roots = list(roots)
    reach = dict.fromkeys(roots, (0, 0))
    found = Lags()
    for node in reversed(below(roots, TIME)):
        low, high = reach[node]
        if node.op == "series":
            source, lag = node.data
            known = found.get(source, (low + lag, high + lag))
            found[source] = min(known[0], low + lag), max(known[1], high + lag)
        elif node.op == "lag":
            low, high = low + node.data, high + node.data
        for child in node.args:
            known = reach.get(child, (low, high))
            reach[child] = min(known[0], low), max(known[1], high)
    return found


class Graph:
    """Makes nodes, simplifying as it goes.

    A product is kept as weight * (scalar * series), so that the part that holds no parameter is
    one node, which is computed once and can serve as an instrument.
    """

    def __init__(self, parent: "Graph | None" = None) -> None:
        """A graph with a parent shares its nodes, and adds none to it."""
        self._nodes: dict[tuple[Any, ...], Node] = dict(parent._nodes) if parent else {}
        self._shifted: dict[tuple[Node, int], Node] = {}
        self.zero, self.one = self.number(0.0), self.number(1.0)

    def _make(self, op: str, args: tuple[Node, ...], data: Any = None, flags: int = 0) -> Node:
        key = (op, args, data)
        node = self._nodes.get(key)
        if node is None:
            if len(self._nodes) >= MAX_NODES:
                raise ModelError(
                    f"The model is too large: with its definitions expanded and its derivatives"
                    f" taken, it has more than {MAX_NODES:,} distinct terms."
                )
            for arg in args:
                flags |= arg.flags
            if op in ("lag", "delay"):
                flags &= ~CURRENT
            node = self._nodes.setdefault(key, Node(op, args, data, flags))
        return node

    def number(self, value: float) -> Node:
        return self._make("number", (), float(value))

    def parameter(self, name: str) -> Node:
        return self._make("parameter", (), name, PARAMETER)

    def series(self, source: Source, lag: int = 0) -> Node:
        current = lag == 0 and isinstance(source, str)
        return self._make("series", (), (source, _checked(lag)), TIME | CURRENT * current)

    def sum(self, terms: Iterable[tuple[float, Node]]) -> Node:
        """The sum of weight * node."""
        merged: dict[Node, float] = {}
        for weight, node in terms:
            if node.op == "number":
                weight, node = weight * node.data, self.one
            elif node.op == "sum" and len(node.args) == 1:
                weight, node = weight * node.data[0], node.args[0]
            merged[node] = merged.get(node, 0.0) + weight
        if 0.0 in merged.values():
            merged = {node: weight for node, weight in merged.items() if weight}
        if len(merged) <= 1:
            node, weight = next(iter(merged.items()), (self.one, 0.0))
            if weight == 1.0:
                return node
            if node is self.one:
                return self.number(weight)
        return self._make("sum", tuple(merged), tuple(merged.values()))

    def add(self, *nodes: Node) -> Node:
        return self.sum((1.0, node) for node in nodes)

    def subtract(self, a: Node, b: Node) -> Node:
        return self.sum(((1.0, a), (-1.0, b)))

    def scale(self, weight: float, node: Node) -> Node:
        return node if weight == 1.0 else self.sum(((weight, node),))

    def _split(self, node: Node) -> tuple[float, Node, Node]:
        weight = 1.0
        if node.op == "number":
            return node.data, self.one, self.one
        if node.op == "sum" and len(node.args) == 1:
            weight, node = node.data[0], node.args[0]
        if not node.flags & TIME:
            return weight, node, self.one
        if node.op == "product" and not node.args[0].flags & TIME:
            return weight, node.args[0], node.args[1]
        return weight, self.one, node

    def _times(self, a: Node, b: Node) -> Node:
        return b if a is self.one else a if b is self.one else self._make("product", (a, b))

    def _over(self, a: Node, b: Node) -> Node:
        return a if b is self.one else self._make("quotient", (a, b))

    def multiply(self, a: Node, b: Node) -> Node:
        (wa, sa, xa), (wb, sb, xb) = self._split(a), self._split(b)
        return self.scale(wa * wb, self._times(self._times(sa, sb), self._times(xa, xb)))

    def divide(self, a: Node, b: Node) -> Node:
        if b is self.zero:
            return self._make("quotient", (a, b))
        (wa, sa, xa), (wb, sb, xb) = self._split(a), self._split(b)
        return self.scale(wa / wb, self._times(self._over(sa, sb), self._over(xa, xb)))

    def call(self, op: str, *args: Node) -> Node:
        """A power or a function. Besides those of the language there are `sign(a)`,
        `select(a, b, c)` for b if a >= 0 else c, and `guarded(a, b)` for 0 if a = 0 else a*b."""
        if op in _FOLDED and all(arg.op == "number" for arg in args):
            try:
                return self.number(_FOLDED[op](*(arg.data for arg in args)))
            except (ValueError, OverflowError):
                pass  # Left as it is, to be reported in context when it is evaluated.
        if op == "power" and args[1].op == "number":
            base, exponent = args[0], args[1].data
            if exponent in (0.0, 1.0):
                return base if exponent else self.one
        elif op == "select" and args[1] is args[2]:
            return args[1]
        elif op == "guarded" and self.zero in args:
            return self.zero
        return self._make(op, args)

    def lag(self, node: Node, periods: int) -> Node:
        """The node some periods earlier. One that holds parameters is not computed again."""
        if not periods or not node.flags & TIME:
            return node
        if not node.flags & PARAMETER:
            return self.shift(node, periods)
        if node.op == "lag":
            node, periods = node.args[0], periods + node.data
        return self._make("lag", (node,), _checked(periods))

    def filter(self, x: Node, start: Node, denominator: Sequence[Node], steady: bool) -> Node:
        """x / (1 + a1 L + ... + ap L^p), from the period in which the series `start` becomes 1.

        Before that, x and the result were zero or, if `steady`, constant.
        """
        if x is self.zero:
            return x
        if not x.flags & TIME:
            x = self.multiply(x, start)
        return self._make("filter", (x, start, *denominator), steady)

    def delay(self, filtered: Node, periods: int) -> Node:
        """A lag of a filter that reads its presample values, and so needs no earlier data."""
        if not periods or filtered is self.zero:
            return filtered
        return self._make("delay", (filtered,), _checked(periods))

    def shift(self, root: Node, periods: int) -> Node:
        """The node some periods earlier, with the lag moved down to its series."""
        done = self._shifted
        if (root, periods) not in done:
            for node in below([root], TIME, lambda n: () if (n, periods) in done else n.args):
                if node.op == "series":
                    done[node, periods] = self.series(node.data[0], node.data[1] + periods)
                elif (node, periods) not in done:
                    args = [done.get((arg, periods), arg) for arg in node.args]
                    done[node, periods] = self.rebuild(node, args)
        return done.get((root, periods), root)

    def rebuild(self, node: Node, args: Sequence[Node]) -> Node:
        """The same operation on other arguments."""
        if node.op == "sum":
            return self.sum(zip(node.data, args, strict=True))
        if node.op == "product":
            return self.multiply(*args)
        if node.op == "quotient":
            return self.divide(*args)
        if node.op == "lag":
            return self.lag(args[0], node.data)
        if node.op == "delay":
            return self.delay(args[0], node.data)
        if node.op == "filter":
            return self.filter(args[0], args[1], args[2:], node.data)
        return self.call(node.op, *args)

    def substitute(
        self,
        roots: Sequence[Node],
        parameters: dict[str, Node] | None = None,
        series: dict[str, Node] | None = None,
    ) -> list[Node]:
        """Replace parameters, and series at any lag, by expressions."""
        if not parameters and not series:
            return list(roots)
        new: dict[Node, Node] = {}
        for node in below(roots, 0 if series else PARAMETER):
            if parameters and node.op == "parameter" and node.data in parameters:
                new[node] = parameters[node.data]
            elif series and node.op == "series" and node.data[0] in series:
                new[node] = self.lag(series[node.data[0]], node.data[1])
            elif any(arg in new for arg in node.args):
                new[node] = self.rebuild(node, [new.get(arg, arg) for arg in node.args])
        return [new.get(root, root) for root in roots]


def _checked(lag: int) -> int:
    if lag > MAX_LAG:
        raise ModelError(f"A lag of {lag} periods is too long: the limit is {MAX_LAG:,}.")
    return lag
