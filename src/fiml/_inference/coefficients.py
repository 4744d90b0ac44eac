"""Estimates with their covariance, and the standard errors, tests and intervals that follow."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from fiml._errors import FimlError
from fiml._types import Floats


def checked_alpha(alpha: float) -> float:
    if not (isinstance(alpha, int | float | np.floating) and 0 < alpha < 1):
        raise FimlError(f"alpha must lie between 0 and 1, not {alpha!r}.")
    return alpha


def critical_value(alpha: float, degrees: Floats | float = np.inf) -> Floats:
    """Return how many standard errors an interval of level 1 - alpha reaches to either side."""
    from scipy.special import ndtri, stdtrit

    level = 1 - checked_alpha(alpha) / 2
    finite = np.isfinite(degrees)
    return np.where(finite, stdtrit(np.where(finite, degrees, 1.0), level), ndtri(level))


@dataclass(frozen=True)
class Coefficients:
    """Each estimate has a t distribution with so many `degrees` of freedom. It is tested against
    its value in `nulls`."""

    names: "pd.Index[str]"
    values: Floats
    covariance: Floats
    degrees: Floats | float = np.inf
    nulls: Floats | float = 0.0

    @property
    def errors(self) -> Floats:
        with np.errstate(invalid="ignore"):  # A negative variance gives NaN.
            return np.sqrt(self.covariance.diagonal())

    @property
    def tvalues(self) -> Floats:
        errors = self.errors
        return (self.values - self.nulls) / np.where(errors > 0, errors, np.nan)

    @property
    def pvalues(self) -> Floats:
        if np.all(
            np.isinf(self.degrees)
        ):  # Importing SciPy's functions takes longer than most fits.
            return np.array([math.erfc(abs(t) / math.sqrt(2)) for t in self.tvalues.tolist()])
        from scipy.special import stdtr

        return np.asarray(2 * stdtr(self.degrees, -np.abs(self.tvalues)))

    def interval(self, alpha: float) -> dict[str, Floats]:
        margin = self.errors * critical_value(alpha, self.degrees)
        return {"lower": self.values - margin, "upper": self.values + margin}


class LabelledCoefficients:
    """What every kind of results says about its parameters, under the names of statsmodels."""

    @cached_property
    def _coefficients(self) -> Coefficients:
        """A subclass computes this when it is first needed, or assigns it."""
        raise NotImplementedError

    def _series(self, values: Floats, name: str) -> "pd.Series[float]":
        return pd.Series(values.copy(), index=self._coefficients.names, name=name, copy=False)

    @property
    def params(self) -> "pd.Series[float]":
        """The estimates by name, with those that are fixed or restricted."""
        return self._series(self._coefficients.values, "params")

    @property
    def bse(self) -> "pd.Series[float]":
        """The standard errors. That of a fixed parameter is zero."""
        return self._series(self._coefficients.errors, "bse")

    @property
    def tvalues(self) -> "pd.Series[float]":
        """The estimates over their standard errors. That of a fixed parameter is NaN."""
        return self._series(self._coefficients.tvalues, "tvalues")

    @property
    def pvalues(self) -> "pd.Series[float]":
        """The two-sided p-values, from the normal distribution or, with dof=True, Student's."""
        return self._series(self._coefficients.pvalues, "pvalues")

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """Compute a confidence interval for each parameter.

        Parameters
        ----------
        alpha
            The intervals have the level 1 - alpha.

        Returns
        -------
        DataFrame
            By parameter, in columns `lower` and `upper`.

        Raises
        ------
        FimlError
            If `alpha` is not between 0 and 1.

        Examples
        --------
        >>> import fiml
        >>> model = fiml.Model("parameters a b\\nequation e: y = a + b*x")
        >>> data = {"y": [1, 3, 2, 5, 6, 6], "x": [1, 2, 3, 4, 5, 6]}
        >>> model.fit(data).conf_int(0.1).round(3)
           lower  upper
        a -0.998  1.265
        b  0.767  1.348
        """
        return pd.DataFrame(self._coefficients.interval(alpha), index=self._coefficients.names)

    def cov_params(self) -> pd.DataFrame:
        """Give the covariance matrix of `params`.

        Returns
        -------
        DataFrame
            With a row and a column for each parameter.

        Examples
        --------
        >>> import fiml
        >>> model = fiml.Model("parameters a b\\nequation e: y = a + b*x")
        >>> data = {"y": [1, 3, 2, 5, 6, 6], "x": [1, 2, 3, 4, 5, 6]}
        >>> model.fit(data).cov_params().round(3)
               a      b
        a  0.473 -0.109
        b -0.109  0.031
        """
        names = self._coefficients.names
        return pd.DataFrame(self._coefficients.covariance, index=names, columns=names, copy=True)
