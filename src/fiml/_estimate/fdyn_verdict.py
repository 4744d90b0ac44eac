"""Judges where a run of FDYN ended, and says what to do if that is no minimum."""

from typing import NamedTuple

import numpy as np

from fiml._core.base import Status
from fiml._core.solve import SimulatedErrors
from fiml._errors import counted, listing
from fiml._estimate.fdyn_criterion import Tracking
from fiml._estimate.request import Options
from fiml._estimate.run import Run
from fiml._estimate.sample_likelihood import SampleLikelihood
from fiml._system import roots
from fiml._types import Floats

# Errors are on their way to zero once they are this small, beside both those at the start and the
# variation of the data.
_VANISHING = 1e-3
# Innovations that have grown so many times over no longer describe the equation.
_SPOILED = 3.0
# A name is given if its part in a combination is at least this share of the largest.
_PROMINENT = 0.3


class Verdict(NamedTuple):
    """It is `hopeless` if there is no minimum nearby, and so there are no standard errors."""

    message: str
    hopeless: bool
    notes: list[str]


class _Fall(NamedTuple):
    """The combination of errors that has fallen most, to a `share` of its size at the start."""

    share: float
    subject: str


def judge(
    run: Run,
    criterion: SimulatedErrors,
    tracking: Tracking,
    likelihood: SampleLikelihood,
    first_errors: Floats,
    options: Options,
) -> Verdict:
    """The criterion is left at the end of the run."""
    end = criterion(run.x, 2)
    iterations = counted(run.iterations, "iteration")
    theta = likelihood.theta_at(run.x)
    if run.status == Status.OK:
        return Verdict(f"Converged in {iterations}.", False, _cost(tracking, likelihood, theta))

    fall = _greatest_fall(tracking, first_errors, criterion.errors())
    on_boundary = roots.on_boundary(likelihood.system, theta, likelihood.free).clause
    hopeless = True
    if fall.share < _VANISHING and _least_error(tracking, criterion.errors()) < _VANISHING:
        why = (
            f"det V'V has no minimum, because the errors of {fall.subject} are being driven to"
            f" zero. There are too many parameters for {counted(tracking.count, 'forecast')}."
            f" {_cures(tracking)}"
        )
    elif run.status == Status.ITERATION_LIMIT and options.maxiter is not None:
        why, hopeless = "the limit was reached. Raise maxiter.", False
    elif run.status == Status.ITERATION_LIMIT:
        why = (
            f"no minimum was found. det V'V is still falling, and the errors of {fall.subject} are"
            f" down to {fall.share:.1%} of their size at the start. {_cures(tracking)} A higher"
            " maxiter goes on searching."
        )
    elif on_boundary:
        why, hopeless = f"{on_boundary}.", False
    elif run.status == Status.FLAT:
        names = _flattest(likelihood, end.hessian, end.metric)
        why = (
            f"there is no minimum that is strict, since det V'V barely changes with {names}."
            f" {_cures(tracking)}"
        )
    else:
        why = (
            "no step lowers det V'V, yet there is no minimum here at which it is smooth. The"
            f" solution may be at a kink, or close to having no value. {_cures(tracking)}"
        )
    return Verdict(f"Did not converge in {iterations}: {why}", hopeless, [])


def _cures(tracking: Tracking) -> str:
    cures = [_shrink(tracking)]
    if not tracking.diagonal and len(tracking.explained) > 1:
        cures.append('weight each variable\'s errors alone, with sigma="diagonal"')
    if tracking.scenario.horizon != 1:
        cures.append("look fewer periods ahead, with `dynamic`")
    return f"You can {'; '.join(cures)}; or hold some parameters, with `fixed`."


def _shrink(tracking: Tracking) -> str:
    more = max(10 * tracking.shrinkage, 10)
    return f'keep the estimates nearer to FIML\'s, with options={{"shrinkage": {more:g}}}'


def _cost(tracking: Tracking, likelihood: SampleLikelihood, theta: Floats) -> list[str]:
    """Say so if a solution tracks the sample by equations that no longer fit it."""
    before = np.linalg.norm(likelihood.innovations(likelihood.theta), axis=1)
    growth = np.linalg.norm(likelihood.innovations(theta), axis=1) / before
    if tracking.scenario.horizon == 1 or not growth.max() > _SPOILED:
        return []
    label = likelihood.system.spec.equations[int(growth.argmax())].label
    return [
        f"The solution tracks the sample at the cost of the equations' own fit: the innovations of"
        f" {label} are {growth.max():.1f} times as large as at the start. Such estimates may"
        f" forecast badly. You can {_shrink(tracking)}."
    ]


def _greatest_fall(tracking: Tracking, first: Floats, last: Floats) -> _Fall:
    """`first` and `last` are errors [variables, periods]."""
    sizes = np.linalg.norm(first, axis=1, keepdims=True)
    first, last = first / sizes, last / sizes
    if tracking.diagonal:
        shares = np.linalg.norm(last, axis=1)
        return _Fall(float(shares.min()), tracking.explained[int(shares.argmin())])
    whiten = np.linalg.inv(np.linalg.cholesky(first @ first.T))
    directions, shares, _ = np.linalg.svd(whiten @ last, full_matrices=False)
    names = _prominent(tracking.explained, whiten.T @ directions[:, -1])
    subject = names[0] if len(names) == 1 else f"a combination of {listing(names, 5)}"
    return _Fall(float(shares[-1]), subject)


def _least_error(tracking: Tracking, errors: Floats) -> float:
    """The size of the best fitted combination's errors, in standard deviations of the data."""
    scenario = tracking.scenario
    actual = [scenario.data.series(name)[scenario.solved.rows] for name in tracking.explained]
    spread = np.nanstd(actual, axis=1, keepdims=True)
    scaled = errors / np.where(spread > 0, spread, 1.0) / np.sqrt(tracking.count)
    if tracking.diagonal:
        return float(np.linalg.norm(scaled, axis=1).min())
    return float(np.linalg.svd(scaled, compute_uv=False)[-1])


def _flattest(likelihood: SampleLikelihood, hessian: Floats, metric: Floats) -> str:
    scale = np.sqrt(np.diag(metric))
    scale[scale == 0] = 1.0
    _, directions = np.linalg.eigh(hessian / np.outer(scale, scale))
    names = [likelihood.name_of(k) for k in range(len(scale))]
    return listing(_prominent(names, directions[:, 0]), 5)


def _prominent(names: list[str], parts: Floats) -> list[str]:
    sizes = np.abs(parts)
    return [names[k] for k in np.argsort(-sizes) if sizes[k] >= _PROMINENT * sizes.max()]
