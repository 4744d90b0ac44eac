"""A clean text file is left to pandas, which reads it some fifty times as fast as we can.

Whatever the general reader might take in another way is not clean, and goes to that reader.
"""

import csv
import itertools
import re
import warnings
from typing import Any, BinaryIO

import numpy as np
import pandas as pd

from fiml._data import cells
from fiml._data.dating import clean_name, names_periods
from fiml._data.labels import readings
from fiml._data.periods import mostly_consecutive
from fiml._errors import DataError
from fiml._types import Floats, Mask

_MISSING = ["", ".", "NA", "NaN", "nan", "#N/A"]
_CHUNK = 1 << 20
_SAMPLED_CELLS = 20
# Before version 3.1, pandas could miss the last bit of a number unless it was asked not to.
_VERSION = tuple(map(int, re.findall(r"\d+", pd.__version__)[:2]))
_EXACTLY: dict[str, Any] = {"float_precision": "round_trip"} if _VERSION < (3, 1) else {}


def read(file: BinaryIO, decimal: str | None) -> pd.DataFrame | None:
    """Return the table if it has one line of names, and then only full lines of plain cells."""
    try:
        header = file.readline().decode("utf-8-sig")
        first = file.readline().decode("utf-8")
        delimiter = max("\t;,", key=header.count)
        names, row = csv.reader([header, first], delimiter=delimiter, skipinitialspace=True)
        names = [clean_name(cells.tidy(name)) for name in names]
        decimal = decimal or cells.decimal_mark(row[:_SAMPLED_CELLS], delimiter)
        if header.startswith("#") or len(names) != len(row) or not _are_names(names):
            return None
        if decimal == delimiter or (delimiter == ";" and decimal not in first):
            return None
        file.seek(0)
        # pandas warns of a column of mixed types, which is then found not to be clean.
        with warnings.catch_warnings(action="ignore", category=pd.errors.DtypeWarning):
            frame: pd.DataFrame = pd.read_csv(
                file,
                sep=delimiter,
                decimal=decimal,
                header=None,
                skiprows=1,
                na_values=_MISSING,
                keep_default_na=False,
                **_EXACTLY,
            )
    except (ValueError, csv.Error, DataError):
        return None
    if frame.shape[1] != len(names) or not _has_full_lines(file, delimiter, frame.shape):
        return None
    kinds = np.array([dtype.kind for dtype in frame.dtypes.tolist()])
    is_text = kinds == "O"
    if not set(kinds.tolist()) <= set("fiO") or is_text.all():
        return None
    texts = {k: frame[k] for k in np.flatnonzero(is_text).tolist()}
    if not all(map(_is_text, texts.values())):
        return None
    numeric = np.flatnonzero(~is_text)
    values = (frame.iloc[:, numeric] if texts else frame).to_numpy(float)
    # The general reader might take a row that has no finite number for a note or for units.
    doubtful = values[[0, -1, *([] if texts else np.flatnonzero(np.isnan(values[:, 0])))]]
    if np.isinf(values).any() or np.isnan(doubtful).all(axis=1).any():
        return None
    if _has_marked_periods(values, [names[k] for k in numeric], kinds[numeric] == "f"):
        return None
    frame = pd.DataFrame(values, copy=False)
    for k, column in texts.items():
        frame.insert(k, -1 - k, column)
    frame.columns = pd.Index(names)
    return frame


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
        count += int(np.count_nonzero(codes == ord(delimiter)))
        if b"\0" in chunk or (b"#" in chunk and (b"\n#" in chunk or chunk.startswith(b"#"))):
            return False
    return count == (shape[0] + 1) * (shape[1] - 1)


def _is_text(column: "pd.Series[Any]") -> bool:
    """Whether a column has a label in every row, with no numbers, totals or notes among them."""
    if column.hasnans:
        return False
    some = set(column.iloc[:: len(column) // _SAMPLED_CELLS + 1].tolist()) | {column.iloc[-1]}
    if not all(isinstance(cell, str) and cells.tidy(cell) == cell for cell in some):
        return False
    if any(cells.is_number(c) or cells.is_missing(c) or cells.is_summary(c) for c in some):
        return False
    return len({bool(readings(cell)) for cell in some}) == 1


def _has_marked_periods(values: Floats, names: list[str], fractional: Mask) -> bool:
    """As a number, the period 1960.10 could not be told from 1960.1."""
    first, second = values[0], values[min(1, len(values) - 1)]
    near_years = fractional & (first >= 1000) & (first < 3000) & (abs(second - first) < 1)
    return any(map(names_periods, itertools.compress(names, fractional))) or any(
        mostly_consecutive(values[:, k]) for k in np.flatnonzero(near_years)
    )
