"""FIML with expectations that the model itself forms (Fair and Taylor 1983).

A run starts from the instrumental estimates. It approaches the maximum with a Hessian that leaves
out the curvature of the expectations, which is cheap. Then the horizon is settled, and Newton's
method with the whole Hessian ends the run, so that it is judged as any other fit is.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from fiml._core.base import Status
from fiml._core.optimize import Minimizer
from fiml._errors import DataError, EstimationError, FimlError, listing
from fiml._estimate import (
    convergence,
    diagnosis,
    expected_starts,
    expecting,
    horizons,
    optimizers,
)
from fiml._estimate.estimate import Estimate, LocalMaximum
from fiml._estimate.expected_likelihood import ROUGH, ExpectedLikelihood
from fiml._estimate.guess import Guess
from fiml._estimate.request import Options, Request
from fiml._estimate.run import VALUE, Run, trust_region
from fiml._estimate.scout import Start
from fiml._symbolic.graph import jumps_in
from fiml._system import identities
from fiml._system.dataset import Dataset
from fiml._system.system import System
from fiml._types import Floats

_MAXITER = 100
# An approach ends after so many iterations, or within the root of so many standard errors of the
# maximum: first at a rough horizon, and then at the full one.
_APPROACH = 40
_ROUGHLY_THERE = 1e-3
_ALMOST_THERE = 1e-9
# So many random starts are run from: when no other has converged, and in a search.
_RETRIED = 4
_SEARCHED = 12
# Log likelihoods this close belong to one maximum.
_SAME = 1e-3
# A Hessian that is so small a share of the metric in some direction is lost in its differences.
_FLAT = 1e-5
# A scaled eigenvalue of the metric below the first is zero. One below the second may be due to the
# values past the horizon alone, and is then why a run has failed.
_SINGULAR = 1e-12
_FAINT = 1e-8
# A step of so many standard errors shows whether a run has ended at an edge.
_SHORT = 0.05
# These need a matrix, or a division of the parameters, that expectations do not allow.
_UNSUITED = ("gls", "bhhh", "mixed", "chow-fair")


def estimate(request: Request) -> Estimate:
    data, spans, guess, options, _ = request
    _refuse_unsuited(data, options)
    system = data.system
    _refuse_thresholds(system, guess)
    likelihood = ExpectedLikelihood(options, data, spans[0], guess.theta, guess.free)
    likelihood.adapts = False
    count = len(system.spec.equations)
    free = int(guess.free.sum())
    diagnosis.require_observations(system, list(range(count)), free, likelihood.nobs * count)
    try:
        ended = _runs(likelihood, guess, options)
        run, likelihood.horizon = ended[0]
        result = convergence.conclude(likelihood, run, options)
    finally:
        likelihood.reraise()
    if not result.converged and (edge := _edge(likelihood, run)):
        result = replace(result, message=edge)
    likelihood.innovations(result.theta)
    result.warnings[:0] = identities.failures(data, likelihood.tape, spans[0], None)
    result.details["Expectations"] = f"Fair and Taylor, horizon {likelihood.horizon}"
    result.notes.extend(horizons.notes(likelihood))
    if result.converged:
        result.warnings.extend(horizons.cautions(likelihood, result.theta))
    else:
        result.notes.append("The horizon may matter: that is tested only at a maximum.")
    if options.search:
        result.maxima.extend(_maxima(likelihood, ended))
    return replace(result, horizon=likelihood.horizon)


def _refuse_unsuited(data: Dataset, options: Options) -> None:
    if options.optimizer in _UNSUITED:
        others = listing(name for name in optimizers.SETTINGS if name not in _UNSUITED)
        expecting.refuse(data, f'optimizer="{options.optimizer}"', f"It takes {others}.")
    if options.cov in ("gls", "blockwise"):
        expecting.refuse(data, f'cov="{options.cov}"', 'Use "hessian", "bhhh" or "sandwich".')


def _refuse_thresholds(system: System, guess: Guess) -> None:
    """No derivative sees a jump, and the search that finds thresholds forms no expectations."""
    actual = system.actual
    jumps = jumps_in(*actual.residuals.innovations, *actual.residuals.identities)
    places = [p for p in actual.parameters.positions_in(*jumps) if guess.free[p]]
    if places:
        names = listing(actual.parameters.independent[p] for p in places)
        raise FimlError(
            f"FIML with expectations cannot estimate {names}, which a comparison holds. Use fixed=."
        )


class _Ended(NamedTuple):
    run: Run
    horizon: int


def _runs(likelihood: ExpectedLikelihood, guess: Guess, options: Options) -> list[_Ended]:
    """Try one start after another until a run converges, unless one run was asked for, or a search.

    The best comes first.
    """
    one_run = options.optimizer != "auto" or options.maxiter is not None
    ended: list[_Ended] = []
    refusals: list[FimlError] = []

    def attempt(start: Start) -> bool:
        x = start.theta[guess.free]
        likelihood.jacobian.anchor(False)
        if options.horizon is None:
            likelihood.settle(start.theta, ROUGH)
        if likelihood.evaluate(x, 2) and (run := _run(likelihood, start, options)).started:
            ended.append(_Ended(run, likelihood.horizon))
            return True
        refusals.append(likelihood.explain(Status.NOT_FINITE, x))
        return False

    def converged() -> bool:
        return any(one.run.status == Status.OK for one in ended)

    centres = []
    for start in expected_starts.estimated(likelihood, guess):
        centres.append(start.theta)
        for trial in expected_starts.weakened(likelihood.system.actual, start, guess):
            if attempt(trial):
                break
        if ended and not options.search and (one_run or converged()):
            break
    if options.search or not (converged() or (one_run and ended)):
        count = _SEARCHED if options.search else 1 if one_run else _RETRIED
        for start in expected_starts.drawn(likelihood, guess, centres[0], options.seed)[:count]:
            attempt(start)
    if not ended:
        if isinstance(refusals[0], DataError) or not guess.free.any():
            raise refusals[0]
        raise EstimationError(f"No starting values have a likelihood. {refusals[0]} Give others.")
    return sorted(ended, key=lambda one: one.run.rank)


def _maxima(likelihood: ExpectedLikelihood, ended: list[_Ended]) -> list[LocalMaximum]:
    found: list[LocalMaximum] = []
    for run, _ in ended:
        if run.status == Status.OK and not (found and found[-1].llf + run.value < _SAME):
            found.append(LocalMaximum(run.start, -run.value, likelihood.theta_at(run.x)))
    return found


def _run(likelihood: ExpectedLikelihood, start: Start, options: Options) -> Run:
    """Make a run from a start that has a value. The default horizon grows as the run needs."""
    x = start.theta[likelihood.free]
    likelihood.criterion.anchor(x)
    reversal = likelihood.jacobian.first_reversal()
    if options.optimizer == "auto" or not len(x):
        run = _newton(likelihood, x, options)
    else:
        run = optimizers.optimize(likelihood, x, options)
        horizon = likelihood.horizon
        while run.started and _lengthened(likelihood, run, options):
            horizon = likelihood.horizon
            left = None if options.maxiter is None else options.maxiter - run.iterations
            again = optimizers.optimize(likelihood, run.x, replace(options, maxiter=left))
            run = _joined(run, again)
        likelihood.horizon = horizon
    likelihood.reraise()
    cut_short = run.status == Status.ITERATION_LIMIT and options.maxiter is not None
    if run.started and len(x) and not cut_short and _is_flat(likelihood, run):
        run.status = Status.FLAT
    run.start, run.reversal = start.label, reversal
    return run


def _newton(likelihood: ExpectedLikelihood, x: Floats, options: Options) -> Run:
    limit = options.iteration_limit(_MAXITER)
    radius = math.sqrt(likelihood.nobs)

    def approach(start: Floats, left: int, enough: float) -> Run:
        minimizer = Minimizer(likelihood.rough)
        status = minimizer.trust_region(start.copy(), min(left, _APPROACH), radius, enough)
        likelihood.reraise()
        return Run(status, minimizer.history())

    run = approach(x, limit, _ROUGHLY_THERE)
    while run.started:
        if run.status == Status.OK or run.iterations >= limit:
            _lengthened(likelihood, run, options)
            run = _joined(run, approach(run.x, limit - run.iterations, _ALMOST_THERE))
        later = trust_region(likelihood.function, run.x, limit - run.iterations, radius)
        likelihood.reraise()
        if not later.started:
            # The run is so near an edge that the differences cross it.
            return replace(run, status=Status.STALLED, hessian=likelihood.rough(run.x, 2).hessian)
        run = _joined(run, later)
        horizon = likelihood.horizon
        if run.status != Status.OK or not _lengthened(likelihood, run, options):
            likelihood.horizon = horizon
            break
    return run


def _lengthened(likelihood: ExpectedLikelihood, run: Run, options: Options) -> bool:
    """Settle a default horizon where a run has ended, and return whether that lengthened it."""
    before = likelihood.horizon
    if options.horizon is None:
        likelihood.settle(likelihood.theta_at(run.x))
    return likelihood.horizon > before


def _joined(run: Run, later: Run) -> Run:
    """One run after another. Where they meet, the value is that at the later horizon."""
    if not later.started:
        return replace(run, status=later.status)
    joined = run.then(later)
    joined.history[run.iterations, VALUE] = later.history[0, VALUE]
    return joined


def _is_flat(likelihood: ExpectedLikelihood, run: Run) -> bool:
    least = diagnosis.weakest(likelihood.rough(run.x, 2).metric).eigenvalue
    if run.status != Status.OK:
        return bool(least < _FAINT)
    if least < _SINGULAR:
        return True
    found = likelihood.function(run.x, 2)
    sizes = np.sqrt(np.diag(found.metric))
    margin = (found.hessian - _FLAT * found.metric) / np.outer(sizes, sizes)
    return bool(-_FLAT < np.linalg.eigvalsh(margin).min() <= 0)


def _edge(likelihood: ExpectedLikelihood, run: Run) -> str:
    """Say so if a run ended where a short step uphill leaves the model with no expectations."""
    found = likelihood.evaluate(run.x, 2)
    if found is None or run.status == Status.FLAT:
        return ""
    step = -np.linalg.pinv(found.metric, hermitian=True) @ found.gradient
    step *= _SHORT / max(math.sqrt(abs(step @ found.gradient)), _SHORT)
    if likelihood.move_to(likelihood.theta_at(run.x + step)):
        return ""
    return (
        "Did not converge: the likelihood rises towards parameters at which expectations cannot be"
        f" formed. {likelihood.fault} Fix or restrict a parameter, or try other starting values."
    )
