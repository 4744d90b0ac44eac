"""Full-information maximum likelihood: runs from the starts, a look for rivals, and a verdict."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from fiml._core.base import Status
from fiml._core.criteria import Barrier
from fiml._errors import DataError, EstimationError, FimlError
from fiml._estimate import convergence, diagnosis, fair_taylor, identification, optimizers, starts
from fiml._estimate.equationwise import Minimum
from fiml._estimate.estimate import Estimate
from fiml._estimate.guess import Guess
from fiml._estimate.request import ROBUST_COVARIANCES, Method, Options, Request
from fiml._estimate.sample_likelihood import SampleLikelihood
from fiml._estimate.scout import Scout, Start
from fiml._estimate.search import Criterion, Search
from fiml._system import identities
from fiml._system.system import System
from fiml._types import Floats

# A parameter that has grown so many times over is on its way to infinity.
_RUNAWAY = 100.0
# A run from a rival start that takes longer than this is on a ridge.
_BRIEF = 150


def estimate(request: Request) -> Estimate:
    data, spans, guess, options, _ = request
    system = data.system
    if system.expects:
        return fair_taylor.estimate(request)
    span = spans[0]
    likelihood = SampleLikelihood.under(options, data, span, guess.theta, guess.free)
    if likelihood.nobs <= system.largest_group:
        for group in system.groups:
            free = len(group.split(guess.free).free)
            observations = likelihood.nobs * len(group.members)
            diagnosis.require_observations(system, group.members, free, observations)
    broken = identities.failures(data, likelihood.tape, span, None)

    runner = _Runner(likelihood, options)
    search = Search(
        request, partial(starts.scout_of, likelihood.data, likelihood.tape, span, guess)
    )
    first = _best_run(runner, guess, lambda: search.scout)
    own = None
    if (guess.given & guess.free).any() and _is_simultaneous(system, guess):
        own = partial(_own_run, runner, guess, lambda: search.scout)
    bounded = len(system.spec.equations) == 1 and not _is_simultaneous(system, guess)
    criterion = Criterion(runner.descend, runner.free, system.groups, bounded=bounded)
    best = search.best(criterion, first, own)

    assert best.run
    run = best.run
    run.status, run.start = best.status, best.start
    result = convergence.conclude(runner.holding(best.theta, runner.free), run, options)
    result.warnings[:0] = broken + search.warnings()
    result.notes.extend(search.notes())
    result.maxima.extend(search.maxima(result.theta))
    return result


FIML = Method(
    "fiml",
    "Full-information maximum likelihood",
    estimate,
    covariances=("hessian", "gls", "bhhh", *ROBUST_COVARIANCES, "blockwise"),
    optimizers=optimizers.SETTINGS,
    keywords=("dof", "jacobian", "sigma", "horizon"),
    whole_system=True,
    one_sample=True,
    takes_leads=True,
    forms_expectations=True,
    likelihood="full",
    information_criteria=True,
)


class _Runner:
    """It makes runs on the likelihood, in the `free` parameters or in some of them."""

    def __init__(self, likelihood: SampleLikelihood, options: Options) -> None:
        self.likelihood = likelihood
        self.options = options
        self.free: list[int] = likelihood.places.tolist()
        self._likelihoods = {tuple(self.free): likelihood}
        self._lowest = math.inf

    def holding(self, theta: Floats, free: list[int]) -> SampleLikelihood:
        """The likelihood in some parameters, with the others held as in theta."""
        if tuple(free) not in self._likelihoods:
            whole = self.likelihood
            mask = np.isin(range(len(theta)), free)
            part = SampleLikelihood.under(self.options, whole.data, whole.span, theta, mask)
            self._likelihoods[tuple(free)] = part
        likelihood = self._likelihoods[tuple(free)]
        likelihood.theta = theta
        likelihood.function.hold(theta)
        return likelihood

    def value_at(self, start: Start) -> float:
        likelihood = self.holding(start.theta, self.free)
        evaluation = likelihood.criterion(start.theta[likelihood.free])
        return evaluation.value if evaluation.status == Status.OK else math.inf

    def run(self, start: Start, free: list[int], options: Options) -> Minimum:
        """The value is infinite, and there is no run, if the start has no derivatives."""
        likelihood = self.holding(start.theta, free)
        x = start.theta[likelihood.free]
        if isinstance(likelihood.function, Barrier):
            likelihood.function.weight = 0.0
        if likelihood.function.anchor(x) == Status.OK:
            reversal = likelihood.jacobian.first_reversal()  # The anchor keeps every sign as it is.
            run = optimizers.optimize(likelihood, x, options)
            run.reversal = reversal
            if run.started:
                self._lowest = min(self._lowest, run.value)
                theta = likelihood.theta_at(run.x)
                return Minimum(theta, run.value, run.status, run.iterations, start.label, run=run)
        return Minimum(start.theta, math.inf, Status.NOT_FINITE)

    def descend(self, theta: Floats, free: list[int]) -> Minimum:
        """A further run. One that is slow goes on only if it is ahead of all before it."""
        if self.options.maxiter is not None:
            return self.run(Start("", theta), free, self.options)
        lowest = self._lowest
        found = self.run(Start("", theta), free, replace(self.options, maxiter=_BRIEF))
        if found.status == Status.ITERATION_LIMIT and found.value < lowest:
            return self.run(Start("", theta), free, self.options)
        return found


def _is_simultaneous(system: System, guess: Guess) -> bool:
    """Whether the Jacobian term depends on the estimates. The likelihood may then have a maximum
    on each side of det J = 0, even if the equations are linear."""
    entries = (node for part in system.jacobian.submatrices for node in part.entries.values())
    return bool(guess.free[system.parameters.positions_in(*entries)].any())


def _own_run(runner: _Runner, guess: Guess, scout: Callable[[], Scout]) -> Minimum | None:
    """What a fit without the user's starting values would find first, if anything."""
    try:
        return _best_run(runner, guess.unstarted(), scout)
    except FimlError:
        return None


