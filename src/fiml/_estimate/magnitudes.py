"""The sizes that parameters may have, from the units of the data.

It is dimensional analysis, loosely done. The argument of exp is a pure number of order one, so the
b of exp(b*x) is of the order of 1/x. The terms of a sum are alike in size, so the c of x + c is of
the order of x. Sizes that are known pass up the graph, and those that are wanted pass down it.
"""

from typing import NamedTuple

import numpy as np

from fiml._core.recursion import Tape
from fiml._estimate.shape import Shape
from fiml._symbolic import operations as ops
from fiml._symbolic.graph import PARAMETER, TIME, Node
from fiml._system.system import System
from fiml._types import Floats, Ints

_STEPS = 24
# The sizes of a function's argument, of an exponent, and of a term beside another of size one.
_ARGUMENT = np.geomspace(0.1, 100.0, _STEPS)
_EXPONENT = np.geomspace(0.05, 8.0, _STEPS)
_ALIKE = np.geomspace(0.01, 30.0, _STEPS)
# The likelihood of a frequency has a peak for each cycle in the sample. So many trials go to each.
_TO_A_CYCLE = 4
_MOST_FREQUENCIES = 4_000
# A node that is used in more places than this takes its sizes from the first of them.
_USES = 3


class _Known(NamedTuple):
    """The size of an expression lies between `small` and `large`. Its range is `spread`."""

    small: float
    large: float
    spread: float


_ONE = _Known(1.0, 1.0, 1.0)


class _Wanted(NamedTuple):
    """Sizes in order. If `periodic`, they are ranges over the sample, and no finer will do."""

    sizes: Floats
    periodic: bool = False

    def times(self, known: _Known, power: float) -> "_Wanted":
        if self.periodic:
            return _Wanted(self.sizes * known.spread**power, True)
        low, high = sorted([known.small**power, known.large**power])
        return _Wanted(self.sizes * low * (high / low) ** np.linspace(0, 1, len(self.sizes)))

    def raised(self, power: float) -> "_Wanted":
        return _Wanted(np.sort(self.sizes**power), self.periodic)


