"""Writes an expression in the model language, for messages and tables."""

from collections.abc import Mapping

from fiml._symbolic.graph import Node

# How tightly an operation binds.
_SUM, _PRODUCT, _POWER, _ATOM = range(4)
_DEEPEST = 6
_MOST_TERMS = 8


def show(node: Node, names: Mapping[Node, str]) -> str:
    """`names` holds the user's own names for nodes. What lies very deep is elided."""
    return _show(node, names, 0, _SUM)


def _show(node: Node, names: Mapping[Node, str], depth: int, needed: int) -> str:
    if node in names:
        return names[node]
    if depth > _DEEPEST and node.args:
        return "..."
    text, binds = _spell(node, names, depth + 1)
    return text if binds >= needed else f"({text})"


def _spell(node: Node, names: Mapping[Node, str], depth: int) -> tuple[str, int]:
    def part(index: int, needed: int = _SUM) -> str:
        return _show(node.args[index], names, depth, needed)

    match node.op:
        case "number":
            return f"{node.data:.12g}", _ATOM if node.data >= 0 else _SUM
        case "parameter":
            return node.data, _ATOM
        case "series":
            source, lag = node.data
            if not lag:
                return str(source), _ATOM
            return f"{source}(-{lag})" if isinstance(
                source, str
            ) else f"lag({source}, {lag})", _ATOM
        case "lag" | "delay":
            return f"lag({part(0)}, {node.data})", _ATOM
        case "filter":
            return f"[1/(...)] {part(0, _ATOM)}", _PRODUCT
        case "sum":
            text = ""
            for k, weight in enumerate(node.data[:_MOST_TERMS]):
                factors = [f"{abs(weight):.12g}", part(k, _PRODUCT)]
                term = "*".join(factor for factor in factors if factor != "1") or "1"
                text += f" - {term}" if weight < 0 else f" + {term}"
            text += " + ..." * (len(node.data) > _MOST_TERMS)
            return "-" * (node.data[0] < 0) + text[3:], _SUM
        case "product" | "guarded":
            return f"{part(0, _PRODUCT)}*{part(1, _PRODUCT)}", _PRODUCT
        case "quotient":
            return f"{part(0, _PRODUCT)}/{part(1, _POWER)}", _PRODUCT
        case "power":
            return f"{part(0, _ATOM)}^{part(1, _ATOM)}", _POWER
    return f"{node.op}({', '.join(part(k) for k in range(len(node.args)))})", _ATOM
