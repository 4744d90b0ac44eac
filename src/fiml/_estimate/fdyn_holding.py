"""Finds the coefficients of error processes that FDYN's criterion can barely see.

A solution has no innovations, so an error process acts on it only through the errors before its
first period, and they die away. A solution of the whole sample meets one set of them, however long
the sample is. A forecast k periods ahead meets a new set in each period, but an AR(1) coefficient
only as its k-th power, and a moving average of lower order not at all.
"""

import numpy as np

from fiml._core.base import Status
from fiml._estimate.fdyn_criterion import Tracking, one_step_information
from fiml._estimate.sample_likelihood import SampleLikelihood
from fiml._symbolic.graph import parameters_in
from fiml._types import Floats, Mask

# A coefficient is barely seen with less than this share of the likelihood's information on it.
_FAINT = 0.05
# That is asked at the start, and also this many standard errors nearer to zero.
_MARGIN = 2.0


def barely_seen(tracking: Tracking, likelihood: SampleLikelihood) -> list[int]:
    """Their places in theta, of those that are free. With shrinkage, the likelihood sees all."""
    system = likelihood.system
    residuals = system.residuals
    structural = parameters_in(*residuals.errors, *residuals.identities)
    names = system.parameters.independent
    of_errors = np.array([names[p] not in structural for p in likelihood.places], dtype=bool)
    horizon = tracking.scenario.horizon
    if horizon == 1 or tracking.shrinkage or not of_errors.any():
        return []
    if horizon:
        of_errors &= _faint(tracking, likelihood, of_errors)
    return [int(p) for p in likelihood.places[of_errors]]


def _faint(tracking: Tracking, likelihood: SampleLikelihood, of_errors: Mask) -> Mask:
    criterion = tracking.criterion(likelihood)

    def information(x: Floats) -> Floats:
        if criterion(x, 1).status != Status.OK:
            return np.full(len(x), np.inf)  # Nothing is held on account of such a point.
        return np.diag(criterion.information())

    x = likelihood.theta[likelihood.free]
    at_start = information(x)
    reach = np.minimum(_MARGIN / np.sqrt(at_start), np.abs(x))
    nearer_zero = information(np.where(of_errors, x - np.sign(x) * reach, x))
    least = np.minimum(at_start, nearer_zero)
    return np.asarray(least < _FAINT * np.diag(one_step_information(likelihood, x)))
