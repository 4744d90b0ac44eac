"""Data files, read as people save them."""

import io
import warnings
from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd

from fiml._data import cells
from fiml._data.dating import periods_or_rows
from fiml._data.delimited import text_rows
from fiml._data.grid import Row, frame_of
from fiml._data.rows import Rows
from fiml._data.text import FileName, decode, read_bytes
from fiml._errors import DataError, DataWarning, choose, listing, warn


def read_data(
    path: FileName,
    *,
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | int = 0,
) -> pd.DataFrame:
    """Read a table with a column for each series and a row for each period.

    The file is delimited text (CSV, TSV), Excel or Stata. The periods, from one column or from
    year and quarter (or month) columns, become the index: whole numbers for years and plain
    counts, a `PeriodIndex` for quarters and months. Rows with no periods are numbered from 1, as
    are those of a pooled panel, whose columns are all kept. Labels that merely skip are the index.

    `decimal` ("." or ",") and `encoding` are found from the file unless they are given. `sheet`
    names a sheet of a workbook, or numbers it from 0.
    """
    if decimal is not None:
        choose("decimal", decimal, [".", ","])
    raw = read_bytes(path, DataError)
    try:
        if Path(path).suffix.lower() == ".dta" or raw.startswith(b"<stata_dta>"):
            _warn_unused("a Stata file", decimal=decimal, encoding=encoding, sheet=sheet)
            frame = _stata(raw)
        elif raw.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
            _warn_unused("a workbook", encoding=encoding)
            frame = _workbook(raw, sheet, decimal)
        else:
            _warn_unused("a text file", sheet=sheet)
            rows, delimiter = text_rows(decode(raw, "It", DataError, encoding))
            frame = frame_of(rows, decimal, delimiter)
        return _indexed(frame)
    except DataError as error:
        raise DataError(f"{path}: {error}") from None


def _warn_unused(kind: str, **options: str | int | None) -> None:
    for name, value in options.items():
        if value:
            warn(f"{name}={value!r} has no effect, since this is {kind}.", DataWarning)


def _foreign(reader: Any, kind: str, raw: bytes, **options: Any) -> Any:
    try:
        # Their warnings are about styles and labels, which are not read.
        with warnings.catch_warnings(action="ignore"):
            return reader(io.BytesIO(raw), **options)
    except ImportError as error:
        raise DataError(
            f"Reading it needs a package that is not installed (.xlsx needs the `excel`"
            f" extra): {error}"
        ) from None
    except Exception as error:  # These readers raise many kinds of error on a damaged file.
        raise DataError(f"It cannot be read as a {kind} file: {error}") from None


def _stata(raw: bytes) -> pd.DataFrame:
    frame: pd.DataFrame = _foreign(pd.read_stata, "Stata", raw, convert_categoricals=False)
    single = frame.select_dtypes("float32")
    return frame.assign(**{name: cells.widen(single[name].to_numpy()) for name in single.columns})


def _workbook(raw: bytes, sheet: str | int, decimal: str | None) -> pd.DataFrame:
    sheets: dict[str, pd.DataFrame] = _foreign(
        pd.read_excel,
        "spreadsheet",
        raw,
        sheet_name=None,
        header=None,
        dtype=object,
        na_filter=False,
    )

    def has_numbers(name: str) -> bool:
        numeric = (any(map(cells.is_number, row)) for row in sheets[name].to_numpy().tolist())
        return sum(numeric) > 2

    names = {str(k): name for k, name in enumerate(sheets)} | {name: name for name in sheets}
    chosen: str | None
    if isinstance(sheet, int) and 0 <= sheet < len(sheets):
        chosen = list(sheets)[sheet]
    else:
        chosen = names.get(str(sheet))
    if chosen is None:
        raise DataError(f"It has no sheet {sheet}. Its sheets are {listing(sheets)}.")
    if sheet == 0 and not has_numbers(chosen) and (others := list(filter(has_numbers, sheets))):
        if len(others) > 1:
            raise DataError(
                f"Its first sheet holds no table. Choose among {listing(others)} with sheet= (on"
                " the command line, --sheet)."
            )
        warn(f"The first sheet holds no table, so sheet {others[0]} was read.", DataWarning)
        chosen = others[0]
    rows = [
        Row(line, ["#N/A" if pd.isna(cell) else cells.tidy_any(cell) for cell in row])
        for line, row in enumerate(sheets[chosen].to_numpy().tolist(), 1)
    ]
    return frame_of(rows, decimal, "")


def _indexed(frame: pd.DataFrame) -> pd.DataFrame:
    frame.index = pd.RangeIndex(1, len(frame) + 1)
    periods, order, used = periods_or_rows(frame)
    if isinstance(periods, Rows) and (len(used) != 1 or not periods.keys.is_unique):
        return frame
    name = frame.columns[used[0]] if len(used) == 1 and frame.columns[used[0]] else "period"
    frame = frame.iloc[:, [k for k in range(frame.shape[1]) if k not in used]]
    if order is not None:
        frame = frame.iloc[order]
    if isinstance(periods, Rows):
        return frame.set_axis(periods.keys.rename(name))
    return frame.set_axis(replace(periods, dates=None).index(0, periods.count).rename(name))
