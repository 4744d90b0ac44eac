"""The record of a fit, made again from what was saved."""

import contextlib
import re
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from fiml._data.periods import Periods
from fiml._data.rows import Rows
from fiml._data.table import Table
from fiml._errors import whole_number
from fiml._estimate.clusters import Clusters
from fiml._estimate.estimate import Estimate, Hansen, LocalMaximum
from fiml._estimate.expecting import at_estimates
from fiml._estimate.fitting import observed
from fiml._estimate.options import keywords_of, read_options
from fiml._estimate.record import Fit
from fiml._estimate.request import Options
from fiml._estimate.run import DEFINITE, EVALUATIONS, GRADIENT, LOGGED, STEP, VALUE
from fiml._inference import tables
from fiml._system.compiled_model import CompiledModel
from fiml._system.span import Span, union
from fiml._types import Floats

_COLUMNS = {"gradient": GRADIENT, "step": STEP, "definite": DEFINITE, "evaluations": EVALUATIONS}
# The year and the period within it, by the number of periods in a year.
_LABELS = {1: r"(-?\d+)()", 4: r"(-?\d+)Q([1-4])", 12: r"(-?\d+)M(\d\d)"}


def restore(saved: dict[str, Any], model: CompiledModel) -> Fit:
    """A fault in the document raises one of Python's own errors, which `load` puts into words."""
    options = _options(saved["options"])
    fixed = model.read_values(saved["options"]["fixed"], "fixed")
    binding = tuple(saved.get("active_bounds", ()))
    if not set(binding) <= set(range(len(model.spec.bounds))):
        raise ValueError("an active bound is not one of the model's")
    model, fixed = model.with_binding(binding, fixed)
    data = model.bind(_table(saved["data"], model.series), fixed)
    parameters = data.system.parameters
    held = {*fixed, *saved.get("held", ())}
    free = [name for name in parameters.independent if name not in held]

    spans = []
    for equation in model.equations:
        ordinals = _ordinals(saved["samples"][equation], data.periods.frequency)
        spans.append(Span(ordinals.first - data.periods.first, ordinals.length))
    if options.groups and not options.groups.numbers(data.periods.count):
        raise ValueError(f"its groups do not number the clusters of {data.periods.count} rows.")
    data = observed(data, spans, options)
    resid = "weighted_resid" if data.weighting else "resid"
    estimate = Estimate(
        theta=parameters.theta_from(model.read_values(saved["params"], "params")),
        free=np.array([name not in held for name in parameters.independent], dtype=bool),
        covariance=_covariance(saved["cov_params"], free),
        spans=spans,
        innovations=_matrix(saved[resid], list(model.equations), union(spans).length, resid),
        llf=_number(saved["llf"]),
        converged=bool(saved["converged"]),
        message=str(saved["message"]),
        details={str(name): str(value) for name, value in saved["details"]},
        warnings=list(map(str, saved["warnings"])),
        notes=list(map(str, saved["notes"])),
        maxima=[_maximum(one, parameters.independent) for one in saved["maxima"]],
        hansen=_hansen(saved["hansen"]) if "hansen" in saved else None,
        horizon=whole_number("horizon", saved["horizon"]) if data.system.expects else 0,
    )
    fit = Fit(model, options, fixed, at_estimates(data, estimate), estimate, binding)
    if saved["history"]:
        return _with_history(fit, saved["history"], saved["iterates"], free)
    return fit


def _options(saved: dict[str, Any]) -> Options:
    """An option that a fit of an earlier format lacks has its default."""
    keywords = {name: saved[name] for name in keywords_of(read_options()) if name in saved}
    keywords["method"] = saved["method"]
    keywords["options"] = {
        name: np.inf if value == "Infinity" else value for name, value in saved["options"].items()
    }
    if groups := keywords.get("groups"):
        keywords["groups"] = Clusters(str(groups["name"]), np.array(groups["codes"], dtype=np.intp))
    return read_options(**keywords)


def _hansen(saved: dict[str, Any]) -> Hansen:
    return Hansen(_number(saved["statistic"]), int(saved["df"]))


def _covariance(saved: dict[str, Any], free: list[str]) -> Floats:
    place = {name: k for k, name in enumerate(saved["names"])}
    rows = _matrix(saved["rows"], free, len(saved["names"]), "cov_params")
    return np.ascontiguousarray(rows[:, [place[name] for name in free]])


def _maximum(saved: dict[str, Any], names: list[str]) -> LocalMaximum:
    theta = np.array([_number(saved["params"][name]) for name in names])
    return LocalMaximum(str(saved["start"]), _number(saved["llf"]), theta)


def _number(value: Any) -> float:
    return np.nan if value is None else float(value)


