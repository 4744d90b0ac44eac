"""A model's parameters: which are independent, and how the others follow from them."""

from collections.abc import Collection, Mapping, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

from fiml._errors import FimlError, listing, suggestion, warn
from fiml._language.specification import Relation, Specification
from fiml._symbolic.graph import Graph, Node, parameters_in
from fiml._symbolic.program import Evaluator, Linearization
from fiml._system import restrictions
from fiml._types import Floats, Values


class Expanded(NamedTuple):
    """The value of every parameter, and its derivatives in theta."""

    values: Floats
    slopes: Floats


class Parameters:
    """The vector theta holds the `independent` parameters, each at its `position`.

    `names` are all the parameters. Those that restrictions determine are `dependent`, and map to
    expressions in the others. `written` is theta as the model's text has it, and `is_written` marks
    the elements that the text gives. `pinned` values act as further restrictions.
    """

    def __init__(self, graph: Graph, spec: Specification, pinned: Mapping[str, float]) -> None:
        declared = spec.scope.parameters
        pins = [_pin(graph, name, value) for name, value in pinned.items()]
        started = {name for name, start in declared.items() if start is not None}
        self.names = list(declared)
        self.dependent = restrictions.eliminate(graph, [*pins, *spec.restrictions], started)
        self.independent = [name for name in self.names if name not in self.dependent]
        self.position = {name: k for k, name in enumerate(self.independent)}
        self.written = np.array([declared[name] or 0.0 for name in self.independent], dtype=float)
        self.is_written = np.array([name in started for name in self.independent], dtype=bool)
        self._graph = graph
        self._evaluators: dict[tuple[Node, ...], Evaluator] = {}

    @cached_property
    def index(self) -> "pd.Index[str]":
        return pd.Index(self.names)

    def restrict(self, nodes: Sequence[Node]) -> list[Node]:
        """Write expressions in terms of the independent parameters."""
        return self._graph.substitute(nodes, self.dependent)

    def positions_in(self, *nodes: Node) -> list[int]:
        """The places in theta of the parameters of expressions that have been restricted."""
        return [self.position[name] for name in parameters_in(*nodes)]

    def scalars(self, nodes: Sequence[Node], theta: Floats) -> Floats:
        """The values of expressions in parameters alone, such as the coefficients of a lag."""
        key = tuple(nodes)
        if key not in self._evaluators:
            self._evaluators[key] = Evaluator(self.restrict(nodes), self.independent)
        return self._evaluators[key](theta)[:, 0]

    def linearize(self, graph: Graph, nodes: Sequence[Node]) -> Linearization:
        """Compile expressions in parameters alone, which `graph` has made, with their slopes."""
        return Linearization(graph, graph.substitute(nodes, self.dependent), self.independent)

    @cached_property
    def _expander(self) -> Linearization:
        return self.linearize(self._graph, [self._graph.parameter(name) for name in self.names])

    def expand(self, theta: Floats) -> Expanded:
        """All the parameters in `names`, from the independent ones."""
        if self.dependent:
            return Expanded(*self._expander(theta))
        return Expanded(theta, np.eye(len(theta)))

    def describe(self, theta: Floats, *nodes: Node) -> str:
        """The parameters of some expressions with their values, for a message."""
        value = dict(zip(self.names, self.expand(theta).values, strict=True))
        return listing(f"{name} = {value[name]:.6g}" for name in parameters_in(*nodes))

    def calibrated(self, values: Mapping[str, float]) -> Floats:
        """Theta from values by name, and from those in the model's text for the rest."""
        written = zip(self.independent, self.written, self.is_written, strict=True)
        return self.theta_from({name: value for name, value, has in written if has} | dict(values))

    def theta_from(self, values: Mapping[str, float]) -> Floats:
        """Theta from values by name. Those that restrictions determine may be left out."""
        if missing := [name for name in self.independent if name not in values]:
            raise FimlError(f"No value is given for {listing(missing)}.")
        theta = np.array([values[name] for name in self.independent], dtype=float)
        if not self.dependent:
            return theta
        for name, implied in zip(self.names, self.expand(theta).values, strict=True):
            if name in values and abs(values[name] - implied) > 1e-6 * (1e-6 + abs(implied)):
                warn(
                    f"{name} is given as {values[name]:g}, but a restriction makes it {implied:g}."
                )
        return theta


def _pin(graph: Graph, name: str, value: float) -> Relation:
    text = f"fixing {name} at {value:g}"
    return Relation(graph.parameter(name), graph.number(value), graph.zero, text, None)


def read_values(values: "Values | None", names: Collection[str], what: str) -> dict[str, float]:
    """Check a user's mapping from parameters to numbers. `what` names the argument."""
    if values is None:
        return {}
    if not hasattr(values, "items"):
        raise FimlError(f"{what} must map names to numbers, as in {{'a1': 0.5}}.")
    found = {}
    for name, value in values.items():
        if name not in names:
            raise FimlError(f"{what}: the model has no parameter {name}." + suggestion(name, names))
        try:
            number = float(value)
        except (TypeError, ValueError, OverflowError):
            number = np.nan
        if not np.isfinite(number):
            raise FimlError(f"{what}: {name} must be a finite number, not {value!r}.")
        found[str(name)] = number
    return found
