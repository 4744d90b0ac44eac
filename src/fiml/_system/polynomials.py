"""A model's lag polynomials: those that must stay stable, and those that form ratios."""

import itertools
from typing import NamedTuple

import numpy as np

from fiml._core.criteria import Stability
from fiml._language.lag_operators import LagTerm
from fiml._language.specification import Equation, Specification
from fiml._symbolic import operations as ops
from fiml._symbolic.graph import Graph, Node, below
from fiml._symbolic.program import Evaluator, Program
from fiml._system.expansion import Expansion, locate_equations
from fiml._system.parameters import Parameters
from fiml._types import Floats


class Polynomial(NamedTuple):
    """1 + a1 L + ... `written` are the coefficients before restrictions are imposed."""

    label: str
    quality: str
    coefficients: list[Node]
    written: list[Node]
    parameters: list[int]


def lags_used(spec: Specification, roots: list[Node] | None = None) -> list[LagTerm]:
    """The lag operators in some expressions; by default, in any equation or identity."""
    if not spec.scope.lags:
        return []
    used = set(below(roots or [side for r in spec.relations for side in (r.left, r.right)]))

    def is_used(term: LagTerm) -> bool:
        # A term with a numerical weight is merged into the sum around it, but its parts remain.
        parts = (n for n in below([term.node]) if n.op in (ops.FILTER, ops.SERIES, ops.PARAMETER))
        return term.node in used or used.issuperset(parts)

    return [term for term in spec.scope.lags if is_used(term)]


def stable_in(spec: Specification, parameters: Parameters) -> list[Polynomial]:
    """Those denominators and moving averages that hold parameters, each once."""
    distinct: dict[tuple[Node, ...], Polynomial] = {}

    def add(label: str, quality: str, written: list[Node]) -> None:
        coefficients = parameters.restrict(written)
        if held := parameters.positions_in(*coefficients):
            polynomial = Polynomial(label, quality, coefficients, written, held)
            distinct.setdefault(tuple(coefficients), polynomial)

    for term in lags_used(spec):
        ratio = term.ratio
        label = f"the denominator of {ratio.text} (line {ratio.token.line})"
        add(label, "stable", ratio.denominator)
    for equation in spec.equations:
        add(f"the moving average of {equation.label}", "invertible", equation.moving_average)
    return list(distinct.values())


def locate(
    polynomials: list[Polynomial], expansions: dict[Node, Expansion], program: Program
) -> Stability:
    """Tell the core where the coefficients of the polynomials are."""
    coefficients = [expansions[a] for one in polynomials for a in one.coefficients]
    orders = np.array([len(one.coefficients) for one in polynomials], dtype=np.intc)
    return Stability(locate_equations(program, coefficients), orders)


class RatioPlaces(NamedTuple):
    """Two polynomials as written, and where their values are among those of `Ratios`.

    The denominator is `autoregressive` if it is that of an error, whose roots are left free.
    """

    label: str
    written: list[Node]
    numerator: slice
    denominator: slice
    autoregressive: bool


class Ratios:
    """The rational lags and the errors that have a denominator.

    Called with theta, it gives their coefficients: a numerator's from its first that is not zero,
    and a denominator's from a1. The errors of the `coupled` equations hold other equations' lagged
    errors, and are not among them.
    """

    def __init__(self, spec: Specification, graph: Graph, parameters: Parameters) -> None:
        self.each: list[RatioPlaces] = []
        self.coupled: list[Equation] = []
        self._nodes: list[Node] = []
        for term in lags_used(spec):
            ratio = term.ratio
            if ratio.denominator:
                numerator = list(itertools.dropwhile(lambda b: b is graph.zero, ratio.numerator))
                label = f"{ratio.text} (line {ratio.token.line})"
                self._add(label, numerator, ratio.denominator, autoregressive=False)
        for equation in spec.equations:
            terms = equation.autoregression
            if any(term.equation != equation.name for term in terms):
                self.coupled.append(equation)
            elif terms:
                by_lag = {term.lag: graph.scale(-1.0, term.coefficient) for term in terms}
                denominator = [by_lag.get(lag, graph.zero) for lag in range(1, max(by_lag) + 1)]
                numerator = [graph.one, *equation.moving_average]
                label = f"the error of {equation.label}"
                self._add(label, numerator, denominator, autoregressive=True)
        self._evaluate = Evaluator(parameters.restrict(self._nodes), parameters.independent)

    def _add(
        self, label: str, numerator: list[Node], denominator: list[Node], autoregressive: bool
    ) -> None:
        written = numerator + denominator
        start = len(self._nodes)
        middle = start + len(numerator)
        self._nodes += written
        places = slice(start, middle), slice(middle, len(self._nodes))
        self.each.append(RatioPlaces(label, written, *places, autoregressive))

    def __call__(self, theta: Floats) -> list[float]:
        return list(self._evaluate(theta)[:, 0].tolist()) if self.each else []