def _matrix(lists: dict[str, Any], names: list[str], length: int, what: str) -> Floats:
    for name in names:
        if len(lists[name]) != length:
            raise ValueError(f"in {what}, {name} has {len(lists[name])} values, not {length}.")
    values = [[_number(value) for value in lists[name]] for name in names]
    return np.array(values, dtype=float).reshape(len(names), length)


def _ordinals(ends: list[str], frequency: int) -> Span:
    """Read a first and a last period. The span counts from the first period of the year zero."""
    ordinals = []
    for end in ends:
        if frequency in _LABELS and (found := re.fullmatch(_LABELS[frequency], end)):
            year, period = found.groups()
            ordinals.append(int(year) * frequency + int(period or 1) - 1)
    if len(ordinals) != 2 or ordinals != sorted(ordinals):
        raise ValueError(f"{ends} is not a span of periods at {frequency} a year.")
    first, last = ordinals
    return Span.between(first, last + 1)


def _table(saved: dict[str, Any], series: list[str]) -> Table:
    frequency = int(saved["periods_per_year"])
    first, count = _ordinals(saved["periods"], frequency)
    names = [name for name in series if name in saved["series"]]
    if not names:
        raise ValueError("it holds none of the model's series.")
    values = _matrix(saved["series"], names, count, "data")
    dates = _dates(saved["index"])
    if dates is not None and len(dates) != count:
        raise ValueError(f"the index has {len(dates)} periods, not {count}.")
    empty = Table(pd.DataFrame(index=pd.period_range("2000", periods=1, freq="Y")), series)
    table = empty.padded(count).with_series(dict(zip(names, values, strict=True)))
    table.periods = Periods(frequency, first, count, dates)
    if rows := saved.get("rows"):
        labels, keys = _labels(rows["names"], count), _labels(rows["keys"], count)
        table.periods = Rows.of(labels, keys, str(rows["fault"]))
    return table


def _labels(saved: list[dict[str, Any]], count: int) -> "pd.Index[Any]":
    levels: list[Any] = [
        pd.Index(one["labels"], name=one["name"]) if "labels" in one else _dates(one)
        for one in saved
    ]
    index: pd.Index[Any] = levels[0] if len(levels) == 1 else pd.MultiIndex.from_arrays(levels)
    if len(index) != count:
        raise ValueError(f"there are {len(index)} labels for {count} rows.")
    return index


def _dates(index: dict[str, Any] | None) -> "pd.PeriodIndex | pd.DatetimeIndex | None":
    if index is None:
        return None
    if "periods" in index:
        # pandas writes a year before 1000 with fewer digits than it can read.
        labels = [re.sub(r"^\d+", lambda year: year[0].zfill(4), one) for one in index["periods"]]
        return pd.PeriodIndex(labels, freq=index["freq"], name=index["name"])
    # pandas 2 parses text into nanoseconds, which reach only from 1677 to 2262.
    zone = index["timezone"]
    stamps = [pd.Timestamp(text) for text in index["dates"]]
    unit = "ns" if any(stamp.nanosecond for stamp in stamps) else "us"
    local = np.array([stamp.tz_localize(None).asm8 for stamp in stamps], f"datetime64[{unit}]")
    if zone:
        universal = np.array([stamp.asm8 for stamp in stamps], local.dtype)
        # This machine may have no such zone, and then the local times are kept.
        with contextlib.suppress(KeyError, ValueError):
            return pd.DatetimeIndex(universal, tz="UTC", name=index["name"]).tz_convert(zone)
    return pd.DatetimeIndex(local, name=index["name"])


def _with_history(
    fit: Fit, columns: dict[str, Any], iterates: dict[str, Any], free: list[str]
) -> Fit:
    count = len(columns["J"])
    log = np.empty((count, LOGGED + len(free)))
    log[:, list(_COLUMNS.values())] = _matrix(columns, list(_COLUMNS), count, "history").T
    log[:, LOGGED:] = _matrix(iterates, free, count, "iterates").T
    if fit.method.simulates:
        scale = tables.history_scale(fit)
        [scaled] = _matrix(columns, ["J"], count, "history")
        log[:, VALUE] = (scaled - scale.offset) / scale.factor
    else:
        [llf] = _matrix(columns, ["llf"], count, "history")
        log[:, VALUE] = -llf
    annotations = {}
    for name, column in columns.items():
        if name in (*_COLUMNS, "llf", "J"):
            continue
        if len(column) != count:
            raise ValueError(f"in history, {name} has {len(column)} values, not {count}.")
        annotations[name] = [
            tuple(map(_number, item)) if isinstance(item, list) else _number(item)
            for item in column
        ]
    return replace(fit, estimate=replace(fit.estimate, history=log, annotations=annotations))