def _best_run(runner: _Runner, guess: Guess, scout: Callable[[], Scout]) -> Minimum:
    """Try one round of starts after another, until a run converges.

    A limit on iterations or a named optimizer is a wish to see one run. So then a run that fails,
    or ends on the boundary, is not followed by another from elsewhere.
    """
    likelihood, options = runner.likelihood, runner.options
    runs: list[Minimum] = []
    refusal: FimlError | None = None
    named = options.optimizer != "auto"
    one_round = named or options.maxiter is not None
    rounds = starts.rounds(likelihood.data, likelihood.tape, likelihood.span, guess, scout)
    for number, candidates in enumerate(rounds):
        if number == 0:
            _require_identification(likelihood, candidates)
        if named:
            candidates = candidates[:1]
        elif len(candidates) > 1:
            candidates = sorted(candidates, key=runner.value_at)
        for start in candidates:
            if len(candidates) == 1:
                found = runner.run(start, runner.free, options)
            else:
                found = replace(runner.descend(start.theta, runner.free), start=start.label)
            if found.run:
                runs.append(found)
            elif refusal is None:
                x = start.theta[likelihood.free]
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
    beyond = None if best.finished else _beyond_infinity(runner, best)
    # An end outside the bounds would pass for a run that had left them, though it went inwards.
    if beyond and (not guess.admits or guess.admits(beyond.theta)):
        return _best([best, beyond])
    return best


def _best(runs: list[Minimum]) -> Minimum:
    """Values that differ only by rounding tie."""
    return min(runs, key=lambda run: (not run.finished, round(run.value, 7)))


def _is_final(refusal: FimlError, guess: Guess) -> bool:
    """Other starts cannot mend the data, and must not hide a fault in the user's own values."""
    started_by_user = bool((guess.given & guess.free).any())
    return started_by_user or not guess.free.any() or isinstance(refusal, DataError)


def _require_identification(likelihood: SampleLikelihood, candidates: list[Start]) -> None:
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


def _beyond_infinity(runner: _Runner, ended: Minimum) -> Minimum | None:
    """Run again with the signs reversed in the equations whose coefficients ran to infinity.

    In another normalization the coefficient on such an equation's left side is going to zero, and
    the maximum may lie past that.
    """
    likelihood, failed = runner.likelihood, ended.run
    assert failed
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
    start = Start(f"{ended.start}, then with runaway signs reversed", likelihood.theta_at(x))
    found = runner.run(start, runner.free, runner.options)
    return found if found.finished else None
