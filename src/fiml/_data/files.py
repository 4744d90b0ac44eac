"""Reads data files as people save them."""

import collections
import csv
import io
import itertools
import re
import shlex
from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd

from fiml._data import cells
from fiml._data.labels import readings
from fiml._data.table import clean_name, find_periods
from fiml._data.text import FileName, decode, read_bytes
from fiml._errors import DataError, DataWarning, choose, warn

# A row's number in the file, and its cells.
_Row = tuple[int, list[Any]]
_SNIFFED_LINES = 200


def read_data(
    path: FileName,
    *,
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | int = 0,
) -> pd.DataFrame:
    """Read a table with a column for each series and a row for each period.

    The file is delimited text (CSV, TSV), Excel or Stata. The periods, from its first column or
    from year and quarter (or month) columns, become the index: whole numbers for years and plain
    counts, a `PeriodIndex` for quarters and months. Rows with no periods are numbered from 1.

    `decimal` ("." or ",") and `encoding` are found from the file unless they are given. `sheet`
    names or numbers a sheet of a workbook.
    """
    if decimal is not None:
        choose("decimal", decimal, [".", ","])
    raw = read_bytes(path, DataError)
    try:
        if Path(path).suffix.lower() == ".dta":
            frame = _foreign(pd.read_stata, "Stata", raw, convert_categoricals=False)
        elif raw.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
            frame = _frame(_workbook_rows(raw, sheet), decimal, "")
        else:
            rows, delimiter = _text_rows(decode(raw, "it", DataError, encoding))
            frame = _frame(rows, decimal, delimiter)
        return _indexed(frame)
    except DataError as error:
        raise DataError(f"{path}: {error}") from None


def _foreign(reader: Any, kind: str, raw: bytes, **options: Any) -> pd.DataFrame:
    try:
        frame: pd.DataFrame = reader(io.BytesIO(raw), **options)
    except ImportError as error:
        raise DataError(
            f"Reading it needs a package that is not installed (the `excel` extra): {error}"
        ) from None
    except Exception as error:  # These readers raise many kinds of error on a damaged file.
        raise DataError(f"It cannot be read as a {kind} file: {error}") from None
    return frame


def _workbook_rows(raw: bytes, sheet: str | int) -> list[_Row]:
    grid = _foreign(
        pd.read_excel, "spreadsheet", raw, sheet_name=sheet, header=None, dtype=object
    ).to_numpy()
    return [
        (k, ["" if pd.isna(c) else cells.tidy(c) if isinstance(c, str) else c for c in row])
        for k, row in enumerate(grid, 1)
    ]


def _split(lines: list[str], delimiter: str) -> list[_Row]:
    try:
        if delimiter == " ":
            split = (shlex.split(line) if '"' in line else line.split() for line in lines)
            return list(enumerate(split, 1))
        reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
        return [(reader.line_num, row) for row in reader]
    except (csv.Error, ValueError) as error:
        raise DataError(f"It cannot be split into cells: {error}.") from None


def _text_rows(text: str) -> tuple[list[_Row], str]:
    lines = [line + "\n" for line in re.split(r"\r\n|\r|\n", text)]
    lines = ["\n" if re.match(r"#(?![nN]/?[aAvV])|sep=.$", line) else line for line in lines]

    def fitness(delimiter: str) -> tuple[int, bool]:
        """How many rows have the commonest width, and whether a row of names has it too."""
        try:
            rows = [row for _, row in _split(lines[:_SNIFFED_LINES], delimiter) if len(row) > 1]
        except DataError:
            return 0, False
        width, count = next(iter(collections.Counter(map(len, rows)).most_common(1)), (0, 0))
        return count, any(len(row) == width and not _is_data(row) for row in rows)

    scores = {delimiter: fitness(delimiter) for delimiter in "\t;,|"}
    delimiter = max(scores, key=scores.__getitem__)
    if scores[delimiter][0] < sum(bool(line.strip()) for line in lines[:_SNIFFED_LINES]) / 2:
        scores[" "] = fitness(" ")
        delimiter = max(scores, key=scores.__getitem__)
    rows = _split(lines, delimiter)
    return [(k, [cells.tidy(cell) for cell in row]) for k, row in rows], delimiter


