"""Tells slopes that are collinear everywhere from those that are so at one point.

Only the former prove that a model is not identified. A sum of exponentials has collinear slopes
wherever two rates are equal or one is huge, and an optimizer that fails often ends at such a point.
"""

from collections.abc import Callable, Iterator

import numpy as np

from fiml._estimate import diagnosis
from fiml._system.dataset import Dataset
from fiml._system.groups import EquationGroup
from fiml._system.span import Span
from fiml._types import Floats, Mask

# Singular values of slopes of unit length. Below the first they are collinear. At a random point,
# where there may be more rounding, only one above the second shows that they are not.
_COLLINEAR = 1e-12
_INDEPENDENT = 1e-9
# The share of a null vector that marks a row as part of it.
_INVOLVED = 1e-6
_DECADES = 8


def everywhere(
    slopes_at: Callable[[Floats], Floats], group: EquationGroup, theta: Floats, free: list[int]
) -> list[int]:
    """The rows that are collinear at theta, and at every other point that is tried.

    `slopes_at` gives a row for each `free` parameter, of length one or less.
    """
    slopes = slopes_at(theta)
    if not np.isfinite(slopes).all() or np.linalg.svd(slopes, compute_uv=False)[-1] >= _COLLINEAR:
        return []
    if group.is_linear_in(free):
        return diagnosis.weakest(slopes @ slopes.T, np.ones(len(free))).rows
    involved = _involved(slopes)
    for point in _points(theta, free):
        slopes = slopes_at(point)
        if np.isfinite(slopes).all():
            involved &= _involved(slopes)
        if not involved.any():
            break
    return np.flatnonzero(involved).tolist()


def refuse(data: Dataset, span: Span, group: EquationGroup, theta: Floats, free: list[int]) -> None:
    """Raise if the slopes of a group's innovations are collinear everywhere."""
    system = data.system
    zero = system.graph.zero
    nodes = [system.expansions[i].slopes.get(p, zero) for p in free for i in group.members]

    def slopes_at(point: Floats) -> Floats:
        slopes = data.evaluate(nodes, point, span).reshape(len(free), -1)
        return scaled(slopes, slopes)

    if rows := everywhere(slopes_at, group, theta, free):
        raise diagnosis.not_identified(system, free, rows)


def scaled(rows: Floats, others: Floats) -> Floats:
    """Each row, divided by the length of its fellow among the others."""
    return np.asarray(rows / np.maximum(np.linalg.norm(others, axis=1, keepdims=True), 1e-300))


def _involved(slopes: Floats) -> Mask:
    """Which rows are nearly combinations of the others."""
    directions, sizes, _ = np.linalg.svd(slopes, full_matrices=False)
    return np.asarray(np.linalg.norm(directions[:, sizes < _INDEPENDENT], axis=1) > _INVOLVED)


def _points(theta: Floats, free: list[int]) -> Iterator[Floats]:
    """Points scattered about theta, and about each power of ten, the plainest first."""
    rng = np.random.default_rng(0)
    for power in sorted(range(-_DECADES, _DECADES + 1), key=abs):
        for centre in (np.where(theta[free] == 0, 1.0, theta[free]), 10.0**power, 10.0**power):
            point = theta.copy()
            point[free] = centre * rng.uniform(0.1, 1.0, len(free)) ** (1 + abs(power) % 3)
            yield point
