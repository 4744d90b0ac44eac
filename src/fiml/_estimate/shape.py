"""How the parameters enter a group's equations: which are thresholds, and which act together.

It is read from the graph alone, and once for each group.
"""

from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from fiml._core.recursion import Tape
from fiml._symbolic import operations as ops
from fiml._symbolic.graph import PARAMETER, TIME, Node, RootWeight, below, lags_in
from fiml._system.groups import EquationGroup
from fiml._system.span import Span, union
from fiml._system.system import System
from fiml._types import Floats, Ints

# These pass a sum on as a sum, so what lies beneath them is not the argument of a function.
_LINEAR = (ops.SUM, ops.PRODUCT, ops.LAG, ops.DELAY, ops.FILTER)


class Crossing(NamedTuple):
    """A series that parameters move through zero, as c does x - c.

    It is the value at the first of its `places` on the tape, less that at the second if there is
    one. `parameters` are all those that it holds, and it is linear in the `shifting` ones. It is
    `sharp` if the equation has a kink or a
    jump where it is zero.
    """

    places: Ints
    schedule: Ints
    parameters: frozenset[int]
    shifting: frozenset[int]
    sharp: bool

    def read(self, tape: Tape, theta: Floats) -> Floats:
        tape.update(theta, self.schedule)
        values = tape.read(self.places)
        return np.asarray(values[0] - values[1] if len(values) > 1 else values[0])

    def zeros(self, tape: Tape, theta: Floats, p: int) -> Floats:
        """For each period, the value of parameter p at which the series is zero."""
        theta = theta.copy()
        theta[p] = 0.0
        at_zero = self.read(tape, theta)
        theta[p] = step = 1.0 + np.abs(at_zero[np.isfinite(at_zero)]).max(initial=0.0)
        return np.asarray(step * at_zero / (at_zero - self.read(tape, theta)))


class Coefficient(NamedTuple):
    """The coefficient of a polynomial 1 + a1 L + ... at a lag is `weight` times a parameter."""

    lag: int
    parameter: int
    weight: float


