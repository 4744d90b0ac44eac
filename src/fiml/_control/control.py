"""`Control`, the outcome of optimal control, and the function that joins its parts."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np
import pandas as pd

from fiml._control import faults
from fiml._control.goals import Goals, Instrument, read_instruments
from fiml._control.problem import Problem
from fiml._control.search import Optimum, optimize
from fiml._data.table import Table
from fiml._errors import ConvergenceWarning, DataError, FimlError, choose, suggestion, warn
from fiml._report import pictures
from fiml._solve import terminal
from fiml._solve.assumptions import Assumptions
from fiml._solve.calibrated_model import CalibratedModel
from fiml._solve.relation_names import ADD_FACTOR
from fiml._solve.scenario import Scenario
from fiml._symbolic.graph import lags_in
from fiml._system.dataset import Dataset
from fiml._types import Data

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# The names of the instruments, perhaps with a lower and an upper bound for each.
Bounds: TypeAlias = str | Iterable[str] | Mapping[str, Any]

# How near the optimum every value must be, as a share of its instrument's size. A looser
# `tol` for the solutions loosens it.
_TOLERANCE = 1e-8


class Control:
    """The best paths of some instruments. `Model.control` and `Results.control` make it.

    Attributes
    ----------
    path : DataFrame
        The solution at the optimum, with a column for each instrument too.
    objective : float
        The objective there, summed over the sample.
    converged : bool
        Whether the constraints are met and the conditions for a local optimum hold.
    message : str
        How the search ended and, if it did not converge, why.
    baseline, baseline_objective
        As `path` and `objective`, with the instruments as the data have them.

    Examples
    --------
    >>> import fiml
    >>> model = fiml.Model("identity y = 2*g")
    >>> best = model.control({}, {"g": [1.0, 2.0]}, minimize="(y - 3)^2", instruments=["g"])
    >>> best.converged, best.path["g"].round(6).tolist()
    (True, [1.5, 1.5])
    """

    __module__ = "fiml"

    def __init__(self, problem: Problem, optimum: Optimum) -> None:
        scenario, sign = problem.scenario, problem.goals.sign
        index = scenario.table.periods.index(*scenario.solved)
        self.path = pd.DataFrame(optimum.point.paths.T, index=index, columns=problem.names)
        self.baseline = pd.DataFrame(problem.baseline.T, index=index, columns=problem.names)
        self.objective = sign * optimum.point.loss
        self.baseline_objective = sign * problem.baseline_loss
        self.converged = optimum.newton is not None
        notes = faults.notes(problem, optimum.newton) if optimum.newton else ()
        self.message = " ".join([optimum.message, *notes])
        self._bounds = {one.name: (one.low, one.high) for one in problem.instruments}
        self._shown = list(dict.fromkeys([*self._bounds, *problem.terms.series]))

    def __repr__(self) -> str:
        return (
            f"<fiml.Control: objective {self.objective:.8g}, baseline"
            f" {self.baseline_objective:.8g}. {self.message}>"
        )

    def plot(self, variables: pictures.Names = None, *, ax: pictures.Panels = None) -> "Figure":
        """Draw the optimal paths beside the baseline, with any bounds that they come near.

        Parameters
        ----------
        variables
            Columns of `path`. The default is the instruments, and the endogenous variables that
            the objective and the constraints read.
        ax
            Matplotlib axes, one for each variable. The default is a new figure.

        Returns
        -------
        Figure
            The figure that holds the axes.

        Raises
        ------
        FimlError
            If a variable is not in `path`, or matplotlib is not installed.

        Examples
        --------
        >>> import fiml
        >>> model = fiml.Model("identity y = 2*g")
        >>> best = model.control({}, {"g": [1.0, 2.0]}, minimize="(y - 3)^2", instruments=["g"])
        >>> len(best.plot().axes)
        2
        """
        wanted = self._shown if variables is None else variables
        names = pictures.chosen(
            wanted, list(self.path.columns), "an instrument or an endogenous variable"
        )
        label = "optimal" if self.converged else "not converged"
        return pictures.policy(self.path[names], self.baseline[names], label, self._bounds, ax)


def control(
    model: CalibratedModel,
    data: "Data | None",
    minimize: str | None,
    maximize: str | None,
    instruments: Any,
    subject_to: Any,
    keywords: Mapping[str, Any],
) -> Control:
    """`data` supply the series that only the objective and the constraints read."""
    goals = Goals(model.system, minimize, maximize, subject_to)
    chosen = read_instruments(instruments)
    assumptions = Assumptions.of(keywords)
    rule = choose("terminal", assumptions.terminal, terminal.TERMINALS)
    if lags_in(goals.nodes).farthest and not model.system.reads.likelihood.farthest:
        keywords = {**keywords, "terminal": "data"}  # The rule is for the goals alone.
    model = replace(model, data=_with_further_series(model.data, data, goals, chosen))
    scenario = model.scenario(keywords)
    if rule != "data":
        _require_later_values(model.data, scenario, chosen)
    with np.errstate(all="ignore"):
        problem = Problem(scenario, goals, chosen, rule)
        optimum = optimize(problem, float(np.clip(100 * assumptions.tol, _TOLERANCE, 1e-3)))
    if optimum.newton is None:
        warn(optimum.message, ConvergenceWarning)
    elif doubt := (
        faults.blindness(problem, optimum.point)
        or faults.doubt(problem, optimum.point, optimum.newton)
    ):
        warn(doubt)
    return Control(problem, optimum)


def _with_further_series(
    known: Dataset, data: "Data | None", goals: Goals, instruments: list[Instrument]
) -> Dataset:
    """Add the series that the goals name and the model does not, such as a target."""
    scope = known.system.spec.scope
    own = [name for name in scope.mentions if isinstance(name, str)]
    add_factors = {one.name for one in instruments if one.name.endswith(ADD_FACTOR)}
    further = [
        name
        for name in goals.mentions
        if isinstance(name, str) and name not in own and name not in add_factors
    ]
    reads = [lag for name, lag in lags_in(goals.nodes).items() if isinstance(name, str)]
    timed = "The lags of the objective and the constraints need" if any(map(any, reads)) else ""
    if data is None:
        if further:
            raise DataError(
                f"{further[0]} is not a series of the model, so a saved fit does not hold it. Pass"
                " the data." + suggestion(further[0], own)
            )
        return known
    if not further and not timed:
        return known
    # A column that the model reads under another case of its name must not pass for a new series.
    twins = [name for name in own if name.casefold() in {other.casefold() for other in further}]
    table = Table(data, [*twins, *further], timed)
    for name in further:
        if name in table.absent or any(t.casefold() == name.casefold() for t in table.absent):
            others = [*own, *map(str, table.headings), *scope.parameters, *scope.defines]
            message = (
                f"{name} is not a variable, a parameter, a definition or a column of the data."
            )
            raise DataError(goals.mentions[name].locate(message + suggestion(name, others)))
    if not table.periods.index(0, table.periods.count).equals(
        known.periods.index(0, known.periods.count)
    ):
        raise DataError("The periods of the data have changed since the fit. Pass the data.")
    series = {name: table.values[table.row[name]] for name in further}
    return known.with_table(known.table.with_series(series))


def _require_later_values(data: Dataset, scenario: Scenario, instruments: list[Instrument]) -> None:
    """A terminal rule would extend an instrument from its data, and not from its chosen path."""
    given = [one.name for one in instruments if one.name not in scenario.order.names]
    for name, lead in scenario.order.lags.leads(given).items():
        later = data.series(name)[scenario.span.stop :][:lead]
        if np.isfinite(later).sum() < lead:
            raise FimlError(
                f"The model reads {name}(+{lead}), and a terminal condition cannot extend an"
                f" instrument. Give {name} data for as long after the sample."
            )
