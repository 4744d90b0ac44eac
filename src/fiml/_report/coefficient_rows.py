"""The figures that a table gives for each parameter."""

from typing import NamedTuple

import numpy as np

from fiml._inference.coefficients import Coefficients
from fiml._report.layout import figure


class CoefficientRow(NamedTuple):
    value: float
    error: float
    tvalue: float
    pvalue: float

    def cells(self, digits: int, held: str = "0") -> list[str]:
        """`held` stands in the place of a standard error of zero."""
        cells = [figure(self.value, digits), figure(self.error, digits) if self.error else held]
        if np.isnan(self.tvalue):
            return [*cells, "", ""]
        pvalue = "<0.0001" if self.pvalue < 5e-5 else f"{self.pvalue:.4f}"
        return [*cells, f"{self.tvalue:.2f}", pvalue]


def headings(statistic: str) -> list[str]:
    return ["Estimate", "Std. error", statistic, f"P>|{statistic}|"]


def by_name(found: Coefficients) -> dict[str, CoefficientRow]:
    rows = np.column_stack([found.values, found.errors, found.tvalues, found.pvalues]).tolist()
    return {name: CoefficientRow(*row) for name, row in zip(found.names, rows, strict=True)}
