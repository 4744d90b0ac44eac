"""The effect of an exogenous variable on a solution."""

import numbers
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from fiml._errors import FimlError, SolutionError, suggestion
from fiml._solve.calibrated_model import CalibratedModel
from fiml._solve.sensitivities import Sensitivities
from fiml._system.dataset import Dataset
from fiml._system.span import Span
from fiml._types import Floats

# The change from which a multiplier is taken as a derivative, as a share of the series' size.
_SMALL_CHANGE = 1e-4


def multipliers(
    model: CalibratedModel,
    name: str,
    size: float | None,
    sustained: bool,
    keywords: Mapping[str, Any],
) -> pd.DataFrame:
    """The arguments are as `Model.multipliers` has them."""
    base = model.scenario(keywords)
    read = {*base.order.lags, *base.columns}.difference(base.order.names)
    given = [series for series in base.table.row if series in read]
    if name not in given:
        raise FimlError(
            f"{name} is not an exogenous variable of this solution." + suggestion(name, given)
        )
    if size is not None and not (isinstance(size, numbers.Real) and 0 < abs(float(size)) < np.inf):
        raise FimlError(f"size must be a finite number other than zero, not {size!r}.")
    values = base.table.values[base.table.row[name]]
    # A sustained change lasts for as long after the sample as its leads read.
    periods = base.span.length + base.order.lags.farthest if sustained else 1
    rows = Span(base.span.first, periods).rows

    if base.foresight and not (base.horizon or base.has_surprises):
        derivatives = Sensitivities(base, [name], in_parameters=False)
        derivatives.at()
        derivatives.warn_if_end_matters(np.ones((1, periods, 1)))

    def solve_with(change: float) -> Floats:
        moved = values.copy()
        moved[rows] += change
        data = Dataset(model.system, base.table.with_series({name: moved}))
        return replace(model, data=data).scenario(keywords).solve()

    if size is not None:
        return base.frame((solve_with(size) - base.solve()) / size)
    return base.frame(_derivative(solve_with, base.solve(), values[rows]))


def _derivative(solve_with: Callable[[float], Floats], baseline: Floats, values: Floats) -> Floats:
    """Take central differences.

    The step starts small beside the variable's `values`, and grows while rounding swamps it.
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
