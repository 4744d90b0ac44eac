"""Every row of the table of operations, against the core and against differences."""

import numpy as np
import pytest

from fiml._symbolic import operations as ops
from fiml._symbolic.graph import Graph
from fiml._symbolic.program import Evaluator, Linearization

POINTWISE = [op for op in ops.OPERATIONS.values() if op.opcode is not None and op.arguments]
POINTS = [(0.7, 1.3, 0.4), (1.9, 0.6, 2.5), (-0.8, 2.0, 1.1)]


def applied(op):
    graph = Graph()
    names = ["a", "b", "c"][: op.arguments]
    return graph, graph.call(op, *map(graph.parameter, names)), names


def value(node, names, point):
    return Evaluator([node], names)(np.array(point[: len(names)])).item()


@pytest.mark.parametrize("op", POINTWISE, ids=repr)
def test_derivatives_agree_with_differences(op):
    graph, node, names = applied(op)
    for point in POINTS if op.limited_argument is None else POINTS[:2]:
        theta = np.array(point[: len(names)])
        _, [slopes] = Linearization(graph, [node], names)(theta)
        for slope, step in zip(slopes, 1e-6 * np.eye(len(names)), strict=True):
            change = value(node, names, theta + step) - value(node, names, theta - step)
            assert slope == pytest.approx(change / 2e-6, abs=1e-7)


@pytest.mark.parametrize("op", [op for op in POINTWISE if op.fold], ids=repr)
def test_folding_agrees_with_the_core(op):
    _, node, names = applied(op)
    for point in POINTS[:2]:
        assert op.fold(*point[: len(names)]) == pytest.approx(value(node, names, point), rel=1e-14)


@pytest.mark.parametrize("op", [op for op in POINTWISE if op.inverse], ids=repr)
def test_an_inverse_gives_the_argument_back(op):
    graph, node, names = applied(op)
    point = POINTS[0]
    result = graph.number(value(node, names, point))
    found = {k: op.inverse(graph, node, k, result) for k in range(op.arguments)}
    assert any(found.values())
    for k, argument in found.items():
        if argument:
            assert value(argument, names, point) == pytest.approx(point[k])


@pytest.mark.parametrize(
    "op", [op for op in POINTWISE if op.limited_argument is not None], ids=repr
)
def test_the_limited_argument_can_take_the_value_away(op):
    _, node, names = applied(op)
    values = []
    for outside in (0.0, -1.5):
        point = list(POINTS[0])
        point[op.limited_argument] = outside
        values.append(value(node, names, point))
    assert not np.isfinite(values).all()
