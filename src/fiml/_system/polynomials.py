"""The lag polynomials that must keep their roots outside the unit circle."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from fiml._core.barrier import Barrier
from fiml._core.objective import TapeObjective
from fiml._language.lag_operators import LagTerm
from fiml._language.specification import Specification
from fiml._symbolic.graph import PARAMETER, Node, below
from fiml._symbolic.program import Program
from fiml._system.layout import Expansion, lay_out_equations
from fiml._types import Floats, Ints


class Polynomial(NamedTuple):
    """1 + a1 L + ... `written` are the coefficients before restrictions are imposed."""

    label: str
    quality: str
    coefficients: list[Node]
    written: list[Node]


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
    spec: Specification, restrict: Callable[[list[Node]], list[Node]]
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
        if any(a.flags & PARAMETER for a in coefficients):
            distinct.setdefault(
                tuple(coefficients), Polynomial(label, quality, coefficients, written)
            )
    return list(distinct.values())


class Stability:
    def __init__(
        self, polynomials: list[Polynomial], expansions: dict[Node, Expansion], program: Program
    ) -> None:
        coefficients = [expansions[a] for one in polynomials for a in one.coefficients]
        self._equations = lay_out_equations(program, coefficients)
        self._orders = np.array([len(one.coefficients) for one in polynomials], dtype=np.intc)
        self.parameters = {p for one in coefficients for p, _ in one.first}

    def guard(self, function: TapeObjective, theta: Floats, free: Ints) -> TapeObjective:
        """The function, made to refuse unstable points if its free parameters can reach any."""
        if not self.parameters or self.parameters.isdisjoint(free.tolist()):
            return function
        return Barrier(function, self._equations, self._orders, theta, free)
