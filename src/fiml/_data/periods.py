"""The unbroken run of periods that the rows of the data stand for."""

import collections
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from fiml._data.labels import Readings, lacks_century, readings
from fiml._errors import DataError

ADJECTIVES = {1: "yearly", 4: "quarterly", 12: "monthly"}
_KINDS = {1: "years or plain numbers", 4: "quarters", 12: "months"}
_EPOCH = 1970
_FREQUENCIES = {"period[Y": 1, "period[A": 1, "period[Q": 4, "period[M]": 12}
_DAYS_APART = (28, 29, 30, 31, 89, 90, 91, 92, 365, 366)
_LARGEST = 10**15
# The share of the labels that must be in sequence for a column to pass as periods.
_MOST = 0.7
# No calendar of months or quarters has so many periods, so more labels are not read one by one.
_MANY = 40_000
# So many labels are enough to show how the rest are written.
_FIRST_READ = 26

Ordinals = NDArray[np.int64]
Labels: TypeAlias = "pd.Index[Any] | NDArray[Any] | Sequence[object]"


class _Numbering(NamedTuple):
    frequency: int
    ordinals: Ordinals
    # What must be added to the ordinals to count them from year 0.
    epoch: int = 0


@dataclass(frozen=True)
class Periods:
    """Row k is the period with ordinal `first` + k; k may lie outside the data."""

    frequency: int
    first: int
    count: int
    # The caller's own dates for the rows, which results then use too.
    dates: "pd.PeriodIndex | pd.DatetimeIndex | None" = None

    def label(self, row: int) -> str:
        year, part = divmod(self.first + row, self.frequency)
        if self.frequency == 1:
            return f"{year}"
        return f"{year}Q{part + 1}" if self.frequency == 4 else f"{year}M{part + 1:02}"

    def ends(self, first: int, count: int) -> tuple[str, str]:
        return self.label(first), self.label(first + count - 1)

    def span(self, first: int, count: int) -> str:
        return f"{self.label(first)} to {self.label(first + count - 1)}"

    def index(self, first: int, count: int) -> "pd.Index[Any]":
        if self.dates is not None and first >= 0 and first + count <= self.count:
            return self.dates[first : first + count]
        if isinstance(self.dates, pd.PeriodIndex):
            return pd.period_range(self.dates[0] + first, periods=count, name=self.dates.name)
        ordinals = np.arange(self.first + first, self.first + first + count)
        if self.frequency == 1:
            return pd.RangeIndex(self.first + first, self.first + first + count, name="period")
        return pd.PeriodIndex.from_ordinals(
            ordinals - _EPOCH * self.frequency,
            freq="Q" if self.frequency == 4 else "M",
            name="period",
        )

    def extended(self, count: int) -> "Periods":
        dates = self.index(0, count) if isinstance(self.dates, pd.PeriodIndex) else None
        assert dates is None or isinstance(dates, pd.PeriodIndex)
        return Periods(self.frequency, self.first, count, dates)

    def row(self, label: object, year_means: Literal["first", "last"] | None = None) -> int:
        """Find the row of a period. A bare year may stand for its first or its last part."""
        found = readings(label)
        if "integer" in found and self.frequency == 1:
            return found["integer"].ordinal - self.first
        rows = set()
        for notation, (frequency, ordinal) in found.items():
            if notation.startswith("date"):
                rows.add(ordinal * self.frequency // 12 - self.first)
            elif frequency == self.frequency and not (
                "integer" in found and "fraction" in notation
            ):
                return ordinal - self.first
        if len(rows) == 1:
            return rows.pop()
        if rows:
            raise DataError(f"The date {label} is ambiguous. Write it as year-month-day.")
        if "integer" in found and year_means and found["integer"].ordinal >= 1000:
            last = self.frequency - 1 if year_means == "last" else 0
            return found["integer"].ordinal * self.frequency + last - self.first
        raise DataError(
            f"{label} is not a period of these data, which are {_KINDS[self.frequency]} from"
            f" {self.span(0, self.count)}."
        )


def periods_of(labels: Labels) -> tuple[Periods, Ordinals | None]:
    """Return the periods that the labels name, and the order of the rows if they need sorting."""
    if len(labels) == 0:
        raise DataError("The data have no rows.")
    if isinstance(labels, pd.RangeIndex) and labels.step == 1:
        return Periods(1, labels.start, len(labels)), None
    dates = labels if isinstance(labels, (pd.PeriodIndex, pd.DatetimeIndex)) else None
    if periods := _written_in_sequence(labels):
        return periods, None
    if plain := _plain_ordinals(labels):
        first = plain.ordinals.item(0)
        count = len(plain.ordinals)
        if (
            abs(first) < _LARGEST
            and plain.ordinals.tobytes()
            == np.arange(first, first + count, dtype=np.int64).tobytes()
        ):
            return Periods(plain.frequency, first + plain.epoch, count, dates), None
    if plain and len(labels) > _MANY:
        best = _Numbering(plain.frequency, plain.ordinals + plain.epoch)
    else:
        best = _iso_dates(labels) or _best_reading(labels)
    ordinals = best.ordinals
    order = None
    if _breaks(ordinals):
        order = np.argsort(ordinals, kind="stable")
        ordinals = ordinals[order]
        if dates is not None:
            dates = dates[order]
    periods = Periods(best.frequency, int(ordinals[0]), len(ordinals), dates)
    if order is not None and _breaks(ordinals):
        raise _broken(periods, ordinals, labels, order)
    return periods, order


def _written_in_sequence(labels: Labels) -> Periods | None:
    """Labels that differ from those of a year before only in the year need not all be read."""
    if len(labels) <= _FIRST_READ or not isinstance(labels, pd.Index):
        return None
    if labels.inferred_type != "string" or labels.hasnans:
        return None
    texts: list[str] = labels.tolist()
    try:
        start, order = periods_of(texts[:_FIRST_READ])
    except DataError:
        return None
    if order is not None:
        return None
    for row, text in enumerate(texts[start.frequency :]):
        year = (start.first + row) // start.frequency
        if text == texts[row] or text != texts[row].replace(str(year), str(year + 1)):
            return None
    return Periods(start.frequency, start.first, len(texts))


def mostly_consecutive(labels: Labels) -> bool:
    """Tell whether the labels are periods, even if a few are missing, repeated or unreadable."""
    if isinstance(labels, np.ndarray) and labels.dtype.kind in "fiu":
        values = labels[np.isfinite(labels)]
        # Only whole numbers can be periods at any size.
        if len(values) and not 1000 <= values[0] < 3000 and (values != values.round()).any():
            return False
        if len(values) > _MANY:
            return _mostly_in_sequence(values, counts=True)
    if len(labels) > _MANY:
        some = [labels[k] for k in range(0, len(labels), len(labels) // 200)]
        if sum(bool(readings(label)) for label in some) < 0.5 * _MOST * len(some):
            return False
    each = [found for found in map(readings, labels) if found]
    counts = collections.Counter(notation for found in each for notation in found)
    for notation in [name for name, count in counts.items() if count > max(_MOST * len(labels), 1)]:
        ordinals = _in_notation([found for found in each if notation in found], notation).ordinals
        if _mostly_in_sequence(ordinals, counts=notation == "integer"):
            return True
    return False


def _mostly_in_sequence(ordinals: NDArray[Any], counts: bool) -> bool:
    """`counts` says whether the labels were plain whole numbers."""
    steps = np.diff(ordinals)
    # Small whole numbers that are not in order are a series, such as a count or a dummy.
    if counts and ordinals[0] < 1000 and steps.min() < 0 < steps.max():
        return False
    return bool(np.count_nonzero(np.diff(np.sort(ordinals)) == 1) > _MOST * len(steps))


def _breaks(ordinals: Ordinals) -> int:
    return int(np.count_nonzero(ordinals[1:] - ordinals[:-1] != 1))


def _plain_ordinals(labels: Labels) -> _Numbering | None:
    """The commonest kinds of label need not be read one by one."""
    if isinstance(labels, pd.PeriodIndex):
        frequency = _FREQUENCIES.get(labels.dtype.name.partition("-")[0])
        return _Numbering(frequency, labels.asi8, _EPOCH * frequency) if frequency else None
    if not isinstance(labels, pd.Index | np.ndarray) or not isinstance(labels.dtype, np.dtype):
        return None
    values = np.asarray(labels)
    if values.dtype.kind == "M" and not np.isnat(values).any():
        return _from_months(values.astype("datetime64[M]").astype(np.int64) + _EPOCH * 12)
    if values.dtype.kind in "fiu" and np.abs(values).max() < _LARGEST:
        whole = values.astype(np.int64)
        return _Numbering(1, whole) if (whole == values).all() else None
    return None


def _iso_dates(labels: Labels) -> _Numbering | None:
    """NumPy reads labels that are all like 1960-01-31, of which daily data have many."""
    if not isinstance(labels, pd.Index) or labels.inferred_type != "string" or labels.hasnans:
        return None
    texts = labels.tolist()
    if set(map(len, texts)) != {len("1960-01-31")} or texts[0][4::3] != "--":
        return None
    try:
        days = np.array(texts, dtype="datetime64[D]")
    except ValueError:
        return None
    return _plain_ordinals(days)


def _from_months(months: Ordinals) -> _Numbering:
    """Dates are yearly if they all fall in one month of the year, and likewise quarterly."""
    step = int(np.gcd.reduce(months - months[0]))
    if step % 12 == 0:
        return _Numbering(1, months // 12)
    if step % 3 == 0:
        return _Numbering(4, months // 3)
    return _Numbering(12, months)


def _in_notation(each: list[Readings], notation: str) -> _Numbering:
    ordinals = np.array([found[notation].ordinal for found in each], dtype=np.int64)
    if notation.startswith("date"):
        return _from_months(ordinals)
    return _Numbering(each[0][notation].frequency, ordinals)


def _best_reading(labels: Labels) -> _Numbering:
    """Of the notations that fit every label, take the one with the fewest gaps and repeats."""
    each = []
    notations = list(readings(labels[0]))
    for row, found in enumerate(map(readings, labels)):
        each.append(found)
        notations = [notation for notation in notations if notation in found]
        if not notations:
            where = f"after {shown(labels[row - 1])}" if row else "in the first row"
            raise _unreadable(where, shown(labels[row]), bool(found))
    candidates = [_in_notation(each, notation) for notation in notations]
    return min(candidates, key=lambda candidate: _breaks(np.sort(candidate.ordinals)))


def shown(label: object) -> str:
    """A label as a message has it."""
    return str(label).removesuffix(".0").removesuffix(" 00:00:00")


def _unreadable(where: str, label: str, alone_readable: bool) -> DataError:
    if label.lower() in ("", "nan", "nat", "none", "<na>"):
        return DataError(f"The period {where} is missing.")
    fault = "cannot be read"
    if alone_readable:
        fault = "is written in another way than those before it"
    elif lacks_century(label):
        fault = "does not say its century"
    return DataError(
        f"The period {where}, '{label}', {fault}. Periods are written like 1960, 1960Q1, 1960M01"
        " or 1960-01-01."
    )


def _broken(periods: Periods, ordinals: Ordinals, labels: Labels, order: Ordinals) -> DataError:
    row = int(np.flatnonzero(np.diff(ordinals) != 1)[0])
    before, after = shown(labels[order[row]]), shown(labels[order[row + 1]])
    if periods.frequency == 1 and np.isin(np.diff(ordinals), _DAYS_APART).all():
        return DataError(
            f"The periods {before}, {after}, ... seem to count days, from an origin that differs"
            " between programs. Save them as dates, such as 1960-01-01."
        )
    if ordinals[row + 1] != ordinals[row]:
        return DataError(
            f"The data skip from {before} to {after}: there is no row for {periods.label(row + 1)}."
            " Lags need every period, so add the row, with empty cells if need be."
        )
    if before == after:
        return DataError(f"The period {before} appears more than once in the data.")
    return DataError(
        f"{before} and {after} fall in the same period, {periods.label(row)}. Periods are years,"
        " quarters or months; for any other frequency, number the rows instead."
    )
