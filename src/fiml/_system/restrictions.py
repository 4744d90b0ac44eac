"""Imposes restrictions by writing some parameters in terms of the others."""

from collections.abc import Container, Sequence

from fiml._errors import ModelError, listing
from fiml._language.specification import Relation
from fiml._symbolic import operations as ops
from fiml._symbolic.derivatives import Differentiator
from fiml._symbolic.graph import Graph, Node, parameters_in

# A coefficient or a constant this small beside those that cancelled to make it is zero.
_CANCELLED = 1e-9


def eliminate(
    graph: Graph, restrictions: Sequence[Relation], started: Container[str]
) -> dict[str, Node]:
    """Each dependent parameter, as an expression in the independent ones.

    Where there is a choice, parameters with starting values (`started`) stay independent.
    """
    dependent: dict[str, Node] = {}
    origins: dict[str, list[Relation]] = {}
    slopes = Differentiator.in_parameters(graph)
    for restriction in sorted(restrictions, key=lambda r: r.left.op is not ops.PARAMETER):
        written = parameters_in(restriction.left, restriction.right)
        earlier = list(dict.fromkeys(r for name in written for r in origins.get(name, [])))
        left, right = graph.substitute([restriction.left, restriction.right], dependent)
        if left.op is ops.PARAMETER and left.data not in parameters_in(right):
            solved: tuple[str, Node] | None = left.data, right
        else:
            solved = _solve(graph, slopes, left, right, started, restriction, earlier)
        if solved:
            name, expression = solved
            origins[name] = [*earlier, restriction]
            updated = graph.substitute(list(dependent.values()), {name: expression})
            for other, new in zip(list(dependent), updated, strict=True):
                if new is not dependent[other]:
                    dependent[other], origins[other] = new, origins[other] + origins[name]
            dependent[name] = expression
    return dependent


def _solve(
    graph: Graph,
    slopes: Differentiator,
    left: Node,
    right: Node,
    started: Container[str],
    restriction: Relation,
    earlier: list[Relation],
) -> tuple[str, Node] | None:
    """Solve for a parameter that has a constant coefficient. None means nothing is left to do."""
    gap = graph.subtract(left, right)
    gradient = slopes(gap)
    sizes = [
        abs(s.data) for side in (left, right) for s in slopes(side).values() if s.op is ops.NUMBER
    ]
    linear = {
        parameter.data: slope.data
        for parameter, slope in gradient.items()
        if slope.op is ops.NUMBER and abs(slope.data) > 1e-14 * max(sizes, default=0.0)
    }
    if linear:
        name = max(reversed(linear), key=lambda name: (name not in started, abs(linear[name])))
        [rest] = graph.substitute([gap], {name: graph.zero})
        return name, graph.scale(-1.0 / linear[name], rest)

    if any(slope.op is not ops.NUMBER for slope in gradient.values()):
        problem = _why_not_linear(restriction, earlier)
    elif _already_holds(graph, left, right, restriction):
        return None
    elif earlier:
        problem = f"contradicts {listing(other.label for other in earlier)}"
    else:
        problem = "can never hold"
    message = f"{restriction.label} {problem}."
    raise restriction.token.error(message) if restriction.token else ModelError(message)


def _why_not_linear(restriction: Relation, earlier: list[Relation]) -> str:
    others = listing(other.label for other in earlier)
    if not all(other.token for other in earlier):
        return f"is not linear after {others}. Fix the parameters on its right instead"
    if earlier:
        problem = f"is circular, together with {others}"
    elif restriction.left.op is ops.PARAMETER:
        problem = f"is circular: {restriction.left.data} is on both sides"
    else:
        problem = "is not linear"
    return f"{problem}. Write one parameter as a function of the others"


def _already_holds(graph: Graph, left: Node, right: Node, restriction: Relation) -> bool:
    """Whether two sides that move alike with every parameter are equal but for rounding."""
    zeros = dict.fromkeys(parameters_in(left, right), graph.zero)
    left, right = graph.substitute([left, right], zeros)
    if left.op is not ops.NUMBER or right.op is not ops.NUMBER:
        return False
    size = max(abs(left.data), abs(right.data), _bulk(restriction))
    return bool(abs(left.data - right.data) <= _CANCELLED * size)


def _bulk(restriction: Relation) -> float:
    """The size of the numbers written in a restriction, against which rounding is judged."""
    sums = [side for side in (restriction.left, restriction.right) if side.op is ops.SUM]
    return 1e-5 * max((abs(weight) for side in sums for weight in side.data), default=0.0)