class Magnitudes:
    """`sizes` has positive values to try for each parameter. The `periodic` are frequencies or
    periods, of which every one must be tried."""

    def __init__(self, system: System, shape: Shape, tape: Tape, rows: Ints) -> None:
        self._rows = rows
        self._tape = tape
        self._program = system.tape_map.program
        self._known: dict[Node, _Known | None] = {}
        for node in shape.nodes:
            self._known[node] = self._infer(node)
        self._wanted: dict[Node, list[_Wanted]] = {}
        for error in shape.errors:
            self._want(error, _Wanted(_ALIKE))
        self.sizes: dict[int, Floats] = {}
        self.periodic: set[int] = set()
        for node in reversed(shape.nodes):
            uses = self._wanted.get(node, [])
            if node.op is not ops.PARAMETER:
                for wanted in uses:
                    self._pass_down(node, wanted)
            elif uses:
                p = system.parameters.position[node.data]
                if periodic := [wanted for wanted in uses if wanted.periodic]:
                    self.periodic.add(p)
                    uses = periodic
                sizes = np.unique(np.concatenate([wanted.sizes for wanted in uses]))
                self.sizes[p] = sizes[np.isfinite(sizes) & (sizes > 0)]

    def _size(self, node: Node) -> _Known | None:
        if node not in self._known:
            self._known[node] = self._measure(node)
        return self._known[node]

    def _measure(self, node: Node) -> _Known | None:
        """The size of a term that holds no parameter."""
        if node not in self._program.value:
            return None
        values = self._tape.read(self._program.values([node]))[0, self._rows]
        low, high = float(np.fmin.reduce(values)), float(np.fmax.reduce(values))
        large = max(-low, high)
        if not 0 < large < np.inf:
            return None
        spread = high - low or large
        return _Known(min(spread, large), large, spread)

    def _infer(self, node: Node) -> _Known | None:
        """The size of an expression that holds parameters, if it does not depend much on them."""
        if not node.flags & TIME:
            return None
        sizes = [self._size(arg) for arg in node.args]
        if node.op is ops.SUM:
            largest = self._largest_term(node)
            shifted = any(arg.flags & (PARAMETER | TIME) == PARAMETER for arg in node.args)
            if largest and shifted:
                return _Known(largest.spread, largest.spread, largest.spread)
            return largest
        if node.op is ops.PRODUCT or node.op is ops.QUOTIENT:
            a, b = sizes
            if a is None or b is None:
                return None
            if node.op is ops.PRODUCT:
                return _Known(a.small * b.small, a.large * b.large, a.spread * b.spread)
            return _Known(a.small / b.large, a.large / b.small, a.spread / b.large)
        if power := _fixed_power(node):
            if sizes[0] is None:
                return None
            small, large, spread = np.array(sizes[0]) ** power
            return _Known(min(small, large), max(small, large), spread)
        if node.op.kinked or node.op in (ops.LAG, ops.DELAY, ops.FILTER):
            return next((size for size in sizes if size), None)
        return _ONE

    def _largest_term(self, total: Node) -> _Known | None:
        terms = []
        for weight, term in zip(total.data, total.args, strict=True):
            if size := self._size(term):
                terms.append((bool(term.flags & TIME), _Known(*(abs(weight) * s for s in size))))
        return max(terms)[1] if terms else None

    def _want(self, node: Node, wanted: _Wanted) -> None:
        if node.flags & PARAMETER:
            uses = self._wanted.setdefault(node, [])
            if len(uses) < _USES and not any(np.array_equal(wanted.sizes, u.sizes) for u in uses):
                uses.append(wanted)

    def _pass_down(self, node: Node, wanted: _Wanted) -> None:
        """Given the sizes that a node should have, say what its arguments should have."""
        if node.op is ops.SUM:
            self._pass_to_terms(node, wanted)
        elif node.op is ops.PRODUCT:
            for factor, other in (node.args, node.args[::-1]):
                self._want(factor, self._beside(factor, other, wanted, -1.0))
        elif node.op is ops.QUOTIENT:
            above, beneath = node.args
            self._want(above, self._beside(above, beneath, wanted, 1.0))
            self._want(beneath, self._beside(beneath, above, wanted.raised(-1.0), 1.0))
        elif power := _fixed_power(node):
            self._want(node.args[0], wanted.raised(1 / power))
        elif node.op is ops.POWER:
            base, exponent = node.args
            rates = _Wanted(_ARGUMENT).times(self._size(exponent) or _ONE, -1.0).sizes
            if exponent.flags & TIME and not base.flags & TIME:
                self._want(base, _Wanted(np.exp(np.concatenate([-rates[::-1], rates]))))
            else:
                self._want(base, _Wanted(_ALIKE))
            self._want(exponent, _Wanted(_ARGUMENT if exponent.flags & TIME else _EXPONENT))
        elif node.op in (ops.SIN, ops.COS):
            count = min(_TO_A_CYCLE * (self._tape.periods - 1) // 2, _MOST_FREQUENCIES)
            cycles = np.arange(1, max(count, 2)) / _TO_A_CYCLE
            self._want(node.args[0], _Wanted(2 * np.pi * cycles, periodic=True))
        elif node.op.kinked or node.op in (ops.LAG, ops.DELAY, ops.FILTER):
            size = self._known[node]
            for arg in node.args:
                self._want(arg, _Wanted(_ALIKE).times(size, 1.0) if size else wanted)
        else:
            for arg in node.args:
                self._want(arg, _Wanted(_ARGUMENT))

    def _beside(self, factor: Node, other: Node, wanted: _Wanted, power: float) -> _Wanted:
        if wanted.periodic and factor.flags & TIME:
            return _Wanted(_ALIKE)
        return wanted.times(self._size(other) or _ONE, power)

    def _pass_to_terms(self, total: Node, wanted: _Wanted) -> None:
        largest = self._largest_term(total) if len(total.args) > 1 else None
        for weight, term in zip(total.data, total.args, strict=True):
            own = wanted
            if wanted.periodic and total.flags & TIME and not term.flags & TIME:
                own = _Wanted(np.linspace(0.1, np.pi, _STEPS))  # It is a phase.
            elif largest and not wanted.periodic:
                own = _Wanted(_ALIKE).times(largest, 1.0)
            self._want(term, _Wanted(own.sizes / abs(weight), own.periodic))


def _fixed_power(node: Node) -> float:
    """The exponent of a power that has a number for it, or else zero."""
    if node.op is ops.SQRT:
        return 0.5
    if node.op is ops.POWER and node.args[1].op is ops.NUMBER:
        return float(node.args[1].data)
    return 0.0
