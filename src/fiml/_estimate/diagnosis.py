"""Says, in the user's terms, why a matrix is singular or an optimum is not unique."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from fiml._core.recursion import Extremes, Tape
from fiml._errors import EstimationError, counted, listing
from fiml._symbolic.graph import TIME
from fiml._system.dataset import Dataset
from fiml._system.jacobian import Submatrix
from fiml._system.span import Span
from fiml._system.system import System
from fiml._types import Floats, Ints, Mask

# In a null vector of unit length, the share that marks an element as involved.
_INVOLVED = 0.02
# How far rounding may take the total of some shares from one.
_SHARES = 0.003
# Errors below the first share of the left side are an identity's, and below the second, rounding.
_EXACT = 1e-12
_ROUNDING = 1e-14


class Weakest(NamedTuple):
    """The least eigenvalue of a matrix, and the rows that take part in its directions."""

    eigenvalue: float
    rows: list[int]


def weakest(matrix: Floats, scale: Floats | None = None) -> Weakest:
    """Examine a symmetric matrix, scaled by its own diagonal or by another."""
    root = np.sqrt(np.abs(np.diag(matrix) if scale is None else scale))
    root[root == 0] = 1.0
    values, vectors = np.linalg.eigh(matrix / root / root[:, None])
    null = vectors[:, values <= max(values[0], 1e-12)]
    share = np.sqrt((null**2).sum(axis=1))
    return Weakest(float(values[0]), np.flatnonzero(share >= _INVOLVED * share.max()).tolist())


class Dependence(NamedTuple):
    """How near some innovations are to linear dependence, and a clause that says whose are."""

    eigenvalue: float
    clause: str


def dependent_errors(system: System, innovations: Floats) -> Dependence:
    least, rows = weakest(innovations @ innovations.T)
    names = listing(system.spec.equations[i].name for i in rows)
    if len(rows) == 1:
        return Dependence(least, f"equation {names} fits exactly, so it should be an identity")
    return Dependence(least, f"the errors of equations {names} are linearly dependent")


def singular_sigma(system: System, innovations: Floats) -> EstimationError:
    clause = dependent_errors(system, innovations).clause
    message = f"The covariance matrix of the errors is singular: {clause}."
    if len(innovations) > 1:
        message += " If the left sides add up to a known total, as shares do, drop one equation."
    return EstimationError(message)


def too_few_for_sigma(periods: int, equations: int) -> EstimationError:
    return EstimationError(
        f"There are too few observations: {counted(periods, 'period')} cannot give the"
        f" covariance matrix of {counted(equations, 'equation')}."
    )


def singular_jacobian(data: Dataset, theta: Floats, part: Submatrix, row: int) -> EstimationError:
    spec = data.system.spec
    size = len(part.rows)
    matrix = np.zeros((size, size))
    values = data.evaluate(list(part.entries.values()), theta, Span(row, 1))[:, 0]
    for place, value in zip(part.entries, values, strict=True):
        matrix[place] = value
    for axis in (0, 1) * 10:
        scale = np.sqrt(np.abs(matrix).max(axis=axis, keepdims=True))
        matrix /= np.where(scale > 0, scale, 1.0)
    rows = weakest(matrix @ matrix.T, np.ones(size)).rows
    columns = weakest(matrix.T @ matrix, np.ones(size)).rows

    involved = [node for (i, _), node in part.entries.items() if i in rows]
    message = "The Jacobian is singular"
    if any(node.flags & TIME for node in involved):
        message += f" in {data.periods.label(row)}"
    relations = listing(spec.relations[part.rows[i]].label for i in rows)
    variables = listing(spec.endogenous[part.columns[j]] for j in columns)
    message += f": {relations} cannot be solved for {variables}"
    if parameters := data.system.parameters.describe(theta, *involved):
        message += f", with {parameters}"
    return EstimationError(f"{message}.")


def not_identified(
    system: System, places: Sequence[int] | Ints, rows: list[int], why: str = ""
) -> EstimationError:
    """`rows` are those of a matrix over the elements of theta that are at `places`."""
    names = listing(system.parameters.independent[places[k]] for k in rows)
    if len(rows) == 1:
        why = why or "it has no effect in this sample"
        return EstimationError(f"{names} cannot be estimated: {why}.")
    why = why or "a change in one can be undone by the others"
    return EstimationError(f"{names} cannot be told apart: {why}. Drop or fix one of them.")


def require_observations(system: System, members: Sequence[int], free: int, periods: int) -> None:
    if periods <= free:
        labels = listing(system.spec.equations[i].label for i in members)
        raise EstimationError(
            f"There are too few observations: {counted(periods, 'observation')} for the"
            f" {counted(free, 'parameter')} of {labels}."
        )


def exact_fits(system: System, tape: Tape) -> list[int]:
    """The equations whose innovations are zero but for rounding. The tape must be up to date."""
    lefts = tape.extremes(system.tape_map.weighted_lefts)
    errors = tape.extremes(system.tape_map.innovations)
    # A lone equation that is nonlinear in its parameters may be a curve fitted to computed values.
    is_curve = len(system.spec.relations) == 1 and not system.tape_map.equations.linear
    exact = _ROUNDING if is_curve else _EXACT
    return [
        i
        for i, ((low, high), (least, most)) in enumerate(zip(lefts, errors, strict=True))
        if max(-least, most) <= exact * max(-low, high)
    ]


def refuse_degenerate(system: System, tape: Tape, diagonal: bool = False) -> None:
    """Refuse errors that are dependent but for rounding. The tape must be up to date.

    If sigma is `diagonal`, only an equation that fits exactly makes it singular.
    """
    if exact := exact_fits(system, tape):
        label = system.spec.equations[exact[0]].label
        raise EstimationError(
            f"The covariance matrix of the errors is singular: {label} fits exactly, so it should"
            " be an identity."
        )
    if diagonal:
        return
    used: Mask | slice = slice(None)
    lefts = tape.extremes(system.tape_map.weighted_lefts)
    if system.is_weighted:
        used = np.asarray(tape.read(system.tape_map.innovations).any(axis=0))
        lefts = [
            Extremes(row.min(), row.max()) for row in tape.read(system.tape_map.lefts)[:, used]
        ]
    positive = [(i, low, high) for i, (low, high) in enumerate(lefts) if low >= 0]
    for total in (1.0, 100.0):
        spreads = {i: high - low for i, low, high in positive if high < total}
        if len(spreads) < 2:
            continue
        shares = tape.read(system.tape_map.lefts.take(list(spreads)))[:, used]
        if not abs(sum(shares[:, 0].tolist()) - total) < _SHARES * total:
            continue
        tolerance = min(_SHARES * total, 0.3 * max(spreads.values()))
        if np.abs(shares.sum(axis=0) - total).max() < tolerance:
            names = listing(system.spec.equations[i].name for i in spreads)
            raise EstimationError(
                f"The left sides of equations {names} are shares that add up to {total:g}, so the"
                " covariance matrix of their errors is singular. Drop one equation: maximum"
                " likelihood does not depend on which."
            )
