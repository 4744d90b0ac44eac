"""Keeps far outliers out of the least-squares steps that absolute deviations rest on."""

from collections.abc import Sequence

import numpy as np

from fiml._estimate.least_absolute import least_absolute
from fiml._system.dataset import Dataset
from fiml._types import Floats, Mask

# A value is far if it lies so many times the width of its series' middle part from the median.
_FAR_VALUE = 10.0
# A residual is far if it is so many times the median one: 20 standard deviations, if normal.
_FAR_RESIDUAL = 30.0
# So many residuals are needed to say what is usual.
_FEWEST = 8


def pulled_in(data: Dataset, names: Sequence[str]) -> Dataset | None:
    """The data with the far values of these series moved to the ends of the others' range.

    It is None if there are no such values.
    """
    changed = {}
    for name in names:
        if name not in data.table.row:
            continue
        values = data.series(name)
        present = values[np.isfinite(values)]
        if len(present) < _FEWEST:
            continue
        low, middle, high = np.percentile(present, [25, 50, 75])
        near = present[np.abs(present - middle) <= _FAR_VALUE * (high - low)]
        if high > low and len(near) < len(present):
            changed[name] = np.clip(values, near.min(), near.max())
    if not changed:
        return None
    tamed = Dataset(data.weighted(None).system, data.table.with_series(changed))
    return tamed.starting(data.moving_average_starts).weighted(data.weighting)


def far_from_first_stage(variables: Floats, basis: Floats) -> Mask:
    """The periods in which any of the variables [n, periods] is far from its median regression on
    the instruments, whose orthonormal `basis` is [rank, periods]."""
    far = np.zeros(basis.shape[1], dtype=bool)
    used = np.abs(basis).max(axis=0) > 1e-14
    for values in variables:
        size = np.median(np.abs(values[used]))
        residuals = np.abs(values + least_absolute(basis.T, values) @ basis)
        # As many residuals are zero as there are instruments.
        others = np.sort(residuals[used])[len(basis) :]
        if len(others) >= _FEWEST and np.median(others) > 1e-9 * size:
            far |= residuals > _FAR_RESIDUAL * np.median(others)
    return far


def overbearing(slopes: Floats) -> int | None:
    """A period in which some regressor [n, periods] lies further from its median than in all
    others together. The fit then passes through that period, whatever the others say.

    Dummy variables are meant to do that, and do not count.
    """
    for values in slopes:
        distances = np.abs(values - np.median(values))
        varies = np.count_nonzero(distances) >= max(len(values) // 2, _FEWEST)
        # A pulse that dies away is no outlier, and there the next distance is near the largest.
        ordered = np.sort(distances)
        if varies and ordered[-1] > max(ordered[:-1].sum(), _FAR_VALUE * ordered[-2]):
            return int(np.argmax(distances))
    return None
