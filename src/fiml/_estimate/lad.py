"""Least absolute deviations, plain and in two stages (Fair 1976, section 3.6).

2SLAD minimizes the sum of |q y + (1 - q) y-hat - X-hat b|, with hats for first-stage fitted values.
For any equation that is |Pe + q(left - P left)|, where P projects on the instruments. Each step
solves the linear programme for the linearized residuals, so a linear equation needs only one.
"""

from functools import partial

import numpy as np

from fiml._core.base import Status
from fiml._estimate import outliers
from fiml._estimate.deviations import Deviations
from fiml._estimate.equationwise import MAXITER, Minimum
from fiml._estimate.estimate import Estimate
from fiml._estimate.lad_covariance import lad_covariance
from fiml._estimate.least_absolute import least_absolute, typical
from fiml._estimate.ols_2sls import equation_by_equation
from fiml._estimate.regressions import Regressions
from fiml._estimate.request import Method, Request
from fiml._system.groups import EquationGroup
from fiml._types import Floats

_TOLERANCE = 1e-11
# The relative error that rounding may leave in a residual.
_ROUNDING = 1e-14


def estimate(request: Request) -> Estimate:
    regressions = Regressions(request)
    theta = _start(request, regressions)
    deviations = Deviations(regressions, theta)
    for group in regressions.system.groups:
        free = regressions.free_in(group)
        if free or request.guess.stepped_in(group):
            descend = partial(_minimize, deviations, group)
            unit = partial(_mean_deviation, regressions, group)
            best = regressions.best(group, descend(theta, free), descend, unit)
            theta = regressions.accept(group, best, free)
    regressions.warnings += deviations.cautions(theta)
    return regressions.report(theta, lad_covariance(deviations, theta))


LAD = Method("lad", "Least absolute deviations", estimate)
TWO_STAGE_LAD = Method(
    "2slad",
    "Two-stage least absolute deviations",
    estimate,
    optimizers={"auto": ("q",)},
    instrumented=True,
)


def _start(request: Request, regressions: Regressions) -> Floats:
    """Least squares, on data whose far outliers have been pulled in. Its failures are let go."""
    if tamed := outliers.pulled_in(request.data, regressions.system.spec.endogenous):
        regressions = Regressions(request._replace(data=tamed))
    theta = equation_by_equation(regressions)
    regressions.failures.clear()
    return theta


def _mean_deviation(regressions: Regressions, group: EquationGroup, found: Minimum) -> float:
    """It is what a point of log likelihood is worth, if the errors have Laplace's distribution."""
    return found.value / sum(regressions.counts[i] for i in group.members) or 1.0


def _minimize(
    deviations: Deviations, group: EquationGroup, theta: Floats, free: list[int]
) -> Minimum:
    """Sequential linear programming, with steps kept in a box that shrinks when they fail.

    Gains are added up period by period, since a far outlier would swamp them in the total.
    """
    regressions = deviations.regressions
    criterion = regressions.equationwise.criterion(group, theta, free)
    guarded = regressions.system.tape_map.stability.guard(criterion)
    maxiter = regressions.options.iteration_limit(MAXITER)
    residuals = deviations.terms(group, theta).ravel()
    if not free:
        return Minimum(theta, float(np.abs(residuals).sum()), Status.OK)
    box = np.inf
    for iteration in range(maxiter + 1):
        total = np.abs(residuals).sum()
        slopes = deviations.slopes(group, theta, free).transpose(0, 2, 1).reshape(-1, len(free))
        if not (np.isfinite(residuals).all() and np.isfinite(slopes).all()):
            return Minimum(theta, np.inf, Status.NOT_FINITE, iteration)
        lengths = np.abs(slopes).mean(axis=0) + 1e-300
        step = least_absolute(slopes / lengths, residuals, box)
        gains = _gains(residuals, slopes @ (step / lengths))
        predicted = gains.sum()
        if predicted <= _TOLERANCE * len(residuals) * typical(residuals):
            return Minimum(theta, total, Status.OK, iteration)
        if iteration == maxiter:
            break
        trial = theta.copy()
        trial[free] += step / lengths
        moved = deviations.terms(group, trial).ravel()
        ratio = -1.0
        if guarded(trial[free]).status == Status.OK:
            actual = np.abs(residuals) - np.abs(moved)
            lost_in_rounding = np.abs(actual - gains) <= _ROUNDING * np.abs(residuals)
            ratio = np.where(lost_in_rounding, gains, actual).sum() / predicted
        if ratio > 0.01:
            theta, residuals = trial, moved
        if ratio > 0.75:
            box *= 2
        elif not ratio > 0.25:
            box = 0.25 * np.abs(step).max()
    return Minimum(theta, total, Status.ITERATION_LIMIT, maxiter)


def _gains(residuals: Floats, changes: Floats) -> Floats:
    """|r| - |r + change|, without the rounding of a large r."""
    signs = np.sign(residuals)
    same_side = np.sign(residuals + changes) == signs
    return np.where(same_side, -signs * changes, np.abs(residuals) - np.abs(residuals + changes))
