"""Finds jumps that feed back within a period (Gourieroux, Laffont and Monfort 1980).

The likelihood takes the innovations to match the endogenous variables one to one. If a relation
jumps as one of the variables that it helps to determine passes a threshold, some innovations give
two solutions or none, and the likelihood is no density. A kink, as in if(s > 0, s, 0), is harmless.
"""

from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from fiml._language.specification import Relation
from fiml._symbolic.graph import CURRENT, Graph, Node, below
from fiml._symbolic.rearranging import current_series, peel
from fiml._system.dataset import Dataset
from fiml._system.span import Span
from fiml._system.structure import strong_components
from fiml._system.system import System
from fiml._types import Floats

# The two distances from a threshold, as shares of the variable's size.
_NEAR = 1e-7
_FAR = 1e-5
_ROUNDING = 1e-10


class _Switch(NamedTuple):
    """A comparison in a relation, and a variable in it that the relation helps to determine."""

    relation: Relation
    comparison: Node
    variable: str


_SWITCHES: WeakKeyDictionary[System, list[_Switch]] = WeakKeyDictionary()


def cautions(data: Dataset, theta: Floats, span: Span) -> list[str]:
    """A sentence for each such jump, at the estimates."""
    system = data.system
    if system not in _SWITCHES:
        _SWITCHES[system] = _switches(system)
    return [
        f"In {switch.relation.label}, the condition {system.show(switch.comparison)} makes a jump"
        f" that feeds back on {switch.variable} within the period. Some errors then give two"
        " solutions or none, so the likelihood is not valid and the estimates may be far off. Lag"
        " the condition, or use 2sls with instruments for it."
        for switch in _SWITCHES[system]
        if _jumps(data, theta, span, switch)
    ]


def _switches(system: System) -> list[_Switch]:
    relations = system.spec.relations
    if not any(node.op.jumps for node in below([r.residual for r in relations], CURRENT)):
        return []
    row_of = {name: i for i, name in enumerate(system.jacobian.explains)}
    needs = [[row_of[n] for n in current_series(r.residual) if n in row_of] for r in relations]
    found = []
    for block in strong_components(needs):
        for i in block:
            for node in below([relations[i].residual], CURRENT):
                if node.op.jumps:
                    own = [name for name in current_series(node) if row_of.get(name) in block]
                    found += [_Switch(relations[i], node, name) for name in own[:1]]
    return found


def _jumps(data: Dataset, theta: Floats, span: Span, switch: _Switch) -> bool:
    """Whether the relation's change across the threshold fails to shrink with the distance."""
    system = data.system
    graph = Graph(system.graph)
    relation, comparison, name = switch
    variable = graph.series(name)
    node, threshold = peel(graph, graph.subtract(*comparison.args), name)
    if node is not variable:
        return True

    def evaluate(nodes: list[Node]) -> Floats:
        observed = graph.substitute(nodes, system.parameters.dependent, system.unobserved.explicit)
        return data.evaluate(observed, theta, span)

    size, *sides = np.fmax.reduce(np.abs(evaluate([variable, relation.left, relation.right])), 1)
    points = [graph.add(threshold, graph.number(k * size)) for k in (_NEAR, -_NEAR, _FAR, -_FAR)]
    values = evaluate([_moved(graph, relation.residual, variable, point) for point in points])
    near, far = np.abs(values[::2] - values[1::2])
    return bool(np.any(near > 0.5 * far + _ROUNDING * max(sides)))


def _moved(graph: Graph, root: Node, variable: Node, value: Node) -> Node:
    """An expression with the current value of a variable replaced, and its lags left alone."""
    new = {variable: value}
    for node in below([root], CURRENT):
        if node.args:
            new[node] = graph.rebuild(node, [new.get(arg, arg) for arg in node.args])
    return new[root]
