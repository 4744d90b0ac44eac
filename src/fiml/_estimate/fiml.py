"""Full-information maximum likelihood: runs from the starts, an optional search, and a verdict."""

from dataclasses import replace
from functools import partial

import numpy as np

from fiml._core.base import Status
from fiml._core.criteria import Barrier
from fiml._errors import DataError, EstimationError, FimlError, listing
from fiml._estimate import convergence, diagnosis, identification, optimizers, search, starts
from fiml._estimate.estimate import Estimate, LocalMaximum
from fiml._estimate.guess import Guess
from fiml._estimate.request import Method, Options, Request
from fiml._estimate.run import Run
from fiml._estimate.sample_likelihood import SampleLikelihood
from fiml._system import identities
from fiml._types import Floats

# A parameter that has grown so many times over is on its way to infinity.
_RUNAWAY = 100.0
# A run of the search that takes longer than this is on a ridge.
_SEARCH_MAXITER = 150


def estimate(request: Request) -> Estimate:
    data, spans, guess, options, _ = request
    system = data.system
    span = spans[0]
    likelihood = SampleLikelihood.under(options, data, span, guess.theta, guess.free)
    if likelihood.nobs <= system.largest_group:
        for group in system.groups:
            free = len(group.split(guess.free).free)
            observations = likelihood.nobs * len(group.members)
            diagnosis.require_observations(system, group.members, free, observations)
    broken = identities.failures(data, likelihood.tape, span, None)

    runs = [_best_run(likelihood, guess, options)]
    if options.search and guess.free.any():
        brief = replace(options, maxiter=options.maxiter or _SEARCH_MAXITER)
        run_from = partial(_run, likelihood, options=brief)
        runs = search.search(likelihood, runs[0], run_from, options.seed)

    result = convergence.conclude(likelihood, runs[0], options)
    result.warnings[:0] = broken
    if options.search:
        for run in runs:
            if run.finished:
                theta = likelihood.theta_at(run.x)
                result.maxima.append(LocalMaximum(run.start, -run.value, theta))
    elif prone := search.prone_equations(system):
        result.notes.append(
            "An equation with a lagged left side and an autoregressive error often has two maxima"
            f" (here {listing(prone)}). search=True looks for others."
        )
    return result


FIML = Method(
    "fiml",
    "Full-information maximum likelihood",
    estimate,
    covariances=("hessian", "gls", "bhhh", "sandwich", "blockwise"),
    optimizers=optimizers.SETTINGS,
    keywords=("dof", "jacobian", "search", "sigma"),
    whole_system=True,
    one_sample=True,
    likelihood="full",
    information_criteria=True,
)


def _run(likelihood: SampleLikelihood, start: str, x: Floats, options: Options) -> Run | None:
    """Run the optimizer from x. The result is None if the likelihood has no derivatives there."""
    if isinstance(likelihood.function, Barrier):
        likelihood.function.weight = 0.0
    if likelihood.function.anchor(x) != Status.OK:
        return None
    reversal = likelihood.jacobian.first_reversal()  # The anchor keeps every sign as it is here.
    run = optimizers.optimize(likelihood, x, options)
    run.start = start
    run.reversal = reversal
    return run if run.started else None


def _best_run(likelihood: SampleLikelihood, guess: Guess, options: Options) -> Run:
    """Try one round of starts after another, until a run converges.

    A limit on iterations or a named optimizer is a wish to see one run. So then a run that fails,
    or ends on the boundary, is not followed by another from elsewhere.
    """
    runs: list[Run] = []
    refusal: FimlError | None = None
    named = options.optimizer != "auto"
    one_round = named or options.maxiter is not None
    rounds = starts.rounds(likelihood.data, likelihood.tape, likelihood.span, guess)
    for number, candidates in enumerate(rounds):
        if number == 0:
            _require_identification(likelihood, candidates)
        if named:
            candidates = candidates[:1]
        for start in candidates:
            x = start.theta[likelihood.free]
            if run := _run(likelihood, start.label, x, options):
                runs.append(run)
            elif refusal is None:
                likelihood.jacobian.anchor(False)
                refusal = likelihood.explain(likelihood.function(x, 2).status, x)
        if refusal and not runs and _is_final(refusal, guess):
            raise refusal
        if runs and (one_round or any(run.status == Status.OK for run in runs)):
            return _best(runs)
    if not runs:
        assert refusal
        raise refusal
    best = _best(runs)
    if not best.finished and (beyond := _beyond_infinity(likelihood, best, options)):
        return _best([best, beyond])
    return best


def _best(runs: list[Run]) -> Run:
    return runs[0] if len(runs) == 1 else min(runs, key=lambda run: run.rank)


def _is_final(refusal: FimlError, guess: Guess) -> bool:
    """Other starts cannot mend the data, and must not hide a fault in the user's own values."""
    started_by_user = bool((guess.given & guess.free).any())
    return started_by_user or not guess.free.any() or isinstance(refusal, DataError)


def _require_identification(likelihood: SampleLikelihood, candidates: list[starts.Start]) -> None:
    """One start of a nonlinear equation may be degenerate, so any of them may show it."""
    data = likelihood.data
    errors = []
    for start in candidates:
        try:
            identification.check(
                data,
                likelihood.span,
                start.theta,
                likelihood.free,
                data.system.groups,
                likelihood.diagonal,
            )
        except EstimationError as error:
            errors.append(error)
        else:
            return
    message = str(errors[0])
    if len(errors) > 1:
        message += " If that is so only at the values that were tried, give starting values."
    raise EstimationError(message)


def _beyond_infinity(likelihood: SampleLikelihood, failed: Run, options: Options) -> Run | None:
    """Run again with the signs reversed in the equations whose coefficients ran to infinity.

    In another normalization the coefficient on such an equation's left side is going to zero, and
    the maximum may lie past that.
    """
    system = likelihood.system
    early_size = np.abs(failed.path[:3]).max(axis=0)
    runaway = np.abs(failed.x) > _RUNAWAY * early_size
    if not runaway.any():
        return None
    moderate = np.abs(failed.path[:, runaway]) < 0.1 * _RUNAWAY * early_size[runaway]
    x = failed.path[np.argmin(moderate.all(axis=1))].copy()
    flipped = []
    for group in system.groups:
        if np.isin(likelihood.places[runaway], group.parameters).any():
            flipped += group.split(likelihood.free).structural
    x[np.isin(likelihood.places, flipped)] *= -1
    run = _run(likelihood, f"{failed.start}, then with runaway signs reversed", x, options)
    return run if run and run.finished else None
