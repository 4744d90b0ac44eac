"""Values to try for parameters that enter nonlinearly and have no starting value."""

import functools

import numpy as np

from fiml._core.recursion import Extremes
from fiml._types import Floats

_NEAR_ONE = (0.5, 0.1, 0.9, -0.5, 1.5, 0.01, -0.1, -1.5, 3.0, 1e-3)
GENERAL = (*_NEAR_ONE, -0.01, 10.0, -10.0, 1e-5, 100.0, -100.0)
# For the coefficients of a denominator, in order across the stable region.
STABLE = (0.95, 0.8, 0.5, 0.1, -0.4, -0.85)
_MIXTURES = 40
_MOST_FROM_DATA = 200


@functools.cache
def grid(size: int, values: tuple[float, ...]) -> Floats:
    """Points [*, size]: first with all parameters alike, then in seeded mixtures."""
    points = [np.full(size, value) for value in values]
    if size > 1:
        # A denominator of high order is stable only if its coefficients are small.
        points += [np.full(size, value / size) for value in GENERAL[:3]]
        points += list(np.random.default_rng(0).choice(values[: len(_NEAR_ONE)], (_MIXTURES, size)))
    return np.array(points)


def from_data(size: int, ranges: list[Extremes]) -> Floats:
    """Points in which one parameter lies within the range of a series, as a threshold does, and
    the others are rates to suit that range."""
    points = []
    for low, high in ranges:
        if not 0 < high - low < np.inf:
            continue
        for share in (0.5, 0.25, 0.75):
            for k in range(size):
                points.append(np.full(size, 10 / (high - low)))
                points[-1][k] = low + share * (high - low)
    return np.reshape(points[:_MOST_FROM_DATA], (-1, size))
