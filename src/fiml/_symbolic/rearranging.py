"""Rearranges an equation for one of its current series."""

from fiml._symbolic.graph import CURRENT, Graph, Node, left_to_right


def current_series(node: Node) -> list[str]:
    """The unlagged series in an expression, in the order of writing."""
    nodes = left_to_right(node, lambda n: n.flags & CURRENT)
    return [n.data[0] for n in nodes if n.op == "series" and n.flags & CURRENT]


def peel(graph: Graph, residual: Node, name: str) -> tuple[Node, Node]:
    """Turn residual = 0 into node = value, undoing the operations around the series one by one.

    `value` does not hold the series. `node` is the series itself, unless it comes in more than
    once, or under an operation that has no single inverse.
    """
    g, node, value = graph, residual, graph.zero
    while len(holding := [k for k, a in enumerate(node.args) if name in current_series(a)]) == 1:
        [k] = holding
        other = node.args[k - 1]
        match node.op:
            case "sum":
                rest = [(-w, arg) for w, arg in zip(node.data, node.args, strict=True)]
                del rest[k]
                value = g.scale(1.0 / node.data[k], g.sum([(1.0, value), *rest]))
            case "product":
                value = g.divide(value, other)
            case "quotient":
                value = g.divide(other, value) if k else g.multiply(value, other)
            case "log":
                value = g.call("exp", value)
            case "exp":
                value = g.call("log", value)
            case "power" if k == 0 and not (other.op == "number" and other.data % 1 == 0):
                value = g.call("power", value, g.divide(g.one, other))
            case _:
                break
        node = node.args[k]
    return node, value
