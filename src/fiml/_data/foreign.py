"""The files of other programs: workbooks, Stata, Parquet and gretl."""

import contextlib
import io
import re
import warnings
from collections.abc import Iterator
from xml.etree import ElementTree

import numpy as np
import pandas as pd

from fiml._data import cells
from fiml._data.grid import Row
from fiml._data.periods import Periods
from fiml._errors import DataError, DataWarning, listing, warn

_EXTRAS = {"spreadsheet": "excel", "Parquet": "parquet"}


@contextlib.contextmanager
def _reading(kind: str) -> Iterator[None]:
    try:
        # The readers' warnings are about styles and labels, which are not read.
        with warnings.catch_warnings(action="ignore"):
            yield
    except ImportError as error:
        raise DataError(
            f"Reading it needs a package that is not installed (the `{_EXTRAS[kind]}` extra has"
            f" it): {error}"
        ) from None
    except DataError:
        raise
    except Exception as error:  # These readers raise many kinds of error on a damaged file.
        raise DataError(f"It cannot be read as a {kind} file: {error}") from None


def _widened(frame: pd.DataFrame) -> pd.DataFrame:
    single = frame.select_dtypes("float32")
    return frame.assign(**{name: cells.widen(single[name].to_numpy()) for name in single.columns})


def stata(raw: bytes) -> pd.DataFrame:
    with _reading("Stata"):
        return _widened(pd.read_stata(io.BytesIO(raw), convert_categoricals=False))


def parquet(raw: bytes) -> pd.DataFrame:
    with _reading("Parquet"):
        frame = pd.read_parquet(io.BytesIO(raw))
        counts_rows = frame.index.names == [None] and isinstance(frame.index, pd.RangeIndex)
        return _widened(frame if counts_rows else frame.reset_index()).rename(columns=str)


def workbook_rows(raw: bytes, sheet: str | int) -> list[Row]:
    """The cells of one sheet. The others are read only if the first holds no table."""
    with _reading("spreadsheet"), pd.ExcelFile(io.BytesIO(raw)) as book:
        names = [str(name) for name in book.sheet_names]
        numbered = {str(k): name for k, name in enumerate(names)}
        if isinstance(sheet, int) or sheet not in names:
            chosen = numbered.get(str(sheet), str(sheet))
        else:
            chosen = sheet
        if chosen not in names:
            raise DataError(f"It has no sheet {sheet}. Its sheets are {listing(names)}.")
        rows = _rows(book, chosen)
        tables = {}
        if sheet == 0 and not _has_numbers(rows):
            others = {name: _rows(book, name) for name in names[1:]}
            tables = {name: rows for name, rows in others.items() if _has_numbers(rows)}
    if len(tables) > 1:
        raise DataError(
            f"Its first sheet holds no table. Choose among {listing(tables)} with sheet= (on the"
            " command line, --sheet)."
        )
    for name, table in tables.items():
        warn(f"The first sheet holds no table, so sheet {name} was read.", DataWarning)
        return table
    return rows


def _rows(book: pd.ExcelFile, name: str) -> list[Row]:
    frame = pd.read_excel(book, name, header=None, dtype=object, na_filter=False)
    # A cell that holds one of a spreadsheet's errors comes as NaN.
    values = np.where(frame.isna().to_numpy(), "#N/A", frame.to_numpy())
    return [
        Row(line, list(map(cells.tidy_any, row))) for line, row in enumerate(values.tolist(), 1)
    ]


def _has_numbers(rows: list[Row]) -> bool:
    numeric = (row for row in rows if any(map(cells.is_number, row.cells)))
    return len(list(zip(range(3), numeric, strict=False))) == 3


def gretl(raw: bytes) -> pd.DataFrame:
    """A .gdt file has a line of values for each observation, and its calendar in its heading."""
    with _reading("gretl"):
        root = ElementTree.fromstring(raw)
        if root.get("binary", "false") != "false":
            raise DataError("Its numbers are in another file. Save it from gretl as .gdt.")
        names = [variable.attrib["name"] for variable in root.iterfind("variables/variable")]
        observations = root.findall("observations/obs")
        values = [cells.to_numbers((obs.text or "").split(), ".") for obs in observations]
        frame = pd.DataFrame(np.array(values, dtype=float), columns=names)
        kind = root.get("type", "")
        frequency = root.get("frequency", "1")
        start = re.fullmatch(r"(\d+)(?:[:.](\d+))?", root.get("startobs", "1"))
        if kind == "time-series" and frequency in ("1", "4", "12") and start:
            first = int(start[1]) * int(frequency) + int(start[2] or 1) - 1
            periods = Periods(int(frequency), first, len(frame))
            return frame.set_axis(periods.index(0, len(frame)).rename("period"))
        if kind.startswith("stacked") and "unit" not in names:
            run, place = np.divmod(np.arange(len(frame)), int(frequency))
            frame["unit"] = 1.0 + (run if kind == "stacked-time-series" else place)
        return frame
