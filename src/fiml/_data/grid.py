"""The table in rows of cells: its header lies under any titles, and its data above any notes."""

import itertools
import re
from typing import Any, NamedTuple

import pandas as pd

from fiml._data import cells
from fiml._data.dating import clean_name, names_periods
from fiml._data.labels import readings
from fiml._data.periods import mostly_consecutive
from fiml._errors import DataError, DataWarning, listing, warn

# The first cells of rows that describe the series, in files of FRED-MD and of the ONS.
_ABOUT_SERIES = re.compile(
    r"(transform|factors|title|(pre)?unit|(source dataset id)|(next )?release( date)?"
    r"|important notes):?",
    re.IGNORECASE,
)
_SAMPLED_ROWS = 200


class Row(NamedTuple):
    line: int
    cells: list[Any]


def _filled(row: list[Any]) -> int:
    return len(row) - row.count("")


def _first(row: list[Any]) -> object:
    return next((cell for cell in row if cell != ""), "")


def _values(row: list[Any]) -> int:
    """Count the cells that are numbers, marks for missing ones, or a leading period."""
    count = sum(cells.is_number(cell) or cells.is_missing(cell) for cell in row if cell != "")
    first = _first(row)
    if not cells.is_number(first) and readings(first):
        count += 1
    return count


def is_data(row: list[Any], usual: int = 0) -> bool:
    """A row is data if it is mostly values, or has as many as is `usual` beside its text."""
    values = _values(row)
    return 2 * values > _filled(row) or 0 < usual <= values


def frame_of(rows: list[Row], decimal: str | None, delimiter: str) -> pd.DataFrame:
    header, body = _table(_without_descriptions([row for row in rows if _filled(row.cells)]))
    if delimiter != " ":
        _fill_ragged_edges(header, body)
    columns = [list(column) for column in zip(*_rectangle(header, body), strict=True)]
    named = [k for k, column in enumerate(columns) if header[k] or _filled(column)]
    # Periods such as 1960.10 stay as text, and say nothing about the decimal mark.
    numeric = [k for k in named if not _has_marked_periods(header[k], columns[k])]
    decimal = decimal or cells.decimal_mark(
        itertools.chain(*(columns[k] for k in numeric)), delimiter
    )
    for k in numeric:
        columns[k] = cells.to_numbers(columns[k], decimal)
    frame = pd.DataFrame({k: columns[k] for k in named})
    return frame.set_axis([header[k] for k in named], axis=1)


def _without_descriptions(rows: list[Row]) -> list[Row]:
    """Drop the rows about the series that stand between their names and their first period."""
    start = next(
        (k for k, row in enumerate(rows[:_SAMPLED_ROWS]) if readings(_first(row.cells))), 0
    )
    names = [row for row in rows[:start] if not _ABOUT_SERIES.fullmatch(str(_first(row.cells)))]
    return (names or rows[:start][:1]) + rows[start:]


def _fill_ragged_edges(header: list[str], body: list[Row]) -> None:
    """Where the last series start late or end early, a program may leave out their cells."""
    width = max((k for k, name in enumerate(header, 1) if name), default=0)
    full = [k for k, row in enumerate(body) if len(row.cells) >= width]
    short = body[: full[0]] + body[full[-1] + 1 :] if full else []
    for row in short:
        row.cells.extend([""] * (width - len(row.cells)))
    if short:
        warn(
            f"The data have fewer cells than names on line {listing(row.line for row in short)}."
            " The last series were taken to be missing there.",
            DataWarning,
        )


def _has_marked_periods(heading: str, column: list[Any]) -> bool:
    return all(
        isinstance(cell, str) and re.fullmatch(r"[12]\d{3}[.,]\d+|[12][.,]\d{3}", cell)
        for cell in column
    ) and (names_periods(heading) or (len(column[0]) > 5 and mostly_consecutive(column)))


def _table(rows: list[Row]) -> tuple[list[str], list[Row]]:
    if not rows:
        raise DataError("It is empty.")
    most = max(_filled(row) for _, row in rows)
    wide = [k for k, (_, row) in enumerate(rows) if 2 * _filled(row) >= most]
    counts = sorted(_values(rows[k].cells) for k in wide[:_SAMPLED_ROWS])
    usual = counts[len(counts) // 2]

    def holds_data(k: int) -> bool:
        return is_data(rows[k].cells, usual)

    top = next((k for k in wide if not holds_data(k)), 0)
    start = next(filter(holds_data, range(top + 1, len(rows))), len(rows))
    top = max(range(top, start), key=lambda k: (_filled(rows[k].cells), _is_dated(rows[k].cells)))
    if holds_data(top) or any(
        holds_data(k) and 2 * _filled(rows[k].cells) > most for k in range(top)
    ):
        raise _no_header(rows[wide[0]].cells)
    stop = len(rows)
    while stop > start and _is_note(rows[stop - 1].cells, holds_data(stop - 1)):
        stop -= 1
    header = [clean_name(name) for name in rows[top].cells]
    # Under a heading for periods, a row with no period and no number gives units.
    while (
        _is_dated(header)
        and start < stop
        and not any(cells.is_number(c) or readings(c) for c in rows[start].cells)
    ):
        start += 1
    if start == stop:
        raise DataError("It has no rows of numbers.")
    wide_notes = [row for row in rows[stop:] if 2 * _filled(row.cells) > most]
    for line, row in rows[top + 1 : start] + wide_notes:
        warn(
            f"Line {line} of the data ({_first(row)}, ...) is not a period, and was left out.",
            DataWarning,
        )
    return header, rows[start:stop]


def _is_dated(header: list[Any]) -> bool:
    names = [clean_name(name) for name in header]
    return any(map(names_periods, names)) or "TIME" in names


def _is_note(row: list[Any], holds_data: bool) -> bool:
    first = _first(row)
    return cells.is_summary(first) or not (holds_data or readings(first))


def _no_header(row: list[Any]) -> DataError:
    if mostly_consecutive([cell for cell in row if readings(cell)]) and _filled(row) > 3:
        return DataError("Its periods run across the page, but no column before them has names.")
    return DataError("It has no header: a row of names must come before the numbers.")


def _rectangle(header: list[str], rows: list[Row]) -> list[list[Any]]:
    """Make each row as wide as the header. R leaves the first column without a heading."""
    rows = [row for row in rows if row.cells[: len(header)] != header] or rows
    longer = all(len(row) == len(header) + 1 for _, row in rows)
    if len(header) > 1 and header[-1] and longer and any(row[-1] != "" for _, row in rows):
        header.insert(0, "")
    width = max((k for k, name in enumerate(header, 1) if name), default=0)
    for line, row in rows:
        if len(row) < width or _filled(row[len(header) :]):
            raise DataError(f"Line {line} has {len(row)} cells, but the header has {width} names.")
    return [(row + [""] * len(header))[: len(header)] for _, row in rows]
