"""The Jacobian of the relations in the current endogenous variables (Fair 1976, section 3.4).

It is put in block-triangular form, so that its determinant is the product of its diagonal blocks'.
"""

import numpy as np

from fiml._core.determinant import Block
from fiml._language.specification import Specification
from fiml._symbolic.derivatives import Differentiator
from fiml._symbolic.graph import PARAMETER, TIME, Graph, Node
from fiml._symbolic.program import Program, integers
from fiml._symbolic.rearranging import current_series
from fiml._system import structure
from fiml._system.expansion import Expansion
from fiml._system.parameters import Parameters
from fiml._system.residuals import Observe
from fiml._types import Ints

# The entries of a matrix, by (row, column).
Entries = dict[tuple[int, int], Node]


class SymbolicJacobian:
    """`entries` has a row for each relation and a column for each endogenous variable.

    `explains` is the variable that each relation determines: the one on its left, where that can
    be. `block_rows` are the rows of each diagonal block, in order of solution. `submatrices` are
    the blocks that hold parameters, each alone, and all the others as one matrix.
    """

    def __init__(
        self, graph: Graph, spec: Specification, parameters: Parameters, observe: Observe
    ) -> None:
        differentiate = Differentiator.in_current(graph, spec.endogenous)
        column = {name: j for j, name in enumerate(spec.endogenous)}
        rows = [
            {column[leaf.data.source]: slope for leaf, slope in differentiate(residual).items()}
            for residual in parameters.restrict([relation.residual for relation in spec.relations])
        ]
        preferred = []
        for relation in spec.relations:
            on_left = [column[name] for name in current_series(relation.left) if name in column]
            preferred.append(on_left[0] if on_left else -1)
        structure.pair(rows, spec.relations, spec.endogenous, preferred)
        column_of = structure.nearest_matching(rows, preferred)
        entries = {(i, j): slope for i, row in enumerate(rows) for j, slope in row.items()}

        self.explains = [spec.endogenous[j] for j in column_of]
        self.block_rows = structure.blocks(rows, column_of)
        self.entries = dict(zip(entries, observe(list(entries.values())), strict=True))
        self.submatrices = _diagonal_blocks(self.entries, self.block_rows, column_of)


class Submatrix:
    """Some rows of the Jacobian, and as many columns."""

    def __init__(self, rows: list[int], columns: list[int], entries: Entries) -> None:
        self.rows = rows
        self.columns = columns
        row_at = {row: k for k, row in enumerate(rows)}
        column_at = {column: k for k, column in enumerate(columns)}
        self.entries = {(row_at[i], column_at[j]): node for (i, j), node in entries.items()}

    def locate(self, program: Program, expansions: dict[Node, Expansion]) -> Block:
        """Tell the core where the entries and their derivatives are."""
        estimated = {at: node for at, node in self.entries.items() if node.flags & PARAMETER}
        rows = _numbered([i for i, _ in estimated])
        columns = _numbered([j for _, j in estimated])
        slopes, curvatures = [], []
        for (i, j), entry in estimated.items():
            for p, node in expansions[entry].slopes.items():
                slopes.append((columns[j], rows[i], p, program.value[node]))
            for p, other, node in expansions[entry].curvatures:
                curvatures.append((columns[j], rows[i], p, other, program.value[node]))
        return Block(
            len(self.rows),
            _pattern(self.entries, program),
            any(node.flags & TIME for node in self.entries.values()),
            np.array(list(columns), dtype=np.intc),
            np.array(list(rows), dtype=np.intc),
            integers(slopes, 4),
            integers(curvatures, 5),
        )


def _diagonal_blocks(
    entries: Entries, block_rows: list[list[int]], column_of: list[int]
) -> list[Submatrix]:
    block_of_row = {row: k for k, rows in enumerate(block_rows) for row in rows}
    block_of_column = {column_of[row]: k for row, k in block_of_row.items()}
    inside = {
        (i, j): node for (i, j), node in entries.items() if block_of_row[i] == block_of_column[j]
    }
    estimated = {block_of_row[i] for (i, _), node in inside.items() if node.flags & PARAMETER}
    parts: dict[int | None, Entries] = {}
    for (i, j), node in inside.items():
        key = block_of_row[i] if block_of_row[i] in estimated else None
        parts.setdefault(key, {})[i, j] = node
    submatrices = []
    for part in parts.values():
        rows = sorted({i for i, _ in part})
        submatrices.append(Submatrix(rows, [column_of[i] for i in rows], part))
    return submatrices


class Responses:
    """All of the Jacobian as one block, on a program of its own. Amemiya's matrix needs it.

    The block's slopes are the derivatives of the innovations' slopes in the endogenous variables.
    """

    def __init__(
        self,
        graph: Graph,
        entries: Entries,
        innovations: list[Expansion],
        endogenous: list[str],
        parameters: list[str],
    ) -> None:
        differentiate = Differentiator.in_current(graph, endogenous)
        column = {name: j for j, name in enumerate(endogenous)}
        responses = {
            (column[leaf.data.source], i, p): node
            for i, innovation in enumerate(innovations)
            for p, slope in innovation.slopes.items()
            for leaf, node in differentiate(slope).items()
        }
        nodes = [*entries.values(), *responses.values()]
        self.program = Program(nodes, parameters)
        self.schedule = self.program.schedule(nodes).instructions
        value = self.program.value
        columns = _numbered([j for j, _, _ in responses])
        self.block = Block(
            len(endogenous),
            _pattern(entries, self.program),
            any(node.flags & TIME for node in nodes),
            np.array(list(columns), dtype=np.intc),
            np.arange(len(innovations), dtype=np.intc),
            integers([(columns[j], i, p, value[node]) for (j, i, p), node in responses.items()], 4),
            integers([], 5),
        )


def _numbered(items: list[int]) -> dict[int, int]:
    """Number the distinct items in order of first appearance."""
    return {item: k for k, item in enumerate(dict.fromkeys(items))}


def _pattern(entries: Entries, program: Program) -> Ints:
    return integers([(i, j, program.value[node]) for (i, j), node in entries.items()], 3).T.copy()
