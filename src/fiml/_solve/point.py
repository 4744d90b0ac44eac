"""A model with values for its parameters, and all that can be done with it short of estimation."""

import numbers
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from fiml._errors import FimlError, SolutionError, listing, suggestion
from fiml._solve.scenario import Assumptions, Scenario
from fiml._system.dataset import Dataset
from fiml._system.system import System
from fiml._types import Floats, Sample

# The change from which a multiplier is taken as a derivative, as a share of the series' size.
_SMALL_CHANGE = 1e-4


@dataclass(frozen=True)
class Point:
    """`system` lacks no variable, though `data` may. The other fields are what a fit adds."""

    system: System
    data: Dataset
    theta: Floats
    sample: Sample | None = None
    starts: list[int] | None = None

    def scenario(self, keywords: Mapping[str, Any]) -> Scenario:
        assumptions = Assumptions.of(keywords)
        if assumptions.sample is None:
            assumptions = replace(assumptions, sample=self.sample)
        return Scenario(self.system, self.data, self.theta, assumptions, self.starts)

    def solve(self, keywords: Mapping[str, Any]) -> pd.DataFrame:
        scenario = self.scenario(keywords)
        return scenario.frame(scenario.solve())

    def multipliers(
        self, name: str, size: float | None, sustained: bool, keywords: Mapping[str, Any]
    ) -> pd.DataFrame:
        base = self.scenario(keywords)
        given = [
            s
            for s in base.table.row
            if s not in base.plan.names and (s in base.plan.lags or s in base.columns)
        ]
        if name not in given:
            raise FimlError(
                f"{name} is not an exogenous variable of this solution." + suggestion(name, given)
            )
        if size is not None and not (
            isinstance(size, numbers.Real) and 0 < abs(float(size)) < np.inf
        ):
            raise FimlError(f"size must be a finite number other than zero, not {size!r}.")
        first, count = base.span
        values, rows = (
            base.table.values[base.table.row[name]],
            slice(first, first + (count if sustained else 1)),
        )

        def changed(by: float) -> Floats:
            moved = values.copy()
            moved[rows] += by
            data = Dataset(self.system, base.table.with_series({name: moved}))
            return replace(self, data=data).scenario(keywords).solve()

        if size is not None:
            return base.frame((changed(size) - base.solve()) / size)
        # The step starts small beside the variable, and grows while rounding swamps its effect.
        sizes = np.abs(values[rows][np.isfinite(values[rows]) & (values[rows] != 0)])
        step = _SMALL_CHANGE * (sizes.min() if len(sizes) else 1.0)
        # A variable that is zero but for rounding says nothing about the size of the effect.
        scale = np.abs(base.solve()).max(axis=1, keepdims=True)
        scale[scale < 1e-13 * scale.max()] = 0.0
        slope = (changed(step) - changed(-step)) / (2 * step)
        for _ in range(3):
            effect = (
                step
                * np.divide(np.abs(slope), scale, where=scale > 0, out=np.zeros_like(slope)).max()
            )
            if effect > 1e-3 * _SMALL_CHANGE:
                break
            step *= 0.1 * _SMALL_CHANGE / max(effect, 1e-14)
            try:
                slope = (changed(step) - changed(-step)) / (2 * step)
            except SolutionError:
                break
        return base.frame(slope)


def read_sigma(sigma: Any, equations: tuple[str, ...]) -> Floats:
    """A user's covariance matrix of the innovations, checked."""
    if isinstance(sigma, pd.DataFrame):
        if missing := [
            name for name in equations if name not in sigma.index or name not in sigma.columns
        ]:
            raise FimlError(f"sigma has no row and column for {listing(missing)}.")
        sigma = sigma.loc[list(equations), list(equations)]
    try:
        matrix = np.atleast_2d(np.array(sigma, dtype=float))
    except (TypeError, ValueError):
        matrix = np.empty(0)
    if matrix.shape != (len(equations),) * 2 or not np.isfinite(matrix).all():
        raise FimlError(
            f"sigma must be a {len(equations)} by {len(equations)} matrix of finite numbers."
        )
    scale = np.sqrt(np.abs(np.diag(matrix))) + 1e-300
    scaled = matrix / scale / scale[:, None]
    if not np.allclose(scaled, scaled.T, atol=1e-8) or np.linalg.eigvalsh(scaled)[0] < -1e-8:
        raise FimlError("sigma must be symmetric and positive semidefinite.")
    return matrix
