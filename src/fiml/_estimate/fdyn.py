"""Fair's full-information dynamic estimator (1976, section 3.6), started from FIML."""

from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from fiml._core.base import Status
from fiml._core.linalg import inverse
from fiml._core.solve import SimulatedErrors
from fiml._errors import EstimationError, FimlError, counted, listing
from fiml._estimate import fdyn_verdict, starts
from fiml._estimate.equationwise import Minimum
from fiml._estimate.estimate import Estimate
from fiml._estimate.fdyn_criterion import Tracking, one_step_information
from fiml._estimate.fdyn_holding import barely_seen
from fiml._estimate.fiml import FIML
from fiml._estimate.prewhitening import long_run_variance
from fiml._estimate.request import ROBUST_COVARIANCES, HistoryScale, Method, Options, Request
from fiml._estimate.run import VALUE, Run, trust_region
from fiml._estimate.sample_likelihood import SampleLikelihood
from fiml._estimate.sandwich import Sandwich
from fiml._estimate.scout import is_bent
from fiml._estimate.search import Criterion, Search
from fiml._estimate.variances import newey_west
from fiml._symbolic.graph import jumps_in, lags_in
from fiml._system import roots
from fiml._types import Floats

_MAXITER = 200
# With a diagonal sigma no combination of errors can be driven to zero, so patience is rewarded.
_DIAGONAL_MAXITER = 500


class _Start(NamedTuple):
    """`options` are those of the likelihood that goes with it, for shrinkage too."""

    theta: Floats
    options: Options
    sound: bool
    origin: str
    warnings: list[str]


def estimate(request: Request) -> Estimate:
    data, spans, guess, options, _ = request
    system = data.system
    span = spans[0]
    if "weights" in system.spec.stated:
        raise EstimationError(
            "FDYN cannot take `weights:`. They give the variance of an innovation, and not that of"
            " the error of a solution. It does take `omit:`."
        )
    _refuse_endogenous_jumps(request)
    start = _start(request)
    tracking = Tracking(request, start.theta)
    likelihood = SampleLikelihood.under(start.options, data, span, start.theta, guess.free)
    notes = []
    if held := barely_seen(tracking, likelihood):
        free = guess.holding(held).free
        likelihood = SampleLikelihood.under(start.options, data, span, start.theta, free)
        notes.append(_holding_note([system.parameters.independent[p] for p in held], options))

    criterion = tracking.criterion(likelihood)
    x = start.theta[likelihood.free]
    if (status := criterion(x, 2).status) != Status.OK:
        raise tracking.refusal(status, start.theta)
    first_errors = criterion.errors()
    run = _run(tracking, criterion, likelihood, options)
    if not run.started:
        raise likelihood.explain(run.status, x)

    free = likelihood.places.tolist()
    request = request._replace(guess=guess.holding(held))
    search = Search(request, partial(starts.scout_of, data, likelihood.tape, span, request.guess))
    # Each run is dear, so a plain fit looks for rivals only where an equation is nonlinear.
    groups = [group for group in system.groups if options.search or is_bent(group, request.guess)]
    descend = partial(_descend, request, start.options, tracking)
    first = Minimum.of(run, start.theta, free)
    best = search.best(Criterion(descend, free, groups, bounded=False), first)
    theta = best.theta
    if best is not first:
        assert best.run
        run = replace(best.run, status=best.status)
        likelihood = SampleLikelihood.under(start.options, data, span, theta, likelihood.free)
        criterion = tracking.criterion(likelihood)
    boundary = roots.on_boundary(system, theta, likelihood.free)
    verdict = fdyn_verdict.judge(run, criterion, tracking, likelihood, first_errors, options)
    covariance = np.full((len(x), len(x)), np.nan)
    sandwich = Sandwich(data, spans, options)
    if len(x) and not verdict.hopeless:
        influences = _influences(criterion, tracking, likelihood, run.x)
        if options.dependent:
            unforecast = span.length - influences.shape[1]
            covariance = sandwich.covariance(np.pad(influences, ((0, 0), (unforecast, 0))))
        else:
            covariance = _covariance(influences, tracking.scenario.horizon)
    if run.status != Status.OK:
        pinned = boundary.pinned[likelihood.free]
        covariance[pinned] = covariance[:, pinned] = np.nan
    # The history's scale counts the forecasts as if none of the first periods were left out.
    run.history[:, VALUE] *= _forecasts(options, likelihood.nobs) / tracking.count
    before, after = tracking.log_det(first_errors), tracking.log_det(criterion.errors())
    details = {
        "Horizon": _horizon(options),
        "Starting values": best.start or start.origin,
        _log_det_label(options): f"{after:.4f}, from {before:.4f}",
        "Standard errors": "sandwich (Newey and West)",
    }
    if options.dependent:
        details["Standard errors"] = sandwich.description
    if tracking.shrinkage:
        details["Shrinkage"] = f"{tracking.shrinkage:g} times the log likelihood"
    return Estimate(
        theta=theta,
        free=likelihood.free,
        covariance=covariance,
        spans=spans,
        llf=_loglike(request, theta),
        innovations=data.blank(likelihood.innovations(theta), span),
        converged=run.status == Status.OK,
        message=verdict.message,
        history=run.history,
        details=details,
        notes=[*notes, *verdict.notes, *search.notes(), *sandwich.notes()],
        warnings=start.warnings + search.warnings() + sandwich.cautions(likelihood.free),
        maxima=search.maxima(theta, partial(_loglike, request)),
    )


