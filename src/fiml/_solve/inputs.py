"""The data that a solution needs: which periods, what must be there, and the add factors."""

import numbers
from typing import Any

import numpy as np
import pandas as pd

from fiml._data.periods import Periods
from fiml._data.table import Table
from fiml._errors import DataError, FimlError, suggestion
from fiml._solve.plan import Plan
from fiml._symbolic.graph import Onset, lags_in
from fiml._system.dataset import Dataset, Span
from fiml._system.system import System
from fiml._types import Floats, Sample

_FARTHEST = 1_000_000


def completed(data: Dataset, theta: Floats) -> Table:
    """The table with a row for every variable that it lacks: from an identity, or else empty."""
    table, explicit = data.table, data.system.unobserved.explicit
    if not table.absent:
        return table
    rows = {name: data.series(name) for name in table.absent if name not in explicit}
    for name, node in explicit.items():
        try:
            rows[name] = data.evaluate([node], theta, (0, table.periods.count))[0]
        except DataError:  # A rational lag of a variable that has no data either.
            rows[name] = np.full(table.periods.count, np.nan)
    return table.with_series(rows)


def sample_of(data: Dataset, plan: Plan, sample: Sample | None, horizon: int) -> Span:
    """The periods asked for, or the model's sample, or the longest that the data allow."""
    if sample := data.system.spec.sample if sample is None else sample:
        span = data.span(sample)
    else:
        lags = {s: lag for s, lag in plan.lags.items() if s not in plan.names or lag[1]}
        limits = data.limits(lags)
        first = max((start for start, _ in limits.values()), default=0)
        ends = [
            end + (s in plan.names)
            for s, (_, end) in limits.items()
            if horizon or s not in plan.names
        ]
        span = first, max(min([*ends, data.periods.count - 1]) - first + 1, 1)
    if span[0] < 0 or sum(span) > data.periods.count + _FARTHEST:
        raise DataError(
            f"The sample, {data.periods.span(*span)}, starts before the data or ends too long after"
            f" them. They run from {data.periods.span(0, data.periods.count)}."
        )
    return span


def prepared(
    known: Dataset,
    plan: Plan,
    span: Span,
    horizon: int,
    starts: list[int] | None,
    columns: list[str],
) -> Dataset:
    """The data, run on to the end of the span and checked."""
    system, (first, count) = known.system, span
    data = Dataset(system, known.table.padded(first + count))
    unknown = set(plan.names)
    # Unknowns come from the data up to the last period that a forecast is made from.
    last = first + count - (horizon or count)
    needs = {name: (0, 0) for name in columns if name not in unknown} | plan.lags
    for name, (low, high) in needs.items():
        if isinstance(name, str):
            stop = min(last, first + count - low) if name in unknown else first + count - low
            _require(data, name, first - high, stop if high or name not in unknown else first, span)

    moving = [(first, 1)] * len(system.innovations)
    for i, equation in enumerate(system.spec.equations):
        if equation.moving_average and i in plan.rows:
            lags = lags_in([system.innovations[i]])
            start = min(first, starts[i] if starts else _sample_start(data, i, first))
            moving[i] = start, 1
            for name, (low, high) in lags.items():
                if isinstance(name, str) and start < last:
                    _require(data, name, start - high, last - low, span)

    # Rational lags start where their operands do, and unknowns exist from the first period solved.
    rows = slice(first, first + count)
    filled = {
        name: data.series(name).copy() for name in plan.names if system.program.code.recursive
    }
    for values in filled.values():
        values[rows] = np.nan_to_num(values[rows], nan=1.0)
    data = Dataset(system, data.table.with_series(filled)) if filled else data
    for source in plan.lags:
        if isinstance(source, Onset):
            for name, lag in source.reads:
                _require(data, name, data.onset(source) - lag, first - lag, span)
    return data.starting(moving)


def _sample_start(data: Dataset, i: int, otherwise: int) -> int:
    """Where an equation's estimation sample starts, as far as the model and the data tell."""
    if stated := data.system.spec.equations[i].sample:
        return max(data.span(stated)[0], 0)
    try:
        return data.longest(data.system.lags)[0]
    except DataError:
        return otherwise


def _require(data: Dataset, name: str, start: int, stop: int, span: Span) -> None:
    values, periods = data.series(name)[max(start, 0) : max(stop, 0)], data.periods
    if start >= stop or (start >= 0 and np.isfinite(values).all()):
        return
    row = start if start < 0 else start + int(np.argmin(np.isfinite(values)))
    if row < span[0]:
        need = "its earlier values"
    elif name in data.system.spec.endogenous:
        need = "its data, as it is exogenized or the solution is not dynamic"
    else:
        need = "a value of each exogenous variable in every period"
    raise DataError(
        f"{name} is missing in {periods.label(row)}. To solve from {periods.span(*span)}, the model"
        f" needs {need}."
    )


def typical_sizes(values: Floats, span: Span) -> Floats:
    """The size of each series around the span, or zero if it has no values there."""
    sizes = np.abs(values[:, max(span[0] - 8, 0) : sum(span)])
    present = np.isfinite(sizes)
    return np.asarray(
        np.where(present, sizes, 0.0).sum(axis=1) / np.maximum(present.sum(axis=1), 1)
    )


def add_factors(system: System, periods: Periods, span: Span, given: Any) -> Floats:
    """[relations, periods], from a frame or a mapping by equation or by variable."""
    result = np.zeros((len(system.explains), span[1]))
    if given is None:
        return result
    if not hasattr(given, "items") or isinstance(given, pd.Series):
        raise FimlError("add_factors is a DataFrame, or maps equations to numbers or to series.")
    row_of = {name: i for i, name in enumerate(system.explains)}
    row_of |= {equation.name: i for i, equation in enumerate(system.spec.equations)}
    places: dict[Any, int] = {}
    for name, values in given.items():
        if name not in row_of:
            raise FimlError(
                f"add_factors: there is no equation or endogenous variable {name}."
                + suggestion(name, row_of)
            )
        out = result[row_of[name]]
        try:
            if hasattr(values, "items"):
                for period, value in values.items():
                    if period not in places:
                        places[period] = periods.row(period) - span[0]
                    if 0 <= places[period] < span[1] and not np.isnan(value):
                        out[places[period]] += value
            elif isinstance(values, numbers.Real) or len(values) == span[1]:
                out += np.asarray(values, dtype=float)
            else:
                raise FimlError(
                    f"add_factors: {name} has {len(values)} values for {span[1]} periods."
                )
        except FimlError:
            raise
        except (TypeError, ValueError):
            out[0] = np.nan
        if not np.isfinite(out).all():
            raise FimlError(f"add_factors: those of {name} must be finite numbers.")
    return result
