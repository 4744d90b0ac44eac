"""The covariance matrices of a FIML estimate."""

import numpy as np

from fiml._core.dense import inverse
from fiml._core.qr import orthonormal
from fiml._core.status import Status
from fiml._errors import EstimationError, counted
from fiml._estimate.bound import Bound
from fiml._types import Floats


def covariance(bound: Bound, x: Floats, hessian: Floats, kind: str) -> Floats:
    """`hessian` is that of minus the log likelihood at x."""
    if kind == "hessian" or not len(x):
        return inverse(hessian)
    if kind == "blockwise":
        of_errors = np.isin(bound.free, list(bound.system.error_only))
        return inverse(hessian * (of_errors == of_errors[:, None]))
    if kind == "gls":
        status, _, _, matrix, _ = bound.amemiya()(x, 2)
        return _checked(matrix, status, "Amemiya's matrix")
    status, held, moving, weighted = bound.outer_product().period_scores(x)
    if kind == "sandwich":
        influence = inverse(hessian) @ moving
        return np.asarray(influence @ influence.T)

    # The block of the inverse for the coefficients, when the elements of sigma are parameters too.
    m, periods = weighted.shape
    count = len(x) + m * (m + 1) // 2
    if periods <= count:
        raise EstimationError(
            f'cov="bhhh" needs more observations than parameters, counting the elements of sigma:'
            f" there are {counted(periods, 'observation')} and {count} parameters."
        )
    i, j = np.tril_indices(m)
    products = weighted[i] * weighted[j]
    basis = orthonormal(products - products.mean(axis=1, keepdims=True))
    scores = held - held @ basis.T @ basis
    return _checked(scores @ scores.T, status, "The outer product of the scores")


def _checked(matrix: Floats, status: int, name: str) -> Floats:
    result = inverse(matrix)
    if status != Status.OK or np.isnan(result).any():
        raise EstimationError(f"{name} is singular at the estimates. Use another `cov`.")
    return result
