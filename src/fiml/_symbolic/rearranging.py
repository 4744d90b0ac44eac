"""The rearranging of an equation for one of its current series."""

from fiml._symbolic import operations as ops
from fiml._symbolic.graph import CURRENT, Graph, Node, left_to_right


def current_series(node: Node) -> list[str]:
    """The unlagged series in an expression, in the order of writing."""
    nodes = left_to_right(node, lambda n: n.flags & CURRENT)
    return [n.data.source for n in nodes if n.op is ops.SERIES and n.flags & CURRENT]


def peel(graph: Graph, residual: Node, name: str) -> tuple[Node, Node]:
    """Turn residual = 0 into node = value, undoing the operations around the series one by one.

    `value` does not hold the series. `node` is the series itself, unless it comes in more than
    once, or under an operation that has no single inverse.
    """
    node = residual
    value = graph.zero
    while node.op.inverse:
        holding = [k for k, arg in enumerate(node.args) if name in current_series(arg)]
        if len(holding) != 1:
            break
        [k] = holding
        undone = node.op.inverse(graph, node, k, value)
        if undone is None:
            break
        node = node.args[k]
        value = undone
    return node, value
