"""A model bound to data and assumptions, ready to be solved any number of times."""

import numbers
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from fiml._core.solver import Method, Solver
from fiml._core.status import Status
from fiml._core.tape import Tape
from fiml._data.table import Table
from fiml._errors import (
    DataError,
    FimlError,
    SolutionError,
    choose,
    suggestion,
    whole_number,
)
from fiml._solve import inputs
from fiml._solve.failure import explain
from fiml._solve.plan import Closure, Plan
from fiml._system.dataset import Dataset, Span
from fiml._system.system import System
from fiml._types import Floats, Sample

_METHODS = {"auto": Method.AUTO, "newton": Method.NEWTON, "gauss-seidel": Method.GAUSS_SEIDEL}


@dataclass(frozen=True)
class Assumptions:
    """The keywords of `Model.solve`, whose docstring describes them."""

    sample: Sample | None = None
    dynamic: bool | int = True
    exogenize: Iterable[str] | str = ()
    swap: Mapping[str, str] | None = None
    add_factors: Any = None
    method: str = "auto"
    damping: float | Mapping[str, float] = 1.0
    tol: float = 1e-10
    maxiter: int = 1000

    @classmethod
    def of(cls, keywords: Mapping[str, Any]) -> "Assumptions":
        for name in keywords:
            if name not in cls.__annotations__:
                raise FimlError(
                    f"There is no option {name} for solving."
                    + suggestion(name, cls.__annotations__)
                )
        return cls(**keywords)

    @property
    def horizon(self) -> int:
        """As `Solver` has it."""
        if isinstance(self.dynamic, bool | np.bool_):
            return 0 if self.dynamic else 1
        return whole_number("dynamic, if it is not True or False,", self.dynamic, 1)

    def closure(self, system: System) -> Closure:
        endogenous, mentioned = system.spec.endogenous, system.spec.scope.mentions
        exogenous = [name for name in mentioned if isinstance(name, str) and name not in endogenous]
        exogenized = (
            [self.exogenize] if isinstance(self.exogenize, str) else list(self.exogenize or ())
        )
        if not isinstance(self.swap or {}, Mapping):
            raise FimlError("swap maps each target to its instrument, as in {'RS': 'AG'}.")
        swaps = dict(self.swap or {})
        for names, allowed, kind in (
            ([*exogenized, *swaps], endogenous, "endogenous"),
            (list(swaps.values()), exogenous, "exogenous"),
        ):
            for name in names:
                if name not in allowed:
                    raise FimlError(
                        f"{name} is not an {kind} variable of the model."
                        + suggestion(name, allowed)
                    )
                if names.count(name) > 1:
                    raise FimlError(f"{name} is named twice in exogenize and swap.")
        return Closure(frozenset(exogenized), tuple(sorted(swaps.items())))


class Scenario:
    """`data` are those of a system that may lack variables; `system` lacks none. `starts` are the
    rows in which the equations' moving averages start, if a fit has settled that."""

    def __init__(
        self,
        system: System,
        data: Dataset,
        theta: Floats,
        assumptions: Assumptions,
        starts: list[int] | None = None,
    ) -> None:
        self.system, self.theta, self.horizon = system, theta, assumptions.horizon
        closure = assumptions.closure(system)
        if closure not in system.plans:
            system.plans[closure] = Plan(system, closure)
        self.plan: Plan = system.plans[closure]
        self.columns = [*system.spec.endogenous, *(instrument for _, instrument in closure.swaps)]
        known = Dataset(system, inputs.completed(data, theta))
        self.span = inputs.sample_of(known, self.plan, assumptions.sample, self.horizon)
        if self.horizon > self.span[1]:
            raise DataError(
                f"The sample, {known.periods.span(*self.span)}, is too short to look {self.horizon}"
                " periods ahead."
            )
        self.data = inputs.prepared(known, self.plan, self.span, self.horizon, starts, self.columns)
        self.table: Table = known.table.padded(sum(self.span))
        rows = slice(self.span[0], sum(self.span))
        self._given = self.table.values[[self.table.row[name] for name in self.columns], rows]
        unknown = self.table.values[[self.table.row[name] for name in self.plan.names]]
        self._places = [self.columns.index(name) for name in self.plan.names]
        self.add_factors = inputs.add_factors(
            system, known.periods, self.span, assumptions.add_factors
        )
        if not (isinstance(assumptions.tol, numbers.Real) and 0 < assumptions.tol < 1):
            raise FimlError(f"tol must lie between 0 and 1, not {assumptions.tol!r}.")
        self._tape: Tape = self.data.tape(self.span, self.plan.program)
        self.solver: Solver = Solver(
            self._tape,
            self.plan.order,
            np.ascontiguousarray(unknown[:, rows]),
            inputs.typical_sizes(unknown, self.span),
            self._damping(assumptions.damping),
            _METHODS[choose("method", assumptions.method, _METHODS)],
            assumptions.tol,
            min(whole_number("maxiter", assumptions.maxiter, 1), 2**31 - 1),
        )

    def _damping(self, damping: float | Mapping[str, float]) -> Floats:
        chosen = (
            dict(damping)
            if isinstance(damping, Mapping)
            else dict.fromkeys(self.plan.names, damping)
        )
        for name, share in chosen.items():
            if name not in self.columns:
                raise FimlError(
                    f"damping: {name} is not solved for." + suggestion(name, self.columns)
                )
            if not (isinstance(share, numbers.Real) and 0 < share < 2):
                raise FimlError(
                    "damping is the share of each step that is taken, above 0 and below 2, not"
                    f" {share!r}."
                )
        return np.array([chosen.get(name, 1.0) for name in self.plan.names], dtype=float)

    @property
    def rows(self) -> Span:
        """The periods that a solution has values for."""
        skipped = max(self.horizon - 1, 0)
        return self.span[0] + skipped, self.span[1] - skipped

    def frame(self, values: Floats) -> pd.DataFrame:
        """From [columns, periods]."""
        index = self.table.periods.index(self.rows[0], values.shape[1])
        return pd.DataFrame(values.T, index=index, columns=self.columns)

    def solve(self, theta: Floats | None = None, errors: Floats | None = None) -> Floats:
        """[columns, periods], with `errors` [equations, periods] added to the add factors."""
        shocks = self.add_factors
        if errors is not None:
            shocks = shocks.copy()
            shocks[: len(errors)] += errors
        theta = self.theta if theta is None else theta
        status, found = self.solver(theta, shocks, self.horizon)
        values = self._given.copy()
        values[self._places] = found
        values = values[:, self.span[1] - self.rows[1] :]
        if status != Status.OK:
            solved = int(np.count_nonzero(~np.isnan(values[self._places[0]])))
            error = SolutionError(explain(self.plan, self.solver, self._tape, status, self._label))
            error.solved = self.frame(values[:, :solved])
            raise error
        return values

    def _label(self, period: int) -> str:
        return self.table.periods.label(self.span[0] + period)
