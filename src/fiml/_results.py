"""`Results`, what a fit returns."""

from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from fiml._errors import FimlError
from fiml._estimate.estimate import Estimate, union
from fiml._summary import Summary, summarize
from fiml._system.dataset import Dataset
from fiml._types import Floats, Mask

if TYPE_CHECKING:
    from fiml._model import Model


class Results:
    """Estimates and their precision, in the vocabulary of statsmodels. `Model.fit` makes it.

    Attributes
    ----------
    model, method
        What was estimated, and how.
    converged : bool
        Whether the estimates are a strict local optimum.
    message : str
        How the fit ended and, if it did not converge, why.
    llf : float
        The log likelihood of the whole system at the estimates. Methods other than FIML do not
        need it, and it is NaN where it does not exist, as when equations have different samples.
    nobs : int
        The number of periods in the sample.
    """

    __module__ = "fiml"

    def __init__(
        self,
        model: "Model",
        method: str,
        data: Dataset,
        free: Mask,
        fixed: dict[str, float],
        estimate: Estimate,
    ) -> None:
        self.model, self.method = model, method
        self.converged, self.message = bool(estimate.converged), estimate.message
        self.llf = float(estimate.llf)
        self._span = union(estimate.spans)
        self.nobs = self._span[1]
        self._data, self._free, self._fixed, self._estimate = data, free, fixed, estimate

    def __repr__(self) -> str:
        return (
            f"<fiml.Results: {self.method}, llf {self.llf:.4f}, nobs {self.nobs}. {self.message}>"
        )

    def __reduce__(self) -> tuple[Any, ...]:
        state = self.model, self.method, self._data.table, self._free, self._fixed, self._estimate
        return _restore, state

    @cached_property
    def _expanded(self) -> tuple[Floats, Floats]:
        """Every parameter, and their covariance by the delta method."""
        system, estimate = self._data.system, self._estimate
        if not system.dependent and self._free.all():
            return estimate.theta, estimate.covariance
        values, slopes = system.expand(estimate.theta)
        slopes = slopes[:, self._free]
        covariance = slopes @ estimate.covariance @ slopes.T
        constant = ~slopes.any(axis=1)
        covariance[constant] = covariance[:, constant] = 0.0
        return values, covariance

    def _series(self, values: Floats, name: str) -> "pd.Series[float]":
        return pd.Series(values, index=self._data.system.index, name=name, copy=True)

    @property
    def params(self) -> "pd.Series[float]":
        """The estimates by name, with those that are fixed or restricted."""
        return self._series(self._expanded[0], "params")

    @property
    def bse(self) -> "pd.Series[float]":
        """Standard errors. Zero for a parameter that is fixed."""
        return self._series(np.sqrt(self._expanded[1].diagonal()), "bse")

    @property
    def tvalues(self) -> "pd.Series[float]":
        """Estimates over standard errors. NaN for a parameter that is fixed."""
        return (self.params / self.bse.replace(0.0, np.nan)).rename("tvalues")

    @property
    def pvalues(self) -> "pd.Series[float]":
        """Two-sided, from the normal distribution."""
        from scipy.special import ndtr

        return self._series(2 * ndtr(-np.abs(self.tvalues.to_numpy())), "pvalues")

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """Normal confidence intervals of level 1 - alpha, in columns `lower` and `upper`."""
        from scipy.special import ndtri

        if not 0 < alpha < 1:
            raise FimlError(f"alpha must lie between 0 and 1, not {alpha!r}.")
        margin = float(ndtri(1 - alpha / 2)) * self.bse
        return pd.DataFrame({"lower": self.params - margin, "upper": self.params + margin})

    def cov_params(self) -> pd.DataFrame:
        """The covariance matrix of `params`."""
        names = self._data.system.index
        return pd.DataFrame(self._expanded[1], index=names, columns=names, copy=True)

    @property
    def resid(self) -> pd.DataFrame:
        """The innovations e, by period and equation. Without `errors` they are left minus right."""
        index, names = self._data.periods.index(*self._span), list(self.model.equations)
        return pd.DataFrame(self._estimate.innovations.T, index=index, columns=names, copy=True)

    @property
    def sigma(self) -> pd.DataFrame:
        """The covariance matrix of the innovations, e'e/T."""
        counts = [count for _, count in self._estimate.spans]
        scaled = np.nan_to_num(self._estimate.innovations) / np.sqrt(counts)[:, None]
        names = list(self.model.equations)
        return pd.DataFrame(scaled @ scaled.T, index=names, columns=names)

    @property
    def sample(self) -> tuple[Any, Any]:
        """The first and the last period."""
        first, last = self._data.periods.index(*self._span)[[0, -1]].tolist()
        return first, last

    @property
    def df_model(self) -> int:
        """The number of free parameters, without the elements of sigma."""
        return int(self._free.sum())

    @property
    def aic(self) -> float:
        return -2 * self.llf + 2 * self.df_model

    @property
    def bic(self) -> float:
        return -2 * self.llf + float(np.log(self.nobs)) * self.df_model

    @property
    def history(self) -> pd.DataFrame:
        """The start and each iteration of a FIML fit.

        `gradient` and `step` are lengths, in standard errors. `definite` is whether the Hessian was
        negative definite, and `evaluations` is a running count.
        """
        log = self._estimate.history
        columns = {
            "llf": -log[:, 0],
            "gradient": log[:, 1],
            "step": log[:, 2],
            "definite": log[:, 3] > 0,
            "evaluations": log[:, 4].astype(int),
        }
        return pd.DataFrame(columns).rename_axis("iteration")

    def summary(self) -> Summary:
        """The table of results, as text."""
        return summarize(self)


def _restore(
    model: "Model", method: str, table: Any, free: Mask, fixed: Any, estimate: Estimate
) -> Results:
    return Results(model, method, model._dataset(table, fixed), free, fixed, estimate)
