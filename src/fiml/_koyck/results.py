"""`KoyckResults`, what `koyck` returns."""

import textwrap

import numpy as np
import pandas as pd

from fiml._errors import FimlError
from fiml._koyck.sample import Sample, Solution
from fiml._summary import Summary, aligned, figure

TITLES = {
    "klein": "Klein's quadratic",
    "koyck": "Koyck's two steps",
    "determinant": "the determinantal equation",
    "ml": "maximum likelihood",
    "ols": "least squares",
}
_WIDTH = 78


class KoyckResults:
    """A fitted geometric lag, in the vocabulary of statsmodels.

    Attributes
    ----------
    params, bse : Series
        `const`, `alpha` (or `alpha.NAME` for each column of x), `lambda`, and `xi` or `eta0`.
    resid : Series
        Estimates of e - lambda e(-1), or for "ml" of e itself.
    scale : float
        The variance of e. For "ols", of the residuals.
    llf : float
        The log likelihood for "ml", and otherwise NaN.
    converged : bool
        False if xi did not settle, or if the likelihood is highest on the boundary.
    """

    def __init__(
        self, method: str, xi: float | str, sample: Sample, solution: Solution, notes: list[str]
    ) -> None:
        names = pd.Index([*sample.names, "lambda", *solution.extra])
        self.method, self.converged = method, not solution.failure
        self.nobs, self.scale, self.llf = len(solution.resid), solution.variance, solution.llf
        variances = solution.covariance.diagonal()
        self.params = pd.Series(solution.theta, names, name="params")
        self.bse = pd.Series(np.sqrt(np.where(variances < 0, np.nan, variances)), names, name="bse")
        span = sample.end - self.nobs, self.nobs
        self.resid = pd.Series(solution.resid, sample.periods.index(*span), name="resid")
        self._covariance, self._notes = solution.covariance, notes
        self._xi, self._span = xi, sample.periods.span(*span)

    def __repr__(self) -> str:
        decay = figure(self.params["lambda"])
        return f"<KoyckResults: {self.method}, lambda {decay}, nobs {self.nobs}>"

    @property
    def tvalues(self) -> "pd.Series[float]":
        return (self.params / self.bse).rename("tvalues")

    @property
    def pvalues(self) -> "pd.Series[float]":
        """Two-sided, from the normal distribution."""
        from scipy.special import ndtr

        values = 2 * ndtr(-np.abs(self.tvalues.to_numpy(float)))
        return pd.Series(values, self.params.index, name="pvalues")

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """Normal confidence intervals of level 1 - alpha, in columns `lower` and `upper`."""
        from scipy.special import ndtri

        if not 0 < alpha < 1:
            raise FimlError(f"alpha must lie between 0 and 1, not {alpha!r}.")
        margin = float(ndtri(1 - alpha / 2)) * self.bse
        return pd.DataFrame({"lower": self.params - margin, "upper": self.params + margin})

    def cov_params(self) -> pd.DataFrame:
        """The covariance matrix of `params`."""
        return pd.DataFrame(self._covariance, self.params.index, self.params.index, copy=True)

    def summary(self) -> Summary:
        """The table of results, as text."""
        facts = [
            ["Sample", self._span],
            ["Observations", str(self.nobs)],
            ["Error variance", figure(self.scale)],
        ]
        if self._xi:
            facts.append(["xi", str(self._xi)])
        if np.isfinite(self.llf):
            facts.append(["Log likelihood", f"{self.llf:.4f}"])
        rows = [["", "Estimate", "Std. error", "z", "P>|z|"]]
        columns = self.params.index, self.params, self.bse, self.tvalues, self.pvalues
        for name, value, error, z, p in zip(*columns, strict=True):
            test = ["", ""] if np.isnan(z) else [f"{z:.2f}", f"{p:.4f}"]
            rows.append([name, figure(value), figure(error), *test])
        rule = "=" * _WIDTH
        lines = [f"Geometric lag, by {TITLES[self.method]}", rule, *aligned(facts, left=2), rule]
        lines += [*aligned(rows, left=1), rule]
        for note in self._notes:
            lines += textwrap.wrap(note, _WIDTH, subsequent_indent="    ")
        return Summary("\n".join(lines))
