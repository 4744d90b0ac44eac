"""Rows that are not a run of periods: a cross-section, a pooled panel, or what a filter left."""

from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np
import pandas as pd

from fiml._data.periods import Periods, shown
from fiml._errors import DataError


class _Place(str):
    """A row's label that knows its row, since labels may repeat."""

    row: int


@dataclass(frozen=True, eq=False)
class Rows(Periods):
    """Rows in the order in which they came. Only a model that does not look at time can use them.

    `names` label the results. `keys` are what came nearest to being periods: the same, or a column
    such as the year. Samples and messages go by them. `fault` says why they are not periods.
    """

    names: "pd.Index[Any]" = field(kw_only=True)
    keys: "pd.Index[Any]" = field(kw_only=True)
    fault: str = field(kw_only=True)

    @classmethod
    def of(cls, names: "pd.Index[Any]", keys: "pd.Index[Any]", fault: str) -> "Rows":
        return cls(1, 1, len(names), names=names, keys=keys, fault=fault)

    def label(self, row: int) -> str:
        if not 0 <= row < self.count:
            return f"row {row + 1}"
        if self.keys.is_unique:
            return _text(self.keys[row])
        if not self.names.is_unique:
            return f"row {row + 1}"
        return f"{'row ' * (self.names.dtype.kind in 'iu')}{_text(self.names[row])}"

    def ends(self, first: int, count: int) -> tuple[str, str]:
        start, end = _Place(self.label(first)), _Place(self.label(first + count - 1))
        start.row, end.row = first, first + count - 1
        return start, end

    def index(self, first: int, count: int) -> "pd.Index[Any]":
        return self.names[first : first + count]

    def row(self, label: object, year_means: Literal["first", "last"] | None = None) -> int:
        """Find a row by its label. An end of a sample may fall between labels that are in order."""
        if isinstance(label, _Place):
            return label.row
        keys = self.keys
        ordered = keys.dtype.kind in "iufM" or isinstance(keys, pd.PeriodIndex)
        if not keys.is_unique or (year_means and ordered and not keys.is_monotonic_increasing):
            raise DataError(
                f"The labels of these rows repeat or are out of order, so {label} does not mark a"
                " place among them. Choose the rows with `omit:`, or filter the data."
            )
        try:
            key: Any = float(str(label)) if keys.dtype.kind in "iuf" else label
            if year_means and ordered:
                bound: Any = key if keys.dtype.kind in "iuf" else str(key)
                start, stop = keys.slice_locs(bound, bound)
                return int(start if year_means == "first" else stop - 1)
            found = keys.get_loc(key) if key in keys else keys.map(_text).get_loc(str(key))
            if isinstance(found, int | np.integer):
                return int(found)
        except (KeyError, TypeError, ValueError, pd.errors.InvalidIndexError):
            pass
        raise DataError(
            f"{label} is not the label of a row of these data, which run from"
            f" {self.span(0, self.count)}."
        )


def _text(label: object) -> str:
    return f"({', '.join(map(shown, label))})" if isinstance(label, tuple) else shown(label)
