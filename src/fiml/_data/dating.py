"""A table may keep its periods in the index, in one column, or in two."""

import itertools
import re
import unicodedata
from collections.abc import Collection, Iterator, Sequence
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from fiml._data.cells import is_number
from fiml._data.labels import lacks_century, readings
from fiml._data.periods import Labels, Ordinals, Periods, mostly_consecutive, periods_of, shown
from fiml._data.rows import Rows
from fiml._errors import DataError

_YEARS = ("year", "yr")
# Headings that name the periods wherever they stand, the surest first.
_SURE = (
    "date",
    "observation_date",
    "sasdate",
    "time_period",
    *_YEARS,
    "period",
    "quarter",
    "month",
)
# Headings of a first column that may only count rows.
_COUNTERS = ("obs", "observation", "time", "index", "unnamed: 0", "")
# Headings of a column that goes with a year, and the letter of the part if they tell it.
_PARTS = {"month": "M", "quarter": "Q", "qtr": "Q", "q": "Q", "period": "."}
_FIRST_YEAR = 1000
_YEAR = re.compile(r"(?<![\d.,])(1[6-9]|20)\d\d(?!\d)")
# Labels that name a time, whether or not they can be read as periods.
_TIME_LIKE = re.compile(
    r"\b(q[1-4]|[1-4]q|[hs][12]|(w|wk|week|fy) ?\d\d?)\W?\d\d|\d\d\W?(q[1-4]|[hs][12]|[mw]\d\d?)\b"
    r"|\b(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*\W*\d\d|\d\d?:\d\d"
    r"|\d{1,4}[-/.]\d\d?[-/.]\d{1,4}|^(.{0,12}\D)?(1[6-9]|20)\d\d(\D.{0,12})?$",
    re.IGNORECASE,
)
_TIME_HEADING = re.compile(r"(?<![a-z])(date|day|week|month|quarter|year|period|time)|^t$")


class Dating(NamedTuple):
    periods: Periods
    # The order in which to take the rows, if not theirs.
    order: Ordinals | None
    # The columns that gave the periods.
    columns: list[int]


class NotPeriodsError(DataError):
    """The rows' `labels`, from these `columns` or from the index, are not a run of periods."""

    labels: "Labels | None" = None
    columns: Sequence[int] = ()


def _dating(labels: Labels, columns: list[int]) -> Dating:
    try:
        periods, order = periods_of(labels)
    except DataError as cause:
        error = NotPeriodsError(str(cause))
        error.labels, error.columns = labels, columns
        raise error from None
    return Dating(periods, order, columns)


def clean_name(name: object) -> str:
    return unicodedata.normalize("NFC", str(name)).strip()


def names_periods(heading: str) -> bool:
    return heading.casefold() in _SURE


def periods_or_rows(
    frame: pd.DataFrame, series: Collection[str] = (), numbers: NDArray[Any] | None = None
) -> Dating:
    """As `find_periods`, but labels that are not periods give `Rows`, in the frame's own order."""
    try:
        return find_periods(frame, series, numbers)
    except NotPeriodsError as error:
        if not len(frame.index):
            raise DataError(str(error)) from None
        keys = frame.index if error.labels is None else _as_index(error.labels)
        return Dating(Rows.of(frame.index, keys, str(error)), None, list(error.columns))


def _as_index(labels: Labels) -> "pd.Index[Any]":
    index = labels if isinstance(labels, pd.Index) else pd.Index(np.array(labels))
    if index.dtype.kind == "f" and (index % 1 == 0).all() and abs(index.to_numpy()).max() < 2**53:
        return index.astype("int64")
    return index


def unread_time(frame: pd.DataFrame, series: Collection[str], numbers: NDArray[Any] | None) -> str:
    """A clause on a column that looks like time, in rows that were merely numbered, if any does."""
    own = set(series)
    for k, heading in enumerate(frame.columns.tolist()):
        if heading in own or len(frame) < 2:
            continue
        named = bool(_TIME_HEADING.search(str(heading).casefold()))
        if numbers is not None and not named:
            continue
        column = frame.iloc[:, k].dropna()
        if len(column) < 2:
            continue
        first, last = shown(column.iloc[0]), shown(column.iloc[-1])
        if column.dtype.kind in "fiub":
            # Numbers that rise, such as those of weeks or seasons, agree with the rows.
            looks_like_time = named and column.is_monotonic_decreasing
        else:
            looks_like_time = all(map(_TIME_LIKE.search, (first, last)))
        if looks_like_time and first != last:
            return f"the column {heading} looks like time, and runs from {first} to {last}"
    return ""


def find_periods(
    frame: pd.DataFrame, series: Collection[str] = (), numbers: NDArray[Any] | None = None
) -> Dating:
    """An index of unnamed whole numbers may only count rows, so then the columns are asked.

    A column that the model uses as one of its `series` gives periods only if its heading says so.
    `numbers` is the frame as an array, if that is at hand and numeric.
    """
    index = frame.index
    if isinstance(index, pd.MultiIndex):
        levels = _Columns(index.to_frame(index=False), (), None)
        found = levels.year_and_part()
        if not found or len(found.columns) != index.nlevels:
            raise NotPeriodsError(
                "The index has several levels, and they are not year and quarter or month."
            )
        return found._replace(columns=[])
    counts_rows = index.name is None and index.dtype.kind in "iu" and len(index)
    if counts_rows:
        found = _Columns(frame, series, numbers).find(guess=index[0] < _FIRST_YEAR)
        if found:
            return found
    try:
        return _dating(index, [])
    except DataError:
        # The year may be the index, and the quarter a column.
        if str(index.name).strip().casefold() not in _YEARS:
            raise
        whole = _Columns(frame.reset_index(allow_duplicates=True), series, None)
        if found := whole.year_and_part():
            year, part = found.columns
            if year == 0:
                return found._replace(columns=[part - 1])
        raise


