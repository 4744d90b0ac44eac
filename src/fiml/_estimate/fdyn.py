"""Fair's full-information dynamic estimator (1976, section 3.6), started from FIML."""

import numpy as np

from fiml._core.base import Status
from fiml._core.linalg import inverse
from fiml._core.solve import SimulatedErrors
from fiml._errors import EstimationError, counted, listing
from fiml._estimate.estimate import Estimate
from fiml._estimate.fiml import FIML
from fiml._estimate.prewhitening import long_run_variance
from fiml._estimate.request import HistoryScale, Method, Options, Request
from fiml._estimate.run import VALUE, Run, trust_region
from fiml._estimate.sample_likelihood import SampleLikelihood
from fiml._estimate.variances import newey_west
from fiml._solve.assumptions import Assumptions
from fiml._solve.scenario import Scenario
from fiml._symbolic.graph import parameters_in
from fiml._system import roots
from fiml._system.system import System
from fiml._system.windows import FittedStarts
from fiml._types import Floats, Mask

_MAXITER = 300
# Solutions are differenced, so they are taken to rounding.
_TOLERANCE = 1e-13


def estimate(request: Request) -> Estimate:
    data, spans, guess, options, _ = request
    system = data.system
    span = spans[0]
    if data.weighting:
        raise EstimationError("FDYN cannot take weights, or a sample with periods left out.")
    theta, start, warnings = guess.theta, "as given", []
    if not guess.given.all():
        first = FIML.estimate(request._replace(options=Options(FIML, "hessian")))
        theta, start, warnings = first.theta, "FIML", first.warnings
    notes = []
    if options.dynamic is True and (idle := _idle(system, guess.free)):
        guess = guess.holding(idle)
        names = listing(system.parameters.independent[p] for p in idle)
        notes.append(
            f"{names} cannot affect a solution of the whole sample, and stayed at the start."
        )

    likelihood = SampleLikelihood(data, span, theta, guess.free)
    scenario = _scenario(request, theta)
    criterion = _criterion(likelihood, scenario)
    run = trust_region(
        system.tape_map.stability.guard(criterion),
        theta[guess.free],
        options.iteration_limit(_MAXITER),
        np.sqrt(span.length) / 4,
    )
    if not run.started:
        raise EstimationError(
            "FDYN cannot start: near the starting values the model has no solution, or its errors"
            " are linearly dependent."
        )

    theta = likelihood.theta_at(run.x)
    covariance = _covariance(criterion, run.x, scenario.horizon)
    boundary = roots.on_boundary(system, theta, guess.free)
    if run.status != Status.OK:
        pinned = boundary.pinned[guess.free]
        covariance[pinned] = covariance[:, pinned] = np.nan
    log_det = 2 * run.history[:, VALUE] / scenario.solved.length
    return Estimate(
        theta=theta,
        free=guess.free,
        covariance=covariance,
        spans=spans,
        llf=likelihood.loglike_or_nan(run.x),
        innovations=likelihood.innovations(theta),
        converged=run.status == Status.OK,
        message=_message(run, boundary.clause),
        history=run.history,
        details={
            "Horizon": counted(scenario.horizon, "period") if scenario.horizon else "whole sample",
            "Starting values": start,
            "ln det(V'V/T)": f"{log_det[-1]:.4f}, from {log_det[0]:.4f}",
            "Standard errors": "sandwich (Newey and West)",
        },
        notes=notes,
        warnings=warnings,
    )


def _history_scale(options: Options, periods: int, equations: int) -> HistoryScale:
    forecasts = periods - max(int(options.dynamic) - 1, 0)
    return HistoryScale("ln det(V'V/T)", 2 / forecasts, 0.0)


FDYN = Method(
    "fdyn",
    "Full-information dynamic estimation",
    estimate,
    covariances=("sandwich",),
    keywords=("dynamic",),
    whole_system=True,
    one_sample=True,
    simulates=True,
    history_scale=_history_scale,
)


def _idle(system: System, free: Mask) -> list[int]:
    """The free parameters of moving averages, which have nothing to act on in a whole solution."""
    autoregressive = [
        term.coefficient for equation in system.spec.equations for term in equation.autoregression
    ]
    residuals = system.residuals
    acting = parameters_in(
        *residuals.errors, *residuals.identities, *system.parameters.restrict(autoregressive)
    )
    return [p for name, p in system.parameters.position.items() if free[p] and name not in acting]


def _scenario(request: Request, theta: Floats) -> Scenario:
    """The solution whose errors are minimized."""
    data = request.data
    solvable = request.solvable()
    equations = len(request.spans)
    sample = data.periods.ends(*request.spans[0])
    assumptions = Assumptions(sample, request.options.dynamic, tol=_TOLERANCE)
    starts = FittedStarts(data.periods, [span.first for span in request.spans])
    scenario = Scenario(solvable, data, theta, assumptions, starts)
    scenario.solve()  # If the model cannot be solved at the start, this says why.
    if scenario.solved.length <= equations:
        raise EstimationError(
            f"There are too few observations: {counted(scenario.solved.length, 'forecast')} cannot"
            f" give the covariance matrix of {counted(equations, 'variable')}."
        )
    explained = solvable.jacobian.explains[:equations]
    if unobserved := data.system.unobserved.parametric.intersection(explained):
        raise EstimationError(f"FDYN needs data on {min(unobserved)}, to measure its errors.")
    return scenario


def _criterion(likelihood: SampleLikelihood, scenario: Scenario) -> SimulatedErrors:
    x = likelihood.theta[likelihood.free]
    at_start = likelihood.criterion(x, 2)
    if at_start.status != Status.OK:
        raise likelihood.explain(at_start.status, x)
    system = likelihood.system
    explained = scenario.system.jacobian.explains[: len(system.spec.equations)]
    return SimulatedErrors(
        scenario.solver,
        np.array([scenario.order.names.index(name) for name in explained], dtype=np.intc),
        scenario.horizon,
        np.ascontiguousarray(at_start.metric),
        likelihood.tape,
        system.tape_map.equations,
        likelihood.theta,
        likelihood.places,
    )


def _covariance(criterion: SimulatedErrors, x: Floats, horizon: int) -> Floats:
    """The sandwich, for errors that are serially correlated.

    The errors of forecasts k periods ahead overlap by k - 1. Those of a whole solution have no such
    limit.
    """
    if not len(x):
        return np.empty((0, 0))
    bread = inverse(criterion(x, 2).metric)
    scores = criterion.influences()
    _, periods = scores.shape
    if not horizon:
        return long_run_variance(bread @ scores)
    lags = min(2 * (horizon - 1), periods - 1)
    return np.asarray(bread @ newey_west(scores, lags) @ bread)


def _message(run: Run, on_boundary: str) -> str:
    iterations = counted(run.iterations, "iteration")
    if run.status == Status.OK:
        return f"Converged in {iterations}."
    if run.status == Status.ITERATION_LIMIT:
        why = "the limit was reached. Raise maxiter"
    else:
        why = on_boundary or "no step lowers det V'V, yet this is not a strict minimum"
    return f"Did not converge in {iterations}: {why}."
