"""Least absolute deviations, plain and in two stages (Fair 1976, section 3.6).

2SLAD minimizes the sum of |q y + (1 - q) y-hat - X-hat b|, with hats for first-stage fitted values.
For any equation that is |Pe + q(left - P left)|, where P projects on the instruments. Each step
solves the linear programme for the linearized residuals, so a linear equation needs only one.
"""

import numpy as np

from fiml._core.status import Status
from fiml._errors import EstimationError
from fiml._estimate import single
from fiml._estimate.estimate import Estimate
from fiml._estimate.limited import MAXITER, Minimum
from fiml._estimate.stage import Stage
from fiml._system.layout import Group
from fiml._types import Floats

_WEIGHT = 0.5
_TOLERANCE = 1e-11


def estimate(stage: Stage) -> Estimate:
    theta = single.equation_by_equation(stage)
    stage.failures.clear()  # Least squares only gives the start.
    groups = stage.system.groups
    for group in groups:
        if free := stage.free_in(group):
            theta = stage.accept(group, _minimize(stage, group, theta, free), free)
    errors = np.nan_to_num(stage.innovations(theta))
    residuals = _residuals(stage, list(range(len(errors))), theta)
    scores = errors - residuals
    for score, r, (first, count) in zip(scores, residuals, stage.local, strict=True):
        own = r[first : first + count]
        # The residuals that the fit has set to zero have no sign, and would overstate the density.
        moved = np.abs(own) > 1e-9 * np.abs(own).mean()
        signs = np.sign(own) * moved / np.sqrt(moved.mean() or 1.0)
        score[first : first + count] += signs / (2 * _density_at_zero(own[moved]))
    variances = scores @ scores.T / np.sqrt(np.outer(stage.divisors, stage.divisors))
    free_of = {group: stage.free_in(group) for group in groups}
    covariance = single.influence_covariance(stage, theta, free_of, variances, scores=scores)
    return stage.report(theta, covariance)


def _residuals(stage: Stage, members: list[int], theta: Floats) -> Floats:
    """[equation, period], zero outside each equation's sample."""
    errors = np.nan_to_num(stage.innovations(theta), nan=np.inf, posinf=np.inf, neginf=np.inf)[
        members
    ]
    lefts = stage.tape.read(stage.system.left_values[members])
    result, weight = np.zeros_like(errors), stage.options.settings.get("q", _WEIGHT)
    for out, e, left, i in zip(result, errors, lefts, members, strict=True):
        rows, basis = slice(stage.local[i][0], sum(stage.local[i])), stage.limited.bases[i]
        out[rows] = e[rows]
        if basis is not None and np.isfinite(e[rows]).all():
            out[rows] = (e[rows] - weight * left[rows]) @ basis.T @ basis + weight * left[rows]
    return result


def _minimize(stage: Stage, group: Group, theta: Floats, free: list[int]) -> Minimum:
    """Sequential linear programming, with steps kept in a box that shrinks when they fail."""
    theta, box = theta.copy(), np.inf
    guard = stage.system.stability.guard(stage.limited.distance(group, theta, free))
    maxiter = MAXITER if stage.options.maxiter is None else stage.options.maxiter
    r = _residuals(stage, group.members, theta).ravel()
    for iteration in range(maxiter + 1):
        total = np.abs(r).sum()
        slopes = stage.slopes(group, theta, free).transpose(0, 2, 1).reshape(len(r), -1)
        unit, lengths = total / len(r) or 1.0, np.abs(slopes).mean(axis=0) + 1e-300
        step, least = _least_absolute(slopes / lengths, r / unit, box)
        predicted = total - least * unit
        if predicted <= _TOLERANCE * total:
            return Minimum(theta, total, Status.OK, iteration)
        if iteration == maxiter:
            break
        trial = theta.copy()
        trial[free] += step * unit / lengths
        moved = _residuals(stage, group.members, trial).ravel()
        ratio = (
            (total - np.abs(moved).sum()) / predicted
            if guard(trial[free])[0] == Status.OK
            else -1.0
        )
        if ratio > 0.01:
            theta, r = trial, moved
        box = 2 * box if ratio > 0.75 else box if ratio > 0.25 else 0.25 * np.abs(step).max()
    return Minimum(theta, total, Status.ITERATION_LIMIT, maxiter)


def _least_absolute(slopes: Floats, r: Floats, box: float) -> tuple[Floats, float]:
    """The step s, with no element beyond `box`, that minimizes the sum of |r + slopes s|; and that
    sum. The dual programme is solved, since it has only one constraint for each parameter."""
    from scipy.optimize import linprog

    n = slopes.shape[1]
    slack = np.hstack([-np.eye(n), np.eye(n)])[:, : 2 * n if box < np.inf else 0]
    solved = linprog(
        np.r_[-r, np.full(slack.shape[1], box)],
        A_eq=np.hstack([slopes.T, slack]),
        b_eq=np.zeros(n),
        bounds=[(-1.0, 1.0)] * len(r) + [(0.0, np.inf)] * slack.shape[1],
    )
    if not solved.success:
        raise EstimationError(
            f"The linear programme for absolute deviations failed: {solved.message}"
        )
    step = np.asarray(solved["eqlin"]["marginals"])
    return step, float(np.abs(r + slopes @ step).sum())


def _density_at_zero(moved: Floats) -> float:
    """By a normal kernel with Silverman's bandwidth."""
    if len(moved) < 2:
        return np.nan
    spread = (
        min(moved.std(), np.subtract(*np.percentile(moved, [75, 25])) / 1.34)
        or np.abs(moved).mean()
    )
    width = 0.9 * spread * len(moved) ** -0.2
    return float(np.exp(-0.5 * (moved / width) ** 2).mean() / (width * np.sqrt(2 * np.pi)))
