"""The standard errors of multipliers, by the delta method."""

import numpy as np

from fiml._estimate.record import Fit
from fiml._solve.multipliers import Multipliers
from fiml._types import Floats

# The step with which the multipliers are differenced, in standard errors of each parameter.
_STEP = 1e-3
# Below this share of a variable's largest multiplier, a change is rounding.
_ROUNDING = 1e-13


def standard_errors(fit: Fit, multipliers: Multipliers) -> Floats:
    """The errors [columns, periods]. They are NaN where a parameter that has none matters."""
    estimate = fit.estimate
    theta = estimate.theta
    values = multipliers.at(theta)
    rounding = _ROUNDING * np.abs(values).max(axis=1, keepdims=True)
    errors = np.sqrt(estimate.covariance.diagonal())
    slopes = np.zeros((*values.shape, len(errors)))
    for j, k in enumerate(np.flatnonzero(estimate.free)):
        size = abs(theta[k]) or 1.0
        if errors[j] == 0:
            continue
        step = np.zeros(len(theta))
        # An estimate may be so precise, or so vague, that its error is no guide to a step.
        step[k] = _STEP * np.clip(np.nan_to_num(errors[j]), 1e-4 * size, size)
        change = multipliers.at(theta + step) - multipliers.at(theta - step)
        slopes[:, :, j] = np.where(np.abs(change) > rounding, change, 0.0) / (2 * step[k])
    variances = np.sum(slopes @ np.nan_to_num(estimate.covariance) * slopes, axis=2)
    variances[slopes[:, :, np.isnan(errors)].any(axis=2)] = np.nan
    return np.asarray(np.sqrt(np.maximum(variances, 0.0)))
