"""Whether a linear model with leads has a stable solution, and only one.

The model is written as B x(t+1) = A x(t), where x holds each variable from its longest lag to one
period short of its longest lead. The lags are predetermined. By the generalized Schur decomposition
of (A, B), the stable paths form a subspace, and each value of the lags must pick one point in it
(Blanchard and Kahn 1980; Klein 2000).
"""

from collections.abc import Mapping
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from fiml._errors import FimlError
from fiml._types import Floats

Verdict = Literal["unique", "many", "none"]

# A unit root counts as stable, so that a model may have stocks and price levels.
_STABLE = 1 + 1e-6
_NEGLIGIBLE = 1e-9


class Pencil:
    """`weights` maps (row, variable, lag) to a coefficient. A lead is a negative lag."""

    def __init__(self, weights: Mapping[tuple[int, int, int], float], variables: int) -> None:
        longest, farthest = [0] * variables, [1] * variables
        for _, k, lag in weights:
            longest[k] = max(longest[k], lag)
            farthest[k] = max(farthest[k], -lag)
        lagged = [(k, lag) for k in range(variables) for lag in range(1, longest[k] + 1)]
        others = [(k, -lead) for k in range(variables) for lead in range(farthest[k])]
        place = {term: j for j, term in enumerate([*lagged, *others])}
        self.predetermined = len(lagged)
        self.size = len(place)
        self._weights = weights
        self._place = place
        self._variables = variables

    def _matrices(self) -> tuple[Floats, Floats]:
        """A and B, for variables in units that make their coefficients alike."""
        place = self._place
        a, b = np.zeros((2, self.size, self.size))
        row_scale, variable_scale = _balance(self._weights, self._variables)
        for (row, k, lag), weight in self._weights.items():
            scaled = weight * row_scale[row] * variable_scale[k]
            if (k, lag) in place:
                a[row, place[k, lag]] = -scaled
            else:
                b[row, place[k, lag + 1]] = scaled
        shifts = [(j, place[k, lag - 1]) for (k, lag), j in place.items() if (k, lag - 1) in place]
        for row, (later, now) in enumerate(shifts, self._variables):
            b[row, later] = a[row, now] = 1.0
        return a, b

    def roots(self) -> NDArray[np.complex128]:
        """The generalized eigenvalues that are finite."""
        from scipy.linalg import eigvals

        alpha, beta = eigvals(*self._matrices(), homogeneous_eigvals=True)
        _require_regular(alpha, beta)
        finite = np.abs(beta) > 1e-7 * np.abs(alpha)
        return np.asarray(alpha[finite] / beta[finite], dtype=complex)

    def verdict(self) -> Verdict:
        from scipy.linalg import ordqz

        *_, alpha, beta, _, z = ordqz(*self._matrices(), sort=_is_stable, output="complex")
        _require_regular(alpha, beta)
        stable = int(_is_stable(alpha, beta).sum())
        if stable < self.predetermined:
            return "none"
        reached = z[: self.predetermined, :stable]
        if reached.size and np.linalg.svd(reached, compute_uv=False).min() < _NEGLIGIBLE:
            return "none"
        return "unique" if stable == self.predetermined else "many"


def _is_stable(alpha: Any, beta: Any) -> Any:
    return np.asarray(np.abs(alpha) < _STABLE * np.abs(beta))


def _require_regular(alpha: NDArray[Any], beta: NDArray[Any]) -> None:
    if (np.maximum(np.abs(alpha), np.abs(beta)) < 1e-12).any():
        raise FimlError("The equations are linearly dependent, so they determine no path at all.")


def _balance(
    weights: Mapping[tuple[int, int, int], float], variables: int
) -> tuple[Floats, Floats]:
    """Scales for the rows and the variables that bring the coefficients' logarithms near zero."""
    sizes = np.zeros((variables, variables))
    for (row, k, _), weight in weights.items():
        sizes[row, k] = max(sizes[row, k], abs(weight))
    present = sizes > 0
    logs = np.log(sizes, where=present, out=np.zeros_like(sizes))
    of_rows, of_variables = np.zeros((2, variables))
    for _ in range(50):
        of_rows = -((logs + of_variables) * present).sum(axis=1) / present.sum(axis=1).clip(1)
        of_variables = -((logs.T + of_rows) * present.T).sum(axis=1) / present.sum(axis=0).clip(1)
    return np.exp(of_rows), np.exp(of_variables)
