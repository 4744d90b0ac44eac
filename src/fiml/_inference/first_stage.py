"""How well the instruments explain the endogenous regressors."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from fiml._core.linalg import inverse
from fiml._errors import listing, warn
from fiml._estimate.record import Fit
from fiml._estimate.sandwich import Sandwich
from fiml._inference import linearized
from fiml._inference.linearized import Linearized, basis_of, outside, residual
from fiml._types import Floats


class _Strength(NamedTuple):
    """A row of the table."""

    equation: str
    parameter: str
    partial_rsquared: float
    shea_rsquared: float
    fvalue: float
    df: int
    df_denom: int
    pvalue: float
    cragg_donald: float


def strength(fit: Fit) -> pd.DataFrame:
    """A regressor is the derivative of the innovation in a parameter. It is endogenous if the
    instruments do not span it."""
    equations = linearized.instrumented(fit)
    names = fit.system.parameters.independent
    rows = [row for equation in equations for row in _rows(equation, names)]
    table = pd.DataFrame(rows, columns=_Strength._fields).set_index(["equation", "parameter"])
    if not fit.robust:
        return table
    tests = [test for equation in equations for test in _robust_tests(equation, fit.sandwich)]
    table["robust_fvalue"], table["robust_pvalue"] = np.reshape(tests, (-1, 2)).T
    lacking = table.index[table["robust_fvalue"].isna() & (table["df"] > 0)].unique("equation")
    if len(lacking) and fit.sandwich.clusters is not None:
        warn(
            f"There is no robust F for {listing(lacking)}: it needs more clusters than excluded"
            " instruments."
        )
    return table


def _rows(equation: Linearized, names: list[str]) -> list[_Strength]:
    from scipy.special import fdtrc

    basis = equation.instruments
    endogenous = outside(equation.slopes, basis)
    if not endogenous.any():
        return []
    included = basis_of(equation.slopes[~endogenous])
    x = residual(equation.slopes[endogenous], included)
    x /= np.linalg.norm(x, axis=1, keepdims=True)
    explained = x @ basis.T
    partial = np.sum(explained**2, axis=1)
    df = len(basis) - len(included)
    df_denom = equation.count - len(basis)

    def fvalue(rsquared: float) -> float:
        return rsquared / (1 - rsquared) * df_denom / df if df else np.nan

    # This is the least canonical correlation between the regressors and the excluded instruments.
    least = np.linalg.svd(basis_of(x) @ basis.T).S[-1] if df >= len(x) else 0.0
    return [
        _Strength(
            equation=equation.name,
            parameter=names[p],
            partial_rsquared=partial[k],
            shea_rsquared=_own_part(explained, k) / _own_part(x, k),
            fvalue=fvalue(partial[k]),
            df=df,
            df_denom=df_denom,
            pvalue=float(fdtrc(df, df_denom, fvalue(partial[k]))),
            cragg_donald=fvalue(least**2),
        )
        for k, p in enumerate(np.array(equation.parameters)[endogenous])
    ]


def _robust_tests(equation: Linearized, sandwich: Sandwich) -> list[tuple[float, float]]:
    """For each endogenous regressor, the F form of Wald's test that the excluded instruments add
    nothing, and its p-value. The sandwich has the small-sample correction of dof=True."""
    from scipy.special import fdtrc

    basis = equation.instruments
    endogenous = outside(equation.slopes, basis)
    if not endogenous.any():
        return []
    included = basis_of(equation.slopes[~endogenous])
    df = len(basis) - len(included)
    excluded = np.linalg.svd(included @ basis.T).Vh[len(included) :] @ basis
    periods = equation.count
    pieces = sandwich.pieces(equation.kept, equation.span)
    if not 0 < df < pieces:
        return [(np.nan, np.nan)] * int(endogenous.sum())
    inflation = pieces / (pieces - 1) * (periods - 1) / (periods - len(basis))
    df_denom = periods - len(basis) if sandwich.clusters is None else pieces - 1
    tests = []
    for regressor in equation.slopes[endogenous]:
        coefficients = excluded @ regressor
        variance = sandwich.variance(excluded * residual(regressor, basis), equation.span)
        fvalue = float(coefficients @ inverse(variance * inflation) @ coefficients) / df
        tests.append((fvalue, float(fdtrc(df, df_denom, fvalue))))
    return tests


def _own_part(rows: Floats, k: int) -> np.float64:
    """Return the sum of squares of what the other rows leave of row k."""
    return np.float64(np.sum(residual(rows[k], basis_of(np.delete(rows, k, axis=0))) ** 2))
