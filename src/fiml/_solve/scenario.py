"""A model bound to data and assumptions, ready to be solved any number of times."""

from typing import Any

import numpy as np
import pandas as pd

from fiml._core.base import Status
from fiml._core.solve import Method, Solver
from fiml._errors import DataError, FimlError, SolutionError, listing, warn
from fiml._solve import failure, inputs
from fiml._solve.add_factors import read_amounts
from fiml._solve.assumptions import Assumptions
from fiml._solve.closure import ADDED, Closure
from fiml._solve.relation_names import RelationNames
from fiml._solve.solution_order import order_for
from fiml._solve.switches import read_switches
from fiml._system import windows
from fiml._system.dataset import Dataset
from fiml._system.span import Span
from fiml._system.system import System
from fiml._system.windows import FittedStarts
from fiml._types import Floats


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
        self.names = RelationNames(system)
        switches = read_switches(system, self.names, assumptions.exogenize, assumptions.swap)
        closure = switches.closure
        self.order = order = order_for(system, closure)
        if led := order.lags.leads(order.names):
            raise FimlError(f"A model with a lead of {listing(led)} cannot be solved yet.")
        self.columns = [*system.spec.endogenous, *(swap.instrument for swap in closure.swaps)]

        known = Dataset(system, inputs.completed(data, theta))
        span = windows.solution_span(known, assumptions.sample, order.lags, order.names, horizon)
        if horizon > span.length:
            raise DataError(
                f"The sample, {known.periods.span(*span)}, is too short to look {horizon} periods"
                " ahead."
            )
        self.span = span
        self.solved = Span.between(span.first + max(horizon - 1, 0), span.stop)
        self.table = known.table.padded(span.stop + order.lags.farthest)
        self.add_factors = self._read_add_factors(assumptions.add_factors, closure)
        self._free_add_factors(closure)
        if switches.periods:
            self.table = self.table.with_series(switches.series(Dataset(system, self.table), span))
        known = Dataset(system, self.table)
        self.data = inputs.prepared(known, order, span, horizon, fitted, self.columns)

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

    def _read_add_factors(self, given: Any, closure: Closure) -> Floats:
        """The add factors [relations, periods]."""
        relations = self.system.spec.relations
        result = np.zeros((len(relations), self.span.length))
        named = set()
        for name, path in read_amounts("add_factors", given, self.table.periods, self.span).items():
            relation = self.names.relation(name, "add_factors")
            result[relation] += path
            named.add(relation)
        # A full set, such as a fit's residuals, plainly serves whatever is exogenized.
        if len(named) > 1 and named.issuperset(
            range(len(self.system.spec.equations) or len(result))
        ):
            return result
        idle = [
            one.relation for one in closure.held if not one.partly and result[one.relation].any()
        ]
        if idle:
            warn(
                f"add_factors: those of {listing(relations[i].label for i in idle)} have no effect,"
                " because of exogenize."
            )
        return result

    def _free_add_factors(self, closure: Closure) -> None:
        """An add factor that is an instrument becomes a series, whose data are what was given."""
        for swap in closure.swaps:
            if swap.relation is not None:
                values = np.zeros(self.table.periods.count)
                values[self.span.rows] = self.add_factors[swap.relation]
                self.add_factors[swap.relation] = 0.0
                self.table = self.table.with_series({swap.instrument: values})

    def _solver(self, assumptions: Assumptions) -> Solver:
        iteration = assumptions.iteration(self.order.names, self.columns)
        if iteration.method == Method.GAUSS_SEIDEL and ADDED in self.order.rows:
            raise FimlError("Gauss-Seidel cannot take a swap for part of the sample. Use 'auto'.")
        actual = self._series(self.order.names)
        return Solver(
            self._tape,
            self.order.compiled,
            np.ascontiguousarray(actual[:, self.span.rows]),
            inputs.typical_sizes(actual, self.span),
            *iteration,
        )
