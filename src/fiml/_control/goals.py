"""Reads what a control problem asks for: its objective, its constraints and its instruments."""

import numbers
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np

from fiml._errors import FimlError, ModelError
from fiml._language.expressions import Parser
from fiml._language.scope import Scope
from fiml._language.tokens import Statement, lone_statement
from fiml._symbolic.graph import Graph, Node
from fiml._system.system import System

_SIGNS = ("<=", ">=", "<", ">", "==", "=")


class Constraint(NamedTuple):
    """In every period `lesser` is at most `greater` or, if `equal`, the same."""

    text: str
    lesser: Node
    greater: Node
    equal: bool


class Instrument(NamedTuple):
    """A series to be chosen. A ceiling is not the user's, but stands for a kink."""

    name: str
    low: float
    high: float
    is_ceiling: bool = False


class Goals:
    """The expressions of a problem, in the independent parameters, as nodes of `graph`.

    `loss` is to be minimized, and is the user's objective times `sign`. `mentions` has the place
    in the text of each series that they name.
    """

    def __init__(self, system: System, minimize: Any, maximize: Any, subject_to: Any) -> None:
        if (minimize is None) == (maximize is None):
            raise FimlError('Give either minimize or maximize, as in minimize="(Y - 100)^2".')
        known = system.spec.scope
        self.graph = Graph(system.graph)
        self._dependent = system.parameters.dependent
        self._scope = Scope(self.graph, dict(known.parameters), dict(known.defines))
        self.mentions = self._scope.mentions
        self.sign = 1.0 if maximize is None else -1.0
        self.text = minimize if maximize is None else maximize
        statement = _statement(self.text, "minimize" if maximize is None else "maximize")
        objective = Parser(statement, self._scope).rest()
        self.loss = self.graph.scale(self.sign, self._restricted(objective))
        if isinstance(subject_to, str) or not isinstance(subject_to, Iterable):
            subject_to = [] if subject_to is None else [subject_to]
        self.constraints = [one for text in subject_to for one in self._constraints(text)]

    @property
    def nodes(self) -> list[Node]:
        return [self.loss, *(side for c in self.constraints for side in (c.lesser, c.greater))]

    def _restricted(self, node: Node) -> Node:
        [restricted] = self.graph.substitute([node], self._dependent)
        return restricted

    def _constraints(self, text: Any) -> list[Constraint]:
        """A chain such as 0 <= G <= T is two constraints."""
        s = _statement(text, "subject_to")
        parser = Parser(s, self._scope)
        found = []
        start = s.mark()
        left = self._restricted(parser.sum())
        while s.peek().text in _SIGNS:
            sign = s.take().text
            middle = s.mark()
            right = self._restricted(parser.sum())
            lesser, greater = (right, left) if sign.startswith(">") else (left, right)
            found.append(Constraint(s.text(start), lesser, greater, sign.startswith("=")))
            start, left = middle, right
        if not found or not s.done():
            raise s.unexpected("an operator, or one of <=, >= and =")
        return found


def _statement(text: Any, keyword: str) -> Statement:
    if not isinstance(text, str):
        raise FimlError(f"{keyword} takes text in the model language, not {text!r}.")
    statement = lone_statement(text)
    if statement.done():
        raise ModelError(f"{keyword}: the expression is empty.")
    return statement


def read_instruments(given: Any) -> list[Instrument]:
    """Read a name, a list of names, or a mapping from names to bounds."""
    names = list(given) if isinstance(given, Iterable) and not isinstance(given, str) else [given]
    if not names or not all(isinstance(name, str) for name in names):
        raise FimlError(
            'instruments names the series to be chosen, as in ["G"] or, with bounds,'
            f' {{"G": (0, 13)}}. It cannot be {given!r}.'
        )
    for name in names:
        if names.count(name) > 1:
            raise FimlError(f"{name} is named twice in instruments.")
    return [_bounded(name, given[name] if isinstance(given, Mapping) else None) for name in names]


def _bounded(name: str, bounds: Any) -> Instrument:
    if bounds is None:
        bounds = None, None
    pair = list(bounds) if isinstance(bounds, list | tuple | np.ndarray) else []
    if len(pair) != 2 or not all(end is None or isinstance(end, numbers.Real) for end in pair):
        raise FimlError(
            f"The bounds of {name} must be a pair of numbers, such as (0, 13) or (0, None), not"
            f" {bounds!r}. A bound that varies is a constraint: put it in subject_to."
        )
    low = -np.inf if pair[0] is None else float(pair[0])
    high = np.inf if pair[1] is None else float(pair[1])
    if not (low <= high and low < np.inf and high > -np.inf):
        raise FimlError(f"The bounds of {name} cannot be met: they run from {low:g} to {high:g}.")
    return Instrument(name, low, high)
