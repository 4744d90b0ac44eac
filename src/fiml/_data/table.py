"""The series of a model, copied from a DataFrame or a dict of arrays."""

import copy
import itertools
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from fiml._data import cells, panels
from fiml._data.dating import clean_name, periods_or_rows, unread_time
from fiml._data.periods import Ordinals
from fiml._data.rows import Rows
from fiml._errors import DataError, listing, suggestion
from fiml._types import Data, Floats

# Up to this size it is quicker to convert a whole frame than to pick out its columns.
_SMALL = 500_000
# More columns than these are picked out together, at the cost of a second copy.
_WIDE = 50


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


def _wanted_levels(frame: pd.DataFrame, absent: set[str]) -> list[str]:
    """A model may use the year, or a trend that passed for the periods, as a series."""
    sought = {name.casefold() for name in absent}
    names = list(frame.index.names)
    return [
        name
        for name in names
        if isinstance(name, str)
        and name.casefold() in sought
        and name not in frame.columns
        and names.count(name) == 1
    ]


def _labels_named(frame: pd.DataFrame, name: str, what: str) -> Any:
    levels = [frame.index.get_level_values(k) for k in range(frame.index.nlevels)]
    known = [*frame.items(), *((level.name, level) for level in levels if level.name is not None)]
    for fold in (str, str.casefold):
        for heading, values in known:
            if fold(clean_name(heading)) == fold(name):
                return values
    headings = [clean_name(heading) for heading, _ in known]
    raise DataError(
        f"{what} names {name}, which is not a column of the data."
        + (suggestion(name, headings) or f" The columns are {listing(headings, 20)}.")
    )


def _aligned(series: "pd.Series[Any]", index: "pd.Index[Any]", what: str) -> "pd.Series[Any]":
    if series.index.equals(index):
        return series
    if not series.index.is_unique or not index.isin(series.index).all():
        raise DataError(f"The index of {what} does not match that of the data. Pass an array.")
    return series.reindex(index)


class Table:
    """A copy of some series, in order of period.

    `values` has a row for each name in `row`. `absent` are the wanted names that have no column.

    `timed` says what makes the order of the rows matter, as in "x(-1) needs". If it is empty they
    may have any labels. Otherwise they must be periods, and `caution` warns of rows that are merely
    numbered, and look like a panel or have a column that looks like time.
    """

    caution = ""
    # The rows of the user's data, in the order in which they were taken, if not their own.
    _order: Ordinals | None = None

    def __init__(self, data: Data, wanted: list[str], timed: str = "The lags need") -> None:
        frame = _as_frame(data)
        whole = frame.to_numpy() if len(frame.index) * len(frame.columns) < _SMALL else None
        numbers = whole if whole is not None and whole.dtype.kind in "fiub" else None
        dating = periods_or_rows(frame, wanted, numbers)
        self._order = order = dating.order
        self.periods = dating.periods
        if timed:
            self._examine_order(frame, wanted, numbers, timed)
        self.headings: list[str] = frame.columns.tolist()
        columns = self._match(wanted)
        absent = set(wanted) - columns.keys() if len(columns) < len(wanted) else None
        if absent and (levels := _wanted_levels(frame, absent)):
            frame = frame.reset_index(levels)
            numbers = None
            self.headings = frame.columns.tolist()
            columns = self._match(wanted)
        self.absent = [name for name in wanted if name not in columns]
        self.row = dict(zip(columns, itertools.count()))
        places = list(columns.values())
        if numbers is not None:
            values = numbers.T.take(places, axis=0)
            if values.dtype == np.float32:
                values = cells.widen(values)
        elif len(places) > _WIDE and set(frame.dtypes.iloc[places]) == {np.dtype(float)}:
            values = frame.take(places, axis=1).to_numpy(float, copy=True).T
        else:
            values = self._convert({name: frame.iloc[:, k] for name, k in columns.items()}, order)
        self.values: Floats = np.ascontiguousarray(
            values if order is None else values[:, order], dtype=float
        )

    def column(self, data: Data, source: Any, what: str) -> NDArray[Any]:
        """Any labels, numeric or not, in the order of this table's rows.

        `source` names a column or a level of the index of the `data` that the table was made from,
        or is an array with an item for each of their rows. `what` names the argument.
        """
        frame = _as_frame(data)
        if isinstance(source, str):
            source = _labels_named(frame, source, what)
        elif isinstance(source, pd.Series) and isinstance(data, pd.DataFrame):
            source = _aligned(source, frame.index, what)
        values = np.asarray(source)
        if values.shape != (len(frame),):
            raise DataError(
                f"{what} must name a column, or have one value for each of the {len(frame)} rows"
                " of the data."
            )
        return values.copy() if self._order is None else values[self._order]

    def panel_evidence(self, data: Data) -> str:
        """Why the `data` that this table was made from look like a panel, if its periods are mere
        row numbers. Otherwise it is empty."""
        return panels.evidence(_as_frame(data), self.row, None) if self._is_numbered() else ""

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

    def _examine_order(
        self, frame: pd.DataFrame, wanted: list[str], numbers: NDArray[Any] | None, timed: str
    ) -> None:
        periods = self.periods
        across = "A lag would run from one unit into the next"
        cure = (
            "Make lags within each unit first, as with groupby and shift, and name those columns."
        )
        if isinstance(periods, Rows):
            if not isinstance(frame.index, pd.RangeIndex):
                frame, numbers = frame.reset_index(allow_duplicates=True), None
            message = f"{periods.fault} {timed} the rows to be consecutive periods."
            if why := panels.evidence(frame, wanted, numbers):
                message += f" These look like a panel, since {why}. {across}. {cure}"
            raise DataError(message)
        if not self._is_numbered():
            return
        if why := panels.evidence(frame, wanted, numbers):
            self.caution = (
                f"The rows look like a panel, since {why}. {timed} them to be consecutive periods,"
                f" and they were taken so. {across}. {cure}"
            )
        elif found := unread_time(frame, wanted, numbers):
            self.caution = (
                f"The rows were merely numbered, though {found}. {timed} them to be consecutive"
                " periods, oldest first, and they were taken so. If they are, drop that column."
                " Otherwise sort them, or write the periods as 1960, 1960Q1 or 1960M01."
            )

    def _is_numbered(self) -> bool:
        return self.periods.frequency == 1 and self.periods.first < 1000

    def _match(self, wanted: list[str]) -> dict[str, int]:
        exact = dict(zip(self.headings, itertools.count()))
        if len(exact) == len(self.headings):
            if all(map(exact.__contains__, wanted)):
                return dict(zip(wanted, map(exact.__getitem__, wanted), strict=True))
            same = {name: exact.pop(name) for name in wanted if name in exact}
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
