"""Takes the kinks out of an objective, since an optimum often lies on one.

A term of the loss that is the greatest of some smooth branches, as abs(e) is of e and -e, becomes
one more instrument, its ceiling, which must be at least each branch. At the optimum it is the term.
"""

import copy
from collections.abc import Iterator

import numpy as np

from fiml._control.goals import Constraint, Instrument
from fiml._control.problem import Problem
from fiml._symbolic import operations as ops
from fiml._symbolic.graph import TIME, Graph, Node
from fiml._types import Floats

_KINKS = (ops.ABS, ops.MAX, ops.MIN)


def smoothed(problem: Problem) -> Problem | None:
    """The same problem with ceilings after its instruments, or None if it has no use for any."""
    goals = copy.copy(problem.goals)
    graph, scenario = goals.graph, problem.scenario
    constraints, terms = list(goals.constraints), []
    ceilings: dict[str, Floats] = {}
    for factor, node in _terms(graph, graph.one, goals.loss):
        term = graph.multiply(factor, node)
        if node.op in _KINKS:
            factors, values = problem.at_baseline([factor, term])
            if not (factors > 0 if node.op is ops.MIN else factors < 0).any():
                name = f"`ceiling {len(ceilings)}`"
                ceilings[name] = np.zeros(scenario.table.periods.count)
                ceilings[name][scenario.solved.rows] = np.where(np.isfinite(values), values, 0.0)
                term = graph.series(name)
                for branch in _branches(graph, node):
                    lesser = graph.multiply(factor, branch)
                    constraints.append(Constraint("The objective", lesser, term, equal=False))
        terms.append(term)
    if not ceilings:
        return None
    goals.loss, goals.constraints = graph.add(*terms), constraints
    added = [Instrument(name, -np.inf, np.inf, is_ceiling=True) for name in ceilings]
    return Problem(
        scenario.with_series(ceilings), goals, [*problem.instruments, *added], problem.rule
    )


def _terms(graph: Graph, factor: Node, node: Node) -> Iterator[tuple[Node, Node]]:
    """Pairs whose products add up to factor*node. Each kink that allows it stands alone."""
    if node.op is ops.SUM and _shows_kink(node):
        for weight, part in zip(node.data, node.args, strict=True):
            yield from _terms(graph, graph.scale(weight, factor), part)
    elif node.op is ops.PRODUCT and _shows_kink(node):
        other, kinked = sorted(node.args, key=_shows_kink)
        yield from _terms(graph, graph.multiply(factor, other), kinked)
    elif node.op is ops.QUOTIENT and _shows_kink(node):
        yield from _terms(graph, graph.divide(factor, node.args[1]), node.args[0])
    else:
        yield factor, node


def _shows_kink(node: Node) -> bool:
    """Whether only sums, products and numerators lie between a node and some kink in a series."""
    if not node.flags & TIME:
        return False
    if node.op is ops.QUOTIENT:
        return _shows_kink(node.args[0])
    if node.op is ops.SUM or node.op is ops.PRODUCT:
        return any(map(_shows_kink, node.args))
    return node.op in _KINKS


def _branches(graph: Graph, kink: Node) -> Iterator[Node]:
    for arg in kink.args:
        if kink.op is ops.ABS:
            yield from (arg, graph.scale(-1.0, arg))
        elif arg.op is kink.op or (arg.op is ops.ABS and kink.op is ops.MAX):
            yield from _branches(graph, arg)
        else:
            yield arg
