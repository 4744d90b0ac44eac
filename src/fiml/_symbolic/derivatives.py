"""Symbolic differentiation in forward mode, keeping only the derivatives that are not zero."""

from collections.abc import Container

from fiml._symbolic.graph import CURRENT, PARAMETER, TIME, Graph, Node, below

Gradient = dict[Node, Node]


class Differentiator:
    """Differentiates with respect to some leaves of the graph, and remembers what it has done."""

    def __init__(self, graph: Graph, flag: int, leaves: Container[Node] | None = None) -> None:
        """The variables are the leaves that have `flag`, or only those among `leaves`."""
        self._graph, self._flag, self._leaves = graph, flag, leaves
        self._known: dict[Node, Gradient] = {}

    @classmethod
    def in_parameters(cls, graph: Graph) -> "Differentiator":
        return cls(graph, PARAMETER)

    @classmethod
    def in_current(cls, graph: Graph, names: list[str]) -> "Differentiator":
        """With respect to the unlagged values of some series."""
        return cls(graph, CURRENT, {graph.series(name) for name in names})

    @classmethod
    def in_series(cls, graph: Graph) -> "Differentiator":
        """With respect to every series at every lag, in expressions that hold no parameter."""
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
        if node.op == "sum":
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
        g = self._graph
        a, b, da, db = node.args[0], node.args[-1], slopes[0], slopes[-1]
        match node.op:
            case "product":
                if da is g.zero or db is g.zero:
                    return g.multiply(a, db) if da is g.zero else g.multiply(da, b)
                return g.add(g.multiply(da, b), g.multiply(a, db))
            case "quotient":
                return g.divide(da if db is g.zero else g.subtract(da, g.multiply(node, db)), b)
            case "power":
                parts = []
                if da is not g.zero:
                    lower = g.call("power", a, g.subtract(b, g.one))
                    parts.append(g.multiply(g.multiply(b, lower), da))
                if db is not g.zero:
                    parts.append(g.multiply(g.call("guarded", node, g.call("log", a)), db))
                return g.add(*parts)
            case "log":
                return g.divide(da, a)
            case "exp":
                return g.multiply(node, da)
            case "sqrt":
                return g.scale(0.5, g.divide(da, node))
            case "abs":
                return g.multiply(g.call("sign", a), da)
            case "sign":
                return g.zero
            case "min":
                return g.call("select", g.subtract(b, a), da, db)
            case "max":
                return g.call("select", g.subtract(a, b), da, db)
            case "select":
                return g.call("select", a, slopes[1], slopes[2])
            case "guarded":
                return g.add(g.call("guarded", da, b), g.call("guarded", a, db))
            case "lag":
                return g.lag(da, node.data)
            case "delay":
                return g.delay(da, node.data) if self._flag == PARAMETER else da
            case "filter":
                if self._flag != PARAMETER:
                    return da  # Within one period, only the leading coefficient counts.
                moved = [g.multiply(d, g.delay(node, k)) for k, d in enumerate(slopes[2:], 1)]
                x = g.sum([(1.0, da), *((-1.0, term) for term in moved)])
                return g.filter(x, node.args[1], node.args[2:], node.data)
        raise AssertionError(f"no derivative for {node.op}")
