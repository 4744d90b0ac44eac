"""Expressions written in the model language, for messages and tables."""

import re
from collections.abc import Callable, Mapping

from fiml._symbolic import operations as ops
from fiml._symbolic.node import Binding, Node

_DEEPEST = 6
_MOST_TERMS = 8
# A name that needs no backquotes.
PLAIN_NAME = re.compile(r"[^\W\d]\w*(?:\.\w+)*")

# It writes an argument for a place that needs some binding.
_Writer = Callable[[Node, Binding], str]


def show(node: Node, names: Mapping[Node, str]) -> str:
    """`names` holds the user's own names for nodes. What lies very deep is elided."""
    return _show(node, names, 0, Binding.COMPARISON)


def dated(name: str, lag: int) -> str:
    """A name with its lag, as X(-1), or with a negative lag, as X(+1)."""
    if not PLAIN_NAME.fullmatch(name):
        name = f"`{name}`"
    return f"{name}({-lag:+d})" if lag else name


def _show(node: Node, names: Mapping[Node, str], depth: int, needed: Binding) -> str:
    if node in names:
        return names[node]
    if depth > _DEEPEST and node.args:
        return "..."
    text, binds = _spell(node, lambda arg, needs: _show(arg, names, depth + 1, needs))
    return text if binds >= needed else f"({text})"


def _spell(node: Node, write: _Writer) -> tuple[str, Binding]:
    if node.op is ops.NUMBER:
        return f"{node.data:.12g}", Binding.ATOM if node.data >= 0 else Binding.SUM
    if node.op is ops.PARAMETER:
        return node.data, Binding.ATOM
    if node.op is ops.SERIES:
        return _spell_series(node), Binding.ATOM
    if node.op is ops.SUM:
        return _spell_sum(node, write), Binding.SUM
    if notation := node.op.notation:
        shown = map(write, node.args, notation.needs)
        return notation.template.format(*shown, data=node.data), notation.binds
    arguments = ", ".join(write(arg, Binding.COMPARISON) for arg in node.args)
    return f"{node.op.name}({arguments})", Binding.ATOM


def _spell_series(node: Node) -> str:
    source, lag = node.data
    if isinstance(source, str):
        return dated(source, lag)
    if not lag:
        return str(source)
    return f"lag({source}, {lag})" if lag > 0 else f"lead({source}, {-lag})"


def _spell_sum(node: Node, write: _Writer) -> str:
    text = ""
    for weight, arg in zip(node.data[:_MOST_TERMS], node.args, strict=False):
        factors = [f"{abs(weight):.12g}", write(arg, Binding.PRODUCT)]
        term = "*".join(factor for factor in factors if factor != "1") or "1"
        if text:
            text += f" - {term}" if weight < 0 else f" + {term}"
        else:
            text = f"-{term}" if weight < 0 else term
    if len(node.args) > _MOST_TERMS:
        text += " + ..."
    return text
