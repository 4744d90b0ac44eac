"""Solves the draws of a simulation several at a time, where the scenario allows it."""

from collections.abc import Callable

import numpy as np

from fiml._core.solve import DRAWS_ABREAST, Abreast, Method
from fiml._solve.scenario import Scenario
from fiml._types import Floats

# The tape of all the draws abreast may hold so many numbers.
_ROOM = 50_000_000

# It takes errors [draws, equations, periods], and writes solutions [draws, columns, periods].
# It returns the draws that it leaves to be solved one by one.
SolveSeveral = Callable[[Floats, Floats], list[int]]


def solve_none(errors: Floats, paths: Floats) -> list[int]:
    return list(range(len(errors)))


def solver_for(scenario: Scenario) -> SolveSeveral:
    """Draws go abreast in a dynamic solution by Newton's method, with no lead and no filter."""
    if scenario.foresight or scenario.horizon or scenario.solver.method == Method.GAUSS_SEIDEL:
        return solve_none
    code = scenario.order.program.code
    periods = code.reach + scenario.span.length + scenario.order.lags.farthest
    if code.recursive or code.nrows * periods * DRAWS_ABREAST > _ROOM:
        return solve_none

    abreast = Abreast(scenario.solver, scenario.theta, scenario.add_factors)
    column_of = {name: k for k, name in enumerate(scenario.columns)}
    unknowns = np.array([column_of[name] for name in scenario.order.names], dtype=np.intc)
    table = scenario.table
    known = np.setdiff1d(np.arange(len(scenario.columns)), unknowns)
    given = table.values[[table.row[scenario.columns[k]] for k in known], scenario.span.rows]

    def solve(errors: Floats, paths: Floats) -> list[int]:
        paths[:, known] = given
        return abreast(errors, unknowns, paths)

    return solve
