"""The linear programme of least absolute deviations, accurate however far an outlier lies.

Only the sign of a large residual bears on the solution. So the programme is posed in units of the
median residual, with the largest ones cut down, and is posed again if one of those changes sign.
"""

import numpy as np

from fiml._core.base import stop_if_cancelled
from fiml._errors import EstimationError
from fiml._types import Floats

# Residuals are cut down to so many units.
_CUT = 1e4


def typical(residuals: Floats) -> float:
    """The median size of the residuals that are not zero, or one if all are."""
    sizes = np.abs(residuals[residuals != 0])
    return float(np.median(sizes)) if len(sizes) else 1.0


def least_absolute(slopes: Floats, residuals: Floats, box: float = np.inf) -> Floats:
    """The step s, with no element beyond `box`, that minimizes the sum of |residuals + slopes s|.

    The columns of `slopes` [periods, n] should be of like size.
    """
    unit = typical(residuals)
    while True:
        stop_if_cancelled()
        cut = np.clip(residuals / unit, -_CUT, _CUT)
        step = _solve_dual(slopes, cut, box / unit)
        crossed = (np.abs(cut) == _CUT) & ((cut + slopes @ step) * np.sign(cut) < 1.0)
        if not crossed.any():
            return step * unit
        unit = float(np.abs(residuals[crossed]).min()) * 10 / _CUT


def _solve_dual(slopes: Floats, residuals: Floats, box: float) -> Floats:
    """The dual programme has only one constraint for each parameter."""
    from scipy.optimize import linprog

    periods, n = slopes.shape
    slack = np.hstack([-np.eye(n), np.eye(n)]) if box < 1e15 else np.empty((n, 0))
    solved = linprog(
        np.r_[-residuals, np.full(slack.shape[1], box)],
        A_eq=np.hstack([slopes.T, slack]),
        b_eq=np.zeros(n),
        bounds=[(-1.0, 1.0)] * periods + [(0.0, np.inf)] * slack.shape[1],
    )
    if not solved.success:
        raise EstimationError(
            f"The linear programme for absolute deviations failed: {solved.message}"
        )
    return np.asarray(solved["eqlin"]["marginals"])
