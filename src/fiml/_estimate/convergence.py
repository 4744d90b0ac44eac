"""Judges where a run on the likelihood ended, and writes it up as an estimate."""

from dataclasses import replace

import numpy as np

from fiml._core.base import Status
from fiml._core.criteria import Barrier
from fiml._core.linalg import inverse
from fiml._errors import EstimationError, counted, listing
from fiml._estimate import collinearity, diagnosis, stall, variances
from fiml._estimate.estimate import Estimate
from fiml._estimate.fiml_covariance import covariance
from fiml._estimate.request import Options
from fiml._estimate.routes import MAXITER
from fiml._estimate.run import Run, trust_region
from fiml._estimate.sample_likelihood import SampleLikelihood
from fiml._estimate.sandwich import Sandwich
from fiml._system import identities, roots
from fiml._types import Floats

# Scaled eigenvalues below these are zero: of a cross-product matrix, of the errors' correlations at
# a point that the optimizer was still leaving, and of the Hessian.
_SINGULAR = 1e-12
_COLLAPSING = 1e-7
_FLAT = 1e-7
# An optimizer that stops by a rule of its own has converged if the maximum is within so many
# standard errors.
_NEAR = 1e-2


def conclude(likelihood: SampleLikelihood, run: Run, options: Options) -> Estimate:
    system = likelihood.system
    x = run.x
    theta = likelihood.theta_at(x)
    likelihood.jacobian.anchor(False)
    if isinstance(likelihood.function, Barrier):
        likelihood.function.weight = run.barrier
    hessian = likelihood.function(x, 2).hessian if run.hessian is None else run.hessian
    if not run.finished:
        likelihood.innovations(likelihood.theta_at(run.path[0]))
        diagnosis.refuse_degenerate(system, likelihood.tape, likelihood.diagonal)
    innovations = likelihood.innovations(theta)
    diagnosis.refuse_degenerate(system, likelihood.tape, likelihood.diagonal)
    warnings = identities.failures(likelihood.data, likelihood.tape, likelihood.span, theta)
    if run.reversal:
        warnings.append(_reversal(likelihood, *run.reversal))

    shortfall = 0.0
    if options.optimizer != "auto":
        run, shortfall = _judge_strictly(likelihood, run, hessian)
    converged = run.status == Status.OK
    kind = options.cov if converged else "hessian"
    spans = [likelihood.span] * len(innovations)
    sandwich = Sandwich(
        likelihood.data, spans, options if converged else replace(options, cov=kind)
    )
    if run.status == Status.FLAT:
        matrix = np.full(hessian.shape, np.nan)
    else:
        matrix = covariance(likelihood, x, hessian, kind, sandwich)

    iterations = counted(run.iterations, "iteration")
    if converged:
        message = f"Converged in {iterations}."
    else:
        boundary = roots.on_boundary(system, theta, likelihood.free)
        pinned = boundary.pinned[likelihood.free]
        matrix[pinned] = matrix[:, pinned] = np.nan
        if boundary.clause and run.status == Status.BOUNDARY:
            message = _boundary_message(boundary.clause)
        elif boundary.clause:
            message = f"Did not converge in {iterations}: {boundary.clause}."
        else:
            why = _why(likelihood, run, hessian, innovations, shortfall)
            message = f"Did not converge in {iterations}: {why}"
    if options.dof:
        inflation = _inflation(likelihood, sandwich)
        matrix = matrix * np.outer(inflation, inflation)

    warnings += roots.cautions(system, theta, likelihood.free)
    details = {
        "Optimizer": options.optimizer,
        "Starting values": run.start,
        "Standard errors": sandwich.description,
    }
    if likelihood.diagonal:
        details["Sigma"] = "diagonal"
    if likelihood.endpoints:
        details["Jacobian"] = "approximate (first and last periods)"
    return Estimate(
        theta=theta,
        free=likelihood.free,
        covariance=matrix,
        spans=spans,
        innovations=likelihood.data.blank(innovations, likelihood.span),
        llf=-run.value,
        converged=converged,
        message=message,
        history=run.history,
        annotations=run.annotations,
        details=details,
        warnings=warnings + sandwich.cautions(likelihood.free),
        notes=sandwich.notes(),
    )


def _judge_strictly(likelihood: SampleLikelihood, run: Run, hessian: Floats) -> tuple[Run, float]:
    """Hold a named optimizer to the test of `auto`.

    Returns the run with its true status, and how many standard errors it fell short by: zero if
    that is negligible, and NaN if the likelihood is not concave there.
    """
    gradient = likelihood.function(run.x, 1).gradient
    shortfall = float(np.sqrt(gradient @ inverse(hessian) @ gradient))
    failure = Status.STALLED if run.status == Status.OK else run.status
    if not shortfall <= _NEAR:
        return replace(run, status=failure), shortfall
    # Along a ridge that measure is small too, but Newton's method then finds no maximum.
    if trust_region(likelihood.function, run.x, 6, 1.0).status == Status.OK:
        return replace(run, status=Status.OK), 0.0
    return replace(run, status=failure), 0.0


