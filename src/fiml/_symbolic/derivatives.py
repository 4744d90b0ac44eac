"""Symbolic differentiation in forward mode, keeping only the derivatives that are not zero."""

from collections.abc import Container

from fiml._symbolic import operations as ops
from fiml._symbolic.graph import CURRENT, PARAMETER, TIME, Graph, Node, below

Gradient = dict[Node, Node]


class Differentiator:
    """It differentiates with respect to some leaves, and remembers what it has done."""

    def __init__(self, graph: Graph, flag: int, leaves: Container[Node] | None = None) -> None:
        """The variables are the leaves that have `flag`, or only those among `leaves`."""
        self._graph = graph
        self._flag = flag
        self._leaves = leaves
        self._known: dict[Node, Gradient] = {}

    @classmethod
    def in_parameters(cls, graph: Graph) -> "Differentiator":
        return cls(graph, PARAMETER)

    @classmethod
    def in_current(cls, graph: Graph, names: list[str]) -> "Differentiator":
        """The variables are the unlagged values of some series."""
        return cls(graph, CURRENT, {graph.series(name) for name in names})

    @classmethod
    def in_series(cls, graph: Graph) -> "Differentiator":
        """The variables are all series at all lags, in expressions that hold no parameter."""
        return cls(graph, TIME)

    def __call__(self, root: Node) -> Gradient:
        known = self._known
        if not root.flags & self._flag:
            return {}
        if root not in known:
            for node in below([root], self._flag, lambda n: () if n in known else n.args):
                if node not in known:
                    known[node] = self._differentiate(node)
        return known[root]

    def _differentiate(self, node: Node) -> Gradient:
        g = self._graph
        if not node.args:
            return {node: g.one} if self._leaves is None or node in self._leaves else {}
        inner = [self._known.get(arg, {}) for arg in node.args]
        if node.op is ops.SUM:
            terms: dict[Node, list[tuple[float, Node]]] = {}
            for weight, gradient in zip(node.data, inner, strict=True):
                for variable, slope in gradient.items():
                    terms.setdefault(variable, []).append((weight, slope))
            result = {variable: g.sum(parts) for variable, parts in terms.items()}
        else:
            variables = {variable: None for gradient in inner for variable in gradient}
            result = {
                variable: self._rule(node, [gradient.get(variable, g.zero) for gradient in inner])
                for variable in variables
            }
        return {variable: slope for variable, slope in result.items() if slope is not g.zero}

    def _rule(self, node: Node, slopes: list[Node]) -> Node:
        if self._flag != PARAMETER and (node.op is ops.FILTER or node.op is ops.DELAY):
            return slopes[0]  # Within one period, only the leading coefficient counts.
        assert node.op.derivative, f"{node.op} has no rule for its derivative"
        return node.op.derivative(self._graph, node, *node.args, *slopes)
