"""Tells the core where on the tape the residuals, the Jacobian and their derivatives are."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from fiml._core.jacobian import Block
from fiml._core.objective import Equations
from fiml._symbolic.derivatives import Differentiator
from fiml._symbolic.graph import PARAMETER, TIME, Node, below, parameters_in
from fiml._symbolic.program import Program, integers
from fiml._types import Ints, Mask

# The entries of a matrix, by (row, column).
Entries = dict[tuple[int, int], Node]


class Expansion:
    """An expression with those of its derivatives that are not zero, by parameter number.

    `columns` are the first derivatives as the tape holds them: (parameter, node, sign). Those of a
    residual are mostly minus a regressor, which if `signed` is read as it is and not copied.
    """

    def __init__(
        self,
        node: Node,
        differentiate: Differentiator,
        position: dict[str, int],
        signed: bool = False,
    ) -> None:
        self.node = node
        self.first = sorted((position[p.data], slope) for p, slope in differentiate(node).items())
        self.second = [
            (p, position[q.data], bend)
            for p, slope in self.first
            for q, bend in differentiate(slope).items()
            if position[q.data] <= p
        ]
        self.columns = [
            (p, slope.args[0], -1)
            if signed and slope.op == "sum" and slope.data == (-1.0,)
            else (p, slope, 1)
            for p, slope in self.first
        ]

    def nodes(self, order: int) -> list[Node]:
        if order == 1:
            return [node for _, node, _ in self.columns]
        return [node for _, _, node in self.second] if order else [self.node]

    def all_nodes(self) -> list[Node]:
        return [node for order in range(3) for node in self.nodes(order)]


def lay_out_equations(
    program: Program,
    expansions: Sequence[Expansion],
    members: Sequence[int] | None = None,
    also: Sequence[Expansion] = (),
) -> Equations:
    """For some `members` of the expansions, or all. The schedule keeps `also` up to date too."""
    members = range(len(expansions)) if members is None else members
    residuals = [expansions[i] for i in members]
    value = program.value
    stages = [[node for one in (*residuals, *also) for node in one.nodes(k)] for k in range(3)]
    return Equations(
        program.values(one.node for one in residuals),
        integers(
            [
                (i, p, value[n], sign)
                for i, one in enumerate(residuals)
                for p, n, sign in one.columns
            ],
            4,
        ),
        integers(
            [(i, p, q, value[n]) for i, one in enumerate(residuals) for p, q, n in one.second], 4
        ),
        *program.schedule(*stages),
        not any(node.flags & PARAMETER for one in residuals for node in one.nodes(1)),
        np.array(members, dtype=np.intc),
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
            _pattern(entries, program),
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


class Split(NamedTuple):
    """Some parameters of a group: all, those of the equations, and those of the errors alone."""

    free: list[int]
    structural: list[int]
    errors: list[int]


class Group:
    """Equations that share parameters, which single-equation methods must estimate together."""

    def __init__(
        self,
        members: list[int],
        innovations: list[Expansion],
        program: Program,
        position: dict[str, int],
        error_only: set[int],
    ) -> None:
        self.members, self._error_only = members, error_only
        self._splits: dict[bytes, Split] = {}
        self._linear: dict[tuple[int, ...], list[int]] = {}
        self.equations = lay_out_equations(program, innovations, members)
        # For each parameter, those that its slopes depend on.
        self._bent: dict[int, set[int]] = {}
        for i in members:
            for p, slope in innovations[i].first:
                self._bent.setdefault(p, set()).update(position[n] for n in parameters_in(slope))
        self.parameters = sorted(self._bent)
        nodes = below((innovations[i].node for i in members), PARAMETER)
        self.recursive = any(node.op == "filter" for node in nodes)
        # The values of the terms that hold no parameter.
        terms = (a for n in nodes for a in n.args if a.flags & (TIME | PARAMETER) == TIME)
        self.series = program.values(dict.fromkeys(a for a in terms if a in program.value))

    def split(self, mask: Mask) -> Split:
        """Its parameters that are in the mask. The lists are shared, and must not be changed."""
        key = mask.tobytes()
        if key not in self._splits:
            free = [p for p in self.parameters if mask[p]]
            errors = [p for p in free if p in self._error_only]
            self._splits[key] = Split(free, [p for p in free if p not in errors], errors)
        return self._splits[key]

    def is_linear_in(self, free: list[int]) -> bool:
        return self.equations.linear or len(self.linear_among(free)) == len(free)

    def linear_among(self, free: list[int]) -> list[int]:
        """As many of `free` as the innovations are linear in when the rest are held."""
        key = tuple(free)
        if key not in self._linear:
            linear: list[int] = []
            for p in free:
                if p not in self._bent[p] and self._bent[p].isdisjoint(linear):
                    linear.append(p)
            self._linear[key] = linear
        return self._linear[key]


class Responses:
    """All of the Jacobian as one block, whose slopes are the derivatives of the innovations' slopes
    in the endogenous variables. Amemiya's matrix needs it."""

    def __init__(
        self,
        jacobian: Entries,
        innovations: list[Expansion],
        in_current: Differentiator,
        endogenous: list[str],
        parameters: list[str],
    ) -> None:
        column = {name: j for j, name in enumerate(endogenous)}
        slopes = [
            (column[variable.data[0]], i, p, node)
            for i, one in enumerate(innovations)
            for p, slope in one.first
            for variable, node in in_current(slope).items()
        ]
        nodes = [*jacobian.values(), *(slope[3] for slope in slopes)]
        self.program = Program(nodes, parameters)
        self.schedule = self.program.schedule(nodes)[0]
        value = self.program.value
        columns = {j: k for k, j in enumerate(dict.fromkeys(slope[0] for slope in slopes))}
        self.block = Block(
            len(endogenous),
            _pattern(jacobian, self.program),
            any(node.flags & TIME for node in nodes),
            np.array(list(columns), dtype=np.intc),
            np.arange(len(innovations), dtype=np.intc),
            integers([(columns[j], i, p, value[node]) for j, i, p, node in slopes], 4),
            integers([], 5),
        )


def _pattern(entries: Entries, program: Program) -> Ints:
    return integers([(i, j, program.value[node]) for (i, j), node in entries.items()], 3).T.copy()
