"""The series of a model, copied from a DataFrame or a dict of arrays."""

import copy
import itertools
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from fiml._data import cells
from fiml._data.dating import clean_name, find_periods
from fiml._data.periods import Ordinals
from fiml._errors import DataError, listing
from fiml._types import Data, Floats

# Up to this size it is quicker to convert a whole frame than to pick out its columns.
_SMALL = 500_000


def _as_frame(data: Data) -> pd.DataFrame:
    if isinstance(data, pd.DataFrame):
        return data
    if not isinstance(data, Mapping):
        is_file = isinstance(data, str) or hasattr(data, "open")
        hint = " Read a file with fiml.read_data." if is_file else ""
        raise DataError(
            f"The data must be a DataFrame or a dict of arrays, not {type(data).__name__}.{hint}"
        )
    lengths: dict[int, str] = {}
    for name, values in data.items():
        try:
            flat = np.ndim(values) == 1
        except ValueError:
            flat = False
        if not flat:
            raise DataError(f"{name} is not a series: it must have one value for each period.")
        lengths.setdefault(len(values), name)
    if any(isinstance(values, pd.Series) for values in data.values()):
        try:
            return pd.DataFrame(dict(data))
        except (ValueError, TypeError) as error:
            raise DataError(f"The series cannot be lined up by period: {error}.") from None
    if len(lengths) > 1:
        described = listing(f"{name} has {length}" for length, name in lengths.items())
        raise DataError(f"The series do not all have the same number of values: {described}.")
    return pd.DataFrame(dict(data), index=pd.RangeIndex(1, 1 + max(lengths, default=0)))


def _index_is_wanted(frame: pd.DataFrame, absent: set[str]) -> bool:
    """A model may use the year, or a trend that passed for the periods, as a series."""
    name = frame.index.name
    return (
        isinstance(name, str)
        and name.casefold() in {other.casefold() for other in absent}
        and name not in frame.columns
    )


class Table:
    """A copy of some series, in order of period.

    `values` has a row for each name in `row`. `absent` are the wanted names that have no column.
    """

    def __init__(self, data: Data, wanted: list[str]) -> None:
        frame = _as_frame(data)
        whole = frame.to_numpy() if len(frame.index) * len(frame.columns) < _SMALL else None
        numbers = whole if whole is not None and whole.dtype.kind in "fiub" else None
        dating = find_periods(frame, wanted, numbers)
        order = dating.order
        self.periods = dating.periods
        self.headings: list[str] = frame.columns.tolist()
        columns = self._match(wanted)
        if len(columns) < len(wanted) and _index_is_wanted(frame, set(wanted) - columns.keys()):
            frame = frame.reset_index()
            numbers = None
            self.headings = frame.columns.tolist()
            columns = self._match(wanted)
        self.absent = [name for name in wanted if name not in columns]
        self.row = dict(zip(columns, itertools.count()))
        if numbers is not None:
            values = numbers.T.take(list(columns.values()), axis=0)
            if values.dtype == np.float32:
                values = cells.widen(values)
        else:
            values = self._convert({name: frame.iloc[:, k] for name, k in columns.items()}, order)
        self.values: Floats = np.ascontiguousarray(
            values if order is None else values[:, order], dtype=float
        )

    def with_series(self, series: Mapping[str, Floats]) -> "Table":
        """Return a copy in which these series are added or replaced."""
        other = copy.copy(self)
        other.row = {name: k for k, name in enumerate(dict.fromkeys([*self.row, *series]))}
        other.absent = [name for name in self.absent if name not in series]
        other.values = np.empty((len(other.row), self.periods.count))
        other.values[: len(self.row)] = self.values
        for name, values in series.items():
            other.values[other.row[name]] = values
        return other

    def padded(self, count: int) -> "Table":
        """Add missing values after the end, so as to have at least so many periods."""
        if count <= self.periods.count:
            return self
        other = copy.copy(self)
        other.periods = self.periods.extended(count)
        more = ((0, 0), (0, count - self.periods.count))
        other.values = np.pad(self.values, more, constant_values=np.nan)
        return other

    def _match(self, wanted: list[str]) -> dict[str, int]:
        exact = dict(zip(self.headings, itertools.count()))
        if len(exact) == len(self.headings):
            same = {name: exact.pop(name) for name in wanted if name in exact}
            if len(same) == len(wanted):
                return same
            sought = {name.casefold() for name in wanted}
            if sought.isdisjoint(clean_name(heading).casefold() for heading in exact):
                return same
        self.headings = [clean_name(heading) for heading in self.headings]
        alike: dict[str, list[int]] = {}
        for k, heading in enumerate(self.headings):
            alike.setdefault(heading.casefold(), []).append(k)
        owner: dict[int, str] = {}
        # A column that one name matches exactly is not lent to another that differs in case.
        for name in sorted(wanted, key=lambda name: name not in self.headings):
            near = alike.get(name.casefold(), [])
            found = [k for k in near if self.headings[k] == name] or near
            if len(found) > 1:
                raise DataError(
                    f"More than one column could be {name}:"
                    f" {listing(f'{self.headings[k]} (column {k + 1})' for k in found)}."
                )
            if found:
                owner.setdefault(found[0], name)
        return {name: k for k, name in owner.items()}

    def _convert(self, columns: "dict[str, pd.Series[Any]]", order: Ordinals | None) -> Floats:
        """Text in a frame is read as it would be in a file."""
        values = np.empty((len(columns), self.periods.count))
        texts = {}
        for k, (name, column) in enumerate(columns.items()):
            if column.dtype == np.float32:
                values[k] = cells.widen(column.to_numpy())
            elif column.dtype.kind in "fiub":
                values[k] = column.to_numpy(float, na_value=np.nan)
            elif column.dtype.kind == "O":
                texts[k, name] = [
                    "" if missing else cells.tidy_any(cell)
                    for cell, missing in zip(column, column.isna(), strict=True)
                ]
            else:
                raise DataError(f"{name} must hold real numbers, not {column.dtype}.")
        decimal = cells.decimal_mark((cell for text in texts.values() for cell in text), "")
        for (k, name), text in texts.items():
            for row, cell in enumerate(cells.to_numbers(text, decimal)):
                if (number := _real(cell)) is None:
                    period = row if order is None else int(np.flatnonzero(order == row)[0])
                    raise DataError(
                        f"{name} in {self.periods.label(period)} is '{cell}', which is not a"
                        " number."
                    )
                values[k, row] = number
        return values


def _real(cell: Any) -> float | None:
    try:
        return None if isinstance(cell, str | complex) else float(cell)
    except (TypeError, ValueError, OverflowError):
        return None
