"""Says why a period could not be solved, from the state in which the solver left its tape."""

import numpy as np

from fiml._core.base import Status
from fiml._core.recursion import Tape
from fiml._core.solve import Solver
from fiml._errors import listing
from fiml._solve.solution_order import SolutionOrder
from fiml._symbolic import operations as ops
from fiml._symbolic.graph import Node
from fiml._system.system import System

_CAUSES: dict[int, str] = {
    Status.SINGULAR_JACOBIAN: "the Jacobian of {} is singular",
    Status.STALLED: "no step brings {} closer to holding, so there may be no solution",
    Status.ITERATION_LIMIT: "the iteration did not settle, least of all in {}",
}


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
    while not node.op.looks_back:
        operands = order.program.operands(node)
        faulty = ops.faulty_argument(node.op, [value[one] for one in operands])
        if faulty is None:
            break
        node = operands[faulty]
    label = order.labels[k]
    if node.op.limited_argument is None or np.isfinite(value[node]):
        return f"{label} gives no finite value for {order.names[k]}, so the solution diverges"
    culprit = node.args[node.op.limited_argument]
    return (
        f"in {label}, {system.show_plainly(node)} has no finite value, because"
        f" {system.show(culprit)} is {value[culprit]:.6g}"
    )
