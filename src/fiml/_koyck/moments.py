"""The estimators that work on Koyck's transformed equation, Klein's (3):

    y = x alpha + lambda y(-1) + v,        v = e - lambda e(-1)

Write a, b and c for the moments y'y, y'y(-1) and y(-1)'y(-1) after x is partialled out. Least
squares gives b / c. The other three all minimize v'v / (1 + lambda^2), by different algebra.
"""

from collections.abc import Callable

import numpy as np
from scipy.linalg import solve_triangular

from fiml._errors import EstimationError
from fiml._koyck import precision
from fiml._koyck.observations import LagEstimate, Observations, triangle
from fiml._types import Floats

MAX_ROUNDS = 2000
_SETTLED = 1e-12


def _least_squares(r: Floats) -> float:
    return float(r[0, 1] / r[0, 0])


def _koyck(r: Floats) -> float:
    """Solve (5), c lambda = b + lambda z'z / (1 + l lambda), with l and z from least squares."""
    slope = _least_squares(r)
    squares = r[1, 1] ** 2
    c = r[0, 0] ** 2
    return _root(slope, 1 - slope**2 - squares / c)


def _klein(r: Floats) -> float:
    """Solve (6), b lambda^2 + (c - a) lambda - b = 0."""
    (c, b), (_, a) = r.T @ r
    return _root(b / c, 1 - a / c)


def _determinant(r: Floats) -> float:
    """Take lambda from the vector of the least root mu of det(moments - mu I) = 0."""
    lagged, current = np.linalg.svd(r).Vh[-1]
    return float(-lagged / current) if current else np.inf


def _root(outer: float, middle: float) -> float:
    """Solve outer z^2 + middle z - outer = 0. The other root, -1/z, is a maximum."""
    radical = np.hypot(middle, 2 * outer)
    if middle > 0:
        return float(2 * outer / (middle + radical))
    return float((radical - middle) / (2 * outer)) if outer else np.inf


# Each takes the triangular factor of the moments of y(-1) and y, given x.
RULES: dict[str, Callable[[Floats], float]] = {
    "ols": _least_squares,
    "koyck": _koyck,
    "klein": _klein,
    "determinant": _determinant,
}


def _solve(method: str, y: Floats, x: Floats, labels: list[str]) -> Floats:
    """Return alpha and lambda."""
    k = x.shape[1]
    r = triangle(np.column_stack([x[1:], y[:-1], y[1:]]), [*labels, "y(-1)"])
    decay = RULES[method](r[k:, k:])
    if not np.isfinite(decay):
        raise EstimationError("lambda is not identified: given x, y is unrelated to y(-1).")
    return np.append(solve_triangular(r[:k, :k], r[:k, -1] - decay * r[:k, k]), decay)


def _composite(y: Floats, x: Floats, theta: Floats) -> tuple[Floats, Floats]:
    """Return the right side's variables, and v."""
    right = np.column_stack([x[1:], y[:-1]])
    return right, y[1:] - right @ theta


def known(method: str, data: Observations, xi: float) -> LagEstimate:
    data.require(2 if xi else 1, 1)
    y, x = data.primed(xi) if xi else (data.y, data.x)
    theta = _solve(method, y, x, data.labels)
    right, v = _composite(y, x, theta)
    if method == "ols":
        variance = float(v @ v) / len(v)
        return LagEstimate(theta, precision.least_squares(right, variance), v, variance)
    variance = precision.error_variance(v, theta[-1])
    return LagEstimate(theta, precision.known(right, v, theta[-1]), v, variance)


def iterated(method: str, data: Observations, corrected: bool) -> LagEstimate:
    """Alternate between (6) in the primed variables and (8), from xi = 0.

    With v' = v - xi v(-1), Klein's (8) reduces to v'.v(-1) = 0. But at the true parameters
    v' = e - lambda e(-1) and v(-1) holds e(-1), so each term has mean -lambda var(e), and his
    iteration is inconsistent. The correction adds that mean back, as (6) itself does for y(-1):

        v'.v(-1) + k v'.v' = 0,        k = lambda / (1 + lambda^2)

    This quadratic in xi has one root between -1 and 1.
    """
    data.require(2, 2)
    xi = 0.0
    failure = ""
    for _ in range(MAX_ROUNDS):
        theta = _solve(method, *data.primed(xi), data.labels)
        right, v = _composite(data.y, data.x, theta)
        k = theta[-1] / (1 + theta[-1] ** 2) if corrected else 0.0
        now, both, before = v[1:] @ v[1:], v[1:] @ v[:-1], v[:-1] @ v[:-1]
        if before <= 1e-24 * (data.y @ data.y):
            raise EstimationError("xi is not identified: the equation fits exactly.")
        middle = before + 2 * k * both
        last = both + k * now
        radical = np.sqrt(max(middle**2 - 4 * k * before * last, 0.0))
        previous = xi
        xi = float(2 * last / (middle + radical))
        if abs(xi - previous) <= _SETTLED:
            break
    else:
        failure = f"xi was still changing after {MAX_ROUNDS} rounds."
    primed = v[1:] - xi * v[:-1]
    covariance = precision.iterated(right, v, theta[-1], xi, corrected)
    variance = precision.error_variance(primed, theta[-1])
    return LagEstimate(np.append(theta, xi), covariance, primed, variance, ("xi",), failure=failure)
