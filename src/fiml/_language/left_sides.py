"""Doubts about the variables that are taken as endogenous when a model does not list them.

The rule is to take the first current series on each left side. That is plain where the others only
scale or shift it, as in log(C/POP) or R - INFLATION. It is a guess in p*q, or in a + b*x = y.
"""

from collections import Counter
from typing import NamedTuple
from weakref import WeakKeyDictionary

from fiml._errors import Caution, listing
from fiml._language.specification import Relation, Specification
from fiml._symbolic import operations as ops
from fiml._symbolic.graph import CURRENT, PARAMETER, TIME, Node
from fiml._symbolic.rearranging import current_series

_MANY = (
    "In {count} equations or identities the endogenous variable was a guess, which took {subjects}."
)

_FOUND: WeakKeyDictionary[Specification, list[str]] = WeakKeyDictionary()


class _Place(NamedTuple):
    """Whether a part of a side is neither divided by nor subtracted, and has a coefficient."""

    node: Node
    upright: bool = True
    weighted: bool = False


def doubts(spec: Specification) -> list[str]:
    """A sentence for each relation that might as well explain another variable."""
    if "endogenous" in spec.stated:
        return []
    if spec not in _FOUND:
        _FOUND[spec] = _doubts(spec)
    return list(_FOUND[spec])


def _doubts(spec: Specification) -> list[str]:
    found: list[str] = []
    for relation, taken in zip(spec.relations, spec.endogenous, strict=True):
        if relation.left.op is ops.SERIES:
            continue
        rivals = [name for name in _rivals(relation, taken) if name not in spec.endogenous]
        if rivals and not _interchangeable(spec, relation, [taken, *rivals]):
            text = (
                f"In {relation.label}, {taken} is taken as endogenous and {listing(rivals)} as"
                f" exogenous, by the order in which they are written. The likelihood, the default"
                " instruments and solutions depend on that. Say which are meant in an `endogenous`"
                " statement."
            )
            found.append(Caution.of(text, _MANY, taken))
    return found


def _rivals(relation: Relation, taken: str) -> list[str]:
    """The other series that have as good a claim as the one that was taken."""
    standing = _standing(relation.left)
    rivals = [name for name in standing if name != taken and standing[name] >= standing[taken]]
    if relation.left.flags & PARAMETER and not relation.right.flags & PARAMETER:
        rivals += [name for name in current_series(relation.right)[:1] if name not in standing]
    return rivals


def _standing(side: Node) -> dict[str, int]:
    """For each current series, a point for being upright and a point for having no coefficient."""
    standing = dict.fromkeys(current_series(side), 0)
    seen = set()
    stack = [_Place(side)]
    while stack:
        place = stack.pop()
        node = place.node
        if place in seen or not node.flags & CURRENT:
            continue
        seen.add(place)
        if node.op is ops.SERIES:
            name = node.data.source
            standing[name] = max(standing[name], place.upright + (not place.weighted))
        weighted = place.weighted or (
            node.op is ops.PRODUCT
            and any(arg.flags & (PARAMETER | TIME) == PARAMETER for arg in node.args)
        )
        for k, arg in enumerate(node.args):
            stack.append(_Place(arg, place.upright != _inverts(node, k), weighted))
    return standing


def _inverts(node: Node, k: int) -> bool:
    """Whether argument k is subtracted, divided by, or raised to a negative power."""
    if node.op is ops.SUM:
        return bool(node.data[k] < 0)
    if node.op is ops.POWER:
        exponent = node.args[1]
        return k == 0 and exponent.op is ops.NUMBER and exponent.data < 0
    return node.op is ops.QUOTIENT and k == 1


def _interchangeable(spec: Specification, relation: Relation, names: list[str]) -> bool:
    """Whether the series are simply added up, and nothing else reads them, so that any will do."""
    left = relation.left
    if left.op is not ops.SUM or any(arg.op is not ops.SERIES for arg in left.args):
        return False
    sides = [side for one in spec.relations for side in (one.left, one.right)]
    uses = Counter(name for side in sides for name in current_series(side))
    return all(uses[name] == 1 for name in names)
