"""`KoyckResults`, what `koyck` returns."""

import numpy as np
import pandas as pd

from fiml._inference.coefficients import Coefficients, LabelledCoefficients
from fiml._koyck.observations import LagEstimate, Observations
from fiml._report import coefficient_rows
from fiml._report.layout import Layout, Record, Section, figure
from fiml._report.summary import Summary

TITLES = {
    "klein": "Klein's quadratic",
    "koyck": "Koyck's two steps",
    "determinant": "the determinantal equation",
    "ml": "maximum likelihood",
    "ols": "least squares",
}


class KoyckResults(LabelledCoefficients):
    """A fitted geometric lag, in the vocabulary of statsmodels.

    Attributes
    ----------
    params, bse : Series
        `const`, `alpha` (or `alpha.NAME` for each column of x), `lambda`, and `xi` or `eta0`.
    method : str
        How it was estimated.
    nobs : int
        The number of observations that were used.
    resid : Series
        Estimates of e - lambda e(-1), or for "ml" of e itself.
    scale : float
        The variance of e. For "ols", of the residuals.
    llf : float
        The log likelihood for "ml", and otherwise NaN.
    converged : bool
        False if xi did not settle, or if the likelihood is highest on the boundary.

    Examples
    --------
    >>> import numpy as np
    >>> import fiml
    >>> x, u = np.random.default_rng(0).normal(size=(2, 500))
    >>> y = fiml.lag_filter([2], [1, -0.5], x) + 0.1*u
    >>> fit = fiml.koyck(y, x, "ml")
    >>> fit.converged, round(float(fit.params["lambda"]), 2)
    (True, 0.5)
    """

    def __init__(
        self, method: str, xi: float | str, data: Observations, found: LagEstimate, notes: list[str]
    ) -> None:
        names = pd.Index([*data.names, "lambda", *found.extra])
        self._coefficients = Coefficients(names, found.theta, found.covariance)
        self.method = method
        self.converged = not found.failure
        self.nobs = len(found.resid)
        self.scale = found.variance
        self.llf = found.llf
        first = data.end - self.nobs
        self.resid = pd.Series(found.resid, data.periods.index(first, self.nobs), name="resid")
        self._sample = data.periods.span(first, self.nobs)
        self._xi = xi
        self._notes = notes

    def __repr__(self) -> str:
        decay = figure(self.params["lambda"])
        return f"<KoyckResults: {self.method}, lambda {decay}, nobs {self.nobs}>"

    def summary(self) -> Summary:
        """Make the table of results.

        Returns
        -------
        Summary
            Text that can also be written as HTML, LaTeX or CSV.

        Examples
        --------
        >>> import numpy as np
        >>> import fiml
        >>> x, u = np.random.default_rng(0).normal(size=(2, 500))
        >>> y = fiml.lag_filter([2], [1, -0.5], x) + 0.1*u
        >>> fiml.koyck(y, x).summary().splitlines()[0]
        "Geometric lag, by Klein's quadratic"
        """
        title = f"Geometric lag, by {TITLES[self.method]}"
        facts: dict[str, str | float] = {
            "Sample": self._sample,
            "Observations": self.nobs,
            "Error variance": self.scale,
        }
        if self._xi:
            facts["xi"] = self._xi
        written = {name: str(value) for name, value in facts.items()}
        written["Error variance"] = figure(self.scale)
        if np.isfinite(self.llf):
            facts["Log likelihood"] = self.llf
            written["Log likelihood"] = f"{self.llf:.4f}"

        headings = ["", *coefficient_rows.headings("z")]
        numbers = coefficient_rows.by_name(self._coefficients)
        rows = [[name, *row.cells(digits=6)] for name, row in numbers.items()]
        records: list[Record] = [[title]]
        records += [[name, value] for name, value in facts.items()]
        records.append([*headings])
        records += [[name, *row] for name, row in numbers.items()]
        records += [[note] for note in self._notes]
        sections = [Section("", rows)]
        return Summary(Layout(title, headings, 1, sections, records, written, notes=self._notes))