class _Columns:
    def __init__(
        self, frame: pd.DataFrame, series: Collection[str], numbers: NDArray[Any] | None
    ) -> None:
        self._frame = frame
        self._numbers = numbers
        self._headings = [str(name).strip().casefold() for name in frame.columns.tolist()]
        self._series = {name.casefold() for name in series}

    def _column(self, k: int) -> NDArray[Any]:
        return self._frame.iloc[:, k].to_numpy() if self._numbers is None else self._numbers[:, k]

    def _periods(self, k: int) -> Dating:
        if self._numbers is None and self._frame.iloc[:, k].dtype.kind not in "fiu":
            return _dating(pd.Index(self._frame.iloc[:, k]), [k])
        return _dating(self._column(k), [k])

    def find(self, guess: bool) -> Dating | None:
        """With `guess`, plain numbers in the first column may be periods whatever their heading."""
        if found := self.year_and_part():
            return found
        headings = self._headings
        sure = [headings.index(heading) for heading in _SURE if heading in headings]
        if self._numbers is None:
            for k in [*sure, *range(len(headings))]:
                if self._spells_periods(k):
                    return self._periods(k)
        # A month or a quarter without its year is a series.
        sure = [k for k in sure if headings[k] not in ("month", "quarter") or self._fits(k)]
        if sure:
            return self._periods(sure[0])
        if not guess or not headings:
            return None
        # A saved row number often comes before the periods.
        counter = headings[0] in _COUNTERS
        if counter and len(headings) > 1 and headings[1] not in self._series and self._fits(1):
            return self._periods(1)
        if (counter or headings[0] not in self._series) and self._fits(0):
            return self._periods(0)
        return self._years_elsewhere()

    def _spells_periods(self, k: int) -> bool:
        """Tell whether a column holds dates, or labels such as 1960Q1, that are not all alike."""
        column = self._frame.iloc[:, k]
        if column.dtype.kind in "fiubc" or len(cells := column.dropna()) == 0:
            return False
        first, last = str(cells.iloc[0]).strip(), str(cells.iloc[-1]).strip()
        if (first == last and len(cells) > 1) or (is_number(first) and is_number(last)):
            return False
        # These are meant as periods. If they cannot be read, to number the rows would hide a gap.
        if k == 0 or names_periods(self._headings[k]):
            return any(
                readings(end) or lacks_century(end) or _YEAR.search(end)
                for end in (first, last)
                if not is_number(end)
            )
        return self._fits(k)

    def _fits(self, k: int) -> bool:
        return mostly_consecutive(self._column(k))

    def _years_elsewhere(self) -> Dating | None:
        """Look for years, and any quarters or months beside them, under unknown headings."""
        first = self._frame.iloc[0].tolist() if self._numbers is None else self._numbers[0].tolist()
        for k, value in enumerate(first):
            year = isinstance(value, Real) and 1500 <= float(value) < 2500
            if not year or self._headings[k] in self._series:
                continue
            if self._fits(k):
                return self._periods(k)
            if k + 1 < len(first) and isinstance(first[k + 1], Real) and 1 <= first[k + 1] <= 12:
                labels = joined(self._column(k), self._column(k + 1), ".")
                if mostly_consecutive(labels):
                    return _dating(labels, [k, k + 1])
        return None

    def year_and_part(self) -> Dating | None:
        """Join a year column to a month or a quarter column. A file may have all three."""
        # The fault of a pair that is nearly in sequence is the more telling.
        nearly: list[DataError] = []
        others: list[DataError] = []
        for year, part, mark in self._pairs():
            labels = joined(self._column(year), self._column(part), mark)
            try:
                return _dating(labels, [year, part])
            except DataError as error:
                if mostly_consecutive(labels):
                    nearly.append(error)
                elif self._headings[part] not in ("q", "period"):
                    others.append(error)
        if faults := nearly + others:
            raise faults[0]
        return None

    def _pairs(self) -> Iterator[tuple[int, int, str]]:
        """Yield a column of years, a column of their parts, and the mark that goes between."""
        headings = self._headings
        years = [headings.index(heading) for heading in _YEARS if heading in headings]
        for year, (heading, mark) in itertools.product(years, _PARTS.items()):
            if heading not in headings or (heading == "q" and heading in self._series):
                continue
            # Years that do not repeat need no part, and the other column is a series.
            if len(set(map(str, self._column(year)))) < len(self._frame):
                yield year, headings.index(heading), mark


def joined(years: NDArray[Any], parts: NDArray[Any], mark: str) -> list[str]:
    """A year may be written only beside its first quarter or month."""
    labels = []
    year = ""
    for year_cell, part_cell in zip(years.tolist(), parts.tolist(), strict=True):
        written, part = (str(cell).strip().removesuffix(".0") for cell in (year_cell, part_cell))
        if written not in ("", "nan", "None", "<NA>"):
            year = written
        if year in part and readings(part):
            labels.append(part)
        else:
            labels.append(f"{year}{mark}{part}" if part.isdigit() else f"{year} {part}")
    return labels
