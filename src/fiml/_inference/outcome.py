"""What a test returns."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

# The row for the whole system. No equation can have this name.
JOINT = "all equations"


@dataclass(frozen=True, repr=False)
class HypothesisTest:
    """The outcome of `Results.wald_test`, `compare_lr_test` or `test_diagonal`.

    Attributes
    ----------
    name : str
        Which test it is.
    statistic : float
        It is chi-squared or, if `df_denom` is not None, F.
    df : int
        Its degrees of freedom.
    df_denom : float or None
        Those of the denominator of an F.

    Examples
    --------
    >>> import fiml
    >>> model = fiml.Model("parameters a b\\nequation e: y = a + b*x")
    >>> data = {"y": [1, 3, 2, 5, 6, 6], "x": [1, 2, 3, 4, 5, 6]}
    >>> test = model.fit(data).wald_test("b = 1")
    >>> test.df, round(test.pvalue, 3)
    (1, 0.746)
    """

    __module__ = "fiml"

    name: str
    statistic: float
    df: int
    df_denom: float | None = None

    @property
    def pvalue(self) -> float:
        """The chance of so large a statistic, if the hypothesis is true."""
        from scipy.special import chdtrc, fdtrc

        if self.df_denom is None:
            return float(chdtrc(self.df, self.statistic))
        return float(fdtrc(self.df, self.df_denom, self.statistic))

    def __repr__(self) -> str:
        law = f"chi2({self.df})" if self.df_denom is None else f"F({self.df}, {self.df_denom:g})"
        p = "< 0.0001" if self.pvalue < 1e-4 else f"= {self.pvalue:.4f}"
        return f"{self.name}: {law} = {self.statistic:.4f}, p {p}"


class ChiSquared(NamedTuple):
    """A row of a table of tests. Without degrees of freedom, there is nothing to test."""

    statistic: float
    df: int


def chi_squared(rows: Mapping[str, ChiSquared]) -> pd.DataFrame:
    from scipy.special import chdtrc

    df = np.array([max(row.df, 0) for row in rows.values()])
    statistic = np.where(df > 0, [max(row.statistic, 0.0) for row in rows.values()], np.nan)
    return pd.DataFrame(
        {"statistic": statistic, "df": df, "pvalue": chdtrc(df, statistic)},
        index=pd.Index(list(rows), name="equation"),
    )
