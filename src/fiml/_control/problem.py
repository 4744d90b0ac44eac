"""A control problem as a function of one vector: each instrument's path, one after another."""

from typing import NamedTuple

import numpy as np

from fiml._control.goals import Goals, Instrument
from fiml._control.terms import Terms
from fiml._errors import FimlError, SolutionError, suggestion
from fiml._solve import closure
from fiml._solve.relation_names import ADD_FACTOR
from fiml._solve.scenario import Scenario
from fiml._solve.sensitivities import Sensitivities
from fiml._symbolic.graph import Node, Shock, Source
from fiml._types import Floats, Mask

# The step with which exact gradients are differenced, in units of each value.
_STEP = 1e-6
# The most numbers that one forward sweep may hold.
_SWEEP = 4_000_000


class Point(NamedTuple):
    """`paths` [names, periods] are the solution at `x`, and then the other instruments.

    `slacks` has each constraint in each period, and is negative where it fails. `loss_size` and
    `sizes` are those of what was added up or compared.
    """

    x: Floats
    paths: Floats
    loss: float
    loss_size: float
    slacks: Floats
    sizes: Floats


class Slopes(NamedTuple):
    """The derivatives in x of the loss, and of the slacks [slacks, x]."""

    loss: Floats
    slacks: Floats


