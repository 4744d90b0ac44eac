"""Terminal conditions: the values that leads find after the end of the sample.

    data      they are taken from the data
    constant  y(t) = y(t - 1)
    growth    y(t) = y(t - 1) * y(t - 1) / y(t - 2)

Under a rule, the periods that the leads reach are solved with the rest, by the rule alone.
"""

import numpy as np

from fiml._data.table import Table
from fiml._solve.closure import Choice, choose
from fiml._symbolic import operations as ops
from fiml._symbolic.graph import Graph, LagRange, Lags, Node

TERMINALS = ("data", "constant", "growth")

# The series that is 1 after the sample. No model can spell it.
AFTER = "`after the sample`"


def with_rule(graph: Graph, residual: Node, name: str, rule: str) -> Node:
    """The residual, or after the sample that of the rule for its unknown."""
    value = next_value(graph, graph.series(name, 1), graph.series(name, 2), rule)
    gap = graph.subtract(graph.series(name), value)
    return choose(graph, Choice(graph.series(AFTER), gap, residual))


def next_value(graph: Graph, last: Node, before: Node, rule: str) -> Node:
    """What the rule puts after the values `before` and `last`."""
    if rule == "constant":
        return last
    return graph.call(ops.IF, before, graph.multiply(last, graph.divide(last, before)), last)


def without_leads(lags: Lags) -> Lags:
    """What must be in the data when a rule supplies the values after the sample."""
    return Lags({source: LagRange(max(low, 0), high) for source, (low, high) in lags.items()})


def extended(table: Table, names: list[str], stop: int, rule: str) -> Table:
    """Fill by the rule what some series lack from the row `stop` on."""
    filled = {}
    for name in names:
        values = filled[name] = table.values[table.row[name]].copy()
        for row in range(stop, len(values)):
            if np.isnan(values[row]):
                values[row] = values[row - 1]
                if rule == "growth" and row > 1 and values[row - 2] != 0:
                    values[row] *= values[row - 1] / values[row - 2]
    return table.with_series(filled)
