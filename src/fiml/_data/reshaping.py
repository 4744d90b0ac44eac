"""Tables that lack a column for each series: periods across the page, or one value to a row.

In both, columns of labels say which series a row belongs to. Of these, one must be enough to tell
the series apart, and it gives their names.
"""

import re
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from fiml._data import cells
from fiml._data.choices import Choices
from fiml._data.dating import clean_name, joined
from fiml._data.grid import Row
from fiml._data.labels import readings
from fiml._data.periods import mostly_consecutive, shown
from fiml._errors import DataError, listing

_SEARCHED_ROWS = 40
_MOST_LABELS = 60
# Headings are compared as words in lower case, with nothing between them.
_VALUES = ("obsvalue", "datavalue", "observationvalue", "value", "values", "val", "observation")
_TIMES = ("timeperiod", "refdate", "referenceperiod", "observationdate", "date", "time")
_YEARS = ("year", "yr")
_PARTS = {"month": "M", "quarter": "Q", "qtr": "Q", "period": "."}
# Columns that name series, the best first.
_NAMES = """seriescode indicatorcode seriesid weosubjectcode subjectcode subject indicator naitem
    series variable measure transaction item code symbol name""".split()  # noqa: SIM905
# Columns that describe single values, or only count rows.
_REMARKS = re.compile(r"flag|status|footnote|note|comment|obsconf|update|realtime|^line(number)?$")
_PART = re.compile(r"[qm] ?\d\d?|i{1,3}|iv|[a-z]{3,9}\.?", re.IGNORECASE)


def _key(heading: object) -> str:
    return re.sub(r"[\W_]", "", str(heading)).casefold()


def series_names(labels: pd.DataFrame) -> "pd.Series[str]":
    """Name the series of each row, from its labels."""
    distinct = labels.drop_duplicates()
    headings: list[str] = [
        heading for heading in labels.columns if not _REMARKS.search(_key(heading))
    ]
    if not headings:
        raise DataError("No column gives the names of its series.")
    ranks = {heading: _rank(heading, distinct[heading]) for heading in headings}
    headings.sort(key=ranks.__getitem__)
    # A column says nothing more if the better ones fix it, as a code does its description.
    count = len(distinct[headings].drop_duplicates())
    needed = list(headings)
    for heading in reversed(headings):
        rest = [other for other in needed if other != heading]
        if rest and len(distinct[rest].drop_duplicates()) == count:
            needed = rest
    if len(needed) > 1:
        raise _choice_needed(distinct, needed)
    codes, names = pd.factorize(labels[needed[0]], use_na_sentinel=False)
    tidy = np.array([clean_name(shown(name)) for name in names], dtype=object)
    return pd.Series(tidy[codes], labels.index)


def _rank(heading: str, column: "pd.Series[Any]") -> tuple[bool, int, bool]:
    """Text comes before numbers, a known heading before others, and codes before descriptions."""
    texts = [label for label in column.unique() if isinstance(label, str) and label]
    numeric = len(texts) < column.nunique(dropna=False) or all(map(cells.is_number, texts))
    place = _NAMES.index(_key(heading)) if _key(heading) in _NAMES else len(_NAMES)
    return numeric, place, any(" " in text for text in texts)


def _choice_needed(labels: pd.DataFrame, needed: list[str]) -> DataError:
    values = {heading: [shown(label) for label in labels[heading].unique()] for heading in needed}
    described = listing(f"{heading} ({listing(values[heading], 4)})" for heading in needed)
    pairs = ", ".join(f'"{heading}": "{values[heading][0]}"' for heading in needed[1:])
    return DataError(
        f"Its series differ by {described}. Choose one value in all but one of these columns, as"
        f" with select={{{pairs}}} (on the command line, --select"
        f' "{needed[1]}={values[needed[1]][0]}").'
    )


class _Heading(NamedTuple):
    """The heading of a table whose periods run across. `periods` are by column."""

    names: list[str]
    periods: dict[int, str]
    body: list[Row]


