"""Stochastic simulation."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from fiml._core.solve import DRAWS_ABREAST
from fiml._errors import FimlError, SolutionError, counted, warn, whole_number
from fiml._experiment import abreast
from fiml._experiment.draws import Errors
from fiml._experiment.spreads import spreads
from fiml._memory import require_room
from fiml._progress import Progress
from fiml._report import pictures
from fiml._solve.scenario import Scenario
from fiml._system import roots
from fiml._types import Floats

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# A fan chart shows at least so many periods of data before the simulation, if there are any.
_LEAD_IN = 8
# Statistics are computed from about so many numbers at a time.
_PART = 2_000_000


class Simulation:
    """Many solutions of a model, each with its own random errors. `simulate` makes it.

    Attributes
    ----------
    draws : int
        How many were tried.
    failures : dict
        Why each draw that failed did so, by its number. The statistics are of the rest.

    Examples
    --------
    >>> import fiml
    >>> model = fiml.Model("parameters b\\nequation e: y = b*y(-1) + g")
    >>> data = {"y": [0, 1.2, 1.3, 1.9, 1.8], "g": [1, 1, 1, 1, 1]}
    >>> model.simulate({"b": 0.5}, data, [[0.01]], draws=100)
    <fiml.Simulation: 100 draws, 0 failed>
    """

    __module__ = "fiml"

    def __init__(self, scenario: Scenario, paths: Floats, failures: dict[int, str]) -> None:
        self._template = scenario.frame(paths[0])
        self._paths = paths
        self._table = scenario.table
        self._span = scenario.solved
        self._stochastic = scenario.system.jacobian.explains[: len(scenario.system.spec.equations)]
        self.draws = len(paths)
        self.failures = failures

    def __repr__(self) -> str:
        return f"<fiml.Simulation: {self.draws} draws, {len(self.failures)} failed>"

    def _frame(self, values: Floats) -> pd.DataFrame:
        return pd.DataFrame(
            values.T, index=self._template.index, columns=self._template.columns, copy=True
        )

    def _solved(self, column: int) -> Floats:
        """One variable in the draws that did not fail, [draws, periods]."""
        paths = self._paths[:, column]
        return np.delete(paths, list(self.failures), axis=0) if self.failures else paths

    def _statistic(self, of: Callable[[Floats], Floats]) -> pd.DataFrame:
        """A function of the draws [draws, n], taken a part at a time so as not to copy them all."""
        flat = self._paths.reshape(self.draws, -1)
        solved = np.ones(self.draws, dtype=bool)
        solved[list(self.failures)] = False
        width = max(_PART // self.draws, 1)
        parts = [of(flat[solved, k : k + width]) for k in range(0, flat.shape[1], width)]
        return self._frame(np.concatenate(parts).reshape(self._paths.shape[1:]))

    def mean(self) -> pd.DataFrame:
        """Compute the means of the draws.

        Returns
        -------
        DataFrame
            By period and variable.

        Examples
        --------
        >>> import fiml
        >>> model = fiml.Model("parameters b\\nequation e: y = b*y(-1) + g")
        >>> data = {"y": [0, 1.2, 1.3, 1.9, 1.8], "g": [1, 1, 1, 1, 1]}
        >>> model.simulate({"b": 0.5}, data, [[0.01]], draws=100).mean()["y"].round(1).tolist()
        [1.0, 1.5, 1.8, 1.9]
        """
        return self._statistic(lambda draws: draws.mean(axis=0))

    def std(self) -> pd.DataFrame:
        """Compute the standard deviations of the draws.

        Returns
        -------
        DataFrame
            By period and variable.

        Raises
        ------
        FimlError
            If fewer than two draws were solved.

        Examples
        --------
        >>> import fiml
        >>> model = fiml.Model("parameters b\\nequation e: y = b*y(-1) + g")
        >>> data = {"y": [0, 1.2, 1.3, 1.9, 1.8], "g": [1, 1, 1, 1, 1]}
        >>> model.simulate({"b": 0.5}, data, [[0.01]], draws=100).std()["y"].round(1).tolist()
        [0.1, 0.1, 0.1, 0.1]
        """
        if self.draws - len(self.failures) < 2:
            raise FimlError("A standard deviation needs at least two draws.")
        return self._statistic(lambda draws: draws.std(axis=0, ddof=1))

    def quantile(self, q: float) -> pd.DataFrame:
        """Compute a quantile of the draws, such as the edge of a band.

        Parameters
        ----------
        q
            The share of the draws that lie below it.

        Returns
        -------
        DataFrame
            By period and variable.

        Raises
        ------
        FimlError
            If `q` is not from 0 to 1.

        Examples
        --------
        >>> import fiml
        >>> model = fiml.Model("parameters b\\nequation e: y = b*y(-1) + g")
        >>> data = {"y": [0, 1.2, 1.3, 1.9, 1.8], "g": [1, 1, 1, 1, 1]}
        >>> draws = model.simulate({"b": 0.5}, data, [[0.01]], draws=100)
        >>> draws.quantile(0.95)["y"].round(1).tolist()
        [1.2, 1.7, 1.9, 2.0]
        """
        if not 0 <= q <= 1:
            raise FimlError(f"q must lie between 0 and 1, not {q!r}.")
        return self._statistic(lambda draws: np.quantile(draws, q, axis=0))

    def path(self, draw: int = 0) -> pd.DataFrame:
        """Give every variable in one draw.

        Parameters
        ----------
        draw
            Its number, from 0.

        Returns
        -------
        DataFrame
            By period and variable. It is NaN if that draw failed.

        Raises
        ------
        FimlError
            If there is no such draw.

        Examples
        --------
        >>> import fiml
        >>> model = fiml.Model("parameters b\\nequation e: y = b*y(-1) + g")
        >>> data = {"y": [0, 1.2, 1.3, 1.9, 1.8], "g": [1, 1, 1, 1, 1]}
        >>> model.simulate({"b": 0.5}, data, [[0.01]], draws=10).path(3).shape
        (4, 1)
        """
        if whole_number("draw", draw) >= self.draws:
            raise FimlError(f"The draws are numbered from 0 to {self.draws - 1}.")
        return self._frame(self._paths[draw])

    def paths(self, name: str) -> pd.DataFrame:
        """Give one variable in every draw.

        Parameters
        ----------
        name
            An endogenous variable.

        Returns
        -------
        DataFrame
            By period and draw. A draw that failed is NaN.

        Raises
        ------
        FimlError
            If `name` is not endogenous.

        Examples
        --------
        >>> import fiml
        >>> model = fiml.Model("parameters b\\nequation e: y = b*y(-1) + g")
        >>> data = {"y": [0, 1.2, 1.3, 1.9, 1.8], "g": [1, 1, 1, 1, 1]}
        >>> model.simulate({"b": 0.5}, data, [[0.01]], draws=10).paths("y").shape
        (4, 10)
        """
        if name not in self._template.columns:
            raise FimlError(f"{name} is not an endogenous variable of the model.")
        column: Any = self._template.columns.get_loc(name)
        return pd.DataFrame(self._paths[:, column].T, index=self._template.index, copy=True)

    def plot(self, variables: pictures.Names = None, *, ax: pictures.Panels = None) -> "Figure":
        """Draw a fan chart of the central 50, 70 and 90 per cent of the draws, with the data.

        Parameters
        ----------
        variables
            The endogenous variables to draw. The default is those of the stochastic equations.
        ax
            Matplotlib axes, one for each variable. The default is a new figure.

        Returns
        -------
        Figure
            The figure that holds the axes.

        Raises
        ------
        FimlError
            If a variable is not endogenous, or matplotlib is not installed.

        Examples
        --------
        >>> import fiml
        >>> model = fiml.Model("parameters b\\nequation e: y = b*y(-1) + g")
        >>> data = {"y": [0, 1.2, 1.3, 1.9, 1.8], "g": [1, 1, 1, 1, 1]}
        >>> figure = model.simulate({"b": 0.5}, data, [[0.01]], draws=100).plot()
        """
        columns = list(self._template.columns)
        wanted = self._stochastic if variables is None else variables
        names = pictures.chosen(wanted, columns, "an endogenous variable")
        paths = {name: self._solved(columns.index(name)) for name in names}
        span = self._span
        shown = slice(max(span.first - max(span.length, _LEAD_IN), 0), span.stop)
        known = {name: self._table.values[self._table.row[name], shown] for name in names}
        return pictures.fan(paths, known, self._table.periods, span.first, ax)


def simulate(
    scenario: Scenario,
    errors: Errors,
    draws: int,
    seed: int,
    progress: bool | None,
    parameters: Callable[[np.random.Generator], Floats] | None = None,
) -> Simulation:
    """`parameters` draws theta, if it is to be uncertain too."""
    draws = whole_number("draws", draws, 1)
    system = scenario.system
    for_errors, for_parameters = np.random.default_rng(whole_number("seed", seed)).spawn(2)
    each = len(scenario.columns) * scenario.solved.length
    require_room(
        draws * (each + 3),
        f"{draws:,} draws of {counted(len(scenario.columns), 'variable')} in"
        f" {counted(scenario.solved.length, 'period')}",
        "Ask for fewer draws or a shorter sample, or simulate in parts with different seeds.",
    )
    scale = spreads(scenario.data, scenario.span)
    paths = np.empty((draws, len(scenario.columns), scenario.solved.length))
    failures: dict[int, str] = {}
    first_error: SolutionError | None = None
    with Progress(total=draws, unit=" draws", wanted=progress) as bar:
        solve_several = abreast.solve_none if parameters else abreast.solver_for(scenario)
        for first in range(0, draws, DRAWS_ABREAST):
            several = paths[first : first + DRAWS_ABREAST]
            shocks = errors.draw(for_errors, len(several), scenario.span.length) * scale
            left = solve_several(shocks, several)
            bar.update(len(several) - len(left))
            for k in left:
                several[k] = np.nan
                theta = parameters(for_parameters) if parameters else scenario.theta
                if unstable := roots.beyond(system, theta, 1.0, theta != scenario.theta):
                    failures[first + k] = roots.instability(system, theta, unstable[0])
                else:
                    try:
                        several[k] = scenario.solve(theta, shocks[k])
                    except SolutionError as error:
                        failures[first + k] = str(error)
                        first_error = first_error or error
                bar.update(1)
    if len(failures) == draws:
        raise first_error or FimlError(failures[0])
    if failures:
        warn(
            f"{len(failures)} of {draws} draws could not be solved, and the statistics leave them"
            f" out. The first: {next(iter(failures.values()))}"
        )
    return Simulation(scenario, paths, failures)