class Shape:
    """The ways in which a group's parameters enter it.

    Attributes
    ----------
    errors, nodes
        The equations' errors, and all beneath them that holds a parameter.
    crossings
        For a parameter that acts as a location, the series that it shifts.
    kinks
        The crossings that are sharp.
    blocks
        The sets of parameters that one function holds, as a bump does its centre and width.
    is_periodic
        Whether a sine or a cosine holds a parameter.
    autoregressions, polynomials
        The coefficients of each error's own autoregression, and of each polynomial that must be
        stable, so far as they are plain parameters.
    in_jacobian
        The parameters that the likelihood's Jacobian holds.
    lagged_left
        The names of the equations whose right side holds the past of their left.
    """

    def __init__(self, system: System, group: EquationGroup) -> None:
        self._position = system.parameters.position
        self._program = system.tape_map.program
        self.errors = [system.residuals.errors[i] for i in group.members]
        self.nodes = below(self.errors, PARAMETER)
        self._held: dict[Node, frozenset[int]] = {}
        self._linear: dict[Node, frozenset[int]] = {}
        for node in self.nodes:
            self._classify(node)
        self.crossings: dict[int, list[Crossing]] = {}
        self.kinks: list[Crossing] = []
        functions = [node for node in self.nodes if self._is_function(node)]
        self._find_crossings(functions)
        self.is_periodic = any(node.op in (ops.SIN, ops.COS) for node in functions)
        self.blocks = list(dict.fromkeys(self._held[node] for node in functions))

        equations = [system.spec.equations[i] for i in group.members]
        self.autoregressions: list[list[Coefficient]] = []
        for equation in equations:
            own = [term for term in equation.autoregression if term.equation == equation.name]
            nodes = system.parameters.restrict([term.coefficient for term in own])
            plain = self._plain([term.lag for term in own], nodes, -1.0)
            if plain and plain not in self.autoregressions:
                self.autoregressions.append(plain)
        self.polynomials = [
            self._plain(list(range(1, len(one.coefficients) + 1)), one.coefficients, 1.0)
            for one in system.polynomials
            if not set(one.parameters).isdisjoint(group.parameters)
        ]
        entries = (node for (i, _), node in system.jacobian.entries.items() if i in group.members)
        self.in_jacobian = set(system.parameters.positions_in(*entries))
        self._members = group.members
        self._weights = None
        if system.is_weighted:
            weights = (system.graph.series(RootWeight(i)) for i in group.members)
            self._weights = self._program.values(weights)
        self.lagged_left = []
        for equation in equations:
            lagged = {name for name, lag in lags_in([equation.right]).items() if lag.longest > 0}
            if lagged.intersection(lags_in([equation.left]), system.spec.endogenous):
                self.lagged_left.append(equation.name)

    def rows(self, tape: Tape, spans: list[Span]) -> Ints:
        """The periods of a tape that the group uses, given each equation's span on it."""
        span = union(spans[i] for i in self._members)
        rows = np.arange(span.first, span.stop, dtype=np.intc)
        if self._weights is None:
            return rows
        return rows[tape.read(self._weights)[:, rows].any(axis=0)]

    def sharp(self, p: int) -> list[Crossing]:
        return [crossing for crossing in self.crossings.get(p, ()) if crossing.sharp]

    def breakpoints(self, tape: Tape, rows: Ints, theta: Floats, p: int) -> Floats:
        """The values of parameter p at which some period passes a kink or a jump, in order."""
        zeros = np.concatenate([one.zeros(tape, theta, p)[rows] for one in self.sharp(p)])
        zeros = np.unique(zeros[np.isfinite(zeros)])
        # Those that differ by rounding alone are one.
        apart = np.diff(zeros, prepend=-np.inf) > 1e-12 * np.abs(zeros).max(initial=0.0)
        return np.asarray(zeros[apart])

    def _classify(self, node: Node) -> None:
        """Find the parameters that a node holds, and those in each of which it is linear."""
        if node.op is ops.PARAMETER:
            self._held[node] = self._linear[node] = frozenset([self._position[node.data]])
            return
        none: frozenset[int] = frozenset()
        held = [self._held.get(arg, none) for arg in node.args]
        self._held[node] = none.union(*held)
        bent = none.union(*(self._held[a] - self._linear[a] for a in node.args if a in self._held))
        if node.op is ops.PRODUCT:
            bent |= held[0] & held[1]
        elif node.op is ops.QUOTIENT:
            bent |= held[1]
        elif node.op is not ops.SUM and node.op is not ops.LAG:
            bent = self._held[node]
        self._linear[node] = self._held[node] - bent

    def _is_function(self, node: Node) -> bool:
        if node.op is ops.QUOTIENT and not node.args[1].flags & PARAMETER:
            return False
        return bool(node.flags & TIME) and node.op not in _LINEAR

    def _find_crossings(self, functions: list[Node]) -> None:
        for node in functions:
            # An if has the kink of the comparison that it holds.
            if node.op.kinked and node.op is not ops.IF:
                self._add(self._sides(node), sharp=True)
        for node in below(functions, PARAMETER | TIME):
            if node.op is ops.SUM:
                shifts = [self._held.get(arg, ()) for arg in node.args if not arg.flags & TIME]
                self._add([node], sharp=False, among=frozenset().union(*shifts))

    def _sides(self, kink: Node) -> list[Node]:
        """The two series that are equal at a kink, or the one that is zero there."""
        sides = list(kink.args if len(kink.args) == 2 else kink.args[:1])
        sides = [side for side in sides if side.op is not ops.NUMBER or side.data]
        # A factor that is the same in all periods does not move a zero.
        while len(sides) == 1 and sides[0].op in (ops.PRODUCT, ops.QUOTIENT):
            first, second = sides[0].args
            if not second.flags & TIME:
                sides = [first]
            elif not first.flags & TIME and sides[0].op is ops.PRODUCT:
                sides = [second]
            else:
                break
        return sides

    def _add(self, sides: list[Node], sharp: bool, among: frozenset[int] | None = None) -> None:
        program = self._program
        if not all(side in program.value for side in sides):
            return
        moving = [side for side in sides if side in self._held]
        held = frozenset().union(*(self._held[side] for side in moving))
        bent = frozenset().union(*(self._held[side] - self._linear[side] for side in moving))
        shifting = (held if among is None else among) - bent
        if shifting or sharp:
            schedule = program.schedule(sides).instructions
            crossing = Crossing(program.values(sides), schedule, held, shifting, sharp)
            for p in shifting:
                self.crossings.setdefault(p, []).append(crossing)
            if sharp:
                self.kinks.append(crossing)

    def _plain(self, lags: list[int], nodes: list[Node], sign: float) -> list[Coefficient]:
        found = []
        for lag, node in zip(lags, nodes, strict=True):
            weight, term = 1.0, node
            if node.op is ops.SUM and len(node.args) == 1:
                [weight], [term] = node.data, node.args
            if term.op is ops.PARAMETER:
                found.append(Coefficient(lag, self._position[term.data], sign * weight))
        return found


_SHAPES: WeakKeyDictionary[EquationGroup, Shape] = WeakKeyDictionary()


def shape_of(system: System, group: EquationGroup) -> Shape:
    if group not in _SHAPES:
        _SHAPES[group] = Shape(system, group)
    return _SHAPES[group]