def _run(
    tracking: Tracking, criterion: SimulatedErrors, likelihood: SampleLikelihood, options: Options
) -> Run:
    """Minimize from the likelihood's theta, in its free parameters."""
    limit = options.iteration_limit(_DIAGONAL_MAXITER if tracking.diagonal else _MAXITER)
    function = likelihood.system.tape_map.stability.guard(criterion)
    x = likelihood.theta[likelihood.free]
    return trust_region(function, x, limit, likelihood.span.length**0.5 / 4)


def _likelihood(request: Request, theta: Floats, free: list[int]) -> SampleLikelihood:
    mask = np.isin(range(len(theta)), free)
    return SampleLikelihood.under(request.options, request.data, request.spans[0], theta, mask)


def _descend(
    request: Request, plain: Options, tracking: Tracking, theta: Floats, free: list[int]
) -> Minimum:
    """`plain` are the options of the start's likelihood."""
    likelihood = _likelihood(request._replace(options=plain), theta, free)
    try:
        criterion = tracking.criterion(likelihood)
    except FimlError:
        return Minimum(theta, np.inf, Status.NOT_FINITE)
    return Minimum.of(_run(tracking, criterion, likelihood, request.options), theta, free)


def _loglike(request: Request, theta: Floats) -> float:
    return _likelihood(request, theta, []).loglike_or_nan(np.empty(0))


def _refuse_endogenous_jumps(request: Request) -> None:
    """The search knows where the data meet a threshold, but not where a solution does."""
    system, guess = request.data.system, request.guess
    for jump in jumps_in(*system.residuals.errors, *system.residuals.identities):
        moving = [
            p for p in system.parameters.positions_in(jump) if guess.free[p] or p in guess.stepped
        ]
        if moving and not set(system.spec.endogenous).isdisjoint(lags_in([jump])):
            names = listing(system.parameters.independent[p] for p in moving)
            raise EstimationError(
                f"FDYN cannot estimate {names} in {system.show(jump)}, where an endogenous variable"
                " is compared. Use fiml, or hold it with fixed=."
            )


def _start(request: Request) -> _Start:
    """A diagonal weighting of the errors is no reason to give up a full sigma, where it exists."""
    if request.options.sigma == "diagonal":
        enough = request.data.count(request.spans[0]) > len(request.spans)
        try:
            if enough and (start := _start_under(request, "full")).sound:
                return start
        except EstimationError:
            pass  # If the cause is not the full sigma, the next attempt names it.
    return _start_under(request, request.options.sigma)


def _start_under(request: Request, sigma: str) -> _Start:
    data, spans, guess, options, _ = request
    plain = Options(FIML, "hessian", missing=options.missing, sigma=sigma)
    plain = replace(plain, search=options.search, seed=options.seed)
    if guess.given.all():
        likelihood = SampleLikelihood.under(plain, data, spans[0], guess.theta, guess.free)
        sound = bool(np.isfinite(likelihood.loglike_or_nan(guess.theta[guess.free])))
        return _Start(guess.theta, plain, sound, "as given", [])
    first = FIML.estimate(request._replace(options=plain))
    origin = "FIML" if sigma == "full" else "FIML, diagonal sigma"
    return _Start(first.theta, plain, first.converged, origin, first.warnings)


def _holding_note(names: list[str], options: Options) -> str:
    if options.dynamic is True:
        why = "A solution of the whole sample meets the errors' dynamics only at its start"
    else:
        why = f"Forecasts {_horizon(options)} ahead show too little of the errors' dynamics"
    return f"{why}, so {listing(names, 6)} stayed at the start, with no standard error."


def _horizon(options: Options) -> str:
    if options.dynamic is True:
        return "whole sample"
    return counted(max(int(options.dynamic), 1), "period")


def _influences(
    criterion: SimulatedErrors, tracking: Tracking, likelihood: SampleLikelihood, x: Floats
) -> Floats:
    """How far the errors of each forecast move the estimates, [parameter, forecast]."""
    criterion(x, 1)
    information, scores = criterion.information(), criterion.influences()
    _, periods = scores.shape
    if tracking.shrinkage:
        information += tracking.shrinkage * one_step_information(likelihood, x)
        scores = np.pad(scores, ((0, 0), (likelihood.span.length - periods, 0)))
        scores -= tracking.shrinkage * likelihood.outer_product().period_scores(x).held
    return np.asarray(inverse(information) @ scores)


def _covariance(influences: Floats, horizon: int) -> Floats:
    """The default sandwich, for errors that are serially correlated.

    The errors of forecasts k periods ahead overlap by k - 1. Those of a whole solution have no such
    limit.
    """
    if horizon:
        return newey_west(influences, min(2 * (horizon - 1), influences.shape[1] - 1))
    return long_run_variance(influences)


def _forecasts(options: Options, periods: int) -> int:
    return max(periods - max(int(options.dynamic) - 1, 0), 1)


def _log_det_label(options: Options) -> str:
    return "ln det diag(V'V/T)" if options.sigma == "diagonal" else "ln det(V'V/T)"


def _history_scale(options: Options, periods: int, equations: int) -> HistoryScale:
    label = _log_det_label(options)
    if shrinkage := options.settings.get("shrinkage"):
        label += f" - {2 * shrinkage:g} ln L/T"
    return HistoryScale(label, 2 / _forecasts(options, periods), 0.0)


FDYN = Method(
    "fdyn",
    "Full-information dynamic estimation",
    estimate,
    covariances=ROBUST_COVARIANCES,
    optimizers={"auto": ("shrinkage",)},
    keywords=("dynamic", "sigma"),
    whole_system=True,
    one_sample=True,
    simulates=True,
    history_scale=_history_scale,
)
