"""Simulates a sample in which some equations are not used in some periods.

Nothing says that an equation holds outside its own sample, and its data may be missing there. So
in such a period it is set aside, and its variable keeps its data. A stage is a run of periods in
which the same relations hold.
"""

import itertools
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from fiml._data.table import Table
from fiml._estimate.record import Fit
from fiml._solve.calibrated_model import CalibratedModel
from fiml._solve.inputs import completed
from fiml._solve.relation_names import RelationNames
from fiml._system.dataset import Dataset
from fiml._system.span import Span
from fiml._system.system import System
from fiml._system.windows import FittedStarts
from fiml._types import Floats


@dataclass(frozen=True)
class Stages:
    """`runs` pairs the rows of each stage with the relations that are set aside in it.

    `table` has a row for every variable, and `span` covers all the stages. If the model does not
    look at time, a row that no equation uses need not end a stage: it is `borrowed` from one that
    is used, simulated with the rest, and then given its `own` values again.
    """

    table: Table
    span: Span
    runs: list[tuple[Span, list[int]]]
    starts: FittedStarts
    borrowed: NDArray[np.intp]
    own: Floats

    @classmethod
    def of(cls, fit: Fit) -> "Stages | None":
        """A fit's stages, or None if it uses every equation in every period."""
        unused = np.isnan(fit.estimate.innovations)
        if not unused.any():
            return None
        system = fit.model.system_for(fit.fixed)
        table = completed(fit.data, fit.estimate.theta)
        if identities := system.residuals.identities:
            gaps = Dataset(system, table).evaluate(identities, fit.estimate.theta, fit.span)
            unused = np.vstack([unused, np.isnan(gaps) & unused.any(axis=0)])
        idle = unused[: len(system.spec.equations)].all(axis=0) & (not fit.model.timed)
        borrowed = fit.span.first + np.flatnonzero(idle)
        own = table.values[:, borrowed]
        if len(borrowed):
            lenders = np.flatnonzero(~idle)
            nearest = lenders[np.maximum(np.cumsum(~idle)[idle] - 1, 0)]
            table = table.with_series({})
            table.values[:, borrowed] = table.values[:, fit.span.first + nearest]
            unused[:, idle] = unused[:, nearest]
        changes = np.flatnonzero((unused[:, 1:] != unused[:, :-1]).any(axis=0)) + 1
        runs = [
            (Span(fit.span.first + first, stop - first), np.flatnonzero(unused[:, first]).tolist())
            for first, stop in itertools.pairwise([0, *changes.tolist(), fit.span.length])
            if not unused[:, first].all()
        ]
        return cls(table, fit.span, runs, fit.starts, borrowed, own)

    def simulate(self, system: System, theta: Floats, errors: Floats) -> Table:
        """The table with a solution in it, given `errors` [equations, periods]."""
        table = self.table
        names = [equation.name for equation in system.spec.equations]
        names += [f"identity {k + 1}" for k in range(len(system.spec.identities))]
        relation_names = RelationNames(system)
        for span, aside in self.runs:
            # A variable that is set aside may lack data, and then no other relation reads it.
            variables = [relation_names.set_aside(names[i])[1] for i in aside]
            filled = {name: table.values[table.row[name]].copy() for name in variables}
            for values in filled.values():
                values[span.rows] = np.nan_to_num(values[span.rows], nan=1.0)
            data = Dataset(system, table.with_series(filled) if filled else table)
            model = CalibratedModel(system, data, theta, table.periods.ends(*span), self.starts)
            scenario = model.scenario({"exogenize": [names[i] for i in aside]})
            paths = scenario.solve(errors=errors[:, span.within(self.span).rows])
            solved = {}
            for name, path in zip(scenario.columns, paths, strict=True):
                if name not in filled:
                    solved[name] = table.values[table.row[name]].copy()
                    solved[name][span.rows] = path
            table = table.with_series(solved)
        table.values[:, self.borrowed] = self.own
        return table
