"""How well the instruments explain the endogenous regressors."""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from fiml._inference import linearized
from fiml._inference.linearized import basis_of, outside, residual

if TYPE_CHECKING:
    from fiml._results import Results

_COLUMNS = [
    "partial_rsquared",
    "shea_rsquared",
    "fvalue",
    "df",
    "df_denom",
    "pvalue",
    "cragg_donald",
]


def strength(fit: "Results") -> pd.DataFrame:
    """A regressor is the derivative of the innovation in a parameter. It is endogenous if the
    instruments do not span it."""
    from scipy.special import fdtrc

    names, rows = fit._data.system.parameters, []
    for one in linearized.instrumented(fit):
        basis = one.instruments
        endogenous = outside(one.slopes, basis)
        if not endogenous.any():
            continue
        included = basis_of(one.slopes[~endogenous])
        x = residual(one.slopes[endogenous], included)
        x /= np.linalg.norm(x, axis=1, keepdims=True)
        explained = x @ basis.T
        df, df_denom = len(basis) - len(included), one.span[1] - len(basis)
        partial = np.sum(explained**2, axis=1)
        # The least canonical correlation between the regressors and the excluded instruments.
        least = np.linalg.svd(basis_of(x) @ basis.T)[1][-1] ** 2 if df >= len(x) else 0.0
        for k, p in enumerate(np.array(one.parameters)[endogenous]):
            own, fitted = (
                np.sum(residual(v[k], basis_of(np.delete(v, k, axis=0))) ** 2)
                for v in (x, explained)
            )
            f, weakest = (
                r / (1 - r) * df_denom / df if df else np.nan for r in (partial[k], least)
            )
            figures = partial[k], fitted / own, f, df, df_denom, fdtrc(df, df_denom, f), weakest
            rows.append((one.name, names[p], *figures))
    keys = ["equation", "parameter"]
    return pd.DataFrame(rows, columns=[*keys, *_COLUMNS]).set_index(keys)
