"""The lag polynomials that must keep their roots outside the unit circle."""

import itertools
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from fiml._core.barrier import Stability
from fiml._language.lag_operators import LagTerm
from fiml._language.specification import Equation, Specification
from fiml._symbolic.graph import Graph, Node, below, parameters_in
from fiml._symbolic.program import Evaluator, Program
from fiml._system.layout import Expansion, lay_out_equations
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
    # A term with a numerical weight is merged into the sum around it.
    return [
        term
        for term in spec.scope.lags
        if term.node in used
        or used.issuperset(
            n for n in below([term.node]) if n.op in ("filter", "series", "parameter")
        )
    ]


def stable_in(
    spec: Specification, restrict: Callable[[list[Node]], list[Node]], position: dict[str, int]
) -> list[Polynomial]:
    """Those denominators and moving averages that hold parameters, each once."""
    found = [
        (
            f"the denominator of {term.ratio.text} (line {term.ratio.token.line})",
            "stable",
            term.ratio.denominator,
        )
        for term in lags_used(spec)
    ]
    found += [
        (f"the moving average of {e.label}", "invertible", e.moving_average) for e in spec.equations
    ]
    distinct: dict[tuple[Node, ...], Polynomial] = {}
    for label, quality, written in found:
        coefficients = restrict(written)
        if held := [position[name] for name in parameters_in(*coefficients)]:
            distinct.setdefault(
                tuple(coefficients), Polynomial(label, quality, coefficients, written, held)
            )
    return list(distinct.values())


class Ratio(NamedTuple):
    """Two polynomials as written, and where their values are among those of `Ratios`."""

    label: str
    written: list[Node]
    top: slice
    bottom: slice
    # Whether the denominator is an autoregression, whose roots are left free.
    autoregressive: bool


class Ratios:
    """The rational lags and the errors that have a denominator. Called with theta, it gives their
    coefficients: a numerator's from its first that is not zero, and a denominator's from a1."""

    def __init__(
        self,
        spec: Specification,
        graph: Graph,
        restrict: Callable[[list[Node]], list[Node]],
        parameters: list[str],
    ) -> None:
        self.each: list[Ratio] = []
        # The equations whose errors hold other equations' lagged errors.
        self.coupled: list[Equation] = []
        nodes: list[Node] = []

        def add(label: str, top: list[Node], bottom: list[Node], autoregressive: bool) -> None:
            start, middle = len(nodes), len(nodes) + len(top)
            nodes.extend(top + bottom)
            self.each.append(
                Ratio(
                    label,
                    top + bottom,
                    slice(start, middle),
                    slice(middle, len(nodes)),
                    autoregressive,
                )
            )

        for ratio in (term.ratio for term in lags_used(spec) if term.ratio.denominator):
            top = list(itertools.dropwhile(lambda b: b is graph.zero, ratio.numerator))
            add(f"{ratio.text} (line {ratio.token.line})", top, ratio.denominator, False)
        for equation in spec.equations:
            if any(name != equation.name for _, name, _ in equation.autoregression):
                self.coupled.append(equation)
            elif at := {lag: graph.scale(-1.0, a) for a, _, lag in equation.autoregression}:
                bottom = [at.get(lag, graph.zero) for lag in range(1, max(at) + 1)]
                add(
                    f"the error of {equation.label}",
                    [graph.one, *equation.moving_average],
                    bottom,
                    True,
                )
        self._evaluate = Evaluator(restrict(nodes), parameters)

    def __call__(self, theta: Floats) -> list[float]:
        return list(self._evaluate(theta)[:, 0].tolist()) if self.each else []


def lay_out(
    polynomials: list[Polynomial], expansions: dict[Node, Expansion], program: Program
) -> Stability:
    coefficients = [expansions[a] for one in polynomials for a in one.coefficients]
    orders = np.array([len(one.coefficients) for one in polynomials], dtype=np.intc)
    return Stability(lay_out_equations(program, coefficients), orders)
