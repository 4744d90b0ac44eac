"""A clean text file is left to pandas, which reads it some fifty times as fast as we can.

Whatever the general reader might take in another way is not clean, and goes to that reader.
"""

import csv
import re
from typing import Any, BinaryIO

import numpy as np
import pandas as pd

from fiml._data import cells
from fiml._data.dating import clean_name, names_periods
from fiml._data.labels import readings
from fiml._data.periods import mostly_consecutive
from fiml._errors import DataError

_MISSING = ["", ".", "NA", "NaN", "nan", "#N/A"]
_CHUNK = 1 << 20
_SAMPLED_CELLS = 100
# Before version 3.1, pandas could miss the last bit of a number unless it was asked not to.
_VERSION = tuple(map(int, re.findall(r"\d+", pd.__version__)[:2]))
_EXACTLY: dict[str, Any] = {"float_precision": "round_trip"} if _VERSION < (3, 1) else {}


def read(file: BinaryIO, decimal: str | None) -> pd.DataFrame | None:
    """Return the table if it has one line of names, and then only full lines of plain cells."""
    try:
        header = file.readline().decode("utf-8-sig")
        first = file.readline().decode("utf-8")
        delimiter = max("\t;,", key=header.count)
        names, values = csv.reader([header, first], delimiter=delimiter, skipinitialspace=True)
        names = [clean_name(cells.tidy(name)) for name in names]
        decimal = decimal or cells.decimal_mark(values[:_SAMPLED_CELLS], delimiter)
        if header.startswith("#") or len(names) != len(values) or not _are_names(names):
            return None
        if decimal == delimiter or (delimiter == ";" and decimal not in first):
            return None
        file.seek(0)
        frame: pd.DataFrame = pd.read_csv(
            file,
            sep=delimiter,
            decimal=decimal,
            header=None,
            skiprows=1,
            na_values=_MISSING,
            keep_default_na=False,
            low_memory=True,
            **_EXACTLY,
        )
    except (ValueError, csv.Error, DataError, pd.errors.DtypeWarning):
        return None
    if frame.shape[1] != len(names) or not _has_full_lines(file, delimiter, frame.shape):
        return None
    kinds = np.array([dtype.kind for dtype in frame.dtypes])
    texts = np.flatnonzero(kinds == "O").tolist()
    if not set(kinds) <= set("fiO") or 2 * len(texts) > len(names):
        return None
    if not all(_is_text(frame[k]) for k in texts) or _has_marked_periods(frame, names, kinds):
        return None
    whole = frame.columns[kinds == "i"]
    if len(whole):
        frame = pd.concat([frame.drop(columns=whole), frame[whole].astype(float)], axis=1)
        frame = frame.sort_index(axis=1)
    return frame.set_axis(names, axis=1)


def _are_names(names: list[str]) -> bool:
    """Only the first may be empty, and none may be a number, a period or a mark."""
    with_digits = [name for name in names if not name.isidentifier() or name[0] in "qQ"]
    return (
        len(names) > 1
        and all(names[1:])
        and not any(cells.is_number(name) or readings(name) for name in with_digits)
        and not any(map(cells.is_missing, names[1:]))
    )


def _has_full_lines(file: BinaryIO, delimiter: str, shape: tuple[int, int]) -> bool:
    """pandas would fill a short line with missing values, and take a comment for data."""
    file.seek(0)
    count = 0
    while chunk := file.read(_CHUNK) + file.readline():
        codes = np.frombuffer(chunk, np.uint8)
        count += np.count_nonzero(codes == ord(delimiter))
        empty_line = (delimiter * (shape[1] - 1)).encode()
        if b"\0" in chunk or (b"#" in chunk and (b"\n#" in chunk or chunk.startswith(b"#"))):
            return False
        if empty_line in chunk and re.search(rb"(?m)^%s\r?$" % re.escape(empty_line), chunk):
            return False
    return count == (shape[0] + 1) * (shape[1] - 1)


def _is_text(column: "pd.Series[Any]") -> bool:
    """Whether a column has a label in every row, with no numbers, totals or notes among them."""
    distinct = column.unique()
    if column.hasnans:
        return False
    some = [*distinct[:_SAMPLED_CELLS], *distinct[-_SAMPLED_CELLS:]]
    if not all(isinstance(cell, str) and cells.tidy(cell) == cell for cell in some):
        return False
    if any(cells.is_number(c) or cells.is_missing(c) or cells.is_summary(c) for c in some):
        return False
    return len({bool(readings(cell)) for cell in some}) == 1


def _has_marked_periods(frame: pd.DataFrame, names: list[str], kinds: Any) -> bool:
    """As a number, the period 1960.10 could not be told from 1960.1."""
    floats = np.flatnonzero(kinds == "f")
    first, second = frame.iloc[[0, min(1, len(frame) - 1)], floats].to_numpy()
    near_years = floats[(first >= 1000) & (first < 3000) & (abs(second - first) < 1)]
    return any(names_periods(names[k]) for k in floats) or any(
        mostly_consecutive(frame[k].to_numpy()) for k in near_years.tolist()
    )
