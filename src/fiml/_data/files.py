"""Data files, read as people download and save them."""

import io
import os
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import pandas as pd

from fiml._data import archives, clean, foreign, reshaping
from fiml._data.choices import Choices
from fiml._data.dating import periods_or_rows
from fiml._data.delimited import text_rows
from fiml._data.grid import Row, frame_of
from fiml._data.joining import join
from fiml._data.labels import readings
from fiml._data.periods import mostly_consecutive
from fiml._data.rows import Rows
from fiml._data.text import FileName, decode, read_bytes
from fiml._errors import DataError, DataWarning, choose, warn

# So many rows at each end of a table are examined for labels that are not periods.
_ENDS = 10
_WORKBOOKS = (archives.ZIP, b"\xd0\xcf\x11\xe0")


def read_data(
    path: FileName | Sequence[FileName],
    *others: FileName,
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | int = 0,
    select: Mapping[str, Any] | None = None,
    frequency: str | None = None,
) -> pd.DataFrame:
    """Read data into a table with a column for each series and a row for each period.

    Parameters
    ----------
    path, *others
        A file, or several, which are joined on their periods. Each is delimited text (CSV, TSV),
        Excel, Stata, Parquet or gretl, and may be packed as .gz or .zip. Its periods may run down
        or across the page, or it may be a long table with one value in each row.
    decimal, encoding
        The decimal mark, "." or ",", and the encoding of text. They are found from the file unless
        they are given.
    sheet
        The name of a workbook's sheet or its number from 0, or the name of a file in an archive.
    select
        The rows to keep, by the values in their columns of labels, such as {"geo": "DE"}. A value
        may be a list.
    frequency
        "Y", "Q" or "M", for a file that holds several.

    Returns
    -------
    pandas.DataFrame
        The periods are its index: whole numbers for years and plain counts, and a `PeriodIndex`
        for quarters and months. Rows with no periods are numbered from 1, as are those of a pooled
        panel, whose columns are all kept. Labels that merely skip are the index.

    Raises
    ------
    DataError
        If a file cannot be read, or holds a choice that the options have not made.

    Examples
    --------
    >>> import fiml, pathlib
    >>> _ = pathlib.Path("wide.csv").write_text("series,2001,2002,2003\\ngdp,10,11,12.5\\n")
    >>> fiml.read_data("wide.csv")["gdp"].to_dict()
    {2001: 10.0, 2002: 11.0, 2003: 12.5}
    """
    if decimal is not None:
        choose("decimal", decimal, [".", ","])
    paths: list[Any] = [*path, *others] if isinstance(path, list | tuple) else [path, *others]
    if not paths:
        raise DataError("No file of data is named.")
    reader = _Reader(decimal, encoding, sheet, Choices(select, frequency), alone=len(paths) == 1)
    tables = {str(one): reader.read(one) for one in paths}
    reader.choices.require_all_met()
    return tables[str(paths[0])] if len(tables) == 1 else join(tables)


