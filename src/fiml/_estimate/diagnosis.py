"""Finds out, in the user's terms, why a function has no value or an optimum is not unique."""

from collections.abc import Sequence

import numpy as np

from fiml._core.tape import Tape
from fiml._errors import DataError, EstimationError, FimlError, counted, listing
from fiml._symbolic.derivatives import Differentiator
from fiml._symbolic.graph import PARAMETER, TIME, Graph, Node, parameters_in
from fiml._system.dataset import Dataset, Span
from fiml._system.layout import Submatrix
from fiml._system.system import System
from fiml._types import Floats, Ints

# In a null vector of unit length, the share that marks an element as involved.
_INVOLVED = 0.02
# How far rounding may take the total of some shares from one.
_SHARES = 0.003


def undefined(
    data: Dataset, theta: Floats, span: Span, places: Sequence[tuple[str, Node]]
) -> FimlError | None:
    """The first operation beneath these (label, expression) that has no finite result."""
    values = data.evaluate([node for _, node in places], theta, span)
    faults = np.argwhere(~np.isfinite(values))
    if not len(faults):
        return None
    (label, node), row = places[faults[0][0]], span[0] + int(faults[0][1])
    while True:
        row -= node.data if node.op in ("lag", "delay") else 0
        if node.op == "filter":
            row = _first_fault(data, theta, node, row)
        operands = data.evaluate(node.args, theta, (row, 1))[:, 0] if node.args else np.empty(0)
        if np.isfinite(operands).all():
            break
        node = node.args[int(np.argmin(np.isfinite(operands)))]

    system = data.system
    # Say `log(X)` in 1930, rather than `log(X(-1))` in 1931.
    k = int(node.op == "quotient")
    if node.op == "filter":
        at = _values(system, theta, node)
        return EstimationError(
            f"In {label}, a lag has no finite value{f' with {at}' * bool(at)}: its denominator is"
            " explosive, or has a unit root and so no steady state (see `presample`)."
        )
    shown = system.show(node.args[k]) if node.args else ""
    when = f" in {data.periods.label(row)}" * bool(node.flags & TIME)
    if node.args and node.args[k].op == "series" and node.args[k].data[1]:
        source, lag = node.args[k].data
        shown = f"{source} in {data.periods.label(row - lag)}"
    message = f"In {label}, {system.show_plainly(node)} has no finite value{when}"
    if node.op in ("log", "sqrt", "quotient", "power"):
        message += f", because {shown} is {operands[k]:.6g}"
    if not node.flags & PARAMETER:
        return DataError(message + ".")
    return EstimationError(f"{message}, with {_values(system, theta, node)}.")


def _values(system: System, theta: Floats, *nodes: Node) -> str:
    return listing(f"{name} = {theta[system.position[name]]:.6g}" for name in parameters_in(*nodes))


def _first_fault(data: Dataset, theta: Floats, filtered: Node, row: int) -> int:
    """A filter carries a fault forward, so look for the first since it started."""
    source, lag = filtered.args[1].data
    first = min(data.onset(source) + lag, row)
    values = data.evaluate([filtered], theta, (first, row - first + 1))[0]
    return first + int(np.argmin(np.isfinite(values)))


def places_in(system: System, equations: Sequence[int], free: Ints) -> list[tuple[str, Node]]:
    """The innovations of some equations and their derivatives, labelled for `undefined`."""
    labels = [equation.label for equation in system.spec.equations]
    places = [(labels[i], system.innovations[i]) for i in equations]
    for i in equations:
        one = system.expansions[i]
        slopes = [(p, node) for p, node in one.first if p in free]
        slopes += [(p, node) for p, q, node in one.second if p in free and q in free]
        places += [
            (f"the derivative of {labels[i]} in {system.parameters[p]}", node) for p, node in slopes
        ]
    return places


def jacobian_places(system: System) -> list[tuple[str, Node]]:
    relations, names = system.spec.relations, system.spec.endogenous
    places = [
        (r.label, node) for r, node in zip(system.spec.identities, system.identities, strict=True)
    ]
    graph = Graph(system.graph)
    differentiate = Differentiator.in_parameters(graph)
    for (i, j), node in system.jacobian.items():
        label = f"the derivative of {relations[i].label} in {names[j]}"
        places += [(label, node), *((label, slope) for slope in differentiate(node).values())]
    return places


