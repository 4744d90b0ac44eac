"""Describes a fit by name, in the terms of the public interface."""

import platform
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import scipy

from fiml._data.periods import Periods
from fiml._data.text import FileName
from fiml._saving import document

if TYPE_CHECKING:
    from fiml._results import Results

# The keywords of `Model.fit` that are kept as they stand.
KEYWORDS = (
    "method",
    "optimizer",
    "cov",
    "jacobian",
    "iterate",
    "dof",
    "search",
    "seed",
    "maxiter",
    "dynamic",
)


def save(fit: "Results", path: FileName) -> None:
    from fiml import __version__

    estimate, table, periods = fit._estimate, fit._data.table, fit._data.periods
    equations = fit.model.equations
    content = {
        "versions": {
            "fiml": __version__,
            "python": platform.python_version(),
            **{library.__name__: library.__version__ for library in (np, scipy, pd)},
        },
        "model": fit.model.text,
        "options": {
            **{name: getattr(fit._options, name) for name in KEYWORDS},
            "options": fit._options.settings,
            "fixed": fit._fixed,
        },
        "samples": {e: periods.ends(*s) for e, s in zip(equations, estimate.spans, strict=True)},
        "converged": fit.converged,
        "message": fit.message,
        "nobs": fit.nobs,
        "llf": fit.llf,
        "params": fit.params.to_dict(),
        "bse": fit.bse.to_dict(),
        "details": list(estimate.details.items()),
        "warnings": estimate.warnings,
        "notes": estimate.notes,
        "maxima": [
            {"start": start, "llf": llf, "params": params}
            for (start, llf, _), params in zip(
                estimate.maxima, fit.maxima.to_dict("records"), strict=True
            )
        ],
        "cov_params": {"names": fit.model.parameters, "rows": _columns(fit.cov_params().T)},
        "resid": _columns(fit.resid),
        "history": _columns(fit.history) if len(estimate.history) else {},
        "iterates": _columns(fit.iterates) if len(estimate.history) else {},
        "data": {
            "periods_per_year": periods.frequency,
            "periods": periods.ends(0, periods.count),
            "index": _index(periods),
            "series": {name: table.values[row] for name, row in table.row.items()},
        },
    }
    document.write(content, path)


def _columns(frame: pd.DataFrame) -> dict[str, list[Any]]:
    return {str(name): column.tolist() for name, column in frame.items()}


def _index(periods: Periods) -> dict[str, Any] | None:
    """The user's own pandas index, by which results are labelled."""
    dates = periods.dates
    if dates is None:
        return None
    name = None if dates.name is None else str(dates.name)
    if isinstance(dates, pd.PeriodIndex):
        return {"name": name, "freq": dates.freqstr, "periods": [str(one) for one in dates]}
    zone = None if dates.tz is None else str(dates.tz)
    return {"name": name, "timezone": zone, "dates": [one.isoformat() for one in dates]}
