"""The clusters of cov="cluster": which rows of the data belong together."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from fiml._data.periods import Periods
from fiml._data.table import Table
from fiml._errors import DataError, counted
from fiml._system.span import Span
from fiml._types import Data, Floats, Mask

_NO_LABEL = -1


@dataclass(frozen=True, eq=False)
class Clusters:
    """`codes` number the clusters from zero. There is one for each row of the table, and it is
    negative where the label is missing. `name` is that of the column, if the labels had one."""

    name: str
    codes: NDArray[np.intp]

    @classmethod
    def of(cls, groups: Any, table: Table, data: Data) -> "Clusters":
        """From the keyword `groups`, and the user's data with the table that was made of them."""
        name = groups if isinstance(groups, str) else getattr(groups, "name", None)
        if isinstance(groups, list | tuple):
            if len(groups) < table.periods.count and all(isinstance(one, str) for one in groups):
                raise DataError(
                    "groups must be the name of one column, or have one value for each of the"
                    f" {table.periods.count} rows of the data. Clustering is in one way only."
                )
            groups = pd.Series(groups, dtype=object).to_numpy()  # NumPy would make NaN into text.
        try:
            codes, labels = pd.factorize(table.column(data, groups, "groups"))
        except TypeError:
            raise DataError("groups must hold labels, such as numbers or names.") from None
        blank = [k for k, one in enumerate(labels) if isinstance(one, str) and not one.strip()]
        codes[np.isin(codes, blank)] = _NO_LABEL
        return cls(name if isinstance(name, str) else "", codes)

    def numbers(self, rows: int) -> bool:
        """Whether the codes could be those of a table with so many rows."""
        return self.codes.shape == (rows,) and self.codes.max() < rows

    def unlabelled(self, rows: int) -> Mask:
        """Which of the first so many rows have no label."""
        return self._in_span(Span(0, rows)) < 0

    def require_labels(self, used: Mask, span: Span, periods: Periods) -> None:
        lacking = np.flatnonzero(used & (self._in_span(span) < 0))
        if len(lacking):
            others = f" and {counted(len(lacking) - 1, 'other row')}" if len(lacking) > 1 else ""
            raise DataError(
                f"{self.name or 'groups'} has no label in"
                f" {periods.label(span.first + int(lacking[0]))}{others}, so the cluster is not"
                ' known. Supply the labels, or leave such rows out with missing="drop".'
            )

    def count(self, used: Mask, span: Span) -> int:
        """The number of clusters among the rows of a span that are `used`."""
        return int(np.count_nonzero(np.bincount(self._in_span(span)[used])))

    def sums(self, terms: Floats, span: Span) -> Floats:
        """Add up terms [n, period] within each cluster. They must be zero where there is none."""
        codes = np.maximum(self._in_span(span), 0)
        sums = np.empty((len(terms), codes.max() + 1))
        for total, row in zip(sums, terms, strict=True):
            total[:] = np.bincount(codes, row)
        return sums

    def _in_span(self, span: Span) -> NDArray[np.intp]:
        """The codes of some rows. Those past the end of the data have no label."""
        codes = self.codes[span.rows]
        return np.pad(codes, (0, span.length - len(codes)), constant_values=_NO_LABEL)
