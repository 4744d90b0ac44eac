"""Variances that several estimators need: of the innovations, and of sums of correlated terms."""

import numpy as np

from fiml._core.linalg import products, surely_finite
from fiml._errors import EstimationError
from fiml._system.span import Span
from fiml._system.system import System
from fiml._types import Floats, Mask


def divisors(system: System, spans: list[Span], free: Mask, dof: bool) -> Floats:
    """What each equation's sum of squares is divided by to give its variance."""
    counts = np.array([span.length for span in spans], dtype=float)
    if dof:
        counts -= [sum(free[p] for p in innovation.slopes) for innovation in system.expansions]
        if counts.min() < 1:
            label = system.spec.equations[int(np.argmin(counts))].label
            raise EstimationError(
                f"There are too few observations: {label} has no degrees of freedom."
            )
    return counts


def least_by_parameter(system: System, values: Floats) -> Floats:
    """For each element of theta, the least of some values over the equations that hold it."""
    result = np.full(len(system.parameters.independent), values.max())
    for innovation, value in zip(system.expansions, values, strict=True):
        held = list(innovation.slopes)
        result[held] = np.minimum(result[held], value)
    return result


def sigma(innovations: Floats, divisors: Floats) -> Floats:
    """The covariance matrix of innovations [equations, periods] that are NaN outside a sample."""
    innovations = np.ascontiguousarray(innovations)
    if not surely_finite(innovations):
        innovations = np.where(np.isnan(innovations), 0.0, innovations)
    return np.asarray(products(innovations) / np.sqrt(divisors * divisors[:, None]))


def newey_west(terms: Floats, lags: int) -> Floats:
    """The variance of the sum over periods of serially correlated terms [n, periods].

    The products of terms that are j periods apart have Bartlett's weight, 1 - j/(lags + 1).
    """
    total = terms @ terms.T
    for lag in range(1, lags + 1):
        cross = terms[:, lag:] @ terms[:, :-lag].T
        total += (1 - lag / (lags + 1)) * (cross + cross.T)
    return np.asarray(total)
