"""The generalized method of moments (Hansen 1982), for one equation or for a system.

The moments m are the sums over periods of each innovation times each of its instruments. From 2SLS,
it minimizes m'S^-1 m, where S is the variance of m that `cov` asks for. That is the least-squares
criterion with a weight for each pair of moments, and twice its least value is Hansen's J.
"""

from dataclasses import replace

import numpy as np

from fiml._core.linalg import inverse
from fiml._errors import EstimationError, counted, listing
from fiml._estimate import ols_2sls, reweighting
from fiml._estimate.equation_covariance import influence_covariance
from fiml._estimate.estimate import Estimate, Hansen
from fiml._estimate.regressions import Regressions
from fiml._estimate.request import ROBUST_COVARIANCES, Method, Request
from fiml._estimate.weighted_system import WeightedSystem
from fiml._memory import require_room
from fiml._types import Floats

# S is singular if the other moments leave one with this share of its equation's variance.
_SINGULAR = 1e-12
# The part of a singular direction, beside the largest, that is worth naming.
_INVOLVED = 1e-4


def estimate(request: Request) -> Estimate:
    regressions = Regressions(request)
    theta = ols_2sls.equation_by_equation(regressions)
    moments = _Moments(regressions, theta)
    surplus = moments.count - int(request.guess.free.sum())
    if surplus <= 0:
        covariance = influence_covariance(regressions, theta, regressions.sigma(theta))
        details = {"Weights": "none, as it is exactly identified"}
        found = regressions.report(theta, covariance, details=details)
        return replace(found, hansen=Hansen(np.nan, 0))
    moments.require_enough_data()
    innovations = reweighting.first_errors(regressions, theta)
    found = reweighting.second_step(regressions, moments, theta, innovations)
    return replace(found, hansen=Hansen(2 * moments.value(found.theta), surplus))


GMM = Method(
    "gmm",
    "Generalized method of moments",
    estimate,
    covariances=ROBUST_COVARIANCES,
    keywords=("dof", "iterate"),
    one_sample=True,
    instrumented=True,
    takes_leads=True,
)


class _Moments(WeightedSystem):
    """The criterion of GMM. `count` is the number of moments."""

    def __init__(self, regressions: Regressions, theta: Floats) -> None:
        super().__init__(regressions, theta, regressions.guess.free, stacked=True)
        self.count = sum(len(basis) for basis in self._bases if basis is not None)

    def require_enough_data(self) -> None:
        """With as many moments as periods or clusters S has an inverse, but J is then always that
        number, whatever the data."""
        regressions = self._regressions
        clusters = regressions.sandwich.cluster_counts
        pieces = regressions.counts[0] if clusters is None else int(clusters[0])
        if self.count >= pieces:
            piece = "observation" if clusters is None else "cluster"
            raise EstimationError(
                f"The weight matrix of GMM is singular or degenerate: it needs more {piece}s than"
                f" moments, and there are {counted(pieces, piece)} and {self.count} moments, one"
                " for each instrument of each equation. List fewer instruments, or use 2sls or"
                " 3sls, whose weights do not depend on `cov`."
            )
        size = len(self._bases) * self._criterion.rows
        require_room(
            size * (4 * size + 3 * regressions.tape.periods),
            f"The weights of {self.count} moments",
            "List fewer instruments, or use 2sls.",
        )

    def weigh(self, innovations: Floats) -> None:
        errors = np.nan_to_num(innovations)
        variance = self._regressions.sandwich.variance(self._moment_terms(errors))
        # The bases are orthonormal, so a moment's variance is about that of its innovation.
        usual = np.sum(errors**2, axis=1) / self._regressions.counts
        usual = np.repeat(usual, self._criterion.rows)
        padding = np.flatnonzero(self._padding())
        variance[padding, padding] = usual[padding]
        weights = inverse(variance)
        if not (weights.diagonal() * usual).max() < 1 / _SINGULAR:
            raise self._singular(variance / np.sqrt(np.outer(usual, usual)))
        self._weights = weights
        self._criterion.weigh_moments(weights)

    def _singular(self, variance: Floats) -> EstimationError:
        """Say which combination of the moments has no variance."""
        regressions = self._regressions
        direction = np.linalg.eigh(variance).eigenvectors[:, 0].reshape(len(self._bases), -1)
        shares = np.linalg.norm(direction, axis=1)
        involved = np.flatnonzero(shares > _INVOLVED * shares.max())
        labels = listing(regressions.system.spec.equations[i].label for i in involved)
        instruments = np.einsum("ik,ikt->it", direction, self._padded_bases())
        sizes = np.abs(instruments).max(axis=0)
        rows = regressions.whole.first + np.flatnonzero(sizes > _INVOLVED * sizes.max())
        message = "The weight matrix of GMM is singular: some combination of the moments of"
        message += f" {labels} has no variance."
        if len(rows) <= regressions.guess.free.sum():
            periods = listing(map(regressions.data.periods.label, rows.tolist()), 6)
            cause = f"A dummy leaves no error in {periods}. Use `omit:` in its place"
        elif regressions.sandwich.clusters is not None:
            cause = (
                "That happens if a cluster has its own intercept, or an instrument is zero in all"
                " but a few clusters. Take out the clusters' means first, list fewer instruments"
            )
        else:
            cause = "List fewer instruments"
        return EstimationError(f"{message} {cause}, or use 2sls.")
