"""The default instruments: a constant and the predetermined terms."""

from collections.abc import Iterable

from fiml._symbolic.graph import CURRENT, PARAMETER, TIME, Graph, Node, below, left_to_right


class Terms:
    """Finds the largest parts of expressions that hold no parameter."""

    def __init__(self, graph: Graph, roots: Iterable[Node], endogenous: list[str]) -> None:
        self._graph = graph
        self._simultaneous = {graph.series(name) for name in endogenous}
        for node in below(roots, CURRENT):
            if not self._simultaneous.isdisjoint(node.args):
                self._simultaneous.add(node)

    def is_predetermined(self, node: Node) -> bool:
        return node not in self._simultaneous

    def predetermined(self, *sides: Node) -> list[Node]:
        """The terms that hold no current endogenous variable."""
        return self._find(sides, self._simultaneous)

    def observed(self, *sides: Node) -> list[Node]:
        """All the terms."""
        return self._find(sides, set())

    def _find(self, sides: Iterable[Node], opened: set[Node]) -> list[Node]:
        found = []
        for side in sides:
            # Each term of a side counts alone, even where the whole side is predetermined.
            def is_opened(node: Node, side: Node = side) -> bool:
                if node.op == "sum" and (node is side or len(node.args) == 1):
                    return True
                return bool(node.flags & PARAMETER) or node in opened

            for node in left_to_right(side, lambda n: n.op != "lag" and is_opened(n)):
                if node.op == "lag":
                    found += [
                        self._graph.lag(term, node.data) for term in self.observed(*node.args)
                    ]
                elif node.flags & TIME and not is_opened(node):
                    found.append(node)
        return list(dict.fromkeys(found))
