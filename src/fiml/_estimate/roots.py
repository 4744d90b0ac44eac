"""What the roots of a fit's lag polynomials say about it.

A "root" here is the reciprocal of a zero of the polynomial, so stability means modulus below one.
"""

import itertools
from collections.abc import Sequence

import numpy as np

from fiml._errors import EstimationError, listing
from fiml._symbolic.graph import Node, parameters_in
from fiml._system.polynomials import Polynomial
from fiml._system.system import System
from fiml._types import Floats, Mask

_ON_THE_CIRCLE = 1e-3
# Two roots nearly cancel if |a - b| / |1 - conj(a) b| is below this. The divisor allows for a
# small difference mattering more near the unit circle.
_CANCELLING = 0.08


def roots(coefficients: Sequence[float] | Floats) -> list[complex]:
    """Of 1 + a1 L + ..."""
    if len(coefficients) == 1:
        return [complex(-coefficients[0])]
    if not np.isfinite(coefficients).all():
        return [complex(np.inf)]
    return [complex(root) for root in np.roots([1.0, *coefficients])]


def largest_root(coefficients: Sequence[float] | Floats) -> float:
    return max(map(abs, roots(coefficients)), default=0.0)


def _described(system: System, theta: Floats, nodes: list[Node]) -> str:
    value = dict(zip(system.names, system.expand(theta)[0], strict=True))
    return listing(f"{name} = {value[name]:.6g}" for name in parameters_in(*nodes))


def beyond(system: System, theta: Floats, modulus: float, among: Mask) -> list[Polynomial]:
    """The polynomials that have a root of at least this modulus, and a parameter `among` these."""
    chosen = set(among.nonzero()[0].tolist())
    return [
        one
        for one in system.polynomials
        if not chosen.isdisjoint(one.parameters)
        and largest_root(system.scalars(one.coefficients, theta)) >= modulus
    ]


def instability(system: System, theta: Floats, one: Polynomial) -> str:
    largest = largest_root(system.scalars(one.coefficients, theta))
    return (
        f"With {_described(system, theta, one.written)}, {one.label} is not {one.quality}: it has a"
        f" root of modulus {largest:.4g}, and all must be below 1."
    )


def refuse_unstable_start(system: System, theta: Floats, given: Mask, free: Mask) -> None:
    for one in beyond(system, theta, 1.0, free & given) if system.polynomials else ():
        if given[one.parameters].all():
            raise EstimationError(f"{instability(system, theta, one)} Give other starting values.")


def on_boundary(system: System, theta: Floats, free: Mask) -> tuple[str, Mask]:
    """A clause that names the estimates on the boundary, if any, and a mask of their parameters."""
    found = beyond(system, theta, 1 - _ON_THE_CIRCLE, free)
    mask = np.zeros(len(theta), dtype=bool)
    mask[[p for one in found for p in one.parameters]] = True
    clauses = [
        f"at {_described(system, theta, one.written)}, {one.label} is on the boundary of the"
        f" {one.quality} region"
        for one in found
    ]
    return "; ".join(clauses), mask & free


def boundary_message(clause: str) -> str:
    return (
        f"Ended on the boundary: {clause}, past which the likelihood means nothing. Such an"
        " estimate has no standard error, and the others take it as given. Hold it elsewhere with"
        " fixed=, or simplify the lag."
    )


def cautions(system: System, theta: Floats, free: Mask) -> list[str]:
    """Sentences on explosive errors, unstable fixed values, and roots that nearly cancel."""
    unstable = beyond(system, theta, 1 + 1e-9, ~free) if system.polynomials else []
    found = [instability(system, theta, one) for one in unstable]
    values = system.ratios(theta)
    for ratio in system.ratios.each:
        top, bottom = values[ratio.top], values[ratio.bottom]
        if ratio.autoregressive and sum(map(abs, bottom)) > 1:
            found += _explosive(ratio.label, largest_root(bottom))
        if len(top) > 1 and top[0]:
            pairs = itertools.product(roots(bottom), roots([b / top[0] for b in top[1:]]))
            if any(abs(a - b) < _CANCELLING * abs(1 - a.conjugate() * b) for a, b in pairs):
                found.append(
                    f"In {ratio.label}, roots of the numerator and the denominator nearly cancel,"
                    f" with {_described(system, theta, ratio.written)}. Lower orders would fit as"
                    " well, and these estimates are poorly determined."
                )
    if coupled := system.ratios.coupled:
        label = f"the error of {listing(equation.label for equation in coupled)}"
        found += _explosive(label, _companion_root(system, theta))
    return found


def _companion_root(system: System, theta: Floats) -> float:
    equations = system.spec.equations
    row, m = {equation.name: i for i, equation in enumerate(equations)}, len(equations)
    terms = [(i, *term) for i, equation in enumerate(equations) for term in equation.autoregression]
    companion = np.eye(m * max(term[3] for term in terms), k=-m)
    values = system.scalars([term[1] for term in terms], theta)
    for (i, _, name, lag), value in zip(terms, values, strict=True):
        companion[i, (lag - 1) * m + row[name]] = value
    return float(np.abs(np.linalg.eigvals(companion)).max())


def _explosive(label: str, root: float) -> list[str]:
    message = f"With a root of modulus {root:.4g}, {label} is explosive."
    return [message] if root > 1 + 1e-9 else []
