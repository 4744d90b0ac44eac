"""Finds the operation at fault when an expression has no finite value."""

from collections.abc import Container, Iterable, Sequence
from typing import NamedTuple

import numpy as np

from fiml._errors import DataError, EstimationError, FimlError
from fiml._symbolic import operations as ops
from fiml._symbolic.derivatives import Differentiator
from fiml._symbolic.graph import PARAMETER, TIME, Graph, Node
from fiml._system.dataset import Dataset
from fiml._system.span import Span
from fiml._system.system import System
from fiml._types import Floats, Ints, Mask


class Suspect(NamedTuple):
    """An expression, and what a message calls it."""

    label: str
    node: Node


def explain(
    data: Dataset, theta: Floats, span: Span, suspects: Sequence[Suspect]
) -> FimlError | None:
    """An error that names the first operation in the suspects that has no finite result."""
    values = data.evaluate([suspect.node for suspect in suspects], theta, span)
    faults = np.argwhere(~np.isfinite(values) & _used(data, span))
    if not len(faults):
        return None
    which, period = faults[0]
    label, node = suspects[which]
    row = span.first + int(period)
    while True:
        if node.op.looks_back:
            row -= node.data
        elif node.op is ops.FILTER:
            row = _first_fault(data, theta, node, row)
        operands = np.empty(0)
        if node.args:
            operands = data.evaluate(node.args, theta, Span(row, 1))[:, 0]
        faulty = ops.faulty_argument(node.op, operands.tolist())
        if faulty is None:
            return _describe(data, theta, Suspect(label, node), row, operands)
        node = node.args[faulty]


def _used(data: Dataset, span: Span) -> Mask | bool:
    return data.weighting is None or data.kept_by_any(span)


def _describe(
    data: Dataset, theta: Floats, culprit: Suspect, row: int, operands: Floats
) -> FimlError:
    system = data.system
    label, node = culprit
    values = system.parameters.describe(theta, node)
    if node.op is ops.FILTER:
        where = f" with {values}" if values else ""
        return EstimationError(
            f"In {label}, a lag has no finite value{where}: its denominator is explosive, or has a"
            " unit root and so no steady state (see `presample`)."
        )
    message = f"In {label}, {system.show_plainly(node)} has no finite value"
    if node.flags & TIME:
        message += f" in {data.periods.label(row)}"
    if (k := node.op.limited_argument) is not None:
        operand = node.args[k]
        shown = system.show(operand)
        if operand.op is ops.SERIES and operand.data.lag:
            # It is clearer to say that X is negative in 1930 than that X(-1) is in 1931.
            shown = f"{operand.data.source} in {data.periods.label(row - operand.data.lag)}"
        message += f", because {shown} is {operands[k]:.6g}"
    if node.flags & PARAMETER:
        return EstimationError(f"{message}, with {values}.")
    return DataError(f"{message}.")


def _first_fault(data: Dataset, theta: Floats, filtered: Node, row: int) -> int:
    """A filter carries a fault forward, so look for the first since it started."""
    _, start, *_ = filtered.args
    first = min(data.onset(start.data.source) + start.data.lag, row)
    [values] = data.evaluate([filtered], theta, Span.between(first, row + 1))
    return first + int(np.argmin(np.isfinite(values)))


def in_equations(
    system: System, equations: Iterable[int], free: Container[int] | Ints
) -> list[Suspect]:
    """The innovations of some equations, and then their derivatives in the free parameters."""
    innovations, derivatives = [], []
    for i in equations:
        label = system.spec.equations[i].label
        expansion = system.expansions[i]
        innovations.append(Suspect(label, expansion.node))
        nodes = [(p, node) for p, node in expansion.slopes.items() if p in free]
        nodes += [(p, node) for p, q, node in expansion.curvatures if p in free and q in free]
        for p, node in nodes:
            name = system.parameters.independent[p]
            derivatives.append(Suspect(f"the derivative of {label} in {name}", node))
    return innovations + derivatives


def in_jacobian(system: System) -> list[Suspect]:
    """The identities, and the entries of the Jacobian with their derivatives."""
    spec = system.spec
    pairs = zip(spec.identities, system.residuals.identities, strict=True)
    suspects = [Suspect(identity.label, node) for identity, node in pairs]
    relations = spec.relations
    differentiate = Differentiator.in_parameters(Graph(system.graph))
    for (i, j), entry in system.jacobian.entries.items():
        label = f"the derivative of {relations[i].label} in {spec.endogenous[j]}"
        suspects += [Suspect(label, node) for node in (entry, *differentiate(entry).values())]
    return suspects
