"""A model's bounds and linear inequalities, as the rows of C v <= d.

The vector v holds the values of all the parameters, independent or not.
"""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from fiml._errors import FimlError, ModelError, listing
from fiml._language.specification import Relation, Specification
from fiml._symbolic import operations as ops
from fiml._symbolic.derivatives import Differentiator
from fiml._symbolic.graph import PARAMETER, Graph, below, parameters_in
from fiml._types import Floats, Mask

# A bound may be exceeded by this share of its terms, which is rounding.
_ROUNDING = 1e-11


class _Row(NamedTuple):
    """weights @ v is at most the limit, or is `equal` to it."""

    weights: Floats
    limit: float
    equal: bool
    label: str


class Bounds:
    """`matrix` and `limits` are C and d, with a row for each of `relations`."""

    def __init__(self, spec: Specification) -> None:
        self.relations = spec.bounds
        self.names = list(spec.scope.parameters)
        self._graph = Graph(spec.scope.graph)
        self._slopes = Differentiator.in_parameters(self._graph)
        self._rows = [self._inequality(bound) for bound in spec.bounds]
        self.matrix = np.array([row.weights for row in self._rows])
        self.limits = np.array([row.limit for row in self._rows])
        equalities = (self._row(restriction, True) for restriction in spec.restrictions)
        self._rows += [row for row in equalities if row]
        if clash := self._contradiction(self._rows):
            raise ModelError(clash)

    def slack(self, values: Floats) -> Floats:
        return np.asarray(self.limits - self.matrix @ values)

    def size(self, values: Floats) -> Floats:
        """The size of each bound's terms."""
        return np.asarray(np.abs(self.limits) + np.abs(self.matrix) @ np.abs(values))

    def broken(self, values: Floats) -> Mask:
        return np.asarray(self.slack(values) < -_ROUNDING * self.size(values))

    def lone_value(self, k: int) -> dict[str, float]:
        """If a bound has a single parameter, the value that it has there."""
        [places] = self.matrix[k].nonzero()
        if len(places) != 1:
            return {}
        return {self.names[places[0]]: float(self.limits[k] / self.matrix[k, places[0]]) + 0.0}

    def interval(self, p: int) -> tuple[float, float]:
        """The ends between which the bounds that have no other parameter keep the p-th."""
        low, high = -np.inf, np.inf
        for k in np.flatnonzero(self.matrix[:, p]).tolist():
            for end in self.lone_value(k).values():
                low, high = (
                    (low, min(high, end)) if self.matrix[k, p] > 0 else (max(low, end), high)
                )
        return low, high

    def require_room(self, fixed: Mapping[str, float], start: Mapping[str, float]) -> None:
        """Raise if no point within the bounds has these values."""
        given = self._given("fixing {} at {:g}", fixed)
        given += self._given("the starting value {} = {:g}", start)
        if given and (clash := self._contradiction(self._rows + given)):
            raise FimlError(clash)

    def nearest(self, values: Floats, units: Floats, fixed: Mapping[str, float]) -> Floats:
        """The point within the bounds at the least sum of distances, in these units."""
        found = _nearest(self._rows + self._given("", fixed), values, units)
        return values if found is None else found

    def _inequality(self, bound: Relation) -> _Row:
        assert bound.token
        row = self._row(bound, False)
        if row is None:
            raise bound.token.error(
                f"{bound.label} is not linear. Give the expression a parameter of its own, and"
                " bound that."
            )
        if not row.weights.any():
            raise bound.token.error(f"{bound.label} holds no parameter.")
        return row

    def _row(self, relation: Relation, equal: bool) -> _Row | None:
        """The row of a relation, or None if it is not linear."""
        graph = self._graph
        gap = graph.subtract(relation.left, relation.right)
        slopes = self._slopes(gap)
        [constant] = graph.substitute([gap], dict.fromkeys(parameters_in(gap), graph.zero))
        if any(node.op is not ops.NUMBER for node in (constant, *slopes.values())):
            return None
        if any(node.op.kinked for node in below([gap], PARAMETER)):
            return None
        weights = np.zeros(len(self.names))
        for parameter, slope in slopes.items():
            weights[self.names.index(parameter.data)] = slope.data
        return _Row(weights, -constant.data, equal, relation.label)

    def _given(self, label: str, values: Mapping[str, float]) -> list[_Row]:
        linked = np.any([row.weights != 0 for row in self._rows], axis=0)
        return [
            _Row(np.equal(range(len(linked)), p) * 1.0, values[name], True, text)
            for p, name in enumerate(self.names)
            if linked[p] and name in values
            for text in [label.format(name, values[name])]
        ]

    def _contradiction(self, rows: Sequence[_Row]) -> str:
        """A sentence that names as few rows as cannot hold together, if a bound is among them."""
        origin, units = np.zeros(len(self.names)), np.ones(len(self.names))
        # Starting values need not obey the equalities, so each counts only if it does.
        kept = [row for row in rows if row.equal]
        if kept and _nearest(kept, origin, units) is None:
            kept = []
            for row in (row for row in rows if row.equal):
                if _nearest([*kept, row], origin, units) is not None:
                    kept.append(row)
        kept[:0] = [row for row in rows if not row.equal]
        if _nearest(kept, origin, units) is not None:
            return ""
        for row in kept[::-1]:
            others = [other for other in kept if other is not row]
            if _nearest(others, origin, units) is None:
                kept = others
        first, *others = kept
        return f"{first.label} contradicts {listing(row.label for row in others)}."


def _nearest(rows: Sequence[_Row], values: Floats, units: Floats) -> Floats | None:
    """The point that obeys the rows at the least sum of distances, or None if there is none."""
    matrix = np.array([row.weights for row in rows])
    limits = np.array([row.limit for row in rows])
    equal = np.array([row.equal for row in rows])
    if (np.count_nonzero(matrix, axis=1) == 1).all():
        return _clipped(matrix, limits, equal, values)
    from scipy.optimize import linprog

    # The unknowns are the moves up and down. The solver's tolerance is absolute, so the rows and
    # their limits are brought to order one.
    lengths = np.maximum(np.abs(matrix * units).max(axis=1), 1e-300)
    slopes = matrix * units / lengths[:, None]
    room = (limits - matrix @ values) / lengths
    scale = float(np.median(np.abs(room[room != 0]))) if room.any() else 1.0
    both, room = np.hstack([slopes, -slopes]), room / scale
    found = linprog(np.ones(2 * len(values)), both[~equal], room[~equal], both[equal], room[equal])
    if found.x is None:
        return None
    up, down = np.split(found.x, 2)
    return np.asarray(values + scale * units * (up - down))


def _clipped(matrix: Floats, limits: Floats, equal: Mask, values: Floats) -> Floats | None:
    """As `_nearest`, for rows that each have one parameter."""
    ends = limits[:, None] / np.where(matrix == 0, 1.0, matrix)
    pinned = equal[:, None] & (matrix != 0)
    low = np.where((matrix < 0) | pinned, ends, -np.inf).max(axis=0)
    high = np.where((matrix > 0) | pinned, ends, np.inf).min(axis=0)
    if (low - high > _ROUNDING * np.abs(low)).any():
        return None
    return np.asarray(np.clip(values, low, high))