class Problem:
    """Where the model or a term has no value or no slope, its methods raise `SolutionError`.

    `given` is x as the data have it, and `low` and `high` are its bounds. `equal` marks the slacks
    that must be zero. `names` are those of a point's paths. The first so many values are the
    `chosen` ones, and any others are ceilings.
    """

    def __init__(
        self, scenario: Scenario, goals: Goals, instruments: list[Instrument], rule: str
    ) -> None:
        self.scenario = scenario
        self.goals = goals
        self.rule = rule
        self.instruments = instruments
        self.periods = periods = scenario.solved.length
        self._rows = scenario.solved.within(scenario.span).rows
        sources = [
            one.name if one.is_ceiling else _source(scenario, one.name) for one in instruments
        ]
        self._model = Sensitivities(scenario, sources, in_parameters=False)
        inputs = self._model.linearized.equations.inputs
        self._given = np.array([scenario.input(source) for source in inputs])
        self.given = self._given[:, self._rows].ravel()
        self.low = np.repeat([one.low for one in instruments], periods)
        self.high = np.repeat([one.high for one in instruments], periods)
        self.chosen = periods * sum(not one.is_ceiling for one in instruments)
        self.equal: Mask = np.repeat([one.equal for one in goals.constraints], periods) > 0

        self._others = [k for k, one in enumerate(instruments) if one.name not in scenario.columns]
        others = [instruments[k].name for k in self._others]
        self.names = [*scenario.columns, *others]
        count = scenario.table.periods.count
        absent = {name: np.zeros(count) for name in others if name not in scenario.data.table.row}
        data = scenario.data.with_table(scenario.data.table.with_series(absent))
        self.terms = Terms(goals, self.names, data, scenario.solved, rule)
        self._read = [self.names.index(name) for name in self.terms.series]

        try:
            self.baseline = self._paths(self.given, self._model.at())
        except SolutionError as error:
            error.args = (f"Control starts from the instruments' data, which must serve. {error}",)
            raise
        self._at: Floats | None = self.given
        self._move_terms(self.baseline)
        self.baseline_loss = float(self.terms.values()[0].sum())
        self.terms.require_data()

    def at_baseline(self, nodes: list[Node]) -> Floats:
        """Some expressions in the series that the terms read, [nodes, periods]."""
        return self.terms.evaluate(nodes, self.scenario.theta, self.baseline[self._read])

    def at(self, x: Floats) -> Point:
        """Solve the model at the nearest point within the bounds."""
        x = np.clip(x, self.low, self.high)
        paths = self._paths(x, self._solve(x))
        self._move_terms(paths)
        values, sizes = self.terms.values(), self.terms.sizes()
        self.terms.require_finite(values, "value")
        loss, size = float(values[0].sum()), float(sizes[0].sum())
        return Point(x, paths, loss, size, values[1:].ravel(), sizes[1:].ravel())

    def slopes(self, point: Point) -> Slopes:
        """One sweep backwards is enough, unless there are constraints."""
        if not len(point.slacks):
            gradient = self._gradient(point)
            if np.isfinite(gradient).all():
                return Slopes(gradient, np.zeros((0, len(point.x))))
        moves = self.effects(point)
        self._move_terms(point.paths)
        found = self.terms.forward(moves)
        self.terms.require_finite(found.sum(axis=2), "slope")
        return Slopes(found[0].sum(axis=0), found[1:].reshape(-1, len(point.x)))

    def effects(self, point: Point) -> Floats:
        """The derivatives [series, periods, x] of the paths that the terms read."""
        sweeps = self._sweeps(np.eye(len(point.x)))
        return np.concatenate([self._forward(point.x, one)[self._read] for one in sweeps], axis=2)

    def lasting_effects(self, point: Point, instrument: int) -> Floats:
        """The derivatives [names, periods] of all paths in a lasting rise of one instrument."""
        own = np.arange(len(point.x)) // self.periods == instrument
        return self._forward(point.x, own[:, None].astype(float))[:, :, 0]

    def curvature_of_terms(self, point: Point, prices: Floats, units: Floats) -> Floats:
        """The Hessian of the Lagrangian, loss - prices'slacks, as if the model were linear."""
        effects = self.effects(point)
        here = self._path_gradient(point.paths, prices)
        changes = np.zeros_like(effects)
        for j, step in enumerate(self._steps(point, units)):
            for h in (step, -step):
                paths = point.paths.copy()
                paths[self._read] += h * effects[:, :, j]
                change = (self._path_gradient(paths, prices) - here) / h
                if np.isfinite(change).all():
                    changes[:, :, j] = change
                    break
        hessian = np.tensordot(effects, changes, ((0, 1), (0, 1)))
        return np.asarray((hessian + hessian.T) / 2)

    def curvature_of_model(self, point: Point, prices: Floats, units: Floats, free: Mask) -> Floats:
        """The rest of that Hessian, among the `free` values."""
        hessian = np.zeros((len(free), len(free)))
        if not free.any():
            return hessian
        self._return_to(point.x)
        weights = self._weights(point.paths, prices)[: len(self.scenario.columns)]
        here = self._model.backward(weights).inputs[:, self._rows].reshape(-1, 1)
        steps = self._steps(point, units)
        nearby = [
            self._model.backward_nearby(weights, self._as_inputs(sweep))[:, self._rows]
            for sweep in self._sweeps(np.diag(steps)[:, free])
        ]
        changes = np.concatenate(nearby, axis=2).reshape(len(free), -1) - here
        hessian[np.ix_(free, free)] = changes[free] / steps[free]
        if not np.isfinite(hessian).all():
            raise SolutionError("The solution has no finite slope in an instrument.")
        return (hessian + hessian.T) / 2

    def _sweeps(self, directions: Floats) -> list[Floats]:
        """Directions [x, *], in as many parts as memory requires."""
        lanes = max(_SWEEP // (self.baseline.size * (self.scenario.horizon or 1)), 1)
        return [directions[:, k : k + lanes] for k in range(0, directions.shape[1], lanes)]

    def _as_inputs(self, directions: Floats) -> Floats:
        moves = np.zeros((*self._given.shape, directions.shape[1]))
        moves[:, self._rows] = directions.reshape(len(self.instruments), self.periods, -1)
        return moves

    def _forward(self, x: Floats, directions: Floats) -> Floats:
        self._return_to(x)
        moves = self._as_inputs(directions)
        return np.concatenate([self._model.forward(inputs=moves), moves[self._others, self._rows]])

    def _steps(self, point: Point, units: Floats) -> Floats:
        """A small step for each value, away from its nearer bound."""
        return np.where(self.high - point.x < point.x - self.low, -_STEP, _STEP) * units

    def _path_gradient(self, paths: Floats, prices: Floats) -> Floats:
        """The gradient of the Lagrangian in the paths that the terms read."""
        self._move_terms(paths)
        weights = np.concatenate([np.ones(self.periods), -prices])
        return self.terms.backward(weights.reshape(-1, self.periods))

    def _weights(self, paths: Floats, prices: Floats) -> Floats:
        """That gradient in all the paths."""
        weights = np.zeros_like(paths)
        weights[self._read] = self._path_gradient(paths, prices)
        return weights

    def _gradient(self, point: Point) -> Floats:
        """The gradient in x of a loss that has no constraints."""
        self._return_to(point.x)
        weights = self._weights(point.paths, np.zeros(0))
        columns = len(self.scenario.columns)
        gradient = self._model.backward(weights[:columns]).inputs[:, self._rows]
        gradient[self._others] += weights[columns:]
        return gradient.ravel()

    def _move_terms(self, paths: Floats) -> None:
        self.terms.move_to(self.scenario.theta, paths[self._read])

    def _return_to(self, x: Floats) -> None:
        if self._at is None or not np.array_equal(x, self._at):
            self._solve(x)

    def _solve(self, x: Floats) -> Floats:
        self._at = None
        values = self._given.copy()
        values[:, self._rows] = x.reshape(-1, self.periods)
        self._model.move(values)
        solution = self._model.at()
        self._at = x
        return solution

    def _paths(self, x: Floats, solution: Floats) -> Floats:
        return np.vstack([solution, x.reshape(-1, self.periods)[self._others]])


def _source(scenario: Scenario, name: str) -> Source:
    """What the solution reads an instrument from."""
    order, row = scenario.order, scenario.table.row
    if name in order.names:
        if closure.given(name) in row:
            return name
        if name not in scenario.system.spec.endogenous:
            raise FimlError(f"{name} cannot be an instrument, as swap already solves for it.")
        raise FimlError(
            f"{name} is endogenous, so it cannot be an instrument. To set its equation aside and"
            f" choose it all the same, also exogenize {name}."
        )
    if name in order.lags or name in scenario.columns:
        return name
    if name.endswith(ADD_FACTOR):
        return Shock(scenario.names.relation(name, "instruments"))
    scope = scenario.system.spec.scope
    if name in scope.parameters or name in scope.defines:
        kind = "a parameter" if name in scope.parameters else "a definition"
        raise FimlError(f"{name} is {kind}, and an instrument must be an exogenous series.")
    read = [series for series in row if series in order.lags and series not in order.names]
    raise FimlError(
        f"The instrument {name} has no effect, as no equation or identity of this solution reads"
        " it." + ("" if name in row else suggestion(name, read))
    )
