"""Judges where a climb of the likelihood ended, and writes it up as an estimate."""

from dataclasses import replace

import numpy as np

from fiml._core.barrier import Barrier
from fiml._core.dense import inverse
from fiml._core.status import Status
from fiml._errors import EstimationError, counted, listing
from fiml._estimate import diagnosis, roots
from fiml._estimate.bound import Bound
from fiml._estimate.covariance import covariance
from fiml._estimate.descent import LOGGED, Descent, descend
from fiml._estimate.estimate import Estimate, divisors
from fiml._estimate.options import COVARIANCES, Options
from fiml._system import identities
from fiml._types import Floats

# Scaled eigenvalues below these are zero: of a cross-product matrix, of the errors' correlations at
# a point that the optimizer was still leaving, and of the Hessian.
_SINGULAR = 1e-12
_COLLAPSING = 1e-7
_FLAT = 1e-7
# An optimizer that stops by a rule of its own has converged if the maximum is within so many
# standard errors.
_NEAR = 1e-2


def conclude(bound: Bound, best: Descent, options: Options) -> Estimate:
    system, x, span = bound.system, best.x, bound.span
    bound.jacobian.anchor(False)
    if isinstance(bound.function, Barrier):
        bound.function.weight = best.barrier
    hessian = bound.function(x, 2)[3] if best.hessian is None else best.hessian
    if not best.finished:
        bound.innovations(bound.whole(best.history[0, LOGGED:]))
        diagnosis.refuse_degenerate(system, bound.tape)
    theta = bound.whole(x)
    innovations = bound.innovations(theta)
    diagnosis.refuse_degenerate(system, bound.tape)
    warnings = identities.failures(bound.data, bound.tape, span, theta)
    warnings += [_reversal(bound, *best.reversal)] if best.reversal else []

    shortfall = 0.0
    if options.optimizer != "auto":
        gradient = bound.function(x, 1)[2]
        shortfall = float(np.sqrt(gradient @ inverse(hessian) @ gradient))
        # Along a ridge that measure is small too, but Newton's method then finds no maximum.
        strict = shortfall <= _NEAR and descend(bound.function, x, 6, 1.0).status == Status.OK
        best = replace(best, status=Status.OK if strict else best.status or Status.STALLED)
        shortfall = 0.0 if shortfall <= _NEAR else shortfall
    converged, iterations = best.status == Status.OK, counted(best.iterations, "iteration")
    if best.status == Status.FLAT:
        matrix = np.full(hessian.shape, np.nan)
    else:
        matrix = covariance(bound, x, hessian, options.cov if converged else "hessian")
    message = f"Converged in {iterations}."
    if not converged:
        clause, pinned = roots.on_boundary(system, theta, bound.mask)
        matrix[pinned[bound.free]] = matrix[:, pinned[bound.free]] = np.nan
        if clause and best.status == Status.BOUNDARY:
            message = roots.boundary_message(clause)
        else:
            why = f"{clause}." if clause else _why(bound, best, hessian, innovations, shortfall)
            message = f"Did not converge in {iterations}: {why}"
    if options.dof:
        matrix = matrix * np.outer(*[_inflation(bound)] * 2)
    details = {
        "Optimizer": options.optimizer,
        "Starting values": best.start,
        "Standard errors": COVARIANCES[options.cov if converged else "hessian"],
    }
    if bound.endpoints:
        details["Jacobian"] = "approximate (first and last periods)"
    return Estimate(
        theta,
        matrix,
        [span] * len(innovations),
        innovations,
        -best.value,
        converged,
        message,
        best.history,
        best.annotations,
        details,
        warnings + roots.cautions(system, theta, bound.mask),
    )


def _inflation(bound: Bound) -> Floats:
    """The factor by which a degrees-of-freedom correction raises each standard error."""
    system = bound.system
    left = divisors(system, [bound.span] * len(system.innovations), bound.mask, True)
    return np.sqrt(bound.span[1] / system.by_parameter(left)[bound.free])


def _why(
    bound: Bound,
    climb: Descent,
    hessian: Floats,
    innovations: Floats,
    shortfall: float,
) -> str:
    """Why a climb stopped short. Raises if no optimizer could do better."""
    system, metric = bound.system, bound.function(climb.x, 2)[4]
    least, whose = diagnosis.dependent_errors(system, innovations)
    if least < _COLLAPSING:
        raise EstimationError(
            f"The likelihood has no maximum: the parameters can be chosen so that {whose}, which"
            " makes their covariance matrix singular. There may be too few observations"
            f" ({bound.span[1]}) for this many equations and parameters. If the left sides add up"
            " to a known total, as shares do, drop one equation."
        )
    moved = np.flatnonzero(~np.isin(bound.free, system.in_identities_only))
    if len(moved) and climb.iterations:
        first = bound.likelihood(climb.history[0, LOGGED:].copy(), 2)[4]
        least, rows = diagnosis.weakest(metric[np.ix_(moved, moved)])
        if max(least, diagnosis.weakest(first[np.ix_(moved, moved)])[0]) < _SINGULAR:
            raise diagnosis.not_identified(system, bound.free[moved], rows)
    least, rows = diagnosis.weakest(hessian, np.maximum(np.diag(metric), np.abs(np.diag(hessian))))
    if climb.status == Status.FLAT and least >= _FLAT and climb.iterations:
        # On the way to an asymptote, the parameters that matter are those that are still moving.
        moves = np.abs(np.diff(climb.history[-2:, LOGGED:], axis=0)[0]) / (np.abs(climb.x) + 1e-300)
        rows = np.flatnonzero(moves >= 0.1 * moves.max()).tolist()
    names = listing(system.parameters[bound.free[k]] for k in rows)
    if climb.status == Status.FLAT or (abs(least) < _FLAT and not shortfall > 0):
        return (
            f"the likelihood is flat, or rises along a ridge, in {names}. The data may not identify"
            " them: try other starting values, or fix one."
        )
    if climb.status == Status.ITERATION_LIMIT:
        return "the limit was reached while the likelihood was still rising. Raise maxiter."
    if shortfall > 0:
        return (
            f"the optimizer stopped by its own rule, about {shortfall:.2g} standard errors short of"
            " the maximum."
        )
    if np.isnan(shortfall):
        return f"the optimizer stopped where the likelihood is not concave, in {names}."
    return (
        "no step raises the likelihood, yet this is not a smooth maximum. It may be at a kink (abs,"
        " min, max) or at the edge of a function's domain. Try other starting values."
    )


def _reversal(bound: Bound, block: int, row: int) -> str:
    periods, first = bound.data.periods, bound.span[0]
    relations = bound.system.spec.relations
    labels = listing((relations[i].label for i in bound.system.submatrices[block].rows), 6)
    return (
        f"The Jacobian's determinant has one sign in {periods.label(first)} and the other in"
        f" {periods.label(first + row)}, so {labels} may not have a unique solution."
    )
