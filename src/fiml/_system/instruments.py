"""Each equation's instruments. The default is a constant and the predetermined terms."""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

from fiml._language.lag_operators import impulse_response
from fiml._language.specification import Equation, Specification
from fiml._symbolic import operations as ops
from fiml._symbolic.graph import (
    CURRENT,
    LEAD,
    PARAMETER,
    TIME,
    Graph,
    Node,
    Onset,
    below,
    lags_in,
    left_to_right,
)
from fiml._symbolic.program import Program
from fiml._system.polynomials import lags_used
from fiml._system.residuals import Observe
from fiml._types import Ints


class InstrumentSet(NamedTuple):
    nodes: list[Node]
    values: Ints


class _Chosen:
    """Each equation's instruments. A list is made when it is asked for, since all of them together
    grow with the square of the model.

    `parts` has some instruments of each equation, and whether the `common` ones follow them.
    """

    def __init__(self, common: list[Node]) -> None:
        self.common = common
        self.parts: list[tuple[list[Node], bool]] = []

    def __getitem__(self, i: int) -> list[Node]:
        nodes, shares = self.parts[i]
        return list(dict.fromkeys(nodes + self.common)) if shares else nodes

    def __iter__(self) -> Iterator[list[Node]]:
        return (self[i] for i in range(len(self.parts)))


class Instruments:
    """`chosen[i]` are the instruments of equation i.

    If they are the default, the first `own[i]` of them come from the equation itself.
    """

    def __init__(self, graph: Graph, spec: Specification, observe: Observe) -> None:
        self._graph = graph
        self._spec = spec
        self._by_name = {equation.name: equation for equation in spec.equations}
        sides = [side for relation in spec.relations for side in (relation.left, relation.right)]
        self._simultaneous = {graph.series(name) for name in spec.endogenous}
        ahead = below(sides, LEAD)
        series = (node for node in ahead if node.op is ops.SERIES)
        leads = {node for node in series if node.data.source in spec.endogenous}
        self._simultaneous |= leads
        for node in below(sides, TIME if leads else CURRENT):
            if node.flags & (CURRENT | LEAD) and not self._simultaneous.isdisjoint(node.args):
                self._simultaneous.add(node)

        def usable(nodes: list[Node]) -> list[Node]:
            return [node for node in dict.fromkeys(observe(nodes)) if not node.flags & PARAMETER]

        def known(nodes: list[Node]) -> list[Node]:
            """A lag of an endogenous lead may still not lie in the past."""
            if not leads:
                return nodes
            return [node for node in nodes if _is_predetermined(node, spec.endogenous)]

        defaulted = any(equation.instruments is None for equation in spec.equations)
        common = []
        if defaulted:
            exact = self._of_rational_lags([identity.residual for identity in spec.identities])
            common = usable(known(self._terms(sides, self._simultaneous) + exact))
        self.chosen = _Chosen(common)
        self.own: list[int] = []
        for equation in spec.equations:
            if equation.instruments is None:
                own = usable(known(self._own(equation)))
                self.chosen.parts.append((own, True))
                self.own.append(len(own))
            else:
                self.chosen.parts.append((usable(equation.instruments), False))
                self.own.append(0)
        self.all_nodes = [*common, *(node for nodes, _ in self.chosen.parts for node in nodes)]

    def locate(self, program: Program, pooled: bool) -> list[InstrumentSet]:
        """A set for each equation; equal sets are one object. `pooled` unites the default ones."""
        chosen = self.chosen
        if pooled and (default := [i for i, (_, shares) in enumerate(chosen.parts) if shares]):
            first = chosen[default[0]]
            others = [node for i in default for node in chosen.parts[i][0]]
            pool = _Chosen(list(dict.fromkeys(first + others)))
            pool.parts = [([], True) if shares else (own, False) for own, shares in chosen.parts]
            chosen = pool
        common = set(chosen.common)
        known: dict[frozenset[Node], InstrumentSet] = {}
        # Those that have the common instruments are told apart by the rest, which are few.
        by_the_rest: dict[tuple[frozenset[Node], bool], InstrumentSet] = {}
        found = []
        for i, (own, shares) in enumerate(chosen.parts):
            key = frozenset(node for node in own if not shares or node not in common), shares
            if key not in by_the_rest:
                nodes = chosen[i]
                new = InstrumentSet(nodes, program.values(nodes))
                by_the_rest[key] = known.setdefault(frozenset(nodes), new)
            found.append(by_the_rest[key])
        return found

    def _own(self, equation: Equation) -> list[Node]:
        """A constant, its predetermined terms, and the lags that its dynamics call for."""
        lagged = [(self._by_name[term.equation], term.lag) for term in equation.autoregression]
        longest = max((lag for _, lag in lagged), default=0)
        lagged += [(equation, longest + k + 1) for k in range(len(equation.moving_average))]
        parts = [([source.left, source.right], lag) for source, lag in lagged]
        return [
            self._graph.one,
            *self._terms([equation.left, equation.right], self._simultaneous),
            *(self._graph.lag(z, lag) for sides, lag in parts for z in self._terms(sides, set())),
            *self._of_rational_lags([equation.residual]),
        ]

    def _of_rational_lags(self, roots: list[Node]) -> list[Node]:
        """As many lags of each operand as its ratio has coefficients, and a path that dies away
        for each starting state."""
        if not roots:
            return []
        g = self._graph
        found = []
        for term in lags_used(self._spec, roots):
            ratio = term.ratio
            if not ratio.denominator:
                continue
            lags = range(1, len(ratio.numerator) + len(ratio.denominator))
            found += [g.lag(z, k) for k in lags for z in self._terms([term.operand], set())]
            if self._spec.scope.presample == "estimate":
                found += [
                    impulse_response(g, term.operand, [g.number(-(0.8 ** (k + 1)))])
                    for k in range(ratio.order)
                ]
        return found

    def _terms(self, sides: Iterable[Node], opened: set[Node]) -> list[Node]:
        """The largest parts of expressions that hold no parameter and are not among `opened`."""
        found = []
        for side in sides:
            # Each term of a side counts alone, even where the whole side is predetermined.
            def is_opened(node: Node, side: Node = side) -> bool:
                if node.op is ops.SUM and (node is side or len(node.args) == 1):
                    return True
                return bool(node.flags & PARAMETER) or node in opened

            for node in left_to_right(side, lambda n: n.op is not ops.LAG and is_opened(n)):
                if node.op is ops.LAG:
                    found += [self._graph.lag(z, node.data) for z in self._terms(node.args, set())]
                elif node.flags & TIME and not is_opened(node) and not _is_onset(node):
                    found.append(node)
        return list(dict.fromkeys(found))


def _is_predetermined(node: Node, endogenous: list[str]) -> bool:
    return all(lags.shortest > 0 for name, lags in lags_in([node]).items() if name in endogenous)


def _is_onset(node: Node) -> bool:
    return node.op is ops.SERIES and isinstance(node.data.source, Onset)
