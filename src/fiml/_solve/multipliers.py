"""The effect of an exogenous variable on a solution."""

import contextlib
import numbers
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from fiml._errors import FimlError, SolutionError, suggestion
from fiml._progress import shows_progress
from fiml._solve.calibrated_model import CalibratedModel
from fiml._solve.sensitivities import Sensitivities
from fiml._system.span import Span
from fiml._types import Floats

# The change from which a multiplier is taken as a derivative, as a share of the series' size.
_SMALL_CHANGE = 1e-4


class Multipliers:
    """The effects of a change in the series `name`, at any parameters.

    The arguments are as `Model.multipliers` has them. `scenario` is the solution with no change.
    """

    def __init__(
        self,
        model: CalibratedModel,
        name: str,
        size: float | None,
        sustained: bool,
        keywords: Mapping[str, Any],
    ) -> None:
        self.scenario = base = model.scenario(keywords)
        read = {*base.order.lags, *base.columns}.difference(base.order.names)
        given = [series for series in base.table.row if series in read]
        if name not in given:
            raise FimlError(
                f"{name} is not an exogenous variable of this solution." + suggestion(name, given)
            )
        if size is not None and not (
            isinstance(size, numbers.Real) and 0 < abs(float(size)) < np.inf
        ):
            raise FimlError(f"size must be a finite number other than zero, not {size!r}.")
        self._name, self._size = name, size
        # A sustained change lasts for as long after the sample as its leads read.
        periods = base.span.length + base.order.lags.farthest if sustained else 1
        self._values = base.data.series(name)[Span(base.span.first, periods).rows]
        self._change = np.zeros((1, max(periods, base.span.length), 1))
        self._change[:, :periods] = 1.0

        self._exact: Sensitivities | None = None
        if base.foresight and (base.horizon or base.has_surprises):
            return
        if size is None or base.foresight:
            self._exact = Sensitivities(base, [name], in_parameters=False)
        if self._exact and base.foresight:
            self._exact.at()
            self._exact.warn_if_end_matters(self._change)

    @shows_progress("Solving")
    def frame(self) -> pd.DataFrame:
        return self.scenario.frame(self.at(self.scenario.theta))

    def at(self, theta: Floats) -> Floats:
        """The multipliers [columns, periods]."""
        if self._size is None and self._exact:
            self._exact.at(theta)
            with contextlib.suppress(SolutionError):
                slopes = self._exact.forward(inputs=self._change)[:, :, 0]
                if np.isfinite(slopes).all():
                    return slopes

        def solve_with(change: float) -> Floats:
            return self.scenario.with_inputs({self._name: self._values + change}).solve(theta)

        baseline = self.scenario.solve(theta)
        if self._size is not None:
            return (solve_with(self._size) - baseline) / self._size
        return _derivative(solve_with, baseline, self._values)


def _derivative(solve_with: Callable[[float], Floats], baseline: Floats, values: Floats) -> Floats:
    """Take central differences, for a solution that has no exact derivatives.

    That is one with leads and surprises, or one in which some equation has no finite slope. The
    step starts small beside the variable's `values`, and grows while rounding swamps it.
    """
    sizes = np.abs(values[np.isfinite(values) & (values != 0)])
    step = _SMALL_CHANGE * (sizes.min() if len(sizes) else 1.0)
    # A variable that is zero but for rounding says nothing about the size of the effect.
    scale = np.abs(baseline).max(axis=1, keepdims=True)
    scale[scale < 1e-13 * scale.max()] = 0.0
    slope = (solve_with(step) - solve_with(-step)) / (2 * step)
    for _ in range(3):
        relative = np.divide(np.abs(slope), scale, where=scale > 0, out=np.zeros_like(slope))
        effect = step * relative.max()
        if effect > 1e-3 * _SMALL_CHANGE:
            break
        step *= 0.1 * _SMALL_CHANGE / max(effect, 1e-14)
        try:
            slope = (solve_with(step) - solve_with(-step)) / (2 * step)
        except SolutionError:
            break
    return slope
