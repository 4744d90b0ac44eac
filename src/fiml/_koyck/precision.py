"""Covariance matrices for the estimators of the transformed equation. Klein's paper gives none.

With Z = [x, y(-1)], v = y - Z theta and k = lambda / (1 + lambda^2), the estimates solve

    W'v = 0,        W = [x, y(-1) + k v]

and their covariance is the sandwich A^-1 B A'^-1 of these equations' slopes A and variance B.
The last column of W is the systematic part of y(-1) plus r = (lambda e + e(-1)) / (1 + lambda^2).
The systematic columns contribute s W'OW to B, where s = var(e) and s O is the tridiagonal
covariance of v. The sum r'v telescopes to h times the sum of e e(-1), where
h = (1 - lambda^2) / (1 + lambda^2), so it contributes T s^2 h^2 whatever the distribution of e.
"""

import numpy as np

from fiml._estimate.variances import newey_west, usual_lags
from fiml._koyck.observations import scaled_inverse, triangle
from fiml._types import Floats


def error_variance(v: Floats, decay: float) -> float:
    """Return the variance of e."""
    return float(v @ v / (len(v) * (1 + decay**2)))


def least_squares(right: Floats, variance: float) -> Floats:
    """This is the textbook formula, which takes v for white noise."""
    return variance * scaled_inverse(right.T @ right)


def known(right: Floats, v: Floats, decay: float) -> Floats:
    slopes = right.T @ right
    slopes[-1, -1] -= len(v) * error_variance(v, decay)
    return _sandwich(slopes, _variance(right, v, decay))


def iterated(right: Floats, v: Floats, decay: float, xi: float, corrected: bool) -> Floats:
    """Return the covariance of theta and xi. `right` and v are without primes."""
    columns = np.column_stack([right[1:] - xi * right[:-1], v[:-1]])
    primed = v[1:] - xi * v[:-1]
    count = len(primed)
    s = error_variance(primed, decay)
    k = decay / (1 + decay**2)
    h = (1 - decay**2) / (1 + decay**2)
    # The equations are columns' v' + shares k v'.v' = 0.
    shares = np.zeros(columns.shape[1])
    shares[-2] = 1.0
    if corrected:
        shares[-1] = 1.0
    slopes = columns.T @ columns + 2 * k * np.outer(shares, primed @ columns)
    slopes[:, -2] -= shares * h * count * s
    slopes[-1, :-1] += primed @ right[:-1]
    slopes[:-1, -1] += primed @ right[:-1]
    if not corrected:
        terms = (columns + np.outer(k * primed, shares)) * primed[:, None]
        return _sandwich(slopes, newey_west(terms.T, usual_lags(count)))

    # The equation for xi is the sum of e times (h - d lambda) e(-1) + d (1 - lambda xi) u(-2),
    # where d = xi - lambda.
    shared = h - (xi - decay) * decay
    own = ((xi - decay) * (1 - decay * xi)) ** 2 / (1 - xi**2) if abs(xi) < 1 else np.nan
    variance = np.zeros_like(slopes)
    variance[:-1, :-1] = _variance(columns[:, :-1], primed, decay)
    variance[-1, -2] = variance[-2, -1] = count * s**2 * h * shared
    variance[-1, -1] = count * s**2 * (shared**2 + own)
    return _sandwich(slopes, variance)


def _variance(right: Floats, v: Floats, decay: float) -> Floats:
    """Return B. What r adds to W'OW on average is taken out, as far as B stays semidefinite."""
    count = len(v)
    s = error_variance(v, decay)
    k = decay / (1 + decay**2)
    w = right.copy()
    w[:, -1] += k * v
    # O = D'D, where D takes a column to its weights on each e.
    weights = np.pad(w, ((1, 0), (0, 0))) - decay * np.pad(w, ((0, 1), (0, 0)))
    factor = triangle(weights, [])
    variance: Floats = s * factor.T @ factor
    variance[-1, -1] -= s * min(count * s * (1 - 2 * k**2), factor[-1, -1] ** 2)
    variance[-1, -1] += count * s**2 * (1 - 4 * k**2)
    return variance


def _sandwich(slopes: Floats, variance: Floats) -> Floats:
    inverse = scaled_inverse(slopes)
    return inverse @ variance @ inverse.T
