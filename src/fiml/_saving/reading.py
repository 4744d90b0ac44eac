"""`load`, which makes a fit again from what was saved."""

import re
from typing import Any

import numpy as np
import pandas as pd

from fiml._data.periods import Periods
from fiml._data.table import Table
from fiml._data.text import FileName
from fiml._errors import FimlError
from fiml._estimate.descent import DEFINITE, EVALUATIONS, GRADIENT, LOGGED, STEP, VALUE
from fiml._estimate.estimate import Estimate, read_values, theta_from, union
from fiml._estimate.options import Options
from fiml._model import Model
from fiml._results import Results
from fiml._saving import document
from fiml._saving.writing import KEYWORDS
from fiml._types import Floats

_COLUMNS = {"gradient": GRADIENT, "step": STEP, "definite": DEFINITE, "evaluations": EVALUATIONS}


def load(path: FileName) -> Results:
    """Read a fit that `Results.save` wrote. Nothing is estimated again, and nothing is executed."""
    saved = document.read(path)
    try:
        return _results(saved)
    except KeyError as error:
        raise FimlError(f"{path} is not a complete saved fit: it lacks {error}.") from None
    except (ValueError, TypeError, AttributeError, IndexError, OverflowError) as error:
        raise FimlError(f"{path} is not a valid saved fit: {error}") from None


def _results(saved: dict[str, Any]) -> Results:
    model, chosen = Model(saved["model"]), saved["options"]
    settings = {k: np.inf if v == "Infinity" else v for k, v in chosen["options"].items()}
    options = Options(**{name: chosen[name] for name in KEYWORDS}, settings=settings)
    names = model._spec.scope.parameters
    fixed = read_values(chosen["fixed"], names, "fixed")
    data = model._dataset(_table(saved["data"], model), fixed)
    system, periods = data.system, data.periods
    free = [name for name in system.parameters if name not in fixed]

    spans = [_span(saved["samples"][name], periods.frequency) for name in model.equations]
    spans = [(first - periods.first, count) for first, count in spans]
    for lags, span in zip(system.equation_lags, spans, strict=True):
        data.require(lags, span)
    order, rows = saved["cov_params"]["names"], saved["cov_params"]["rows"]
    place = {name: k for k, name in enumerate(order)}
    covariance = _matrix(rows, free, len(order), "cov_params")[:, [place[name] for name in free]]
    estimate = Estimate(
        theta_from(system, read_values(saved["params"], names, "params")),
        np.ascontiguousarray(covariance),
        spans,
        _matrix(saved["resid"], list(model.equations), union(spans)[1], "resid"),
        _number(saved["llf"]),
        bool(saved["converged"]),
        str(saved["message"]),
        details={str(name): str(value) for name, value in saved["details"]},
        warnings=list(map(str, saved["warnings"])),
        notes=list(map(str, saved["notes"])),
        maxima=[
            (
                str(one["start"]),
                _number(one["llf"]),
                np.array([_number(one["params"][name]) for name in system.parameters]),
            )
            for one in saved["maxima"]
        ],
    )
    if saved["history"]:
        _restore_history(estimate, saved["history"], saved["iterates"], free, options)
    mask = np.array([name not in fixed for name in system.parameters], dtype=bool)
    return Results(model, options, data, mask, fixed, estimate)


def _number(value: Any) -> float:
    return np.nan if value is None else float(value)


def _matrix(lists: dict[str, Any], names: list[str], length: int, what: str) -> Floats:
    for name in names:
        if len(lists[name]) != length:
            raise ValueError(f"in {what}, {name} has {len(lists[name])} values, not {length}.")
    values = [[_number(value) for value in lists[name]] for name in names]
    return np.array(values, dtype=float).reshape(len(names), length)


def _span(ends: list[str], frequency: int) -> tuple[int, int]:
    """The ordinal of the first period, and the number of periods."""
    pattern = {1: r"(-?\d+)()", 4: r"(-?\d+)Q([1-4])", 12: r"(-?\d+)M(\d\d)"}.get(frequency)
    found = [re.fullmatch(pattern, end) if pattern else None for end in ends]
    ordinals = [int(one[1]) * frequency + int(one[2] or 1) - 1 for one in found if one]
    if len(ordinals) != 2 or ordinals[1] < ordinals[0]:
        raise ValueError(f"{ends} is not a span of periods at {frequency} a year.")
    return ordinals[0], ordinals[1] - ordinals[0] + 1


def _table(saved: dict[str, Any], model: Model) -> Table:
    frequency = int(saved["periods_per_year"])
    first, count = _span(saved["periods"], frequency)
    names = [name for name in model._series if name in saved["series"]]
    if not names:
        raise ValueError("it holds none of the model's series.")
    values, dates = _matrix(saved["series"], names, count, "data"), _dates(saved["index"])
    if dates is not None and len(dates) != count:
        raise ValueError(f"the index has {len(dates)} periods, not {count}.")
    empty = Table(pd.DataFrame(index=pd.period_range("2000", periods=1, freq="Y")), model._series)
    table = empty.padded(count).with_series(dict(zip(names, values, strict=True)))
    table.periods = Periods(frequency, first, count, dates)
    return table


def _dates(index: dict[str, Any] | None) -> "pd.PeriodIndex | pd.DatetimeIndex | None":
    if index is None:
        return None
    if "periods" in index:
        return pd.PeriodIndex(index["periods"], freq=index["freq"], name=index["name"])
    zone = index["timezone"]
    dates = pd.DatetimeIndex(
        pd.to_datetime(index["dates"], format="ISO8601", utc=bool(zone)), name=index["name"]
    )
    try:
        return dates.tz_convert(zone) if zone else dates
    except (KeyError, ValueError):  # This machine has no such zone, so keep the local times.
        return pd.DatetimeIndex([text[:19] for text in index["dates"]], name=index["name"])


def _restore_history(
    estimate: Estimate,
    columns: dict[str, Any],
    iterates: dict[str, Any],
    free: list[str],
    options: Options,
) -> None:
    count = len(columns["J"])
    log = np.empty((count, LOGGED + len(free)))
    log[:, list(_COLUMNS.values())] = _matrix(columns, list(_COLUMNS), count, "history").T
    log[:, LOGGED:] = _matrix(iterates, free, count, "iterates").T
    if options.method == "fdyn":
        forecasts = estimate.spans[0][1] - max(int(options.dynamic) - 1, 0)
        log[:, VALUE] = _matrix(columns, ["J"], count, "history")[0] * forecasts / 2
    else:
        log[:, VALUE] = -_matrix(columns, ["llf"], count, "history")[0]
    estimate.history = log
    for name in (name for name in columns if name not in (*_COLUMNS, "llf", "J")):
        if len(columns[name]) != count:
            raise ValueError(f"in history, {name} has {len(columns[name])} values, not {count}.")
        estimate.annotations[name] = [
            tuple(map(_number, item)) if isinstance(item, list) else _number(item)
            for item in columns[name]
        ]
