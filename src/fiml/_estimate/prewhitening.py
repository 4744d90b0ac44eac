"""The variance of a sum of persistent terms (Andrews and Monahan 1992).

Bartlett's weights alone understate it, by more the more persistent the terms are. So each series
first has its own autoregression of order one taken out, and its effect is put back afterwards.
"""

import numpy as np

from fiml._estimate.variances import newey_west, usual_lags
from fiml._types import Floats

# Andrews and Monahan's limit, which keeps the variance finite.
_LARGEST_ROOT = 0.97


def long_run_variance(terms: Floats) -> Floats:
    """The variance of the sum over periods of terms [n, periods] that add up to about zero."""
    _, periods = terms.shape
    past, present = terms[:, :-1], terms[:, 1:]
    roots = np.sum(past * present, axis=1) / np.maximum(np.sum(past**2, axis=1), 1e-300)
    # Least squares understates the root of a series whose mean was estimated (Kendall 1954).
    roots = np.clip(roots + (1 + 3 * roots) / periods, -_LARGEST_ROOT, _LARGEST_ROOT)[:, None]
    white = np.hstack([np.sqrt(1 - roots**2) * terms[:, :1], present - roots * past])
    lags = min(usual_lags(periods), periods - 1)
    return newey_west(white / (1 - roots), lags)