def across(
    rows: list[Row], decimal: str | None, delimiter: str, choices: Choices
) -> pd.DataFrame | None:
    """Turn a table whose periods run across the page. Return None if they do not."""
    heading = _find_heading([row for row in rows if any(cell != "" for cell in row.cells)])
    if heading is None:
        return None
    width = max(heading.periods) + 1
    body = [row for row in heading.body if any(map(_is_value, row.cells[min(heading.periods) :]))]
    if not body:
        raise DataError("It has no rows of numbers.")
    for line, row in body:
        if len(row) < width:
            raise DataError(f"Line {line} has {len(row)} cells, but the header has {width} names.")
    labels = _labels(heading, body)
    places = np.array(list(heading.periods))[choices.periods(list(heading.periods.values()))]
    chosen: list[int] = np.flatnonzero(choices.rows(labels)).tolist()
    texts = {k: [body[k].cells[place] for place in places] for k in chosen}
    # In a file of several frequencies, a series has values in only one.
    texts = {k: text for k, text in texts.items() if not all(map(cells.is_missing, text))} or texts
    labels = labels.iloc[list(texts)]
    names = series_names(labels)
    # A row of totals may have a label in only the first column.
    names = names.mask(names == "", labels.iloc[:, 0].map(shown))
    if "line" in (keys := [_key(name) for name in labels.columns]):
        lines = labels.iloc[:, keys.index("line")].map(shown)
        names = names.mask(names.duplicated(keep=False), names + " (line " + lines + ")")
    if "\\" in heading.names[0]:
        texts = {k: list(map(cells.without_flags, text)) for k, text in texts.items()}
    decimal = decimal or cells.decimal_mark((c for text in texts.values() for c in text), delimiter)
    frame = pd.DataFrame({k: cells.to_numbers(text, decimal) for k, text in texts.items()})
    frame.columns = pd.Index(names.tolist())
    frame.insert(0, "period", [heading.periods[place] for place in places], allow_duplicates=True)
    return frame


def _is_value(cell: object) -> bool:
    cell = cells.without_flags(cell)
    return cell != "" and (cells.is_number(cell) or cells.is_missing(cell))


def _period_label(cell: object) -> str | None:
    """The World Bank writes 1990 [YR1990]. Numbers that are not years head no column of periods."""
    text = re.sub(r" ?\[.*\]$|^YR(?=\d{4}$)", "", shown(cell))
    if cells.is_number(text) and not re.fullmatch(r"(1[5-9]|2[01])\d\d", text):
        return None
    return text if readings(text) else None


def _find_heading(rows: list[Row]) -> _Heading | None:
    for k, (_, row) in enumerate(rows[:_SEARCHED_ROWS]):
        start = row[:_MOST_LABELS]
        if sum(map(cells.is_number, start)) > 1 and not any(map(_period_label, start[1:])):
            return None  # The data have begun.
        periods = {place: label for place, cell in enumerate(row) if (label := _period_label(cell))}
        if not periods or 0 in periods or any(map(cells.is_number, row[: min(periods)])):
            continue
        below = rows[k + 1].cells if k + 1 < len(rows) else []
        parts = [str(cell) for cell in below[min(periods) :]]
        while parts and not parts[-1]:
            parts.pop()
        body = rows[k + 1 :]
        if len(parts) > 1 and all(_PART.fullmatch(p) and not cells.is_missing(p) for p in parts):
            places = range(min(periods), min(periods) + len(parts))
            years = np.array([periods.get(place, "") for place in places])
            periods = dict(zip(places, joined(years, np.array(parts), "."), strict=True))
            body = rows[k + 2 :]
        elif len(periods) < 3:
            continue
        runs_across = all(map(readings, periods.values())) and _is_run(list(periods.values()))
        if runs_across and 2 * len(periods) > max(periods) - min(periods) and not _runs_down(body):
            return _Heading([clean_name(cell) for cell in row], periods, body)
    return None


def _is_run(labels: list[str]) -> bool:
    """Whether the labels, or those that are written alike, are periods in sequence."""
    shapes: dict[str, list[str]] = {}
    for label in labels:
        shapes.setdefault(re.sub(r"\d+|[A-Za-z]+", "0", label), []).append(label)
    alike = max(shapes.values(), key=len)
    return len(alike) > 2 and len(set(labels)) == len(labels) and mostly_consecutive(alike)


