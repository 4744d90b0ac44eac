"""Expectations in the place of the leads of endogenous variables (Fair and Taylor 1983).

An expectation z comes from solving the model, so it depends on every parameter. A system holds its
tangent at some point,

    z = intercept + slope_1 * theta_1 + ... + slope_P * theta_P

whose coefficients are series. At that point every expression then has its true value and its true
first derivatives, and nothing that reads a system needs code for expectations.
"""

from collections.abc import Container, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from fiml._language.specification import Specification
from fiml._symbolic import operations as ops
from fiml._symbolic.graph import LEAD, Graph, Node, below
from fiml._symbolic.printing import dated
from fiml._types import Floats


class Lead(NamedTuple):
    """An endogenous variable, so many periods ahead."""

    variable: str
    periods: int

    def __str__(self) -> str:
        return dated(self.variable, -self.periods)

    @property
    def series(self) -> str:
        """The name of its expectation."""
        return f"the expectation of {self}"


def _lead_at(node: Node, endogenous: Container[str]) -> Lead | None:
    if node.op is ops.SERIES and node.data.lag < 0 and node.data.source in endogenous:
        return Lead(node.data.source, -node.data.lag)
    return None


def leads_in(spec: Specification) -> list[Lead]:
    """The leads of endogenous variables that the equations and the identities hold."""
    nodes = below([relation.residual for relation in spec.relations], LEAD)
    return [lead for node in nodes if (lead := _lead_at(node, spec.endogenous))]


def replaced(graph: Graph, roots: Sequence[Node], stand_ins: Mapping[Lead, Node]) -> list[Node]:
    """Expressions with other nodes in the place of some leads."""
    variables = {lead.variable for lead in stand_ins}
    new: dict[Node, Node] = {}
    for node in below(roots, LEAD):
        if (lead := _lead_at(node, variables)) and lead in stand_ins:
            new[node] = stand_ins[lead]
        elif any(arg in new for arg in node.args):
            new[node] = graph.rebuild(node, [new.get(arg, arg) for arg in node.args])
    return [new.get(root, root) for root in roots]


class Tangents:
    """`nodes` has the tangent of each lead. `series` are the names of all their coefficients."""

    def __init__(self, graph: Graph, leads: list[Lead], parameters: list[str]) -> None:
        self.nodes: dict[Lead, Node] = {}
        self.series: list[str] = []
        factors = [graph.one, *map(graph.parameter, parameters)]
        for lead in leads:
            names = [lead.series, *(f"the slope of {lead.series} in {p}" for p in parameters)]
            self.nodes[lead] = graph.add(*map(graph.multiply, factors, map(graph.series, names)))
            self.series += names

    @staticmethod
    def coefficients(theta: Floats, values: Floats, slopes: Floats) -> Floats:
        """The `series`, from the values [lead, period] and the slopes [lead, parameter, period]."""
        intercepts = values - theta @ slopes
        return np.concatenate([intercepts[:, None], slopes], axis=1).reshape(-1, values.shape[1])
