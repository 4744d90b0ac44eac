"""The terms whose sizes LAD and 2SLAD add up, and their derivatives."""

import numpy as np

from fiml._errors import listing
from fiml._estimate import balance, outliers
from fiml._estimate.least_absolute import typical
from fiml._estimate.regressions import Regressions
from fiml._system.groups import EquationGroup
from fiml._types import Floats

_DEFAULT_Q = 0.5


class FirstStage:
    """Least squares on one equation's instruments, without the periods that are `far` outliers.

    Series are rows over the equation's sample. Every period gets a fitted value.
    """

    def __init__(self, basis: Floats, variables: Floats) -> None:
        left_over = variables - variables @ basis.T @ basis
        endogenous = np.abs(left_over).max(axis=1) > 1e-9 * np.abs(variables).max(axis=1)
        self.far = outliers.far_from_first_stage(variables[endogenous], basis)
        self._basis = basis
        self._coefficients = np.linalg.pinv(basis * ~self.far) if self.far.any() else basis.T

    def fitted(self, series: Floats) -> Floats:
        return np.asarray(np.where(self.far, 0.0, series) @ self._coefficients @ self._basis)

    def influence(self, weights: Floats) -> Floats:
        """The weight of each period of a series in a weighted sum of its fitted values."""
        return np.asarray(weights @ self._basis.T @ self._coefficients.T * ~self.far)


class Deviations:
    """`first_stages` has one for each equation, or None if it has no instruments.

    Each equation's terms are divided by its element of `units`, which is one unless `balance`
    calls for another. `used` [equation, period] marks the samples. `start` is near the estimates.
    """

    def __init__(self, regressions: Regressions, start: Floats) -> None:
        self.regressions = regressions
        self._q = regressions.options.settings.get("q", _DEFAULT_Q)
        innovations = regressions.innovations(start)
        self.used = ~np.isnan(innovations)
        self.units = np.ones(len(innovations))
        self.first_stages: list[FirstStage | None] = [None] * len(innovations)
        for group in regressions.system.groups:
            if balance.is_needed(regressions.system, group):
                self.units[group.members] = [
                    typical(innovations[i, self.used[i]]) for i in group.members
                ]
            if regressions.options.method.instrumented:
                self._add_first_stages(group, start)

    def terms(self, group: EquationGroup, theta: Floats) -> Floats:
        """The terms [equation, period]. They are zero outside a sample."""
        regressions = self.regressions
        errors = regressions.innovations(theta)
        result = np.zeros((len(group.members), regressions.tape.periods))
        for out, i in zip(result, group.members, strict=True):
            out[self.used[i]] = errors[i, self.used[i]]
            if first_stage := self.first_stages[i]:
                rows = regressions.local[i].rows
                kept = self._q * self._left(i)
                out[rows] = first_stage.fitted(out[rows] - kept) + kept
        result[np.isnan(result)] = np.inf
        return np.asarray(result / self.units[group.members, None])

    def slopes(self, group: EquationGroup, theta: Floats, free: list[int]) -> Floats:
        """The derivatives of the terms, [equation, parameter, period]."""
        result = self.regressions.slopes(group, theta, free, projected=False)
        for out, i in zip(result, group.members, strict=True):
            if first_stage := self.first_stages[i]:
                rows = self.regressions.local[i].rows
                out[:, rows] = first_stage.fitted(out[:, rows])
        return np.asarray(result / self.units[group.members, None, None])

    def first_stage_errors(self, i: int, theta: Floats) -> Floats:
        """What the first stage leaves out of an equation's terms, in their unit, for each period.

        It is zero in the periods that the first stage does not use.
        """
        regressions = self.regressions
        result = np.zeros(regressions.tape.periods)
        if first_stage := self.first_stages[i]:
            rows = regressions.local[i].rows
            projected = np.nan_to_num(regressions.innovations(theta)[i, rows])
            projected -= self._q * self._left(i)
            result[rows] = np.where(first_stage.far, 0.0, projected - first_stage.fitted(projected))
        return np.asarray(result / self.units[i])

    def cautions(self, theta: Floats) -> list[str]:
        """Warnings of the outliers that were set aside, and of those that cannot be."""
        regressions = self.regressions
        label = regressions.data.periods.label
        equations = regressions.system.spec.equations
        found = []
        for i, first_stage in enumerate(self.first_stages):
            if first_stage and first_stage.far.any():
                rows = regressions.spans[i].first + np.flatnonzero(first_stage.far)
                found.append(
                    f"The first stage of {equations[i].label} is least squares, so it leaves out"
                    f" the far outliers in {listing(label(int(row)) for row in rows)}."
                )
        for group in regressions.system.groups:
            if not (free := regressions.free_in(group)):
                continue
            for i, slopes in zip(group.members, self.slopes(group, theta, free), strict=True):
                if (t := outliers.overbearing(slopes[:, self.used[i]])) is not None:
                    row = regressions.whole.first + int(np.flatnonzero(self.used[i])[t])
                    found.append(
                        f"A regressor of {equations[i].label} is so far out in {label(row)} that"
                        " this period decides the estimates. Absolute deviations resist outliers"
                        " on the left side only. Correct the value, or omit the period."
                    )
        return found

    def _left(self, i: int) -> Floats:
        """An equation's left side over its sample, at the parameters that the tape last had."""
        regressions = self.regressions
        [left] = regressions.tape.read(regressions.system.tape_map.weighted_lefts[[i]])
        return np.where(self.used[i], left, 0.0)[regressions.local[i].rows]

    def _add_first_stages(self, group: EquationGroup, start: Floats) -> None:
        regressions = self.regressions
        free = regressions.free_in(group)
        slopes = regressions.slopes(group, start, free, projected=False)
        for i, own in zip(group.members, slopes, strict=True):
            if (basis := regressions.bases[i]) is not None:
                variables = np.vstack([self._left(i), own[:, regressions.local[i].rows]])
                self.first_stages[i] = FirstStage(basis, variables)
