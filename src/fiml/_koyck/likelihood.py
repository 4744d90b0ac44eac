"""Full maximum likelihood, from the appendix of Klein (1957).

It minimizes the sum of squares of y - eta, where eta = x alpha + lambda eta(-1) starts from an
unknown eta0. Given lambda this is a linear regression. So a grid over [-1, 1] brackets the local
minima in lambda, each is found as a zero of the derivative, and the lowest is taken.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from fiml._errors import EstimationError
from fiml._koyck.sample import Sample, Solution, scaled_inverse, triangle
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
    bands = np.ones((2, len(columns)), order="F")
    bands[1] = -decay
    solved: Floats = lapack.dtbtrs(bands, columns, uplo="L", diag="U")[0]
    return solved


def _differentiate(columns: Floats, decay: float) -> Floats:
    """The derivative in lambda of columns that `_accumulate` made."""
    return _accumulate(np.pad(columns[:-1], ((1, 0), (0, 0))), decay)


def _regress(decay: float, y: Floats, inputs: Floats) -> _Regression:
    columns = _accumulate(inputs, decay)
    lengths = np.linalg.norm(columns, axis=0)
    coefficients = np.linalg.lstsq(columns / lengths, y, rcond=None)[0] / lengths
    eta = columns @ coefficients
    return _Regression(decay, columns, coefficients, y - eta, _differentiate(eta[:, None], decay))


def maximize(sample: Sample, xi: float) -> Solution:
    from scipy.optimize import brentq

    sample.require(1 if xi else 0, 2)
    y, x = sample.primed(xi) if xi else (sample.y, sample.x)
    triangle(np.column_stack([x[1:], y[:-1]]), [*sample.labels, "y(-1)"])
    inputs = np.column_stack([x, np.eye(len(y), 1)])

    def descent(decay: float) -> float:
        fit = _regress(decay, y, inputs)
        return float(fit.resid @ fit.slope[:, 0])

    falling = np.array([descent(decay) > 0 for decay in _GRID])
    turns = np.flatnonzero(falling[:-1] & ~falling[1:])
    minima = [brentq(descent, _GRID[k], _GRID[k + 1], xtol=1e-15) for k in turns]
    fits = (_regress(decay, y, inputs) for decay in [*minima, -1.0, 1.0])
    best = min(fits, key=lambda fit: float(fit.resid @ fit.resid))
    if not best.decay:
        raise EstimationError("eta0 is not identified, since lambda is zero.")

    count, variance = len(y), float(best.resid @ best.resid) / len(y)
    theta = np.append(best.coefficients[:-1], [best.decay, best.coefficients[-1] / best.decay])
    llf = -count / 2 * (1 + np.log(2 * np.pi * variance)) if variance else np.inf
    covariance, failure = np.full((len(theta), len(theta)), np.nan), ""
    if abs(best.decay) < 1:
        covariance = variance * _inverse_curvature(best, theta[-1])
    else:
        failure = f"the likelihood is highest on the boundary, lambda = {best.decay:g}."
    return Solution(theta, covariance, best.resid, variance, ("eta0",), llf, failure)


def _inverse_curvature(fit: _Regression, eta0: float) -> Floats:
    """The inverse of the exact Hessian of half the sum of squares, in alpha, lambda and eta0."""
    first = np.hstack([fit.columns, fit.slope])
    mixed = fit.resid @ _differentiate(first, fit.decay)
    hessian = first.T @ first
    hessian[-1] -= mixed
    hessian[:, -1] -= mixed
    # From (alpha, lambda eta0, lambda) to (alpha, lambda, eta0).
    change = np.eye(len(hessian))
    change[-2:, -2:] = [[0.0, 1.0], [1 / fit.decay, -eta0 / fit.decay]]
    return change @ scaled_inverse(hessian) @ change.T
