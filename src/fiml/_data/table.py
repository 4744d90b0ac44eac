"""Copies the series of a model from a DataFrame or a dict of arrays."""

import unicodedata
from collections.abc import Collection, Mapping
from typing import Any

import numpy as np
import pandas as pd

from fiml._data.labels import readings
from fiml._data.periods import Ordinals, Periods, periods_of
from fiml._errors import DataError, listing
from fiml._types import Data, Floats

_PERIOD_HEADINGS = {
    *("period", "date", "year", "quarter", "month", "time", "obs", "observation", "index"),
    *("observation_date", "time_period", "unnamed: 0", ""),
}
_PARTS = {"quarter": "Q", "qtr": "Q", "month": "M"}


def clean_name(name: object) -> str:
    return unicodedata.normalize("NFC", str(name)).strip()


def find_periods(
    frame: pd.DataFrame, series: Collection[str] = ()
) -> tuple[Periods, Ordinals | None, list[int]]:
    """The periods of the rows, the order in which to take the rows, and the columns that gave them.

    An index of unnamed whole numbers is only pandas counting rows, so then the first column is
    asked. It holds periods if its heading says so or if it looks like periods. A column of plain
    numbers that the model uses as one of its `series` needs the heading.
    """
    index = frame.index
    if isinstance(index, pd.MultiIndex):
        levels = index.to_frame(index=False)
        labels, used = _year_and_part(levels)
        if len(used) != levels.shape[1]:
            raise DataError(
                "The index has several levels, and they are not year and quarter or month."
            )
        return *periods_of(labels), []
    if index.name is None and index.dtype.kind in "iu" and frame.shape[0] and frame.shape[1]:
        labels, used = _year_and_part(frame)
        if used:
            return *periods_of(labels), used
        heading = clean_name(frame.columns[0]).casefold()
        if heading in _PERIOD_HEADINGS or _looks_like_periods(frame.iloc[:, 0], heading, series):
            return *periods_of(pd.Index(frame.iloc[:, 0])), [0]
        for k, name in enumerate(frame.columns):
            if clean_name(name).casefold() in ("period", "date", "year", "observation_date"):
                return *periods_of(pd.Index(frame.iloc[:, k])), [k]
    return *periods_of(index), []


def _looks_like_periods(column: "pd.Series[Any]", heading: str, series: Collection[str]) -> bool:
    if not pd.api.types.is_numeric_dtype(column):
        found = readings(column.iloc[0])
        if found and not {"integer", "part 4", "part 12", "hundredths"} & found.keys():
            return True
    if any(heading == name.casefold() for name in series):
        return False
    values = pd.to_numeric(column, errors="coerce").to_numpy(float, na_value=np.nan)
    if np.isnan(values).all():
        return bool(readings(column.iloc[0]))
    # Numbers that mostly move by one are periods, even if some are missing or repeated.
    steps = np.abs(np.diff(values))
    if np.all(values == np.round(values)) and np.count_nonzero(steps == 1) > 0.7 * len(steps):
        return bool(
            np.all(np.diff(values) >= 0) or np.all(np.diff(values) <= 0) or values[0] > 1000
        )
    try:
        periods_of(pd.Index(column))
    except DataError:
        return False
    return True


def _year_and_part(frame: pd.DataFrame) -> tuple[list[str], list[int]]:
    """Labels made from a year column and a quarter or month column, if there are both."""
    headings = [clean_name(name).casefold() for name in frame.columns]
    part = next((name for name in ("month", "quarter", "qtr") if name in headings), None)
    if "year" not in headings or part is None:
        return [], []
    used, mark = [headings.index("year"), headings.index(part)], _PARTS[part]
    cells = [[str(cell).strip().removesuffix(".0") for cell in frame.iloc[:, k]] for k in used]
    labels = []
    for year, cell in zip(*cells, strict=True):
        number = cell.upper().removeprefix(mark)
        labels.append(f"{year}{mark}{number}" if number.isdigit() else f"{year} {cell}")
    return labels, used


def _as_frame(data: Data) -> pd.DataFrame:
    if isinstance(data, pd.DataFrame):
        return data
    if not isinstance(data, Mapping):
        hint = " Read a file with fiml.read_data." * (
            isinstance(data, str) or hasattr(data, "open")
        )
        raise DataError(
            f"The data must be a DataFrame or a dict of arrays, not {type(data).__name__}.{hint}"
        )
    lengths: dict[int, str] = {}
    for name, values in data.items():
        if np.ndim(values) != 1:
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


class Table:
    """A copy of some series, in order of period.

    `values` has a row for each name in `row`. `absent` are the wanted names that have no column.
    """

    def __init__(self, data: Data, wanted: list[str]) -> None:
        frame = _as_frame(data)
        self.periods, order, _ = find_periods(frame, wanted)
        if frame.index.name in wanted and frame.index.name not in frame.columns:
            frame = frame.reset_index()  # The model uses the year as a series.
        self.headings: list[str] = frame.columns.tolist()
        columns = self._match(wanted)
        self.absent = [name for name in wanted if name not in columns]
        self.row = {name: k for k, name in enumerate(columns)}
        whole = frame.to_numpy() if frame.size < 500_000 else None
        if whole is not None and whole.dtype.kind in "fiub":
            values = whole.T[list(columns.values())]
        else:
            values = np.empty((len(columns), len(frame)))
            for k, (name, column) in enumerate(columns.items()):
                values[k] = self._numbers(name, frame.iloc[:, column], order)
        self.values: Floats = np.ascontiguousarray(
            values if order is None else values[:, order], dtype=float
        )

    def _match(self, wanted: list[str]) -> dict[str, int]:
        exact = {heading: k for k, heading in enumerate(self.headings)}
        if len(exact) == len(self.headings) and all(name in exact for name in wanted):
            return {name: exact[name] for name in wanted}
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

    def _numbers(self, name: str, column: "pd.Series[Any]", order: Ordinals | None) -> Floats:
        if column.dtype.kind in "fiub":
            return column.to_numpy(float, na_value=np.nan)
        if column.dtype.kind != "O":
            raise DataError(f"{name} must hold real numbers, not {column.dtype}.")
        values = np.full(len(column), np.nan)
        for k, (cell, missing) in enumerate(zip(column, column.isna(), strict=True)):
            try:
                values[k] = np.nan if missing else float(cell)
            except (TypeError, ValueError, OverflowError):
                row = k if order is None else int(np.flatnonzero(order == k)[0])
                raise DataError(
                    f"{name} in {self.periods.label(row)} is '{cell}', which is not a number."
                ) from None
        return values
