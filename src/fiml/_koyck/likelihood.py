"""Full maximum likelihood, from the appendix of Klein (1957).

It minimizes the sum of squares of y - eta, where eta = x alpha + lambda eta(-1) starts from an
unknown eta0. Given lambda this is a linear regression. So a grid over [-1, 1] brackets the local
minima in lambda, each is found as a zero of the derivative, and the lowest is taken.
"""

from typing import NamedTuple

import numpy as np

from fiml._errors import EstimationError
from fiml._koyck.observations import LagEstimate, Observations, scaled_inverse, triangle
from fiml._lag_filter import lag_filter
from fiml._types import Floats

# Closer together near the ends, where the sum of squares changes fastest.
_GRID = np.sin(np.linspace(-np.pi / 2, np.pi / 2, 100))


class _Regression(NamedTuple):
    """The fit for one lambda. The last coefficient is lambda eta0."""

    decay: float
    columns: Floats
    coefficients: Floats
    resid: Floats
    slope: Floats  # of eta in lambda


def _accumulate(columns: Floats, decay: float) -> Floats:
    """Apply 1 / (1 - decay L) to each column, from zero."""
    return np.array([lag_filter([1.0], [1.0, -decay], column) for column in columns.T]).T


def _differentiate(columns: Floats, decay: float) -> Floats:
    """Apply L / (1 - decay L), which differentiates in lambda what `_accumulate` made."""
    return np.array([lag_filter([0.0, 1.0], [1.0, -decay], column) for column in columns.T]).T


def _regress(decay: float, y: Floats, inputs: Floats) -> _Regression:
    columns = _accumulate(inputs, decay)
    lengths = np.linalg.norm(columns, axis=0)
    coefficients = np.linalg.lstsq(columns / lengths, y, rcond=None)[0] / lengths
    eta = columns @ coefficients
    return _Regression(decay, columns, coefficients, y - eta, _differentiate(eta[:, None], decay))


def maximize(data: Observations, xi: float) -> LagEstimate:
    from scipy.optimize import brentq

    data.require(1 if xi else 0, 2)
    y, x = data.primed(xi) if xi else (data.y, data.x)
    triangle(np.column_stack([x[1:], y[:-1]]), [*data.labels, "y(-1)"])
    inputs = np.column_stack([x, np.eye(len(y), 1)])

    def rate_of_fall(decay: float) -> float:
        fit = _regress(decay, y, inputs)
        return float(fit.resid @ fit.slope[:, 0])

    falling = np.array([rate_of_fall(decay) > 0 for decay in _GRID])
    turns = np.flatnonzero(falling[:-1] & ~falling[1:])
    minima = [brentq(rate_of_fall, _GRID[k], _GRID[k + 1], xtol=1e-15) for k in turns]
    fits = (_regress(decay, y, inputs) for decay in [*minima, -1.0, 1.0])
    best = min(fits, key=lambda fit: float(fit.resid @ fit.resid))
    if not best.decay:
        raise EstimationError("eta0 is not identified, since lambda is zero.")

    variance = float(best.resid @ best.resid) / len(y)
    theta = np.append(best.coefficients[:-1], [best.decay, best.coefficients[-1] / best.decay])
    llf = -len(y) / 2 * (1 + np.log(2 * np.pi * variance)) if variance else np.inf
    covariance = np.full((len(theta), len(theta)), np.nan)
    failure = ""
    if abs(best.decay) < 1:
        covariance = variance * _inverse_curvature(best, theta[-1])
    else:
        failure = f"the likelihood is highest on the boundary, lambda = {best.decay:g}."
    return LagEstimate(theta, covariance, best.resid, variance, ("eta0",), llf, failure)


def _inverse_curvature(fit: _Regression, eta0: float) -> Floats:
    """Invert the exact Hessian of half the sum of squares, in alpha, lambda and eta0."""
    first = np.hstack([fit.columns, fit.slope])
    mixed = fit.resid @ _differentiate(first, fit.decay)
    hessian = first.T @ first
    hessian[-1] -= mixed
    hessian[:, -1] -= mixed
    # From (alpha, lambda eta0, lambda) to (alpha, lambda, eta0).
    change = np.eye(len(hessian))
    change[-2:, -2:] = [[0.0, 1.0], [1 / fit.decay, -eta0 / fit.decay]]
    return change @ scaled_inverse(hessian) @ change.T