def _runs_down(body: list[Row]) -> bool:
    """Whether the first column has periods, as in a table with a column for each vintage."""
    return len(body) > 1 and all(_period_label(row.cells[0]) for row in body[:3])


def _labels(heading: _Heading, body: list[Row]) -> pd.DataFrame:
    columns: dict[str, list[Any]] = {}
    for place, name in enumerate(heading.names):
        if place in heading.periods or not (name or place < min(heading.periods)):
            continue
        name = name or f"column {place + 1}"
        values = [row.cells[place] if place < len(row.cells) else "" for row in body]
        # Eurostat puts all the labels in one cell, under a heading such as unit,geo\TIME_PERIOD.
        names = name.partition("\\")[0].split(",")
        parts = [str(value).split(",") for value in values]
        if "\\" in name and all(len(part) == len(names) for part in parts):
            columns |= {name: [part[k] for part in parts] for k, name in enumerate(names)}
        else:
            columns[name] = values
    return pd.DataFrame(columns)


class Time(NamedTuple):
    """The period of each row, and the columns that gave it."""

    labels: "pd.Series[Any]"
    headings: list[str]


def find_time(frame: pd.DataFrame) -> Time | None:
    """Find periods that may repeat, or be of several frequencies."""
    if not frame.columns.is_unique or frame.empty:
        return None
    by_key = {_key(heading): heading for heading in frame.columns[:_MOST_LABELS].tolist()[::-1]}
    year = next((by_key[key] for key in _YEARS if key in by_key), None)
    part = next((key for key in _PARTS if key in by_key), None)
    if year is not None and part is not None:
        labels = joined(frame[year].to_numpy(), frame[by_key[part]].to_numpy(), _PARTS[part])
        # The Bureau of Labor Statistics writes a year's average as its thirteenth month.
        labels = [re.sub(r" (M13|Q05|A01)$", "", label) for label in labels]
        return Time(pd.Series(labels, frame.index), [year, by_key[part]])
    named = [by_key[key] for key in (*_TIMES, *_YEARS, *_PARTS) if key in by_key]
    for heading in dict.fromkeys([*named, *list(by_key.values())[::-1]]):
        may_be_time = heading in named or frame[heading].dtype.kind in "OM"
        if may_be_time and all(map(_period_label, frame[heading].iloc[[0, -1]])):
            return Time(frame[heading], [heading])
    return None


def value_column(frame: pd.DataFrame) -> str | None:
    """The heading of the column that would hold all the values, if the table were long."""
    if frame.shape[1] > _MOST_LABELS:
        return None
    by_key = {_key(heading): heading for heading in frame.columns}
    return next((by_key[key] for key in _VALUES if key in by_key), None)


def names_in_long(frame: pd.DataFrame, time: Time, value: str) -> "pd.Series[str] | None":
    """The series of each row of a long table. It is None for a panel, which has several values."""
    labels = frame.drop(columns=[*time.headings, value])
    # Some tables give the period twice, as a code and in words.
    twice = [heading for heading in labels if _key(heading) in _TIMES]
    labels = labels.drop(columns=twice)
    labels = labels[[heading for heading in labels if not _REMARKS.search(_key(heading))]]
    numbers = labels.select_dtypes("number").dropna(axis=1, how="all")
    texts = labels.select_dtypes(exclude="number")
    if texts.shape[1] == 0:
        return None
    if numbers.shape[1]:
        both = pd.concat([texts, numbers], axis=1)
        if len(both.drop_duplicates()) > len(texts.drop_duplicates()):
            return None
    return series_names(texts)


def pivoted(time: Time, names: "pd.Series[str]", values: "pd.Series[Any]") -> pd.DataFrame:
    long = pd.DataFrame({"period": time.labels, "series": names, "value": values})
    repeated = long[long.duplicated(["period", "series"])]
    if len(repeated):
        period, name, _ = repeated.iloc[0]
        raise DataError(f"{name} has more than one value for {shown(period)}.")
    wide = long.pivot(index="period", columns="series", values="value")
    wide = wide[names.unique()].rename_axis(columns=None).infer_objects()
    return wide.reset_index(allow_duplicates=True)
