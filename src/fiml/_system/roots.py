"""What the roots of a model's lag polynomials say about some values of its parameters.

A "root" here is the reciprocal of a zero of the polynomial, so stability means modulus below one.
"""

import itertools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from fiml._errors import Caution, EstimationError, listing
from fiml._system.polynomials import Polynomial
from fiml._system.system import System
from fiml._types import Floats, Mask

_ON_THE_CIRCLE = 1e-3
# Two roots nearly cancel if |a - b| / |1 - conj(a) b| is below this. The divisor allows for a
# small difference mattering more near the unit circle.
_CANCELLING = 0.08


def roots(coefficients: Sequence[float] | Floats) -> list[complex]:
    """The roots of 1 + a1 L + ..., given a1 and the coefficients after it."""
    if len(coefficients) == 1:
        return [complex(-coefficients[0])]
    if not np.isfinite(coefficients).all():
        return [complex(np.inf)]
    return [complex(root) for root in np.roots([1.0, *coefficients])]


def largest_root(coefficients: Sequence[float] | Floats) -> float:
    return max(map(abs, roots(coefficients)), default=0.0)


def beyond(system: System, theta: Floats, modulus: float, among: Mask) -> list[Polynomial]:
    """The polynomials that have a root of at least this modulus, and a parameter `among` these."""
    if not system.polynomials:
        return []
    chosen = set(among.nonzero()[0].tolist())
    return [
        one
        for one in system.polynomials
        if not chosen.isdisjoint(one.parameters)
        and largest_root(system.parameters.scalars(one.coefficients, theta)) >= modulus
    ]


def instability(system: System, theta: Floats, polynomial: Polynomial) -> str:
    """A sentence that says that a polynomial is unstable."""
    largest = largest_root(system.parameters.scalars(polynomial.coefficients, theta))
    return (
        f"With {system.parameters.describe(theta, *polynomial.written)}, {polynomial.label} is not"
        f" {polynomial.quality}: it has a root of modulus {largest:.4g}, and all must be below 1."
    )


def refuse_unstable_start(system: System, theta: Floats, given: Mask, free: Mask) -> None:
    if not system.polynomials:
        return
    for one in beyond(system, theta, 1.0, free & given):
        if given[one.parameters].all():
            raise EstimationError(f"{instability(system, theta, one)} Give other starting values.")


class Boundary(NamedTuple):
    """A clause that names the estimates on the edge of the stable region, and a mask of them."""

    clause: str
    pinned: Mask


def on_boundary(system: System, theta: Floats, free: Mask) -> Boundary:
    """The clause is empty if no estimate is on the boundary."""
    pinned = np.zeros(len(theta), dtype=bool)
    clauses = []
    for one in beyond(system, theta, 1 - _ON_THE_CIRCLE, free):
        pinned[one.parameters] = True
        clauses.append(
            f"at {system.parameters.describe(theta, *one.written)}, {one.label} is on the boundary"
            f" of the {one.quality} region"
        )
    return Boundary("; ".join(clauses), pinned & free)


def cautions(system: System, theta: Floats, free: Mask) -> list[str]:
    """Sentences on explosive errors, unstable fixed values, and roots that nearly cancel."""
    found: list[str] = []
    if system.polynomials:
        kind = "At the fixed values, {count} polynomials are unstable: {subjects}."
        for one in beyond(system, theta, 1 + 1e-9, ~free):
            found.append(Caution.of(instability(system, theta, one), kind, one.label))
    values = system.ratios(theta)
    for ratio in system.ratios.each:
        numerator = values[ratio.numerator]
        denominator = values[ratio.denominator]
        if ratio.autoregressive and sum(map(abs, denominator)) > 1:
            found += _explosive(ratio.label, largest_root(denominator))
        if _nearly_cancel(numerator, denominator):
            text = (
                f"In {ratio.label}, roots of the numerator and the denominator nearly cancel,"
                f" with {system.parameters.describe(theta, *ratio.written)}. Lower orders would fit"
                " as well, and these estimates are poorly determined."
            )
            kind = "Roots nearly cancel in {count} ratios: {subjects}."
            found.append(Caution.of(text, kind, ratio.label))
    if coupled := system.ratios.coupled:
        label = f"the error of {listing(equation.label for equation in coupled)}"
        found += _explosive(label, _companion_root(system, theta))
    return found


def _nearly_cancel(numerator: list[float], denominator: list[float]) -> bool:
    if len(numerator) < 2 or not numerator[0]:
        return False
    leading, *rest = numerator
    pairs = itertools.product(roots(denominator), roots([b / leading for b in rest]))
    return any(abs(a - b) < _CANCELLING * abs(1 - a.conjugate() * b) for a, b in pairs)


def _companion_root(system: System, theta: Floats) -> float:
    """The largest root of the vector autoregression of all the errors."""
    equations = system.spec.equations
    m = len(equations)
    row = {equation.name: i for i, equation in enumerate(equations)}
    terms = [(i, term) for i, equation in enumerate(equations) for term in equation.autoregression]
    values = system.parameters.scalars([term.coefficient for _, term in terms], theta)
    companion = np.eye(m * max(term.lag for _, term in terms), k=-m)
    for (i, term), value in zip(terms, values, strict=True):
        companion[i, (term.lag - 1) * m + row[term.equation]] = value
    return float(np.abs(np.linalg.eigvals(companion)).max())


def _explosive(label: str, root: float) -> list[str]:
    if root > 1 + 1e-9:
        text = f"With a root of modulus {root:.4g}, {label} is explosive."
        kind = "The errors of {count} equations are explosive: {subjects}."
        return [Caution.of(text, kind, label.removeprefix("the error of equation "))]
    return []
