"""Says why a model could not be solved, from the state in which the solver left its tape."""

from typing import NamedTuple

import numpy as np

from fiml._core.base import Status
from fiml._core.recursion import Tape
from fiml._core.solve import Solver
from fiml._errors import listing
from fiml._solve.solution_order import SolutionOrder
from fiml._symbolic import operations as ops
from fiml._symbolic.graph import Node
from fiml._symbolic.program import Program
from fiml._system.system import System

_CAUSES: dict[int, str] = {
    Status.SINGULAR_JACOBIAN: "the Jacobian of {} is singular",
    Status.STALLED: "no step brings {} closer to holding, so there may be no solution",
    Status.ITERATION_LIMIT: "the iteration did not settle, least of all in {}",
}


class Furthest(NamedTuple):
    """The residual that is furthest from zero, its period on the tape, and the labels of both."""

    residual: Node
    period: int
    label: str
    when: str


def explain(
    system: System, order: SolutionOrder, solver: Solver, tape: Tape, status: int, period: str
) -> str:
    """`period` is the label of the period that failed."""
    block = order.blocks[solver.failed_group]
    program = order.program
    tape.update_period(program.instructions(program.value), solver.failed_period)
    values = tape.read(program.values(program.value))[:, solver.failed_period]
    value = dict(zip(program.value, values, strict=True))
    moves = np.nan_to_num(solver.last_moves())
    movers = [k for k in sorted(block, key=lambda k: -abs(moves[k]))[:3] if moves[k]]

    if status in _CAUSES:
        labels = listing((order.labels[k] for k in movers or block), 5)
        cause = _CAUSES[status].format(labels)
    else:
        cause = _undefined(system, order, block, value)
    message = f"The model could not be solved in {period}: {cause}."
    if movers:
        changes = (f"{order.names[k]} (to {value[order.variables[k]]:.6g})" for k in movers)
        message += f" The variables that moved most: {listing(changes)}."
    if movers and len(block) > 1:
        message += " Damping or another method may help."
    if solver.failed_period > 0:
        message += " The periods before it are in this error's `solved`."
    return message


def _undefined(system: System, order: SolutionOrder, block: range, value: dict[Node, float]) -> str:
    """Say which equation has no value, and which operation in it."""
    entries = order.jacobian(block)
    suspects = [(k, order.residuals[k]) for k in block] if entries else []
    suspects += [(block[i], node) for (i, _), node in entries.items()]
    suspects += [(k, order.updates[k]) for k in block]
    k, node = next(((k, node) for k, node in suspects if not np.isfinite(value[node])), suspects[0])
    cause = _without_value(system, order.program, node, value, order.labels[k])
    return cause or (
        f"{order.labels[k]} gives no finite value for {order.names[k]}, so the solution diverges"
    )


def _without_value(
    system: System, program: Program, node: Node, value: dict[Node, float], label: str
) -> str:
    """Say which operation beneath a node was given an argument that it cannot take, if any was."""
    while not node.op.looks_back:
        operands = program.operands(node)
        faulty = ops.faulty_argument(node.op, [value[one] for one in operands])
        if faulty is None:
            break
        node = operands[faulty]
    if node.op.limited_argument is None or np.isfinite(value[node]):
        return ""
    culprit = node.args[node.op.limited_argument]
    return (
        f"in {label}, {system.show_plainly(node)} has no finite value, because"
        f" {system.show(culprit)} is {value[culprit]:.6g}"
    )


def explain_stack(
    system: System, program: Program, tape: Tape, status: int, furthest: Furthest, singular: str
) -> str:
    """`singular` is the label of the period at which the elimination stopped, if it did."""
    residual, period, label, when = furthest
    values = tape.read(program.values(program.value))[:, period]
    value = dict(zip(program.value, values, strict=True))
    opening = "The model could not be solved for all periods together."
    if not np.isfinite(value[residual]):
        cause = _without_value(system, program, residual, value, label)
        return f"{opening} It is furthest out in {when}: {cause or f'{label} has no finite value'}."
    where = f"It is furthest out in {when}, where {label} misses by {abs(value[residual]):.3g}."
    if status == Status.SINGULAR_JACOBIAN:
        advice = f"The Jacobian is singular in {singular}, so there may be no solution, or many."
    elif status == Status.NOT_FINITE:
        advice = "A slope or a step has no finite value, so the solution may explode."
    else:
        advice = "There may be no solution. Try a smaller shock, or better guesses in the data."
    return f"{opening} {where} {advice}"
