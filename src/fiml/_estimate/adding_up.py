"""Finds left sides that add up to a total which the equations hold, as a demand system's do.

The errors then add up to zero, so one equation says nothing that the others do not.
"""

import numpy as np

from fiml._core.linalg import inverse, orthonormal
from fiml._errors import listing
from fiml._estimate import diagnosis
from fiml._estimate.record import Fit
from fiml._symbolic.graph import PARAMETER, Node
from fiml._system import regressors
from fiml._system.dataset import Dataset
from fiml._system.span import Span

# The least eigenvalue of the correlations of what the regressors leave of the left sides, if these
# add up exactly, and if they do but for rounding.
_EXACT = 1e-13
_ROUNDED = 2e-3
# The left sides are examined only if the errors have a mean variance inflation factor above this.
_INFLATED = 30
_CURE = "Drop one of these equations: the others say all that it does."


def refusal(data: Dataset, span: Span) -> str:
    """The message for left sides that add up exactly. It is empty if none do."""
    clause = _clause(data, span, _EXACT)
    return clause and f"{clause}, so the covariance matrix of their errors is singular. {_CURE}"


def cautions(fit: Fit) -> list[str]:
    """A warning if a system's estimates rest on the rounding of left sides that add up."""
    e = fit.estimate.innovations
    if not fit.method.one_sample or len(e) < 2 or fit.options.sigma == "diagonal":
        return []
    if fit.data.weighting:
        e = np.nan_to_num(e)
    with np.errstate(all="ignore"):
        cross = e @ e.T
        if inverse(cross).diagonal() @ cross.diagonal() < _INFLATED * len(e):
            return []
        clause = _clause(fit.data, fit.span, _ROUNDED)
    if clause:
        return [
            f"{clause}, or very nearly, so the covariance matrix of their errors is almost singular"
            f" and the results may rest on rounding. {_CURE}"
        ]
    return []


def _clause(data: Dataset, span: Span, tolerance: float) -> str:
    system = data.system
    equations = system.spec.equations
    first_with: dict[Node, int] = {}  # Demand and supply may have one left side.
    for i, left in enumerate(system.observe([equation.left for equation in equations])):
        if not left.flags & PARAMETER:
            first_with.setdefault(left, i)
    members = list(first_with.values())
    # The total must be among the regressors of the very equations that add up to it.
    for _ in range(2):
        if len(members) < 2:
            return ""
        members, summed = _dependent(data, span, members, tolerance)
    if len(members) < 2 or not (summed or tolerance == _EXACT):
        return ""
    names = listing(equations[i].name for i in members)
    if summed:
        return f"The left sides of equations {names} add up to a known total"
    return f"The left sides of equations {names} are linearly dependent, given their regressors"


def _dependent(
    data: Dataset, span: Span, members: list[int], tolerance: float
) -> tuple[list[int], bool]:
    """The equations whose left sides are dependent, and whether it is their plain sum that is."""
    system = data.system
    equations = [system.spec.equations[i] for i in members]
    each = [regressors.regressors(equation) for equation in equations]
    known = [
        node
        for node in dict.fromkeys(node for own in each for node in own)
        if not regressors.is_endogenous(system, node) or all(node in own for own in each)
    ]
    written = [*(equation.left for equation in equations), system.graph.one, *known]
    theta = np.zeros(len(system.parameters.independent))
    values = data.evaluate(system.observe(written), theta, span)
    values = np.ascontiguousarray(values[:, np.isfinite(values).all(axis=0) & data.kept(span)])
    if values.shape[1] < len(written) + 2:
        return [], False
    lefts, basis = values[: len(members)], orthonormal(values[len(members) :])
    left_over = lefts - lefts @ basis.T @ basis
    lengths = np.linalg.norm(left_over, axis=1)
    if (lengths <= 1e-12 * np.linalg.norm(lefts, axis=1)).any():
        return [], False  # That is an exact fit, which has a message of its own.
    least, rows = diagnosis.weakest(left_over @ left_over.T)
    if least > tolerance:
        return [], False
    total = left_over[rows].sum(axis=0)
    summed = total @ total <= 2 * max(tolerance, 1e-10) * (lengths[rows] ** 2).sum()
    return [members[k] for k in rows], bool(summed)
