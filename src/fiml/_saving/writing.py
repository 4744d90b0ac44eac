"""A fit described by name, in the terms of the public interface."""

import platform
from typing import Any

import numpy as np
import pandas as pd
import scipy

from fiml._data.periods import Periods
from fiml._data.rows import Rows
from fiml._data.text import FileName
from fiml._estimate.options import keywords_of
from fiml._estimate.record import Fit
from fiml._inference import tables
from fiml._saving import document
from fiml._version import __version__


def save(fit: Fit, path: FileName) -> None:
    estimate = fit.estimate
    table = fit.data.table
    periods = fit.data.periods
    numbered = Periods(periods.frequency, periods.first, periods.count)
    names = fit.system.parameters.names
    found = tables.coefficients(fit)
    spans = zip(fit.model.equations, estimate.spans, strict=True)
    maxima = zip(estimate.maxima, tables.maxima(fit).to_dict("records"), strict=True)
    content = {
        "versions": {
            "fiml": __version__,
            "python": platform.python_version(),
            **{library.__name__: library.__version__ for library in (np, scipy, pd)},
        },
        "model": fit.model.text,
        "options": keywords_of(fit.options) | {"fixed": fit.fixed_by_user, "groups": _groups(fit)},
        "active_bounds": list(fit.binding),
        "held": _held(fit),
        "samples": {equation: numbered.ends(*span) for equation, span in spans},
        "converged": bool(estimate.converged),
        "message": estimate.message,
        "nobs": fit.nobs,
        "llf": estimate.llf,
        "params": dict(zip(names, found.values, strict=True)),
        "bse": dict(zip(names, found.errors, strict=True)),
        "details": list(estimate.details.items()),
        "warnings": estimate.warnings,
        "notes": estimate.notes,
        "maxima": [{"start": one.start, "llf": one.llf, "params": at} for one, at in maxima],
        "cov_params": {"names": names, "rows": dict(zip(names, found.covariance, strict=True))},
        "resid": _columns(tables.innovations(fit)),
        "history": _columns(tables.history(fit)) if len(estimate.history) else {},
        "iterates": _columns(tables.iterates(fit)) if len(estimate.history) else {},
        "data": {
            "periods_per_year": periods.frequency,
            "periods": numbered.ends(0, periods.count),
            "index": _dates(periods.dates),
            "rows": _rows(periods),
            "series": {name: table.values[row] for name, row in table.row.items()},
        },
    }
    if fit.data.weighting:
        content["weighted_resid"] = dict(
            zip(fit.model.equations, estimate.innovations, strict=True)
        )
    if estimate.hansen:
        content["hansen"] = estimate.hansen._asdict()
    if estimate.horizon:
        content["horizon"] = estimate.horizon
    document.write(content, path)


def _held(fit: Fit) -> list[str]:
    """The parameters that the estimator itself chose not to estimate."""
    pairs = zip(fit.system.parameters.independent, fit.estimate.free, strict=True)
    return [name for name, free in pairs if not free and name not in fit.fixed]


def _groups(fit: Fit) -> dict[str, Any] | None:
    """The clusters by number, and not by their labels."""
    clusters = fit.options.groups
    return None if clusters is None else {"name": clusters.name, "codes": clusters.codes.tolist()}


def _columns(frame: pd.DataFrame) -> dict[str, list[Any]]:
    return {str(name): column.tolist() for name, column in frame.items()}


def _rows(periods: Periods) -> dict[str, Any] | None:
    """Describe the labels of rows that are not periods."""
    if not isinstance(periods, Rows):
        return None
    return {"names": _levels(periods.names), "keys": _levels(periods.keys), "fault": periods.fault}


def _levels(index: "pd.Index[Any]") -> list[dict[str, Any] | None]:
    """Labels that are neither numbers nor dates are kept as text."""
    found = []
    for level in map(index.get_level_values, range(index.nlevels)):
        if isinstance(level, pd.PeriodIndex | pd.DatetimeIndex):
            found.append(_dates(level))
        else:
            labels = [one if isinstance(one, int | float) else str(one) for one in level.tolist()]
            found.append(
                {"name": None if level.name is None else str(level.name), "labels": labels}
            )
    return found


def _dates(dates: "pd.PeriodIndex | pd.DatetimeIndex | None") -> dict[str, Any] | None:
    """Describe the user's own pandas index, by which results are labelled."""
    if dates is None:
        return None
    name = None if dates.name is None else str(dates.name)
    if isinstance(dates, pd.PeriodIndex):
        return {"name": name, "freq": dates.freqstr, "periods": [str(one) for one in dates]}
    zone = None if dates.tz is None else str(dates.tz)
    return {"name": name, "timezone": zone, "dates": [one.isoformat() for one in dates]}
