"""The sample of each equation, and what a system method needs on the one that they share."""

import numpy as np

from fiml._importers.fair_parke.equations import Equation
from fiml._importers.fair_parke.formulas import Coefficient, shifted
from fiml._importers.fair_parke.interpreter import Interpreter
from fiml._importers.fair_parke.roles import Roles


def sample_of(job: Interpreter, equation: Equation) -> range | None:
    """That of its last estimation, alone or else with the whole system."""
    estimation = job.estimations.get(equation.number)
    return estimation.rows() if estimation else job.system_sample


def common_sample(roles: Roles) -> range:
    """The rows that the samples of all the estimated equations share. It may be empty."""
    samples = [sample_of(roles.job, equation) for equation in roles.equations.values()]
    stated = [rows for rows in samples if rows]
    if not stated:
        return range(0)
    return range(max(rows.start for rows in stated), min(rows.stop for rows in stated))


def idle_terms(roles: Roles, rows: range) -> set[Coefficient]:
    """The coefficients of regressors that are zero in these rows, or that repeat the constant."""
    idle = set()
    for equation in roles.equations.values():
        has_constant = any(term.name in roles.constants for term in equation.regressors)
        for position, term in enumerate(equation.regressors, 1):
            values = shifted(roles.bank.values(term.name), term.lag, rows)
            constant = term.name not in roles.constants and np.all(values == values[0])
            if constant and (has_constant or values[0] == 0):
                idle.add(Coefficient(position, equation.number))
    return idle
