"""The reduced form of a linear model, and the roots of its dynamics."""

from functools import cached_property

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from fiml._errors import EstimationError, FimlError, listing
from fiml._solve.determinacy import Pencil, Verdict
from fiml._symbolic import operations as ops
from fiml._symbolic.graph import PARAMETER, TIME, Graph, Node, below, lags_in
from fiml._system.system import System
from fiml._types import Floats

# The weight of each (term, lag).
_Form = dict[tuple[Node, int], float]
# The generalized Schur decomposition takes under a second up to this order.
_QUICK = 250


class LinearModel:
    """The equations as sums of terms.

    Each rational lag is one more variable, with its recursion as an identity. The errors' own
    dynamics are left out.
    """

    def __init__(self, system: System, theta: Floats) -> None:
        self._system = system
        self._graph = Graph(system.graph)
        residuals = [*system.residuals.errors, *system.residuals.identities]
        nodes = below(residuals)
        scalars = [node for node in nodes if not node.flags & TIME]
        self._value = dict(zip(scalars, system.parameters.scalars(scalars, theta), strict=True))
        self._variables = [self._graph.series(name) for name in system.spec.endogenous]
        self._forms: dict[Node, _Form] = {
            node: {(self._graph.one, 0): v} for node, v in self._value.items()
        }
        self._recursions: list[_Form] = []
        for relation, residual in zip(system.spec.relations, residuals, strict=True):
            for node in below([residual], TIME):
                if node not in self._forms:
                    self._forms[node] = self._form(node, relation.label)
        rows = [self._forms[residual] for residual in residuals] + self._recursions

        self._rows = rows
        current = [(variable, 0) for variable in self._variables]
        self._terms = [
            term for term in dict.fromkeys(t for row in rows for t in row) if term not in current
        ]
        self._led = system.reads.likelihood.leads(system.spec.endogenous)

    @cached_property
    def _weights(self) -> Floats:
        """The weight of each of the other terms in each current variable."""
        rows = self._rows
        terms = [*((variable, 0) for variable in self._variables), *self._terms]
        matrix = np.array([[row.get(term, 0.0) for term in terms] for row in rows])
        try:
            return -np.linalg.solve(matrix[:, : len(rows)], matrix[:, len(rows) :])
        except np.linalg.LinAlgError:
            raise EstimationError(
                "The Jacobian is singular, so there is no reduced form."
            ) from None

    @cached_property
    def pencil(self) -> Pencil:
        column = {variable: k for k, variable in enumerate(self._variables)}
        weights = {
            (i, column[node], lag): weight
            for i, row in enumerate(self._rows)
            for (node, lag), weight in row.items()
            if node in column
        }
        return Pencil(weights, len(column))

    def _form(self, node: Node, label: str) -> _Form:
        """A node as a sum of terms, given the forms of its arguments."""
        g = self._graph
        forms = self._forms
        if node.op is ops.SERIES:
            return {(g.series(node.data.source), node.data.lag): 1.0}
        if node.op is ops.SUM:
            return _combined(
                [(w, 0, forms[arg]) for w, arg in zip(node.data, node.args, strict=True)], g.one
            )
        if node.op is ops.PRODUCT and node.args[0] in self._value:
            return _combined([(self._value[node.args[0]], 0, forms[node.args[1]])], g.one)
        if node.op.looks_back:
            return _combined([(1.0, node.data, forms[node.args[0]])], g.one)
        own = {(node, 0): 1.0}
        if set(self._system.spec.endogenous).isdisjoint(lags_in([node])):
            return own
        if node.op is not ops.FILTER:
            raise FimlError(
                f"Only a linear model has a reduced form and roots, and {label} holds"
                f" {self._system.show_plainly(node)}. Use multipliers instead."
            )
        self._variables.append(node)
        carried = [(self._value[a], k, own) for k, a in enumerate(node.args[2:], 1)]
        self._recursions.append(
            _combined([(1.0, 0, own), (-1.0, 0, forms[node.args[0]]), *carried], g.one)
        )
        return own

    def reduced_form(self) -> pd.DataFrame:
        if self._led:
            raise FimlError(
                f"With a lead of {listing(self._led, 4)}, each variable depends on the whole future"
                " of the exogenous ones, so there is no reduced form. Use multipliers instead."
            )
        names = [self._name(node, lag) for node, lag in self._terms]
        endogenous = self._system.spec.endogenous
        return pd.DataFrame(self._weights[: len(endogenous)] + 0.0, index=endogenous, columns=names)

    def _name(self, node: Node, lag: int) -> str:
        if node is self._graph.one:
            return "constant"
        if lag and node.flags & PARAMETER:
            return f"lag({self._system.show(node)}, {lag})"
        return self._system.show(self._graph.lag(node, lag))

    def roots(self) -> NDArray[np.complex128]:
        """The roots that are neither zero nor infinite, largest first."""
        values = self.pencil.roots() if self._led else self._eigenvalues()
        values = values[np.abs(values) > 1e-7]
        return np.asarray(values[np.lexsort((-values.imag, -np.round(np.abs(values), 12)))])

    def _eigenvalues(self) -> NDArray[np.complex128]:
        """Those of the companion matrix."""
        row = {variable: k for k, variable in enumerate(self._variables)}
        longest = {
            node: max(k for n, k in self._terms if n is node)
            for node, _ in self._terms
            if node in row
        }
        lagged = [(node, lag) for node, most in longest.items() for lag in range(1, most + 1)]
        state = {term: k for k, term in enumerate(lagged)}
        companion = np.zeros((len(state), len(state)))
        for (node, lag), k in state.items():
            if lag > 1:
                companion[k, state[node, lag - 1]] = 1.0
                continue
            for j, term in enumerate(self._terms):
                if term in state:
                    companion[k, state[term]] = self._weights[row[node], j]
        return np.linalg.eigvals(companion).astype(complex)


def quick_verdict(system: System, theta: Floats) -> Verdict | None:
    """How many stable solutions the model has, if it is linear and can be judged quickly."""
    if len(system.spec.endogenous) > _QUICK:
        return None
    try:
        pencil = LinearModel(system, theta).pencil
        return pencil.verdict() if pencil.size <= _QUICK else None
    except ValueError:  # It is not linear, or its roots could not be put in order.
        return None


def _combined(parts: list[tuple[float, int, _Form]], constant: Node) -> _Form:
    """The sum of weight * (form, lagged)."""
    total: _Form = {}
    for weight, periods, form in parts:
        for (node, lag), coefficient in form.items():
            term = (node, lag) if node is constant else (node, lag + periods)
            total[term] = total.get(term, 0.0) + weight * coefficient
    return total
