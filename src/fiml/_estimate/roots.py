"""What the roots of a fit's lag polynomials say about it.

A "root" here is the reciprocal of a zero of the polynomial, so stability means modulus below one.
"""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from fiml._errors import EstimationError, listing
from fiml._language.specification import Equation
from fiml._symbolic.graph import Node, parameters_in
from fiml._system.polynomials import Polynomial, lags_used
from fiml._system.system import System
from fiml._types import Floats, Mask

_ON_THE_CIRCLE = 1e-3
# Two roots nearly cancel if |a - b| / |1 - conj(a) b| is below this. The divisor allows for a
# small difference mattering more near the unit circle.
_CANCELLING = 0.08


def roots(coefficients: Sequence[float] | Floats) -> NDArray[np.complex128]:
    """Of 1 + a1 L + ..."""
    if len(coefficients) == 1:
        return np.array([-coefficients[0]], dtype=complex)
    if not np.isfinite(coefficients).all():
        return np.array([np.inf], dtype=complex)
    return np.roots([1.0, *coefficients]).astype(complex)


def largest_root(coefficients: Sequence[float] | Floats) -> float:
    return float(np.abs(roots(coefficients)).max(initial=0.0))


def _described(system: System, theta: Floats, nodes: list[Node]) -> str:
    value = dict(zip(system.names, system.expand(theta)[0], strict=True))
    return listing(f"{name} = {value[name]:.6g}" for name in parameters_in(*nodes))


def beyond(system: System, theta: Floats, modulus: float, among: Mask) -> list[Polynomial]:
    """The polynomials that have a root of at least this modulus, and a parameter `among` these."""
    return [
        one
        for one in system.polynomials
        if any(among[system.position[name]] for name in parameters_in(*one.coefficients))
        and largest_root(system.scalars(one.coefficients, theta)) >= modulus
    ]


def instability(system: System, theta: Floats, one: Polynomial) -> str:
    largest = largest_root(system.scalars(one.coefficients, theta))
    return (
        f"With {_described(system, theta, one.written)}, {one.label} is not {one.quality}: it has a"
        f" root of modulus {largest:.4g}, and all must be below 1."
    )


def refuse_unstable_start(system: System, theta: Floats, given: Mask, free: Mask) -> None:
    for one in beyond(system, theta, 1.0, free):
        if all(given[system.position[name]] for name in parameters_in(*one.coefficients)):
            raise EstimationError(f"{instability(system, theta, one)} Give other starting values.")


def on_boundary(system: System, theta: Floats, free: Mask) -> tuple[str, Mask]:
    """A clause that names the estimates on the boundary, if any, and a mask of their parameters."""
    found = beyond(system, theta, 1 - _ON_THE_CIRCLE, free)
    mask = np.zeros(len(theta), dtype=bool)
    mask[[system.position[n] for one in found for n in parameters_in(*one.coefficients)]] = True
    clauses = [
        f"at {_described(system, theta, one.written)}, {one.label} is on the boundary of the"
        f" {one.quality} region"
        for one in found
    ]
    return "; ".join(clauses), mask & free


def boundary_message(clause: str) -> str:
    return (
        f"Ended on the boundary: {clause}, past which the likelihood means nothing. Such an"
        " estimate"
        " has no standard error, and the others take it as given. Hold it elsewhere with fixed=, or"
        " simplify the lag: a moving average at -1 is a sign of differencing once too often."
    )


def cautions(system: System, theta: Floats, free: Mask) -> list[str]:
    """Sentences on explosive errors, unstable fixed values, and roots that nearly cancel."""
    spec = system.spec
    if not spec.scope.lags and not any(e.error_coefficients for e in spec.equations):
        return []
    found = [instability(system, theta, one) for one in beyond(system, theta, 1 + 1e-9, ~free)]
    pairs = []
    for term in lags_used(spec):
        ratio = term.ratio
        top = ratio.numerator[
            next((k for k, b in enumerate(ratio.numerator) if b is not system.graph.zero), 0) :
        ]
        pairs.append((f"{ratio.text} (line {ratio.token.line})", top, ratio.denominator))
    coupled = []
    for equation in spec.equations:
        if any(name != equation.name for _, name, _ in equation.autoregression):
            coupled.append(equation)
        elif equation.autoregression:
            own = _own_polynomial(system, equation)
            found += _explosive(equation.label, largest_root(system.scalars(own, theta)))
            pairs.append(
                (
                    f"the error of {equation.label}",
                    [system.graph.one, *equation.moving_average],
                    own,
                )
            )
    if coupled:
        found += _explosive(listing(e.label for e in coupled), _companion_root(system, theta))
    for label, top, bottom in pairs:
        if len(top) > 1 and bottom:
            b, a = system.scalars(top, theta), roots(system.scalars(bottom, theta))[:, None]
            with np.errstate(all="ignore"):
                zeros = roots(b[1:] / b[0])
                near = np.abs(a - zeros) < _CANCELLING * np.abs(1 - a.conj() * zeros)
            if near.any():
                found.append(
                    f"In {label}, roots of the numerator and the denominator nearly cancel, with"
                    f" {_described(system, theta, top + bottom)}. Lower orders would fit as well,"
                    " and these estimates are poorly determined."
                )
    return found


def _own_polynomial(system: System, equation: Equation) -> list[Node]:
    graph = system.graph
    at = {lag: graph.scale(-1.0, coefficient) for coefficient, _, lag in equation.autoregression}
    return [at.get(lag, graph.zero) for lag in range(1, max(at) + 1)]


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
    message = f"The autoregressive error of {label} is explosive: its largest root is {root:.4g}."
    return [message] if root > 1 + 1e-9 else []
