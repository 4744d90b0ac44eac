"""The data of a geometric lag, checked and lined up."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from fiml._data.periods import Periods
from fiml._data.table import Table
from fiml._errors import DataError, EstimationError, counted, listing
from fiml._types import Floats

# A column depends on others if they explain all but this share of its length.
_DEPENDENT = 1e-11


class LagEstimate(NamedTuple):
    """What an estimator finds: the coefficients of x, lambda, and any `extra` parameter."""

    theta: Floats
    covariance: Floats
    resid: Floats
    variance: float
    extra: tuple[str, ...] = ()
    llf: float = np.nan
    failure: str = ""


@dataclass(frozen=True)
class Observations:
    """y [T] and x [T, K], which end before row `end` of `periods`.

    `names` are the coefficients of x, and `labels` its columns as the user knows them.
    """

    y: Floats
    x: Floats
    names: list[str]
    labels: list[str]
    periods: Periods
    end: int

    def require(self, lags: int, others: int) -> None:
        """Check that the coefficients of x and some other parameters can be estimated."""
        count = len(self.names) + others
        if len(self.y) <= count + lags:
            raise EstimationError(
                f"There are too few observations: {counted(count, 'parameter')} and"
                f" {counted(lags, 'lag')} need {count + lags + 1}, and there are {len(self.y)}."
            )

    def primed(self, xi: float) -> tuple[Floats, Floats]:
        """Return Klein's y' and x' of (7), which are one period shorter."""
        return self.y[1:] - xi * self.y[:-1], self.x[1:] - xi * self.x[:-1]


def read(y: Any, x: Any, constant: bool) -> Observations:
    """Series are lined up by period. Periods with missing values at either end are left out."""
    columns = _columns(x)
    series = {"y": _series("y", y)} | {f"x{key}": _series("x", one) for key, one in columns.items()}
    labels = list(series)
    table = Table(series, labels)
    values = table.values[[table.row[label] for label in labels]]
    complete = np.flatnonzero(~np.isnan(values).any(axis=0))
    if not len(complete):
        raise DataError("There is no period in which y and x all have values.")
    first, end = int(complete[0]), int(complete[-1]) + 1
    values = values[:, first:end]
    if not np.isfinite(values).all():
        column, row = np.argwhere(~np.isfinite(values))[0]
        state = "missing" if np.isnan(values[column, row]) else "infinite"
        raise DataError(f"{labels[column]} is {state} in {table.periods.label(first + int(row))}.")
    names = [f"alpha.{key[1:-1]}" if key else "alpha" for key in columns]
    labels, regressors = labels[1:], values[1:].T
    if constant:
        names.insert(0, "const")
        labels.insert(0, "the constant")
        regressors = np.vstack([np.ones(end - first), values[1:]]).T
    return Observations(values[0], regressors, names, labels, table.periods, end)


def _columns(x: Any) -> dict[str, Any]:
    """Return the regressors by subscript, which is empty for a lone series."""
    if isinstance(x, pd.DataFrame | dict):
        pairs = list(x.items())
    elif _array("x", x).ndim == 2:
        pairs = list(enumerate(_array("x", x).T, 1))
    else:
        return {"": x}
    columns = {f"[{name}]": column for name, column in pairs}
    if not columns or len(columns) < len(pairs):
        raise DataError("x must have at least one column, and no two with the same name.")
    return columns


def _array(name: str, values: Any) -> Any:
    try:
        return np.asarray(values)
    except ValueError:
        raise DataError(f"The rows of {name} differ in length.") from None


def _series(name: str, values: Any) -> Any:
    if isinstance(values, pd.DataFrame) and values.shape[1] == 1:
        return values.iloc[:, 0]
    if _array(name, values).ndim != 1:
        raise DataError(f"{name} is not a series: it must have one value for each period.")
    return values


def triangle(columns: Floats, labels: list[str]) -> Floats:
    """Return R, where R'R is the columns' moment matrix. Those with labels must be independent."""
    factor: Floats = np.asarray(np.linalg.qr(columns, mode="r"))
    for k, label in enumerate(labels):
        if abs(factor[k, k]) <= _DEPENDENT * np.linalg.norm(factor[:, k]):
            fault = f"a combination of {listing(labels[:k])}" if factor[:, k].any() else "zero"
            raise EstimationError(f"The lag is not identified: {label} is {fault} throughout.")
    return factor


def scaled_inverse(matrix: Floats) -> Floats:
    """Invert a matrix whatever the units of the data. The result is NaN if it is singular."""
    size = np.sqrt(np.abs(matrix.diagonal()))
    scale = np.outer(size, size)
    try:
        inverse = np.linalg.inv(matrix / np.where(scale > 0, scale, 1.0))
    except np.linalg.LinAlgError:
        return np.full(matrix.shape, np.nan)
    return np.asarray(inverse / np.where(scale > 0, scale, np.nan))
