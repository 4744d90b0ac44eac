"""Full-information maximum likelihood."""

from dataclasses import replace
from functools import partial

import numpy as np

from fiml._core.barrier import Barrier
from fiml._core.status import Status
from fiml._errors import DataError, EstimationError, FimlError, listing
from fiml._estimate import diagnosis, identification, search, starts
from fiml._estimate.bound import Bound
from fiml._estimate.descent import LOGGED, Descent
from fiml._estimate.estimate import Estimate, Guess
from fiml._estimate.optimizers import optimize
from fiml._estimate.options import Options
from fiml._estimate.verdict import conclude
from fiml._system import identities
from fiml._system.dataset import Dataset, Span
from fiml._types import Floats

# A parameter that has grown so many times over is on its way to infinity.
_RUNAWAY = 100.0
# A restart that takes longer than this is on a ridge.
_SEARCH_MAXITER = 150


def estimate(data: Dataset, span: Span, guess: Guess, options: Options) -> Estimate:
    system = data.system
    bound = Bound(data, span, guess.theta, guess.free, options.jacobian == "endpoints")
    for group in system.groups if span[1] <= system.largest_group else ():
        count = len(group.split(guess.free).free)
        diagnosis.require_observations(system, group.members, count, span[1] * len(group.members))
    warnings = identities.failures(bound.data, bound.tape, span, None)
    found = [_best_climb(bound, guess, options)]
    if options.search and len(bound.free):
        brief = options if options.maxiter else replace(options, maxiter=_SEARCH_MAXITER)
        found = search.search(bound, found[0], partial(_climb, bound, options=brief), options.seed)
    result = conclude(bound, found[0], options)
    result.warnings[:0] = warnings
    if options.search:
        result.maxima = [
            (one.start, -one.value, bound.whole(one.x)) for one in found if one.finished
        ]
    elif system.prone_equations:
        result.notes.append(
            "An equation with a lagged left side and an autoregressive error often has two maxima"
            f" (here {listing(system.prone_equations)}). search=True looks for others."
        )
    return result


def _climb(bound: Bound, label: str, x: Floats, options: Options) -> Descent | None:
    """None if the likelihood has no value, or no derivatives, at x."""
    if isinstance(bound.function, Barrier):
        bound.function.weight = 0.0
    if bound.anchor(x) != Status.OK:
        return None
    reversal = bound.jacobian.first_reversal()  # The anchor keeps every sign as it is here.
    found = optimize(bound, x, options)
    found.start, found.reversal = label, reversal
    return found if len(found.history) else None


def _best_climb(bound: Bound, guess: Guess, options: Options) -> Descent:
    """A limit on iterations or a named optimizer is a wish to see one run, so then a run that
    fails, or ends on the boundary, is not followed by another from elsewhere."""
    climbs: list[Descent] = []
    refusal: FimlError | None = None
    once = options.maxiter is not None or options.optimizer != "auto"
    for k, candidates in enumerate(starts.rounds(bound.data, bound.tape, bound.span, guess)):
        if k == 0:
            _require_identification(bound, candidates)
        for label, theta in candidates[:1] if options.optimizer != "auto" else candidates:
            x = theta[bound.mask]
            if found := _climb(bound, label, x, options):
                climbs.append(found)
                continue
            bound.jacobian.anchor(False)
            refusal = refusal or bound.explain(bound.function(x, 2)[0], x)
        # Other starts cannot mend the data, and must not hide a fault in the user's own values.
        if (
            refusal
            and not climbs
            and (
                (guess.given & guess.free).any()
                or not guess.free.any()
                or isinstance(refusal, DataError)
            )
        ):
            raise refusal
        if climbs and (once or any(climb.status == Status.OK for climb in climbs)):
            return climbs[0] if len(climbs) == 1 else min(climbs, key=lambda climb: climb.rank)
    if not climbs:
        assert refusal
        raise refusal
    best = min(climbs, key=lambda climb: climb.rank)
    if best.finished:
        return best
    return min(best, _beyond_infinity(bound, best, options) or best, key=lambda climb: climb.rank)


def _require_identification(bound: Bound, candidates: list[starts.Start]) -> None:
    """One start of a nonlinear equation may be degenerate, so any of them may show it."""
    errors = []
    for _, theta in candidates:
        try:
            return identification.check(
                bound.data, bound.span, theta, bound.mask, bound.system.groups
            )
        except EstimationError as error:
            errors.append(error)
    advice = " If that is so only at the values that were tried, give starting values."
    raise EstimationError(f"{errors[0]}{advice * (len(errors) > 1)}")


def _beyond_infinity(bound: Bound, failed: Descent, options: Options) -> Descent | None:
    """When an equation's coefficients run to infinity, the coefficient on its left side is going to
    zero in another normalization, and the maximum may lie past that: at the opposite signs."""
    x, path = failed.x, failed.history[:, LOGGED:]
    runaway = np.abs(x) > _RUNAWAY * np.abs(path[:3]).max(axis=0)
    if not runaway.any():
        return None
    stayed = np.all(
        np.abs(path[:, runaway]) < 0.1 * _RUNAWAY * np.abs(path[:3, runaway]).max(axis=0), axis=1
    )
    x = path[np.argmin(stayed)].copy()
    owners = [
        g.parameters
        for g in bound.system.groups
        if np.isin(bound.free[runaway], g.parameters).any()
    ]
    flipped = [p for own in owners for p in own if p not in bound.system.error_only]
    x[np.isin(bound.free, flipped)] *= -1
    found = _climb(bound, f"{failed.start}, then with runaway signs reversed", x, options)
    return found if found and found.finished else None
