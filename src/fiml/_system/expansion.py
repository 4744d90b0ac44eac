"""Expressions with their derivatives in the parameters, and where a tape holds them."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from fiml._core.criteria import Equations
from fiml._symbolic import operations as ops
from fiml._symbolic.derivatives import Differentiator
from fiml._symbolic.graph import PARAMETER, Node
from fiml._symbolic.program import Program, integers


class Curvature(NamedTuple):
    """A second derivative, in two parameters that are given by their places in theta."""

    parameter: int
    other: int
    node: Node


class Column(NamedTuple):
    """A first derivative as the tape holds it: it is `sign` times `node`."""

    parameter: int
    node: Node
    sign: int


class Expansion:
    """An expression with those of its derivatives that are not zero.

    `slopes` are the first derivatives, by place in theta. Those of a residual are mostly minus a
    regressor. If `signed`, such a regressor is read as it is and not copied.
    """

    def __init__(
        self,
        node: Node,
        differentiate: Differentiator,
        position: dict[str, int],
        signed: bool = False,
    ) -> None:
        self.node = node
        slopes = {position[p.data]: slope for p, slope in differentiate(node).items()}
        self.slopes = dict(sorted(slopes.items()))
        self.curvatures = [
            Curvature(p, position[other.data], curvature)
            for p, slope in self.slopes.items()
            for other, curvature in differentiate(slope).items()
            if position[other.data] <= p
        ]
        self.columns = []
        for p, slope in self.slopes.items():
            if signed and slope.op is ops.SUM and slope.data == (-1.0,):
                self.columns.append(Column(p, slope.args[0], -1))
            else:
                self.columns.append(Column(p, slope, 1))

    def nodes(self, order: int) -> list[Node]:
        """The derivatives of one order, as the tape holds them."""
        if order == 0:
            return [self.node]
        if order == 1:
            return [column.node for column in self.columns]
        return [curvature.node for curvature in self.curvatures]

    def all_nodes(self) -> list[Node]:
        return [node for order in range(3) for node in self.nodes(order)]


def locate_equations(
    program: Program,
    expansions: Sequence[Expansion],
    members: Sequence[int] | None = None,
    also: Sequence[Expansion] = (),
) -> Equations:
    """Tell the core where some `members` of the expansions are, or all of them.

    The schedule keeps the expansions in `also` up to date too.
    """
    if members is None:
        members = range(len(expansions))
    residuals = [expansions[i] for i in members]
    slopes, curvatures = [], []
    for i, residual in enumerate(residuals):
        for p, node, sign in residual.columns:
            slopes.append((i, p, program.value[node], sign))
        for p, other, node in residual.curvatures:
            curvatures.append((i, p, other, program.value[node]))
    stages = [[node for one in (*residuals, *also) for node in one.nodes(k)] for k in range(3)]
    schedule, stage_ends = program.schedule(*stages)
    linear = not any(node.flags & PARAMETER for one in residuals for node in one.nodes(1))
    return Equations(
        program.values(one.node for one in residuals),
        integers(slopes, 4),
        integers(curvatures, 4),
        schedule,
        stage_ends,
        linear,
        np.array(members, dtype=np.intc),
    )
