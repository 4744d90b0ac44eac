"""Which equation determines which variable, and which must be solved together."""

import graphlib
import operator
from collections.abc import Collection, Sequence
from typing import Any

import numpy as np

from fiml._errors import ModelError, counted, listing
from fiml._language.specification import Relation
from fiml._symbolic.rearranging import current_series

# For each row, the columns that it holds.
Incidence = Sequence[Collection[int]]


def _matrix(incidence: Incidence, width: int) -> Any:
    from scipy.sparse import csr_matrix

    rows = [sorted(set(row)) for row in incidence]
    starts = np.cumsum([0, *map(len, rows)], dtype=np.intc)
    columns = np.array([column for row in rows for column in row], dtype=np.intc)
    return csr_matrix((np.ones(len(columns)), columns, starts), shape=(len(incidence), width))


def matching(incidence: Incidence, width: int) -> list[int]:
    """A column for as many rows as possible, no two the same; -1 for the other rows."""
    from scipy.sparse.csgraph import maximum_bipartite_matching

    found = maximum_bipartite_matching(_matrix(incidence, width), perm_type="column")
    return [int(column) for column in found]


def _is_matching(incidence: Incidence, columns: Sequence[int]) -> bool:
    return len(set(columns)) == len(columns) and all(map(operator.contains, incidence, columns))


def nearest_matching(incidence: Incidence, preferred: Sequence[int]) -> list[int]:
    """Of the ways to give every row a column, one in which most rows get the preferred one."""
    if _is_matching(incidence, preferred):
        return list(preferred)
    from scipy.sparse.csgraph import min_weight_full_bipartite_matching

    costs = _matrix(incidence, len(incidence)).tocoo()
    costs.data = 2.0 - (costs.col == np.asarray(preferred)[costs.row])
    return [int(column) for column in min_weight_full_bipartite_matching(costs.tocsr())[1]]


def strong_components(needs: Incidence) -> list[list[int]]:
    """Groups of items that all need one another, each after the groups that it needs."""
    group = _component_numbers(needs)
    members: list[list[int]] = [[] for _ in set(group)]
    before: dict[int, set[int]] = {k: set() for k in group}
    for item, needed in enumerate(needs):
        members[group[item]].append(item)
        before[group[item]].update(group[other] for other in needed if group[other] != group[item])
    return [members[k] for k in graphlib.TopologicalSorter(before).static_order()]


def _component_numbers(needs: Incidence) -> list[int]:
    """Tarjan's algorithm. SciPy's takes longer to import than most models take to read."""
    group = [-1] * len(needs)
    # When each item was reached, and the earliest item with no group yet that it leads to.
    reached: dict[int, int] = {}
    earliest: dict[int, int] = {}
    waiting: list[int] = []
    count = 0
    for root in range(len(needs)):
        path = [] if root in reached else [(root, sorted(needs[root]))]
        while path:
            item, untried = path[-1]
            if item not in reached:
                reached[item] = earliest[item] = len(reached)
                waiting.append(item)
            if untried and untried[-1] not in reached:
                path.append((untried[-1], sorted(needs[untried[-1]])))
            elif untried:
                other = untried.pop()
                if group[other] < 0:
                    earliest[item] = min(earliest[item], earliest[other])
            else:
                path.pop()
                if earliest[item] == reached[item]:
                    while group[item] < 0:
                        group[waiting.pop()] = count
                    count += 1
    return group


def blocks(incidence: Incidence, column_of: Sequence[int]) -> list[list[int]]:
    """The rows of each diagonal block of the block-triangular form, in order of solution."""
    row_of = {column: row for row, column in enumerate(column_of)}
    return strong_components([[row_of[column] for column in held] for held in incidence])


def pair(
    incidence: Incidence,
    relations: Sequence[Relation],
    variables: Sequence[str],
    preferred: Sequence[int] = (),
) -> None:
    """Check that each relation can be given a variable of its own; the error says which cannot.

    There is no need to search if the `preferred` columns will do.
    """
    if len(preferred) == len(relations) == len(variables) and _is_matching(incidence, preferred):
        return
    column_of = matching(incidence, len(variables))
    row_of = {column: row for row, column in enumerate(column_of) if column >= 0}
    if len(row_of) == len(relations) == len(variables):
        return

    faults = []
    spare = [row for row, column in enumerate(column_of) if column < 0]
    if spare:
        rows, columns = _contested(spare, incidence, row_of)
        labels = listing(relations[row].label for row in rows)
        faults.append(
            f"{labels} have only {listing(variables[k] for k in columns)} to determine"
            if columns
            else f"there is no unlagged endogenous variable in {labels}"
        )
    if spare := [column for column in range(len(variables)) if column not in row_of]:
        holders: list[list[int]] = [[] for _ in variables]
        for row, held in enumerate(incidence):
            for column in held:
                holders[column].append(row)
        columns, rows = _contested(spare, holders, dict(enumerate(column_of)))
        names = listing(variables[k] for k in columns)
        faults.append(
            f"there is only {listing(relations[row].label for row in rows)} to determine {names}"
            if rows
            else f"no equation or identity holds {names} without a lag"
        )
    lefts = dict.fromkeys(name for r in relations for name in current_series(r.left)[:1])
    if len(relations) > len(variables) and (unlisted := [n for n in lefts if n not in variables]):
        faults.append(f"{listing(unlisted)}, on the left, should perhaps be endogenous")
    raise ModelError(
        f"The equations and identities ({len(relations)}) do not pair up with the"
        f" {counted(len(variables), 'endogenous variable')}: {'; and '.join(faults)}."
    )


def _contested(
    spare: list[int], reaches: Incidence, partner: dict[int, int]
) -> tuple[list[int], list[int]]:
    """All that the unpaired items reach by alternating paths (Dulmage and Mendelsohn)."""
    items, wanted = list(spare), set()
    for item in items:
        for other in reaches[item]:
            if other not in wanted:
                wanted.add(other)
                items.append(partner[other])
    return sorted(items), sorted(wanted)
