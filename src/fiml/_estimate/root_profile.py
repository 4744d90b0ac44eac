"""The minima of least squares or 2SLS along the root of a first-order autoregression.

Given the root, the equation is linear, so this is the scan of Hildreth and Lu. It is cheap enough
for every fit. It also passes through a root of one, where an optimizer cannot: the intercept goes
to infinity there, though the criterion does not.
"""

import math
from typing import NamedTuple

import numpy as np

from fiml._estimate.equationwise import Equationwise
from fiml._estimate.trial_values import ROOTS
from fiml._system.groups import EquationGroup
from fiml._types import Floats

_GRID = np.reshape(ROOTS, (-1, 1))
# Each dip is looked into at these shares of the way from one neighbour to the other.
_CLOSER = np.array([0.1, 0.22, 0.34, 0.46, 0.58, 0.7, 0.82, 0.94])
# Roots that differ by more than this may belong to different optima.
APART = 0.35


class Rival(NamedTuple):
    """A minimum, and by how many points of log likelihood it beats the present one."""

    theta: Floats
    gain: float


def other_roots(
    equationwise: Equationwise, group: EquationGroup, theta: Floats, root: int, linear: list[int]
) -> list[Rival]:
    """The dips other than the one that theta is in. `root` is a place in theta."""
    thetas, values = equationwise.scan(group, theta, [root], linear, _GRID)
    row = [math.inf, *[math.inf if math.isnan(value) else value for value in values], math.inf]
    dips = [k for k in range(len(ROOTS)) if row[k] > row[k + 1] <= row[k + 2]]
    home = int(np.abs(_GRID - theta[root]).argmin())
    while min(row[home], row[home + 2]) < row[home + 1]:
        home += -1 if row[home] < row[home + 2] else 1
    # The estimator may have stopped in a dip of its own, which this criterion lacks.
    elsewhere = abs(ROOTS[home] - theta[root]) > APART
    if len(dips) < 2 and not elsewhere:
        return []

    lowest = {}
    for k in {*dips, home}:
        low, high = ROOTS[max(k - 1, 0)], ROOTS[min(k + 1, len(ROOTS) - 1)]
        points = (low + _CLOSER * (high - low)).reshape(-1, 1)
        closer, criteria = equationwise.scan(group, theta, [root], linear, points)
        lowest[k] = (row[k + 1], thetas[k])
        for value, point in zip(criteria, closer, strict=True):
            if value < lowest[k][0]:
                lowest[k] = (value, point)
    present, at_home = lowest[home]
    if elsewhere:
        present = float(np.interp(theta[root], ROOTS, row[1:-1]))
    else:
        del lowest[home]
    variance = equationwise.variance(group, at_home)
    return [Rival(point, (present - value) / variance) for value, point in lowest.values()]
