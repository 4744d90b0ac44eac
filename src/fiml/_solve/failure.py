"""Says why a period could not be solved, from the state in which the solver left its tape."""

from collections.abc import Callable

import numpy as np

from fiml._core.solver import Solver
from fiml._core.status import Status
from fiml._core.tape import Tape
from fiml._errors import listing
from fiml._solve.plan import Plan
from fiml._symbolic.graph import Node

_CAUSES: dict[int, str] = {
    Status.SINGULAR_JACOBIAN: "the Jacobian of {} is singular",
    Status.STALLED: "no step brings {} closer to holding, so there may be no solution",
    Status.ITERATION_LIMIT: "the iteration did not settle, least of all in {}",
}


def explain(
    plan: Plan, solver: Solver, tape: Tape, status: int, label: Callable[[int], str]
) -> str:
    t, group, program = solver.failed_period, plan.spans[solver.failed_group], plan.program
    tape.update_period(program.instructions(program.value), t)
    now = dict(zip(program.value, tape.read(program.values(program.value))[:, t], strict=True))
    moves = np.nan_to_num(solver.last_moves())
    movers = [k for k in sorted(group, key=lambda k: -abs(moves[k]))[:3] if moves[k]]
    labels = listing((plan.system.spec.relations[plan.rows[k]].label for k in movers or group), 5)
    cause = _CAUSES[status].format(labels) if status in _CAUSES else _fault(plan, group, now)
    message = f"The model could not be solved in {label(t)}: {cause}."
    if movers:
        changes = (f"{plan.names[k]} (to {now[plan.variables[k]]:.6g})" for k in movers)
        message += f" The variables that moved most: {listing(changes)}."
    if movers and len(group) > 1:
        message += " Damping or another method may help."
    return message + " The periods before it are in this error's `solved`." * (t > 0)


def _fault(plan: Plan, group: range, now: dict[Node, float]) -> str:
    """Which equation has no value, and which operation in it."""
    system, entries = plan.system, plan.entries(group)
    roots = [(k, plan.residuals[k]) for k in group if entries]
    roots += [(group[i], node) for (i, _), node in entries.items()]
    roots += [(k, plan.nexts[k]) for k in group]
    k, node = next(((k, node) for k, node in roots if not np.isfinite(now[node])), roots[0])
    while node.op not in ("lag", "delay") and (
        faulty := [n for n in plan.program.operands(node) if not np.isfinite(now[n])]
    ):
        node = faulty[0]
    label = system.spec.relations[plan.rows[k]].label
    if node.op not in ("log", "sqrt", "quotient", "power") or np.isfinite(now[node]):
        return f"{label} gives no finite value for {plan.names[k]}, so the solution diverges"
    culprit = node.args[node.op == "quotient"]
    return (
        f"in {label}, {system.show_plainly(node)} has no finite value, because"
        f" {system.show(culprit)} is {now[culprit]:.6g}"
    )
