"""The covariance matrices of a FIML estimate (Calzolari and Panattoni 1985, section 2)."""

import numpy as np

from fiml._core.base import Status
from fiml._core.linalg import inverse, orthonormal
from fiml._errors import EstimationError, counted
from fiml._estimate.request import ROBUST_COVARIANCES
from fiml._estimate.sample_likelihood import SampleLikelihood
from fiml._estimate.sandwich import Sandwich
from fiml._types import Floats


def covariance(
    likelihood: SampleLikelihood, x: Floats, hessian: Floats, kind: str, sandwich: Sandwich
) -> Floats:
    """`hessian` is that of minus the log likelihood at x."""
    if kind == "hessian" or not len(x):
        return inverse(hessian)
    if kind == "blockwise":
        of_errors = np.isin(likelihood.places, list(likelihood.system.residuals.error_only))
        return inverse(hessian * (of_errors == of_errors[:, None]))
    if kind == "gls":
        amemiya = likelihood.amemiya()(x, 2)
        return _checked_inverse(amemiya.hessian, amemiya.status, "Amemiya's matrix")
    status, held, moving, weighted = likelihood.outer_product().period_scores(x)
    if kind in ROBUST_COVARIANCES:
        return sandwich.covariance(inverse(hessian) @ moving)
    kept = likelihood.data.kept(likelihood.span)
    scores = _net_of_sigma(held[:, kept], weighted[:, kept], likelihood.diagonal)
    return _checked_inverse(scores @ scores.T, status, "The outer product of the scores")


def _net_of_sigma(scores: Floats, weighted: Floats, diagonal: bool) -> Floats:
    """The coefficients' scores, less their projection on those of the elements of sigma.

    `weighted` are the innovations times the inverse of sigma.
    """
    equations, periods = weighted.shape
    i, j = np.diag_indices(equations) if diagonal else np.tril_indices(equations)
    count = len(scores) + len(i)
    if periods <= count:
        raise EstimationError(
            f'cov="bhhh" needs more observations than parameters, counting the elements of sigma:'
            f" there are {counted(periods, 'observation')} and {count} parameters."
        )
    products = weighted[i] * weighted[j]
    basis = orthonormal(products - products.mean(axis=1, keepdims=True))
    return np.asarray(scores - scores @ basis.T @ basis)


def _checked_inverse(matrix: Floats, status: int, name: str) -> Floats:
    result = inverse(matrix)
    if status != Status.OK or np.isnan(result).any():
        raise EstimationError(f"{name} is singular at the estimates. Use another `cov`.")
    return result