def weakest(matrix: Floats, scale: Floats | None = None) -> tuple[float, list[int]]:
    """The least eigenvalue of a symmetric matrix scaled to a unit diagonal (or by `scale`), and
    the rows that take part in the directions that have it."""
    root = np.sqrt(np.abs(np.diag(matrix) if scale is None else scale))
    root[root == 0] = 1.0
    values, vectors = np.linalg.eigh(matrix / root / root[:, None])
    null = vectors[:, values <= max(values[0], 1e-12)]
    share = np.sqrt((null**2).sum(axis=1))
    return float(values[0]), np.flatnonzero(share >= _INVOLVED * share.max()).tolist()


def dependent_errors(system: System, innovations: Floats) -> tuple[float, str]:
    """How near the innovations [M, T] are to linear dependence, and a clause that says whose."""
    least, rows = weakest(innovations @ innovations.T)
    names = [system.spec.equations[i].name for i in rows]
    if len(names) == 1:
        return least, f"equation {names[0]} fits exactly, so it should be an identity"
    return least, f"the errors of equations {listing(names)} are linearly dependent"


def singular_sigma(system: System, innovations: Floats) -> EstimationError:
    return EstimationError(
        "The covariance matrix of the errors is singular:"
        f" {dependent_errors(system, innovations)[1]}. If the left sides add up to a known total,"
        " as shares do, drop one equation."
    )


def singular_jacobian(data: Dataset, theta: Floats, part: Submatrix, row: int) -> EstimationError:
    spec = data.system.spec
    nodes = list(part.entries.values())
    matrix = np.zeros((len(part.rows),) * 2)
    matrix[tuple(zip(*part.entries, strict=True))] = data.evaluate(nodes, theta, (row, 1))[:, 0]
    for axis in (0, 1) * 10:
        size = np.sqrt(np.abs(matrix).max(axis=axis, keepdims=True))
        matrix /= np.where(size > 0, size, 1.0)
    rows = weakest(matrix @ matrix.T, np.ones(len(matrix)))[1]
    columns = weakest(matrix.T @ matrix, np.ones(len(matrix)))[1]
    involved = [node for (i, _), node in part.entries.items() if i in rows]
    when = f" in {data.periods.label(row)}" * any(node.flags & TIME for node in involved)
    at = _values(data.system, theta, *involved)
    return EstimationError(
        f"The Jacobian is singular{when}:"
        f" {listing(spec.relations[part.rows[i]].label for i in rows)}"
        f" cannot be solved for {listing(spec.endogenous[part.columns[j]] for j in columns)}"
        + (f", with {at}." if at else ".")
    )


def not_identified(system: System, free: Ints, rows: list[int], why: str = "") -> EstimationError:
    names = [system.parameters[free[k]] for k in rows]
    if len(names) == 1:
        return EstimationError(
            f"{names[0]} cannot be estimated: {why or 'it has no effect in this sample'}."
        )
    return EstimationError(
        f"{listing(names)} cannot be told apart:"
        f" {why or 'a change in one can be undone by the others'}."
        " Drop or fix one of them."
    )


def require_observations(system: System, members: Sequence[int], free: int, periods: int) -> None:
    if periods <= free:
        labels = listing(system.spec.equations[i].label for i in members)
        raise EstimationError(
            f"There are too few observations: {counted(periods, 'observation')} for the"
            f" {counted(free, 'parameter')} of {labels}."
        )


def refuse_degenerate(system: System, tape: Tape) -> None:
    """Refuse errors that are dependent but for rounding. The tape must be up to date."""
    equations, lefts = system.spec.equations, tape.extremes(system.left_values)
    for equation, left, error in zip(
        equations, lefts, tape.extremes(system.innovation_values), strict=True
    ):
        if max(-error[0], error[1]) <= 1e-12 * max(-left[0], left[1]):
            raise EstimationError(
                f"The covariance matrix of the errors is singular: {equation.label} fits exactly,"
                " so it should be an identity."
            )
    for whole in (1.0, 100.0):
        shares = [i for i, (low, high) in enumerate(lefts) if low >= 0 and high < whole]
        parts = tape.read(system.left_values.take(shares)) if len(shares) > 1 else None
        if parts is not None and abs(sum(parts[:, 0].tolist()) - whole) < _SHARES * whole:
            spread = max(lefts[i][1] - lefts[i][0] for i in shares)
            if np.abs(parts.sum(axis=0) - whole).max() < min(_SHARES * whole, 0.3 * spread):
                raise EstimationError(
                    f"The left sides of equations {listing(equations[i].name for i in shares)} are"
                    f" shares that add up to {whole:g}, so the covariance matrix of their errors is"
                    " singular. Drop one equation: maximum likelihood does not depend on which."
                )
