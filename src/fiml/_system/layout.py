"""Tells the core where on the tape the residuals, the Jacobian and their derivatives are."""

from collections.abc import Sequence

import numpy as np

from fiml._core.jacobian import Block
from fiml._core.objective import Equations
from fiml._symbolic.derivatives import Differentiator
from fiml._symbolic.graph import PARAMETER, TIME, Node, parameters_in
from fiml._symbolic.program import Program, integers

# The entries of a matrix, by (row, column).
Entries = dict[tuple[int, int], Node]


class Expansion:
    """An expression with those of its derivatives that are not zero, by parameter number."""

    def __init__(self, node: Node, differentiate: Differentiator, position: dict[str, int]) -> None:
        self.node = node
        self.first = sorted((position[p.data], slope) for p, slope in differentiate(node).items())
        self.second = [
            (p, position[q.data], bend)
            for p, slope in self.first
            for q, bend in differentiate(slope).items()
            if position[q.data] <= p
        ]

    def nodes(self, order: int) -> list[Node]:
        return (
            [self.node] if order == 0 else [row[-1] for row in (self.first, self.second)[order - 1]]
        )

    def all_nodes(self) -> list[Node]:
        return [node for order in range(3) for node in self.nodes(order)]


def lay_out_equations(
    program: Program, residuals: Sequence[Expansion], also: Sequence[Expansion] = ()
) -> Equations:
    """The schedule keeps `also` up to date too."""
    value = program.value
    stages = [[node for one in (*residuals, *also) for node in one.nodes(k)] for k in range(3)]
    return Equations(
        program.values(one.node for one in residuals),
        integers([(i, p, value[n]) for i, one in enumerate(residuals) for p, n in one.first], 3),
        integers(
            [(i, p, q, value[n]) for i, one in enumerate(residuals) for p, q, n in one.second], 4
        ),
        *program.schedule(*stages),
    )


class Submatrix:
    """Some rows of the Jacobian, and as many columns."""

    def __init__(self, rows: list[int], columns: list[int], entries: Entries) -> None:
        self.rows, self.columns = rows, columns
        row_at = {row: k for k, row in enumerate(rows)}
        column_at = {column: k for k, column in enumerate(columns)}
        self.entries = {(row_at[i], column_at[j]): node for (i, j), node in entries.items()}

    def lay_out(self, program: Program, expansions: dict[Node, Expansion]) -> Block:
        value, entries = program.value, self.entries
        estimated = {at: expansions[node] for at, node in entries.items() if node.flags & PARAMETER}
        rows = {i: k for k, i in enumerate(dict.fromkeys(i for i, _ in estimated))}
        columns = {j: k for k, j in enumerate(dict.fromkeys(j for _, j in estimated))}
        places = [(columns[j], rows[i], one) for (i, j), one in estimated.items()]
        return Block(
            len(self.rows),
            integers([(i, j, value[node]) for (i, j), node in entries.items()], 3).T.copy(),
            any(node.flags & TIME for node in entries.values()),
            np.array(list(columns), dtype=np.intc),
            np.array(list(rows), dtype=np.intc),
            integers([(j, i, p, value[n]) for j, i, one in places for p, n in one.first], 4),
            integers([(j, i, p, q, value[n]) for j, i, one in places for p, q, n in one.second], 5),
        )


def diagonal_blocks(
    jacobian: Entries, blocks: list[list[int]], column_of: list[int]
) -> list[Submatrix]:
    """The blocks that hold parameters, each alone, and then all the others as one matrix."""
    of_row = {row: k for k, rows in enumerate(blocks) for row in rows}
    of_column = {column_of[row]: k for row, k in of_row.items()}
    inside = {(i, j): node for (i, j), node in jacobian.items() if of_row[i] == of_column[j]}
    estimated = {of_row[i] for (i, _), node in inside.items() if node.flags & PARAMETER}
    parts: dict[int, Entries] = {}
    for (i, j), node in inside.items():
        parts.setdefault(of_row[i] if of_row[i] in estimated else -1, {})[i, j] = node
    return [
        Submatrix(rows := sorted({i for i, _ in part}), [column_of[i] for i in rows], part)
        for part in parts.values()
    ]


class Group:
    """Equations that share parameters, which single-equation methods must estimate together."""

    def __init__(
        self,
        members: list[int],
        innovations: list[Expansion],
        program: Program,
        position: dict[str, int],
    ) -> None:
        self.members = members
        self.equations = lay_out_equations(program, [innovations[i] for i in members])
        # For each parameter, those that its slopes depend on.
        self._bent: dict[int, set[int]] = {}
        for i in members:
            for p, slope in innovations[i].first:
                self._bent.setdefault(p, set()).update(position[n] for n in parameters_in(slope))
        self.parameters = sorted(self._bent)

    def linear_among(self, free: list[int]) -> list[int]:
        """As many of `free` as the innovations are linear in when the rest are held."""
        linear: list[int] = []
        for p in free:
            if p not in self._bent[p] and self._bent[p].isdisjoint(linear):
                linear.append(p)
        return linear
