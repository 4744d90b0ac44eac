"""Variances that several estimators need: of the innovations, and of sums of correlated terms."""

import numpy as np

from fiml._core.linalg import products, surely_finite
from fiml._errors import EstimationError
from fiml._system.dataset import Dataset
from fiml._system.span import Span
from fiml._system.system import System
from fiml._types import Floats, Mask

# Fewer periods than these say nothing of a correlation: one period always makes it 1 or -1.
_FEWEST_SHARED = 3
# Contradictions among correlations are worked down for so many rounds, or until they are so small.
_ROUNDS = 20
_NEGLIGIBLE = 1e-3


def divisors(data: Dataset, spans: list[Span], free: Mask, dof: bool) -> Floats:
    """What each equation's sum of squares is divided by to give its variance."""
    system = data.system
    counts = np.array(data.counts(spans), dtype=float)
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
    """The covariance matrix of innovations [equations, periods] that are NaN where not used.

    Each variance is from its equation's own periods, and each correlation from the periods that
    its two equations share. The matrix is positive semidefinite.
    """
    innovations = np.ascontiguousarray(innovations)
    if not surely_finite(innovations):
        used = ~np.isnan(innovations)
        innovations = np.where(used, innovations, 0.0)
        if (used != used[0]).any() and np.isfinite(innovations).all():
            deviations = np.sqrt(np.sum(innovations**2, axis=1) / divisors)
            return np.asarray(_correlations(innovations, used) * np.outer(deviations, deviations))
    return np.asarray(products(innovations) / np.sqrt(divisors * divisors[:, None]))


def _correlations(innovations: Floats, used: Mask) -> Floats:
    """The correlations of pairs of innovations, which are zero where they are not `used`."""
    present = used.astype(float)
    shared = present @ present.T
    shared[shared < _FEWEST_SHARED] = 0.0
    lengths = np.sqrt(innovations**2 @ present.T)
    scale = lengths * lengths.T
    known = (shared > 0) & (scale > 0)
    pairwise = np.divide(products(innovations), scale, out=np.zeros_like(scale), where=known)
    np.fill_diagonal(pairwise, 1.0)
    return _made_consistent(pairwise, shared / max(shared.max(), 1.0))


def _made_consistent(pairwise: Floats, trust: Floats) -> Floats:
    """Correlations from different periods may contradict one another. Find some near them that
    do not, moving most those that have the least `trust`, which lies between zero and one.

    Each round drops the negative eigenvalues, and then pulls each element back by its trust. That
    is a projected gradient method for weighted least squares, here with Nesterov's momentum.
    """
    np.fill_diagonal(trust, 1.0)
    values, vectors = np.linalg.eigh(pairwise)
    if values[0] >= 0:
        return pairwise
    before = pairwise
    for k in range(_ROUNDS):
        definite = vectors * np.maximum(values, 0.0) @ vectors.T
        ahead = definite + k / (k + 3) * (definite - before)
        before = definite
        values, vectors = np.linalg.eigh(ahead + trust * (pairwise - ahead))
        if values[0] > -_NEGLIGIBLE:
            break
    root = vectors * np.sqrt(np.maximum(values, 0.0))
    root /= np.linalg.norm(root, axis=1, keepdims=True)
    return np.asarray(root @ root.T)


def newey_west(terms: Floats, lags: int) -> Floats:
    """The variance of the sum over periods of serially correlated terms [n, periods].

    The products of terms that are j periods apart have Bartlett's weight, 1 - j/(lags + 1).
    """
    sums = bartlett_sums(terms, lags)
    return np.asarray(sums @ sums.T)


def bartlett_sums(terms: Floats, lags: int) -> Floats:
    """A root of `newey_west`: the sums over every window of lags + 1 periods, scaled.

    Two periods that are j apart share lags + 1 - j windows, which gives Bartlett's weights.
    """
    count, periods = terms.shape
    sums = np.zeros((count, periods + lags))
    for lag in range(lags + 1):
        sums[:, lag : lag + periods] += terms
    sums /= np.sqrt(lags + 1)
    return sums


def usual_lags(periods: int) -> int:
    """Newey and West's (1994) rule of thumb for the number of lags."""
    return int(4 * (periods / 100) ** (2 / 9))
