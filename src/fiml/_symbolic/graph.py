"""Expressions as a graph in which equal subexpressions are one node.

A node is always made after its arguments, so the order of `Node.id` is an order of evaluation.
No function here recurses, so the depth of an expression is not limited by the stack.
"""

import functools
import operator
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from fiml._errors import ModelError
from fiml._progress import beat
from fiml._symbolic import operations as ops
from fiml._symbolic.node import Node as Node
from fiml._symbolic.node import Operation

MAX_NODES = 500_000
MAX_LAG = 10_000

# What a node depends on.
PARAMETER = 1
TIME = 2
CURRENT = 4  # a series with no lag or lead
LEAD = 8  # a series with a lead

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


@dataclass(frozen=True)
class RootWeight:
    """A series that is the root of an equation's weight, and zero in the periods left out."""

    equation: int


Source = str | Calendar | Onset | SampleStart | Shock | RootWeight


class Read(NamedTuple):
    """The `data` of a series' node. A lead is a negative lag."""

    source: Source
    lag: int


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
    seen = set()
    stack = [root]
    while stack:
        node = stack.pop()
        if node not in seen:
            seen.add(node)
            yield node
            if enter(node):
                stack.extend(reversed(node.args))


def parameters_in(*roots: Node) -> list[str]:
    return [node.data for node in below(roots, PARAMETER) if node.op is ops.PARAMETER]


def jumps_in(*roots: Node) -> list[Node]:
    """The comparisons that hold a parameter. Each jumps where its two arguments meet."""
    return [node for node in below(roots, PARAMETER) if node.op.jumps]


class LagRange(NamedTuple):
    shortest: int
    longest: int


class Lags(dict[Source, LagRange | Any]):
    """The lags at which each source is read. A lead is a negative lag.

    `roots` are the expressions that read them, if `lags_in` found them.
    """

    roots: Sequence[Node] = ()

    @functools.cached_property
    def deepest(self) -> int:
        """The longest lag of any series of the data, or zero."""
        return max([0, *(high for name, (_, high) in self.items() if isinstance(name, str))])

    @functools.cached_property
    def farthest(self) -> int:
        """The longest lead of any series of the data, or zero."""
        return max([0, *(-low for name, (low, _) in self.items() if isinstance(name, str))])

    @functools.cached_property
    def reach(self) -> tuple[int, int]:
        """Those two. They are all that matters to the sample of data that lack no value."""
        return self.deepest, self.farthest

    def leads(self, names: Iterable[str]) -> dict[str, int]:
        """Those of some series that are read with a lead, each with its longest."""
        if not self.farthest:
            return {}
        return {n: -self[n].shortest for n in names if n in self and self[n].shortest < 0}

    def include(self, source: Source, shortest: int, longest: int) -> None:
        """Widen a source's range to take in these lags."""
        if known := self.get(source):
            shortest = min(shortest, known.shortest)
            longest = max(longest, known.longest)
        self[source] = LagRange(shortest, longest)


def lags_in(roots: Iterable[Node]) -> Lags:
    reach = dict.fromkeys(roots, LagRange(0, 0))
    found = Lags()
    found.roots = list(reach)
    for node in reversed(below(reach, TIME)):
        own = reach[node]
        if node.op is ops.SERIES:
            source, lag = node.data
            found.include(source, own.shortest + lag, own.longest + lag)
        elif node.op is ops.LAG:
            own = LagRange(own.shortest + node.data, own.longest + node.data)
        for child in node.args:
            known = reach.setdefault(child, own)
            if known != own:
                reach[child] = LagRange(
                    min(known.shortest, own.shortest), max(known.longest, own.longest)
                )
    return found


def reads_in(roots: Sequence[Node]) -> list[Read]:
    """Each source at each lag at which it is read. `lags_in` gives only the range, but sooner."""
    shifts = {root: {0} for root in roots}
    found: dict[Read, None] = {}
    for node in reversed(below(roots, TIME)):
        own = shifts[node]
        if node.op is ops.SERIES:
            source, lag = node.data
            found.update((Read(source, lag + shift), None) for shift in sorted(own))
        elif node.op is ops.LAG:
            own = {shift + node.data for shift in own}
        for child in node.args:
            shifts.setdefault(child, set()).update(own)
    return list(reversed(found))


