"""FIML with expectations that the model itself forms (Fair and Taylor 1983).

A run starts from the instrumental estimates. It approaches the maximum with a Hessian that leaves
out the curvature of the expectations, which is cheap. Then the horizon is settled, and Newton's
method with the whole Hessian ends the run, so that it is judged as any other fit is.
"""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from fiml._core.base import Status
from fiml._errors import DataError, EstimationError, FimlError, listing
from fiml._estimate import convergence, diagnosis, expecting, horizons, optimizers, starts
from fiml._estimate.estimate import Estimate
from fiml._estimate.expected_likelihood import ExpectedLikelihood
from fiml._estimate.guess import Guess
from fiml._estimate.request import Options, Request
from fiml._estimate.run import VALUE, Run, trust_region
from fiml._estimate.scout import Start
from fiml._symbolic.derivatives import Differentiator
from fiml._symbolic.graph import Graph, jumps_in
from fiml._system import expected, identities, windows
from fiml._system.dataset import Dataset
from fiml._system.system import System
from fiml._types import Floats

_MAXITER = 200
# The iterations of an approach, and of each stretch of the run at one horizon.
_STRETCH = 25
# At the start a rough horizon will do: see `ExpectedLikelihood.lengthen`.
_ROUGH_CHANGE = 1e-2
_ROUGH_HORIZON = 64
# If a start has no expectations, the coefficients of the leads are cut to these shares.
_SHARES = (0.9, 0.6, 0.3, 0.05)
# A Hessian that is so small a share of the metric in some direction is lost in its differences.
_FLAT = 1e-6
_SINGULAR = 1e-12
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
        run = _best_run(likelihood, guess, options)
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
        result.warnings.extend(horizons.cautions(likelihood, result.theta, options.horizon))
    return replace(result, horizon=likelihood.horizon)


def _refuse_unsuited(data: Dataset, options: Options) -> None:
    if options.optimizer in _UNSUITED:
        others = listing(name for name in optimizers.SETTINGS if name not in _UNSUITED)
        expecting.refuse(data, f'optimizer="{options.optimizer}"', f"It takes {others}.")
    if options.cov in ("gls", "blockwise"):
        expecting.refuse(data, f'cov="{options.cov}"', 'Use "hessian", "bhhh" or "sandwich".')
    if options.search:
        expecting.refuse(data, "search=True", "Fit from several starting values instead.")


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


def _best_run(likelihood: ExpectedLikelihood, guess: Guess, options: Options) -> Run:
    """Try one start after another until a run converges, unless one run was asked for."""
    one_run = options.optimizer != "auto" or options.maxiter is not None
    first_horizon = likelihood.horizon
    ended: list[tuple[Run, int]] = []
    refusal: FimlError | None = None
    for start in _starts(likelihood, guess):
        likelihood.horizon = first_horizon
        for trial in _weakened(likelihood.system.actual, start, guess):
            x = trial.theta[guess.free]
            likelihood.jacobian.anchor(False)
            if options.horizon is None:
                likelihood.lengthen(trial.theta, _ROUGH_CHANGE, _ROUGH_HORIZON)
            if likelihood.evaluate(x, 2):
                run = _run(likelihood, trial, options)
                if run.started:
                    ended.append((run, likelihood.horizon))
                    break
            refusal = refusal or likelihood.explain(Status.NOT_FINITE, x)
        if ended and (one_run or ended[-1][0].status == Status.OK):
            break
    if not ended:
        assert refusal
        if isinstance(refusal, DataError) or not guess.free.any():
            raise refusal
        raise EstimationError(f"No starting values have a likelihood. {refusal} Give others.")
    run, likelihood.horizon = min(ended, key=lambda one: one[0].rank)
    return run


def _starts(likelihood: ExpectedLikelihood, guess: Guess) -> Iterator[Start]:
    """The starts of an ordinary fit, with actual later values in the place of the expectations."""
    data = likelihood.data
    actual = data.actual()
    span = likelihood.span.intersection(windows.longest(actual, actual.system.reads.likelihood))
    tried: list[Start] = []
    for candidates in starts.rounds(actual, actual.tape(span), span, guess):
        for start in candidates:
            if not any(np.array_equal(start.theta, other.theta) for other in tried):
                tried.append(start)
                yield start


def starting_points(likelihood: ExpectedLikelihood, guess: Guess) -> Iterator[Start]:
    """Every point that a fit might start from, in order."""
    for start in _starts(likelihood, guess):
        yield from _weakened(likelihood.system.actual, start, guess)


def _weakened(system: System, start: Start, guess: Guess) -> Iterator[Start]:
    """A start, and then the same with less and less weight on the future."""
    yield start
    graph = Graph(system.graph)
    marks = {lead: graph.series(lead.series) for lead in system.leads}
    relations = system.parameters.restrict([one.residual for one in system.spec.relations])
    differentiate = Differentiator.in_current(graph, [lead.series for lead in marks])
    gradients = map(differentiate, expected.replaced(graph, relations, marks))
    slopes = [slope for gradient in gradients for slope in gradient.values()]
    places = [p for p in system.parameters.positions_in(*slopes) if not guess.given[p]]
    for share in _SHARES if places else ():
        theta = start.theta.copy()
        theta[places] *= share
        yield Start(f"{start.label}, with the leads weakened", theta)


def _run(likelihood: ExpectedLikelihood, start: Start, options: Options) -> Run:
    """Make a run from a start that has a value. The default horizon grows as the run needs."""
    x = start.theta[likelihood.free]
    likelihood.criterion.anchor(x)
    reversal = likelihood.jacobian.first_reversal()
    limit = options.iteration_limit(_MAXITER)
    radius = math.sqrt(likelihood.nobs)

    def lengthened(x: Floats) -> bool:
        before = likelihood.horizon
        if options.horizon is None:
            likelihood.lengthen(likelihood.theta_at(x))
        return likelihood.horizon > before

    if options.optimizer == "auto" or not len(x):
        run = trust_region(likelihood.rough, x, min(limit, _STRETCH), radius)
        going_on = run.started
        while going_on:
            likelihood.reraise()
            lengthened(run.x)
            left = min(limit - run.iterations, _STRETCH)
            later = trust_region(likelihood.function, run.x, left, radius)
            if not later.started:
                run.status, run.hessian = Status.STALLED, likelihood.rough(run.x, 2).hessian
                break
            run = _joined(run, later)
            unfinished = run.status == Status.ITERATION_LIMIT and run.iterations < limit
            going_on = unfinished or (run.status == Status.OK and lengthened(run.x))
    else:
        lengthened(x)
        run = optimizers.optimize(likelihood, x, options)
        while run.started and options.maxiter is None and lengthened(run.x):
            run = _joined(run, optimizers.optimize(likelihood, run.x, options))
    likelihood.reraise()
    if run.status == Status.OK and len(x) and _is_flat(likelihood, run):
        run.status = Status.FLAT
    run.start, run.reversal = start.label, reversal
    return run


def _joined(run: Run, later: Run) -> Run:
    """One run after another. Where they meet, the value is that at the later horizon."""
    if not later.started:
        return replace(run, status=later.status)
    joined = run.then(later)
    joined.history[run.iterations, VALUE] = later.history[0, VALUE]
    return joined


def _is_flat(likelihood: ExpectedLikelihood, run: Run) -> bool:
    found = likelihood.function(run.x, 2)
    if diagnosis.weakest(found.metric).eigenvalue < _SINGULAR:
        return True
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