def _is_data(row: list[Any]) -> bool:
    filled = [cell for cell in row if cell != ""]
    values = sum(cells.is_number(cell) or cells.is_missing(cell) for cell in filled)
    dated = bool(filled) and not cells.is_number(filled[0]) and bool(readings(filled[0]))
    return 2 * (values + dated) > len(filled)


def _filled(row: _Row) -> int:
    return len(row[1]) - row[1].count("")


def _frame(rows: list[_Row], decimal: str | None, delimiter: str) -> pd.DataFrame:
    """Finds the header under any titles, and the data between it and any notes."""
    rows = [row for row in rows if _filled(row)]
    if not rows:
        raise DataError("It is empty.")
    most = max(map(_filled, rows))
    names = (k for k, row in enumerate(rows) if 2 * _filled(row) >= most and not _is_data(row[1]))
    top = next(names, 0)
    start = next((k for k in range(top + 1, len(rows)) if _is_data(rows[k][1])), len(rows))
    top = max(range(top, start), key=lambda k: _filled(rows[k]))
    if _is_data(rows[top][1]) or any(
        _is_data(row[1]) and 2 * _filled(row) > most for row in rows[:top]
    ):
        raise DataError("It has no header: a row of names must come before the numbers.")
    stop = len(rows)
    while stop > start and not _is_data(rows[stop - 1][1]) and not readings(rows[stop - 1][1][0]):
        stop -= 1
    if start == stop:
        raise DataError("It has no rows of numbers.")
    for line, row in rows[top + 1 : start] + [r for r in rows[stop:] if 2 * _filled(r) > most]:
        warn(
            f"Line {line} of the data ({row[0]}, ...) holds no numbers, and was left out.",
            DataWarning,
        )

    header = [clean_name(name) for name in rows[top][1]]
    body = _rectangle(header, rows[start:stop])
    columns = [list(column) for column in zip(*body, strict=True)]
    # Periods such as 1960.10 stay as text, and say nothing about the decimal mark.
    dotted = all(re.fullmatch(r"[12]\d{3}[.,]\d+", str(cell)) for cell in columns[0])
    decimal = decimal or cells.decimal_mark(itertools.chain(*columns[dotted:]), delimiter)
    columns[dotted:] = [cells.to_numbers(column, decimal) for column in columns[dotted:]]
    frame = pd.DataFrame(dict(enumerate(columns)), index=pd.RangeIndex(1, len(body) + 1))
    frame.columns = pd.Index(header)
    keep = [bool(name) or not frame.iloc[:, k].isna().all() for k, name in enumerate(header)]
    return frame.loc[:, keep]


def _rectangle(header: list[str], rows: list[_Row]) -> list[list[Any]]:
    """The rows, each as wide as the header. R leaves the first column without a heading."""
    if (
        header[-1]
        and all(len(row) == len(header) + 1 for _, row in rows)
        and any(r[-1] for _, r in rows)
    ):
        header.insert(0, "")
    width = len(header)
    while not header[width - 1]:
        width -= 1
    for line, row in rows:
        if len(row) < width or any(cell != "" for cell in row[len(header) :]):
            raise DataError(f"Line {line} has {len(row)} cells, but the header has {width} names.")
    return [
        (row + [""] * len(header))[: len(header)]
        for _, row in rows
        if row[:width] != header[:width]
    ]


def _indexed(frame: pd.DataFrame) -> pd.DataFrame:
    frame.index = pd.RangeIndex(1, len(frame) + 1)
    periods, order, used = find_periods(frame)
    name = frame.columns[used[0]] if len(used) == 1 and frame.columns[used[0]] else "period"
    frame = frame.iloc[:, [k for k in range(frame.shape[1]) if k not in used]]
    if order is not None:
        frame = frame.iloc[order]
    return frame.set_axis(replace(periods, dates=None).index(0, periods.count).rename(name))
