"""A model bound to data and assumptions, ready to be solved any number of times."""

import numbers
from collections.abc import Mapping

import numpy as np
import pandas as pd

from fiml._core.base import Status
from fiml._core.solve import Method, Solver
from fiml._errors import DataError, FimlError, SolutionError, choose, suggestion, whole_number
from fiml._solve import failure, inputs
from fiml._solve.add_factors import read_add_factors
from fiml._solve.assumptions import Assumptions
from fiml._solve.solution_order import order_for
from fiml._system import windows
from fiml._system.dataset import Dataset
from fiml._system.span import Span
from fiml._system.system import System
from fiml._system.windows import FittedStarts
from fiml._types import Floats

_METHODS = {"auto": Method.AUTO, "newton": Method.NEWTON, "gauss-seidel": Method.GAUSS_SEIDEL}


class Scenario:
    """`system` lacks no variable, though the system of `data` may.

    `span` are the rows that the solver goes through, and `solved` those that a solution has values
    for, which are fewer if it looks several periods ahead. `columns` name the rows of a solution.
    """

    def __init__(
        self,
        system: System,
        data: Dataset,
        theta: Floats,
        assumptions: Assumptions,
        fitted: FittedStarts | None = None,
    ) -> None:
        self.system = system
        self.theta = theta
        self.horizon = horizon = assumptions.horizon
        closure = assumptions.closure(system)
        self.order = order = order_for(system, closure)
        self.columns = [*system.spec.endogenous, *(instrument for _, instrument in closure.swaps)]

        known = Dataset(system, inputs.completed(data, theta))
        span = windows.solution_span(known, assumptions.sample, order.lags, order.names, horizon)
        if horizon > span.length:
            raise DataError(
                f"The sample, {known.periods.span(*span)}, is too short to look {horizon} periods"
                " ahead."
            )
        self.span = span
        self.solved = Span.between(span.first + max(horizon - 1, 0), span.stop)
        self.data = inputs.prepared(known, order, span, horizon, fitted, self.columns)
        self.table = known.table.padded(span.stop)
        self.add_factors = read_add_factors(system, known.periods, span, assumptions.add_factors)

        self._given = self._series(self.columns)[:, self.solved.rows]
        column_of = {name: k for k, name in enumerate(self.columns)}
        self._unknown_columns = [column_of[name] for name in order.names]
        self._tape = self.data.tape(span, order.program)
        self.solver = self._solver(assumptions)

    def frame(self, values: Floats) -> pd.DataFrame:
        """Label a solution [columns, periods]."""
        _, periods = values.shape
        index = self.table.periods.index(self.solved.first, periods)
        return pd.DataFrame(values.T, index=index, columns=self.columns)

    def solve(self, theta: Floats | None = None, errors: Floats | None = None) -> Floats:
        """The solution [columns, periods], with `errors` [equations, periods] added."""
        shocks = self.add_factors
        if errors is not None:
            shocks = shocks.copy()
            shocks[: len(errors)] += errors
        status, found = self.solver(self.theta if theta is None else theta, shocks, self.horizon)
        found = found[:, self.solved.within(self.span).rows]
        values = self._given.copy()
        values[self._unknown_columns] = found
        if status != Status.OK:
            period = self.table.periods.label(self.span.first + self.solver.failed_period)
            error = SolutionError(
                failure.explain(self.system, self.order, self.solver, self._tape, status, period)
            )
            error.solved = self.frame(values[:, : np.count_nonzero(~np.isnan(found[0]))])
            raise error
        return values

    def _series(self, names: list[str]) -> Floats:
        return self.table.values[[self.table.row[name] for name in names]]

    def _solver(self, assumptions: Assumptions) -> Solver:
        if not (isinstance(assumptions.tol, numbers.Real) and 0 < assumptions.tol < 1):
            raise FimlError(f"tol must lie between 0 and 1, not {assumptions.tol!r}.")
        actual = self._series(self.order.names)
        return Solver(
            self._tape,
            self.order.compiled,
            np.ascontiguousarray(actual[:, self.span.rows]),
            inputs.typical_sizes(actual, self.span),
            self._damping(assumptions.damping),
            _METHODS[choose("method", assumptions.method, _METHODS)],
            assumptions.tol,
            min(whole_number("maxiter", assumptions.maxiter, 1), 2**31 - 1),
        )

    def _damping(self, damping: float | Mapping[str, float]) -> Floats:
        if not isinstance(damping, Mapping):
            damping = dict.fromkeys(self.order.names, damping)
        for name, share in damping.items():
            if name not in self.columns:
                raise FimlError(
                    f"damping: {name} is not solved for." + suggestion(name, self.columns)
                )
            if not (isinstance(share, numbers.Real) and 0 < share < 2):
                raise FimlError(
                    "damping is the share of each step that is taken, above 0 and below 2, not"
                    f" {share!r}."
                )
        return np.array([damping.get(name, 1.0) for name in self.order.names], dtype=float)