class Graph:
    """A graph makes nodes, and simplifies as it goes.

    A product is kept as weight * (scalar * series), so that the part that holds no parameter is
    one node, which is computed once and can serve as an instrument.
    """

    def __init__(self, parent: "Graph | None" = None) -> None:
        """A graph with a parent shares its nodes, and adds none to it."""
        self._nodes: dict[tuple[Any, ...], Node] = parent.known_nodes() if parent else {}
        self._shifted: dict[tuple[Node, int], Node] = {}
        self.zero = self.number(0.0)
        self.one = self.number(1.0)

    def known_nodes(self) -> dict[tuple[Any, ...], Node]:
        """Return a copy of the index by which a node is found again."""
        return dict(self._nodes)

    def _make(
        self, op: Operation, args: tuple[Node, ...], data: Any = None, flags: int = 0
    ) -> Node:
        key = (op, args, data)
        node = self._nodes.get(key)
        if node is None:
            if len(self._nodes) >= MAX_NODES:
                raise ModelError(
                    f"The model is too large: with its definitions expanded and its derivatives"
                    f" taken, it has more than {MAX_NODES:,} distinct terms."
                )
            if not len(self._nodes) % 1024:
                beat()
            for arg in args:
                flags |= arg.flags
            if op.looks_back:
                flags &= ~CURRENT
            node = self._nodes.setdefault(key, Node(op, args, data, flags))
        return node

    def number(self, value: float) -> Node:
        return self._make(ops.NUMBER, (), float(value))

    def parameter(self, name: str) -> Node:
        return self._make(ops.PARAMETER, (), name, PARAMETER)

    def series(self, source: Source, lag: int = 0) -> Node:
        flags = TIME
        if lag == 0 and isinstance(source, str):
            flags |= CURRENT
        elif lag < 0:
            flags |= LEAD
        return self._make(ops.SERIES, (), Read(source, _checked(lag)), flags)

    def sum(self, terms: Iterable[tuple[float, Node]]) -> Node:
        """The sum of weight * node."""
        merged: dict[Node, float] = {}
        for weight, node in terms:
            if node.op is ops.NUMBER:
                weight *= node.data
                node = self.one
            elif node.op is ops.SUM and len(node.args) == 1:
                weight *= node.data[0]
                [node] = node.args
            merged[node] = merged.get(node, 0.0) + weight
        if 0.0 in merged.values():
            merged = {node: weight for node, weight in merged.items() if weight}
        if len(merged) <= 1:
            node, weight = next(iter(merged.items()), (self.one, 0.0))
            if weight == 1.0:
                return node
            if node is self.one:
                return self.number(weight)
        return self._make(ops.SUM, tuple(merged), tuple(merged.values()))

    def add(self, *nodes: Node) -> Node:
        return self.sum((1.0, node) for node in nodes)

    def subtract(self, a: Node, b: Node) -> Node:
        return self.sum(((1.0, a), (-1.0, b)))

    def scale(self, weight: float, node: Node) -> Node:
        return node if weight == 1.0 else self.sum(((weight, node),))

    def _split(self, node: Node) -> tuple[float, Node, Node]:
        """Write the node as weight * scalar * series."""
        weight = 1.0
        if node.op is ops.NUMBER:
            return node.data, self.one, self.one
        if node.op is ops.SUM and len(node.args) == 1:
            [weight] = node.data
            [node] = node.args
        if not node.flags & TIME:
            return weight, node, self.one
        if node.op is ops.PRODUCT:
            scalar, series = node.args
            if not scalar.flags & TIME:
                return weight, scalar, series
        return weight, self.one, node

    def _times(self, a: Node, b: Node) -> Node:
        if a is self.one:
            return b
        return a if b is self.one else self._make(ops.PRODUCT, (a, b))

    def _over(self, a: Node, b: Node) -> Node:
        return a if b is self.one else self._make(ops.QUOTIENT, (a, b))

    def multiply(self, a: Node, b: Node) -> Node:
        weight_a, scalar_a, series_a = self._split(a)
        weight_b, scalar_b, series_b = self._split(b)
        product = self._times(self._times(scalar_a, scalar_b), self._times(series_a, series_b))
        return self.scale(weight_a * weight_b, product)

    def divide(self, a: Node, b: Node) -> Node:
        if b is self.zero:
            return self._make(ops.QUOTIENT, (a, b))
        weight_a, scalar_a, series_a = self._split(a)
        weight_b, scalar_b, series_b = self._split(b)
        quotient = self._times(self._over(scalar_a, scalar_b), self._over(series_a, series_b))
        return self.scale(weight_a / weight_b, quotient)

    def call(self, op: Operation, *args: Node) -> Node:
        """Apply any operation that has no method of its own here."""
        if op.fold and all(arg.op is ops.NUMBER for arg in args):
            try:
                return self.number(op.fold(*(arg.data for arg in args)))
            except (ValueError, OverflowError):
                pass  # It is left as it is, to be reported in context when it is evaluated.
        if op.shortcut and (simpler := op.shortcut(self, *args)):
            return simpler
        return self._make(op, args)

    def lag(self, node: Node, periods: int) -> Node:
        """The node some periods earlier, or later if `periods` is negative.

        The lag of a node that holds parameters is not computed again. But a lead always moves
        down to the series, and so does a lag of one, since the two may cancel.
        """
        if not periods or not node.flags & TIME:
            return node
        if periods < 0 or node.flags & LEAD or not node.flags & PARAMETER:
            return self.shift(node, periods)
        if node.op is ops.LAG:
            periods += node.data
            [node] = node.args
        return self._make(ops.LAG, (node,), _checked(periods))

    def filter(self, x: Node, start: Node, denominator: Sequence[Node], steady: bool) -> Node:
        """x / (1 + a1 L + ... + ap L^p), from the period in which the series `start` becomes 1.

        Before that, x and the result were zero or, if `steady`, constant.
        """
        if x is self.zero:
            return x
        if not x.flags & TIME:
            x = self.multiply(x, start)
        return self._make(ops.FILTER, (x, start, *denominator), steady)

    def delay(self, filtered: Node, periods: int) -> Node:
        """A lag of a filter that reads its presample values, and so needs no earlier data."""
        if not periods or filtered is self.zero:
            return filtered
        return self._make(ops.DELAY, (filtered,), _checked(periods))

    def shift(self, root: Node, periods: int) -> Node:
        """The node some periods earlier, with the lag moved down to its series."""
        done = self._shifted
        if (root, periods) not in done:
            for node in below([root], TIME, lambda n: () if (n, periods) in done else n.args):
                if node.op is ops.SERIES:
                    done[node, periods] = self.series(node.data.source, node.data.lag + periods)
                elif (node, periods) not in done:
                    args = [done.get((arg, periods), arg) for arg in node.args]
                    done[node, periods] = self.rebuild(node, args)
        return done.get((root, periods), root)

    def rebuild(self, node: Node, args: Sequence[Node]) -> Node:
        """The same operation on other arguments."""
        if node.op is ops.SUM:
            return self.sum(zip(node.data, args, strict=True))
        if node.op is ops.PRODUCT:
            return self.multiply(*args)
        if node.op is ops.QUOTIENT:
            return self.divide(*args)
        if node.op is ops.LAG:
            return self.lag(args[0], node.data)
        if node.op is ops.DELAY:
            return self.delay(args[0], node.data)
        if node.op is ops.FILTER:
            x, start, *denominator = args
            return self.filter(x, start, denominator, node.data)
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
            if parameters and node.op is ops.PARAMETER and node.data in parameters:
                new[node] = parameters[node.data]
            elif series and node.op is ops.SERIES and node.data.source in series:
                new[node] = self.lag(series[node.data.source], node.data.lag)
            elif any(arg in new for arg in node.args):
                new[node] = self.rebuild(node, [new.get(arg, arg) for arg in node.args])
        return [new.get(root, root) for root in roots]


def _checked(lag: int) -> int:
    if abs(lag) > MAX_LAG:
        kind = "lag" if lag > 0 else "lead"
        raise ModelError(f"A {kind} of {abs(lag)} periods is too long: the limit is {MAX_LAG:,}.")
    return lag