class _Reader(NamedTuple):
    """The options of `read_data`. A file that is not `alone` need not use them all."""

    decimal: str | None
    encoding: str | None
    sheet: str | int
    choices: Choices
    alone: bool

    def read(self, path: FileName) -> pd.DataFrame:
        frame = self._clean_file(path)
        raw = read_bytes(path, DataError) if frame is None else b""
        try:
            if frame is None:
                frame = self._frame(archives.unpacked(raw, os.fspath(path), self.sheet))
            return self._indexed(frame)
        except DataError as error:
            raise DataError(f"{path}: {error}") from None

    def _clean_file(self, path: FileName) -> pd.DataFrame | None:
        """A clean file is read from the disk, so that its text is never all in memory."""
        plain = self.encoding is None and self.sheet == 0 and isinstance(path, str | os.PathLike)
        try:
            if plain and os.path.isfile(name := os.path.expanduser(path)):
                with open(name, "rb") as file:
                    return clean.read(file, self.decimal)
        except OSError:
            pass  # The general reader says why.
        return None

    def _frame(self, content: archives.Content) -> pd.DataFrame:
        raw = content.raw
        sheet = 0 if content.chosen else self.sheet
        unused = {"decimal": self.decimal, "encoding": self.encoding, "sheet": sheet}
        if content.name.lower().endswith(".dta") or raw.startswith(b"<stata_dta>"):
            self._warn_unused("a Stata file", unused)
            return foreign.stata(raw)
        if raw.startswith(b"PAR1") and (b"\0" in raw or raw.endswith(b"PAR1")):
            self._warn_unused("a Parquet file", unused)
            return foreign.parquet(raw)
        if b"<gretldata" in raw[:500]:
            self._warn_unused("a gretl file", unused)
            return foreign.gretl(raw)
        if raw.startswith(_WORKBOOKS):
            self._warn_unused("a workbook", {"encoding": self.encoding})
            return self._from_cells(foreign.workbook_rows(raw, sheet), "")
        self._warn_unused("a text file", {"sheet": sheet})
        text = decode(raw, "It", DataError, self.encoding)
        frame = clean.read(io.BytesIO(text.encode(errors="replace")), self.decimal)
        return self._from_cells(*text_rows(text)) if frame is None else frame

    def _warn_unused(self, kind: str, options: Mapping[str, str | int | None]) -> None:
        for name, value in options.items():
            if value and self.alone:
                warn(f"{name}={value!r} has no effect, since this is {kind}.", DataWarning)

    def _from_cells(self, rows: list[Row], delimiter: str) -> pd.DataFrame:
        turned = reshaping.across(rows, self.decimal, delimiter, self.choices)
        return frame_of(rows, self.decimal, delimiter) if turned is None else turned

    def _one_row_for_each_period(self, frame: pd.DataFrame) -> pd.DataFrame:
        """Keep the rows that are chosen, and give each series of a long table a column."""
        if not (selected := self.choices.rows(frame)).all():
            frame = frame[selected]
        time = reshaping.find_time(frame)
        if time is None:
            return frame
        if time.labels.dtype.kind == "O" and not (kept := self.choices.periods(time.labels)).all():
            frame = frame[kept]
            time = time._replace(labels=time.labels[kept])
        value = reshaping.value_column(frame)
        names = None if value is None else reshaping.names_in_long(frame, time, value)
        if value is None or names is None:
            return frame
        if time.labels.is_unique and names.nunique() == 1 and self.alone and selected.all():
            # The columns of a single series are usable as they stand, so they stay.
            return frame.assign(**dict.fromkeys({names.iloc[0]} - {*frame}, frame[value]))
        return reshaping.pivoted(time, names, frame[value])

    def _indexed(self, frame: pd.DataFrame) -> pd.DataFrame:
        """Make the periods the index, if the file has not said what they are."""
        if frame.index.name is None:
            frame = self._one_row_for_each_period(frame)
            frame.index = pd.RangeIndex(1, len(frame) + 1)
        periods, order, used = periods_or_rows(frame)
        if isinstance(periods, Rows) and used and _has_a_stray_label(periods.keys):
            raise DataError(periods.fault)
        dated = not isinstance(periods, Rows) and bool(used or frame.index.name)
        self.choices.require_frequency(periods.frequency if dated else None)
        if isinstance(periods, Rows) and (len(used) != 1 or not periods.keys.is_unique):
            return frame
        name = frame.columns[used[0]] if len(used) == 1 and frame.columns[used[0]] else "period"
        frame = frame.iloc[:, [k for k in range(frame.shape[1]) if k not in used]]
        if order is not None:
            frame = frame.iloc[order]
        if isinstance(periods, Rows):
            return frame.set_axis(periods.keys.rename(name))
        if not dated and not self.alone:
            return frame
        return frame.set_axis(replace(periods, dates=None).index(0, periods.count).rename(name))


def _has_a_stray_label(labels: "pd.Index[Any]") -> bool:
    """Among periods in sequence, a row with another label is no observation."""
    if labels.dtype.kind != "O" or len(labels) == 0:
        return False
    ends = [*labels[:_ENDS], *labels[-_ENDS:]]
    stray = any(isinstance(label, str) and label and not readings(label) for label in ends)
    return stray and any(map(readings, ends)) and mostly_consecutive(labels)
