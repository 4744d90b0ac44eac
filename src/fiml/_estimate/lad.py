"""Least absolute deviations, plain and in two stages (Fair 1976, section 3.6).

2SLAD minimizes the sum of |q y + (1 - q) y-hat - X-hat b|, with hats for first-stage fitted values.
For any equation that is |Pe + q(left - P left)|, where P projects on the instruments. Each step
solves the linear programme for the linearized residuals, so a linear equation needs only one.
"""

import numpy as np

from fiml._core.base import Status
from fiml._errors import EstimationError
from fiml._estimate.equation_covariance import influence_covariance
from fiml._estimate.equationwise import MAXITER, Minimum
from fiml._estimate.estimate import Estimate
from fiml._estimate.ols_2sls import equation_by_equation
from fiml._estimate.regressions import Regressions
from fiml._estimate.request import Method, Request
from fiml._estimate.variances import sigma
from fiml._system.groups import EquationGroup
from fiml._types import Floats

_DEFAULT_Q = 0.5
_TOLERANCE = 1e-11


def estimate(request: Request) -> Estimate:
    regressions = Regressions(request)
    theta = equation_by_equation(regressions)
    regressions.failures.clear()  # Least squares only gives the start.
    for group in regressions.system.groups:
        if free := regressions.free_in(group):
            theta = regressions.accept(group, _minimize(regressions, group, theta, free), free)
    scores = _scores(regressions, theta)
    unused = np.isnan(regressions.innovations(theta))
    variances = sigma(np.where(unused, np.nan, scores), regressions.divisors)
    covariance = influence_covariance(regressions, theta, variances, scores=scores)
    return regressions.report(theta, covariance)


LAD = Method("lad", "Least absolute deviations", estimate)
TWO_STAGE_LAD = Method(
    "2slad",
    "Two-stage least absolute deviations",
    estimate,
    optimizers={"auto": ("q",)},
    instrumented=True,
)


def _residuals(regressions: Regressions, members: list[int], theta: Floats) -> Floats:
    """The terms whose sizes are summed, [equation, period]. They are zero outside a sample."""
    errors = regressions.innovations(theta)[members]
    errors[~np.isfinite(errors)] = np.inf
    lefts = regressions.tape.read(regressions.system.tape_map.lefts[members])
    q = regressions.options.settings.get("q", _DEFAULT_Q)
    result = np.zeros_like(errors)
    for out, error, left, i in zip(result, errors, lefts, members, strict=True):
        rows = regressions.local[i].rows
        basis = regressions.bases[i]
        out[rows] = error[rows]
        if basis is not None and np.isfinite(error[rows]).all():
            out[rows] = (error[rows] - q * left[rows]) @ basis.T @ basis + q * left[rows]
    return result


def _minimize(
    regressions: Regressions, group: EquationGroup, theta: Floats, free: list[int]
) -> Minimum:
    """Sequential linear programming, with steps kept in a box that shrinks when they fail."""
    criterion = regressions.equationwise.criterion(group, theta, free)
    guarded = regressions.system.tape_map.stability.guard(criterion)
    maxiter = regressions.options.iteration_limit(MAXITER)
    residuals = _residuals(regressions, group.members, theta).ravel()
    box = np.inf
    for iteration in range(maxiter + 1):
        total = np.abs(residuals).sum()
        slopes = regressions.slopes(group, theta, free).transpose(0, 2, 1).reshape(-1, len(free))
        unit = total / len(residuals) or 1.0
        lengths = np.abs(slopes).mean(axis=0) + 1e-300
        step, least = _least_absolute(slopes / lengths, residuals / unit, box)
        predicted = total - least * unit
        if predicted <= _TOLERANCE * total:
            return Minimum(theta, total, Status.OK, iteration)
        if iteration == maxiter:
            break
        trial = theta.copy()
        trial[free] += step * unit / lengths
        moved = _residuals(regressions, group.members, trial).ravel()
        ratio = -1.0
        if guarded(trial[free]).status == Status.OK:
            ratio = (total - np.abs(moved).sum()) / predicted
        if ratio > 0.01:
            theta, residuals = trial, moved
        if ratio > 0.75:
            box *= 2
        elif not ratio > 0.25:
            box = 0.25 * np.abs(step).max()
    return Minimum(theta, total, Status.ITERATION_LIMIT, maxiter)


def _least_absolute(slopes: Floats, residuals: Floats, box: float) -> tuple[Floats, float]:
    """The step s, with no element beyond `box`, that minimizes the sum of |residuals + slopes s|.

    That sum is returned too. The dual programme is solved, since it has only one constraint for
    each parameter.
    """
    from scipy.optimize import linprog

    periods, n = slopes.shape
    slack = np.hstack([-np.eye(n), np.eye(n)]) if box < np.inf else np.empty((n, 0))
    solved = linprog(
        np.r_[-residuals, np.full(slack.shape[1], box)],
        A_eq=np.hstack([slopes.T, slack]),
        b_eq=np.zeros(n),
        bounds=[(-1.0, 1.0)] * periods + [(0.0, np.inf)] * slack.shape[1],
    )
    if not solved.success:
        raise EstimationError(
            f"The linear programme for absolute deviations failed: {solved.message}"
        )
    step = np.asarray(solved["eqlin"]["marginals"])
    return step, float(np.abs(residuals + slopes @ step).sum())


def _scores(regressions: Regressions, theta: Floats) -> Floats:
    """What takes the place of the innovations in the covariance of least squares.

    It is sign(r) / 2f(0), for the residuals r and their density f, plus the first stage's part.
    """
    errors = np.nan_to_num(regressions.innovations(theta))
    residuals = _residuals(regressions, list(range(len(errors))), theta)
    scores = errors - residuals
    for score, residual, span in zip(scores, residuals, regressions.local, strict=True):
        own = residual[span.rows]
        # The residuals that the fit has set to zero have no sign, and would overstate the density.
        moved = np.abs(own) > 1e-9 * np.abs(own).mean()
        signs = np.sign(own) * moved / np.sqrt(moved.mean() or 1.0)
        score[span.rows] += signs / (2 * _density_at_zero(own[moved]))
    return np.asarray(scores)


def _density_at_zero(residuals: Floats) -> float:
    """Estimate it by a normal kernel with Silverman's bandwidth."""
    if len(residuals) < 2:
        return np.nan
    upper, lower = np.percentile(residuals, [75, 25])
    spread = min(residuals.std(), (upper - lower) / 1.34) or np.abs(residuals).mean()
    width = 0.9 * spread * len(residuals) ** -0.2
    return float(np.exp(-0.5 * (residuals / width) ** 2).mean() / (width * np.sqrt(2 * np.pi)))
