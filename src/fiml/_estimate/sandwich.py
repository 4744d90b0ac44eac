"""Robust covariances: the variance of a sum over periods, whose terms may be dependent.

Every estimate moves, to first order, by a sum of terms g_t, and every moment is such a sum. The
variance of the sum is B B', where a column of B is

    sandwich    one period's g_t
    hac         the sum over m + 1 consecutive periods, divided by the root of m + 1
    cluster     the sum over one cluster

The terms are zero in a period that is left out, so a gap keeps its length.
"""

import numpy as np

from fiml._data.rows import Rows
from fiml._errors import DataError, FimlError, counted, listing
from fiml._estimate import variances
from fiml._estimate.clusters import Clusters
from fiml._estimate.request import COVARIANCES, Options
from fiml._system.dataset import Dataset
from fiml._system.span import Span, union
from fiml._types import Floats, Mask

# A variance that is so small beside that of independent periods is only rounding.
_CANCELLED = 1e-16
# With fewer clusters than these, tests that are taken at face value reject too often.
_FEW_CLUSTERS = 30


class Sandwich:
    """How the periods of a fit depend on one another, according to its `cov`.

    `spans` are the equations' samples. Making one refuses options that do not suit them. `lags` is
    None unless `cov` is "hac". `cluster_counts`, which has each equation's number of clusters, is
    None unless it is "cluster".
    """

    def __init__(self, data: Dataset, spans: list[Span], options: Options) -> None:
        self._data = data
        self._spans = spans
        self._options = options
        self._whole = union(spans)
        self._cancelled: Mask | None = None
        self.lags = self._choose_lags() if options.cov == "hac" else None
        self.clusters: Clusters | None = None
        self.cluster_counts: Floats | None = None
        if options.cov == "cluster":
            assert isinstance(options.groups, Clusters)
            self.clusters = options.groups
            counts = [self._count_clusters(options.groups, i) for i in range(len(spans))]
            self.cluster_counts = np.array(counts, dtype=float)

    @property
    def description(self) -> str:
        """What a summary says of the standard errors."""
        name = COVARIANCES[self._options.cov]
        if self.lags is not None:
            return f"{name}, {counted(self.lags, 'lag')}"
        if self.clusters is not None:
            by = f" by {self.clusters.name}" if self.clusters.name else ""
            return f"{name}{by}, {self.pieces(self._used(), self._whole)} clusters"
        return name

    def root(self, terms: Floats, span: Span | None = None) -> Floats:
        """B, from terms [n, period] over a span. By default that is the union of the samples."""
        if self.lags is not None:
            return variances.bartlett_sums(terms, self.lags)
        if self.clusters is not None:
            return self.clusters.sums(terms, span or self._whole)
        return terms

    def variance(self, terms: Floats, span: Span | None = None) -> Floats:
        """B B', from the same."""
        root = self.root(terms, span)
        return np.asarray(root @ root.T)

    def covariance(self, influences: Floats) -> Floats:
        """That of the free parameters, which each period moves by so much, [parameter, period].

        It is NaN for a parameter whose influences cancel within every cluster.
        """
        covariance = self.variance(influences)
        if self.clusters is not None:
            self._cancelled = covariance.diagonal() < _CANCELLED * np.sum(influences**2, axis=1)
            covariance[self._cancelled] = covariance[:, self._cancelled] = np.nan
        return covariance

    def pieces(self, used: Mask, span: Span) -> int:
        """The number of clusters, or else of periods, that are `used` in a span.

        A variance has no higher rank.
        """
        if self.clusters is None:
            return int(np.count_nonzero(used))
        return self.clusters.count(used, span)

    def inflation(self, divisors: Floats) -> Floats:
        """The factor by which dof=True raises each equation's variances, given its T - k.

        It is T/(T - k), or with G clusters G/(G - 1) times (T - 1)/(T - k).
        """
        periods = np.array([self._data.count(span, i) for i, span in enumerate(self._spans)])
        clusters = self.cluster_counts
        if clusters is None:
            return np.asarray(periods / divisors)
        return np.asarray(clusters / (clusters - 1) * (periods - 1) / divisors)

    def cautions(self, free: Mask) -> list[str]:
        """A warning of the standard errors that `covariance` could not give."""
        if self._cancelled is None or not self._cancelled.any():
            return []
        names = np.array(self._data.system.parameters.independent)[free][self._cancelled]
        return [
            f'cov="cluster" gives no standard error for {listing(names)}: the residuals that would'
            " measure it add up to zero in every cluster, as where each has its own intercept."
        ]

    def notes(self) -> list[str]:
        if self.cluster_counts is None or self._options.dof:
            return []
        if self.cluster_counts.min() >= _FEW_CLUSTERS:
            return []
        return [
            f"With only {self.cluster_counts.min():.0f} clusters, tests reject too often. dof=True"
            " corrects for part of that."
        ]

    def _used(self) -> Mask:
        """The periods of the union of the samples that some equation uses."""
        used = np.zeros(self._whole.length, dtype=bool)
        for i, span in enumerate(self._spans):
            used[span.within(self._whole).rows] |= self._data.kept(span, i)
        return used

    def _choose_lags(self) -> int:
        """The default is a rule of thumb, but at least twice the longest lead, since Bartlett's
        weights would leave little of the forecast errors' overlap."""
        periods = self._data.periods
        if isinstance(periods, Rows):
            raise DataError(
                f'cov="hac" needs rows that are consecutive periods, and these are not.'
                f' {periods.fault} Use cov="sandwich" for a cross-section, or cov="cluster" for a'
                ' panel. In a time series, keep every row, and use `omit:` or missing="drop".'
            )
        shortest = min(span.length for span in self._spans)
        lags = self._options.hac_lags
        if lags is None:
            lead = max(reads.farthest for reads in self._data.system.reads.equations)
            overlap = max(lead, int(self._options.dynamic) - 1)  # FDYN's forecasts overlap too.
            usual = variances.usual_lags(int(self._used().sum()))
            return min(max(usual, 2 * overlap), shortest - 1)
        if lags >= shortest:
            raise FimlError(
                f"hac_lags={lags} is too many for a sample of {counted(shortest, 'period')}."
            )
        return lags

    def _count_clusters(self, clusters: Clusters, i: int) -> int:
        span = self._spans[i]
        kept = self._data.kept(span, i)
        clusters.require_labels(kept, span, self._data.periods)
        count = clusters.count(kept, span)
        if count < 2:
            label = self._data.system.spec.equations[i].label
            raise DataError(
                f'cov="cluster" needs two clusters or more, but {clusters.name or "groups"} has the'
                f" same value throughout the sample of {label}."
            )
        return count
