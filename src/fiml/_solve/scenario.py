"""A model bound to data and assumptions, ready to be solved any number of times."""

import copy
from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from fiml._core.base import Status
from fiml._core.recursion import Tape
from fiml._core.solve import Method, Solver
from fiml._data.table import Table
from fiml._errors import DataError, FimlError, SolutionError, choose, listing, warn
from fiml._solve import failure, inputs, terminal
from fiml._solve.add_factors import by_relation, read_amounts
from fiml._solve.assumptions import Assumptions
from fiml._solve.closure import ADDED, Closure
from fiml._solve.foresight import Foresight
from fiml._solve.relation_names import RelationNames
from fiml._solve.solution_order import order_for
from fiml._solve.stacked import Forces
from fiml._solve.switches import read_switches
from fiml._symbolic.graph import Shock, Source
from fiml._system import windows
from fiml._system.dataset import Dataset
from fiml._system.span import Span
from fiml._system.system import System
from fiml._system.windows import FittedStarts
from fiml._types import Floats, Mask


class Scenario:
    """`system` lacks no variable, though the system of `data` may.

    `span` are the rows that the solver goes through, and `solved` those that a solution has values
    for, which are fewer if it looks several periods ahead. `columns` name the rows of a solution.
    It has `foresight` if leads require all periods to be solved together.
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
        self.columns = [*system.spec.endogenous, *(swap.instrument for swap in closure.swaps)]
        rule = choose("terminal", assumptions.terminal, terminal.TERMINALS)
        if rule != "data" and not order.lags.farthest:
            warn(f'terminal="{rule}" has no effect, as the solution reads no lead.')

        known = Dataset(system, inputs.completed(data, theta))
        lags = order.lags if rule == "data" else terminal.without_leads(order.lags)
        unknowns = dict.fromkeys(order.names)
        span = windows.solution_span(known, assumptions.sample, lags, unknowns, horizon)
        if horizon > span.length:
            raise DataError(
                f"The sample, {known.periods.span(*span)}, is too short to look {horizon} periods"
                " ahead."
            )
        self.span = span
        self.solved = Span.between(span.first + max(horizon - 1, 0), span.stop)
        self.table = known.table.padded(span.stop + order.lags.farthest)
        if rule != "data":
            led = [name for name in order.lags.leads(self.table.row) if name not in order.names]
            self.table = terminal.extended(self.table, led, span.stop, rule)

        aside = switches.set_aside(self.table.periods, span)
        self.add_factors = self._read_add_factors(assumptions.add_factors, aside)
        self._free_add_factors(closure)
        self._errors, self._changes = self._read_surprises(assumptions.surprises, aside)
        stacked = bool(order.lags.leads([*order.names, *self._changes]))
        if switches.periods:
            self.table = self.table.with_series(switches.series(Dataset(system, self.table), span))
        known = Dataset(system, self.table if stacked else self._foresee_surprises())
        self.data = inputs.prepared(known, order, span, horizon, fitted, self.columns, rule)

        column_of = {name: k for k, name in enumerate(self.columns)}
        self._unknown_columns = [column_of[name] for name in order.names]
        self._iteration = iteration = assumptions.iteration(order.names, self.columns, stacked)
        if iteration.method == Method.GAUSS_SEIDEL and ADDED in order.rows:
            raise FimlError("Gauss-Seidel cannot take a swap for part of the sample. Use 'auto'.")
        self.foresight: Foresight | None = None
        if stacked:
            self.foresight = Foresight(order, self.data, span, horizon, rule, iteration)

    @cached_property
    def solver(self) -> Solver:
        """The core's solver, which goes from period to period."""
        if self.foresight:
            led = self.order.lags.leads([*self.order.names, *self._changes])
            raise FimlError(
                f"This method solves one period after another, so it cannot take the lead of"
                f" {listing(led, 4)}."
            )
        actual = self._series(self.order.names)
        return Solver(
            self._tape,
            self.order.compiled,
            np.ascontiguousarray(actual[:, self.span.rows]),
            inputs.typical_sizes(actual, self.span),
            *self._iteration,
        )

    @cached_property
    def _tape(self) -> Tape:
        return self.data.tape(self.span, self.order.program)

    @property
    def has_surprises(self) -> bool:
        """Whether a model with leads is told of something only when it happens."""
        return Forces(self.add_factors, self._errors, self._changes).has_news

    def input(self, source: Source) -> Floats:
        """The values over the span of a series of the data, or of an add factor."""
        if isinstance(source, Shock):
            return np.asarray(self.add_factors[source.relation])
        return self.data.series(str(source))[self.span.rows]

    def with_inputs(self, changed: Mapping[Source, Floats]) -> "Scenario":
        """This scenario with other values of some inputs, from the first period of the span on."""
        add_factors = self.add_factors.copy()
        series = {}
        for source, values in changed.items():
            if isinstance(source, Shock):
                add_factors[source.relation] = values
            else:
                whole = series[str(source)] = self.data.series(str(source)).copy()
                whole[Span(self.span.first, len(values)).rows] = values
        other = self.with_series(series)
        other.add_factors = add_factors
        return other

    def with_series(self, series: Mapping[str, Floats]) -> "Scenario":
        """This scenario with some whole series added or replaced. They are not checked."""
        other = copy.copy(self)
        other.data = self.data.with_table(self.data.table.with_series(series))
        other.table = other.data.table
        other.foresight = self.foresight and self.foresight.on(other.data)
        for bound_to_the_data in ("solver", "_tape"):
            vars(other).pop(bound_to_the_data, None)
        return other

    def frame(self, values: Floats) -> pd.DataFrame:
        """Label a solution [columns, periods]."""
        _, periods = values.shape
        index = self.table.periods.index(self.solved.first, periods)
        return pd.DataFrame(values.T, index=index, columns=self.columns)

    def solve(self, theta: Floats | None = None, errors: Floats | None = None) -> Floats:
        """The solution [columns, periods], with `errors` [equations, periods] as surprises."""
        theta = self.theta if theta is None else theta
        unforeseen = self._errors
        if errors is not None:
            unforeseen = unforeseen.copy()
            unforeseen[: len(errors)] += errors
        if self.foresight:
            forces = Forces(self.add_factors, unforeseen, self._changes)
            found, fault = self.foresight.solve(theta, forces)
        else:
            found, fault = self._in_turn(theta, self.add_factors + unforeseen)
        found = found[:, self.solved.within(self.span).rows]
        values = self._series(self.columns)[:, self.solved.rows].copy()
        values[self._unknown_columns] = found
        if fault:
            error = SolutionError(fault)
            error.solved = self.frame(values[:, : np.count_nonzero(~np.isnan(found[0]))])
            raise error
        return values

    def _in_turn(self, theta: Floats, shocks: Floats) -> tuple[Floats, str]:
        """The unknowns, found one period after another, and why not if they were not."""
        solver = self.solver
        status, found = solver(theta, shocks, self.horizon)
        if status == Status.OK:
            return found, ""
        period = self.table.periods.label(self.span.first + solver.failed_period)
        return found, failure.explain(self.system, self.order, solver, self._tape, status, period)

    def _series(self, names: list[str]) -> Floats:
        return self.table.values[[self.table.row[name] for name in names]]

    def _read_add_factors(self, given: Any, aside: dict[int, Mask]) -> Floats:
        amounts = read_amounts("add_factors", given, self.table.periods, self.span)
        return by_relation("add_factors", amounts, self.system, self.names, aside, self.span)

    def _read_surprises(
        self, given: Any, aside: dict[int, Mask]
    ) -> tuple[Floats, dict[str, Floats]]:
        """Those of the relations [relations, periods], and those of exogenous series by name."""
        amounts = read_amounts("surprises", given, self.table.periods, self.span)
        exogenous = self.table.row.keys() - self.system.spec.endogenous
        changes = {}
        for name in [name for name in amounts if name in exogenous]:
            path = amounts.pop(name)
            if name in self.order.names or name not in self.order.lags:
                warn(f"surprises: that of {name} has no effect, because of exogenize or swap.")
            else:
                changes[name] = path
        errors = by_relation("surprises", amounts, self.system, self.names, aside, self.span)
        return errors, changes

    def _foresee_surprises(self) -> Table:
        """Where no lead reads them, surprises are just more add factors and other data.

        Return those data.
        """
        self.add_factors += self._errors
        self._errors[:] = 0.0
        changed = dict(zip(self._changes, self._series(list(self._changes)), strict=True))
        for name, values in changed.items():
            values[self.span.rows] += self._changes.pop(name)
        return self.table.with_series(changed) if changed else self.table

    def _free_add_factors(self, closure: Closure) -> None:
        """An add factor that is an instrument becomes a series, whose data are what was given."""
        for swap in closure.swaps:
            if swap.relation is not None:
                values = np.zeros(self.table.periods.count)
                values[self.span.rows] = self.add_factors[swap.relation]
                self.add_factors[swap.relation] = 0.0
                self.table = self.table.with_series({swap.instrument: values})