def _inflation(likelihood: SampleLikelihood, sandwich: Sandwich) -> Floats:
    """The factor by which a degrees-of-freedom correction raises each standard error."""
    system = likelihood.system
    spans = [likelihood.span] * len(system.spec.equations)
    divisors = variances.divisors(likelihood.data, spans, likelihood.free, dof=True)
    shares = variances.least_by_parameter(system, 1 / sandwich.inflation(divisors))
    return np.asarray(shares[likelihood.free] ** -0.5)


def _boundary_message(clause: str) -> str:
    return (
        f"Ended on the boundary: {clause}, past which the likelihood means nothing. Such an"
        " estimate has no standard error, and the others take it as given. Hold it elsewhere with"
        " fixed=, or simplify the lag."
    )


def _why(
    likelihood: SampleLikelihood, run: Run, hessian: Floats, innovations: Floats, shortfall: float
) -> str:
    """Say why a run stopped short, or raise if no optimizer could do better."""
    system = likelihood.system
    metric = likelihood.function(run.x, 2).metric
    if not likelihood.diagonal:
        _refuse_collapse(likelihood, innovations)
    _refuse_collinearity(likelihood, run.x, metric)
    least, rows = diagnosis.weakest(hessian, np.maximum(np.diag(metric), np.abs(np.diag(hessian))))
    if run.status == Status.FLAT and least >= _FLAT and run.iterations:
        # On the way to an asymptote, the parameters that matter are those that are still moving.
        moves = np.abs(run.path[-1] - run.path[-2]) / (np.abs(run.x) + 1e-300)
        rows = np.flatnonzero(moves >= 0.1 * moves.max()).tolist()
    names = listing(likelihood.name_of(k) for k in rows)
    flat = run.status == Status.FLAT or (abs(least) < _FLAT and not shortfall > 0)
    if run.status == Status.ITERATION_LIMIT and not (flat and run.iterations >= MAXITER):
        return "the limit was reached while the likelihood was still rising. Raise maxiter."
    if flat and system.tape_map.equations.linear and diagnosis.weakest(metric)[0] < _SINGULAR:
        return (
            f"the regressors of {names} are so nearly collinear that the likelihood is flat but for"
            " rounding. Centre them, or use ols or 2sls, which keep twice as many digits."
        )
    if flat:
        limit = "the limit was reached where " if run.status == Status.ITERATION_LIMIT else ""
        return (
            f"{limit}the likelihood is flat, or rises along a ridge, in {names}. There may be a"
            " maximum elsewhere: try other starting values or search=True. If not, fix one of them."
        )
    if shortfall > 0:
        return (
            f"the optimizer stopped by its own rule, about {shortfall:.2g} standard errors short of"
            " the maximum."
        )
    if np.isnan(shortfall):
        return f"the optimizer stopped where the likelihood is not concave, in {names}."
    nodes = [*system.residuals.innovations, *system.jacobian.entries.values()]
    cause = stall.cause(system, nodes, likelihood.function, run.x, likelihood.places.tolist())
    return f"no step raises the likelihood, yet this is not a smooth maximum: {cause}."


def _refuse_collapse(likelihood: SampleLikelihood, innovations: Floats) -> None:
    dependence = diagnosis.dependent_errors(likelihood.system, innovations)
    if dependence.eigenvalue < _COLLAPSING:
        raise EstimationError(
            "The likelihood has no maximum: the parameters can be chosen so that"
            f" {dependence.clause}, which makes their covariance matrix singular. There may be too"
            f" few observations ({likelihood.nobs}) for this many equations and parameters."
            " If the left sides add up to a known total, as shares do, drop one equation."
        )


def _refuse_collinearity(likelihood: SampleLikelihood, x: Floats, metric: Floats) -> None:
    system = likelihood.system
    if diagnosis.weakest(metric).eigenvalue >= _SINGULAR:
        return
    theta = likelihood.theta_at(x)
    for group in system.groups:
        if free := group.split(likelihood.free).free:
            collinearity.refuse(likelihood.data, likelihood.span, group, theta, free)


def _reversal(likelihood: SampleLikelihood, block: int, period: int) -> str:
    system = likelihood.system
    periods = likelihood.data.periods
    first = likelihood.span.first
    rows = system.jacobian.submatrices[block].rows
    labels = listing((system.spec.relations[i].label for i in rows), 6)
    return (
        f"The Jacobian's determinant has one sign in {periods.label(first)} and the other in"
        f" {periods.label(first + period)}, so {labels} may not have a unique solution."
    )
