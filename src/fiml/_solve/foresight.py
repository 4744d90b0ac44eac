"""The solution of a scenario with leads: what is foreseen, and then the surprises."""

import copy

import numpy as np

from fiml._errors import FimlError, warn
from fiml._solve import closure
from fiml._solve.assumptions import Iteration
from fiml._solve.linear import quick_verdict
from fiml._solve.sample_end import dependence_on_end
from fiml._solve.solution_order import SolutionOrder, order_for
from fiml._solve.stacked import Forces, Outcome, Stacked
from fiml._system.dataset import Dataset
from fiml._system.span import Span
from fiml._types import Floats


class Foresight:
    """It solves any number of times, and warns of what it doubts about the first solution.

    `stack` is left at the last solution, unless that had to remember past expectations.
    """

    def __init__(
        self,
        order: SolutionOrder,
        data: Dataset,
        sample: Span,
        horizon: int,
        rule: str,
        iteration: Iteration,
    ) -> None:
        self.stack = Stacked(order, data, sample, rule, iteration)
        self._horizon = horizon
        self._carries = closure.carries_expectations(data.system)
        self._judged = False
        self._remembering: Stacked | None = None
        # The last dynamic solution with no surprises.
        self._foreseen: Floats | None = None

    def solve(self, theta: Floats, forces: Forces) -> Outcome:
        """The path has the periods of the sample, and perhaps some terminal ones."""
        stack = self.stack
        if forces.has_news and self._foreseen is None and not self._horizon:
            foreseen = stack.solve(theta, forces.foreseen(), 0)
            if foreseen.fault:
                return foreseen
            self._foreseen = foreseen.path
        start = self._foreseen
        if forces.has_news and self._carries:
            stack = self._remembering = self._remembering or self._remembering_stack()
            start = None
        path, fault = stack.solve(theta, forces, self._horizon, start)
        if fault and start is not None:
            path, fault = stack.solve(theta, forces, self._horizon)
        if not fault and not self._judged and stack.equations.leads:
            self._judged = True
            self._judge(stack, theta, forces)
        if stack is not self.stack:
            path = path[[stack.order.names.index(name) for name in self.stack.order.names]]
        return Outcome(path, fault)

    def on(self, data: Dataset) -> "Foresight":
        """The same on other data. If this one has warned of its doubts, that one does not."""
        other = copy.copy(self)
        stack = self.stack
        other.stack = Stacked(stack.order, data, stack.sample, stack.rule, stack.iteration)
        other._remembering = other._foreseen = None  # noqa: SLF001
        return other

    def _judge(self, stack: Stacked, theta: Floats, forces: Forces) -> None:
        as_written = self.stack.order.closure == closure.Closure()
        verdict = quick_verdict(stack.data.system, theta) if as_written else None
        if verdict == "many":
            warn(
                "At these parameters the model has many stable solutions. The terminal values pick"
                " this one, so it depends on them and on where the sample ends, however long it is."
            )
            return
        doubts = [dependence_on_end(stack, theta, forces, self._horizon)]
        if verdict == "none":
            doubts.insert(0, "At these parameters the model has no stable solution: see its roots.")
        if any(doubts):
            warn(" ".join(doubts).strip())

    def _remembering_stack(self) -> Stacked:
        """A stack in which each lead is an unknown, so that news cannot revise a past error.

        What was expected before the sample is the solution with no surprises.
        """
        stack = self.stack
        if self._foreseen is None:
            raise FimlError(
                "An error process or a rational lag carries this model's expectations from one"
                " period to the next, so surprises and random errors need dynamic=True."
            )
        system = stack.data.system
        order = order_for(system, stack.order.closure._replace(remembers=True))
        series = {}
        for name, path in zip(stack.order.names, self._foreseen, strict=True):
            series[name] = stack.data.series(name).copy()
            series[name][stack.span.rows] = path
        for name, (source, lag) in closure.expectations(system).items():
            values = series[source] if source in series else stack.data.series(source)
            series[name] = np.pad(values[-lag:], (0, -lag), constant_values=np.nan)
        data = stack.data.with_table(stack.data.table.with_series(series))
        return Stacked(order, data, stack.sample, stack.rule, stack.iteration)
