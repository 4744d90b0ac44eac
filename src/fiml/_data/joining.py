"""The tables of several files are joined on their periods."""

import numpy as np
import pandas as pd

from fiml._data.periods import ADJECTIVES, Periods, periods_of
from fiml._errors import DataError


def join(tables: dict[str, pd.DataFrame]) -> pd.DataFrame:
    """A series that is in two files must be the same wherever both have a value."""
    runs = {name: _periods(name, table) for name, table in tables.items()}
    first_name, first = next(iter(runs.items()))
    for name, run in runs.items():
        if run.frequency != first.frequency:
            raise DataError(
                f"{first_name} is {ADJECTIVES[first.frequency]} and {name} is"
                f" {ADJECTIVES[run.frequency]}, so they cannot be joined. Bring them to one"
                " frequency first, as with pandas' resample."
            )
    start = min(run.first for run in runs.values())
    count = max(run.first + run.count for run in runs.values()) - start
    index = Periods(first.frequency, start, count).index(0, count).rename("period")
    columns: dict[str, pd.Series] = {}
    origin: dict[str, str] = {}
    for name, table in tables.items():
        if table.columns.has_duplicates:
            twice = table.columns[table.columns.duplicated()][0]
            raise DataError(f"{name} has more than one column {twice}.")
        for heading, column in table.reindex(index).items():
            heading = str(heading)
            earlier = columns.setdefault(heading, column)
            origin.setdefault(heading, name)
            differs = np.flatnonzero(earlier.notna() & column.notna() & (earlier != column))
            if len(differs) and "f" in (earlier.dtype.kind, column.dtype.kind):
                k = differs[0]
                raise DataError(
                    f"{heading} in {index[k]} is {earlier.iloc[k]} in {origin[heading]}, but"
                    f" {column.iloc[k]} in {name}. Rename it in one of them."
                )
            columns[heading] = earlier.where(earlier.notna(), column)
    return pd.DataFrame(columns)


def _periods(name: str, table: pd.DataFrame) -> Periods:
    if table.index.name is None:
        raise DataError(f"{name} has no column of distinct periods, so it cannot be joined.")
    try:
        return periods_of(table.index)[0]
    except DataError as error:
        raise DataError(f"{name} cannot be joined. {error}") from None
