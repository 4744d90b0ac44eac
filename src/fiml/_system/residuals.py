"""The errors and innovations of a model's equations, as nodes of its graph.

    u = left - right
    e = (u - a1 u(-1) - ... - ap u(-p)) / (1 + c1 L + ... + cq L^q)

This is Chow and Fair's (1973) transformation and Wall's (1976) residual recursion. Since e is just
an expression, no estimator has code for a kind of error process.
"""

from collections.abc import Callable, Sequence

from fiml._language.specification import Equation, Specification
from fiml._symbolic.graph import Graph, Node, SampleStart
from fiml._system.parameters import Parameters

# Writes expressions in terms of the independent parameters and the series that the data have.
Observe = Callable[[Sequence[Node]], list[Node]]


class Residuals:
    """`errors` are the u and `innovations` the e. `identities` are left minus right.

    `error_only` are the places in theta of the parameters that only error processes hold, and
    `in_identities_only` of those that no stochastic equation holds.
    """

    def __init__(
        self, graph: Graph, spec: Specification, parameters: Parameters, observe: Observe
    ) -> None:
        equations = spec.equations
        self.errors = observe([equation.residual for equation in equations])
        error_of = {equation.name: u for equation, u in zip(equations, self.errors, strict=True)}
        self.innovations = [
            innovation_of(graph, parameters, i, equation, error_of)
            for i, equation in enumerate(equations)
        ]
        self.identities = observe([identity.residual for identity in spec.identities])

        structural = set(parameters.positions_in(*self.errors))
        stochastic = set(parameters.positions_in(*self.innovations))
        self.error_only = stochastic - structural
        self.in_identities_only = [p for p in parameters.position.values() if p not in stochastic]


def innovation_of(
    graph: Graph, parameters: Parameters, i: int, equation: Equation, error_of: dict[str, Node]
) -> Node:
    """The innovation of the i-th equation, given the error of each equation by its name."""
    terms = [(1.0, error_of[equation.name])]
    for term in equation.autoregression:
        [coefficient] = parameters.restrict([term.coefficient])
        past_error = graph.lag(error_of[term.equation], term.lag)
        terms.append((-1.0, graph.multiply(coefficient, past_error)))
    innovation = graph.sum(terms)
    if equation.moving_average:
        denominator = parameters.restrict(equation.moving_average)
        return graph.filter(innovation, graph.series(SampleStart(i)), denominator, False)
    return innovation
