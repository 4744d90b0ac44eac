"""Whether the default start of a rational lag, a steady state, decides an estimate.

Another start would add a dying transient to the innovations. One Gauss-Newton step with those
transients as further regressors foretells how far the estimates would move. Only if that is far is
the model estimated again, with `presample estimate`.
"""

from collections.abc import Callable
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from fiml._errors import FimlError
from fiml._estimate.record import Fit
from fiml._language.lag_operators import impulse_response
from fiml._symbolic.graph import Graph, Node, SampleStart
from fiml._symbolic.program import Evaluator
from fiml._system.compiled_model import CompiledModel
from fiml._system.polynomials import lags_used
from fiml._system.system import System
from fiml._types import Floats

# In standard errors: a foretold move that is worth a second fit, and a real one worth a warning.
_SUSPECT = 0.5
_MATTERS = 1.0

# Fits another model to the same data in the same way, from these starting values.
Refit = Callable[[CompiledModel, dict[str, float]], Fit]


class _Probe(NamedTuple):
    """`evaluate` gives an equation's slopes in its `parameters`, and then its transients."""

    equation: int
    parameters: list[int]
    evaluate: Evaluator


_PROBES: WeakKeyDictionary[System, list[_Probe]] = WeakKeyDictionary()
_VARIANTS: WeakKeyDictionary[CompiledModel, CompiledModel] = WeakKeyDictionary()


def cautions(fit: Fit, refit: Refit) -> list[str]:
    """A warning if estimating the starting states moves an estimate by over a standard error."""
    system = fit.system
    if not system.spec.scope.lags or "presample" in system.spec.stated:
        return []
    if system not in _PROBES:
        _PROBES[system] = _probes(system)
    with np.errstate(all="ignore"):
        if any(_foretold(fit, probe) > _SUSPECT for probe in _PROBES[system]):
            return _compared(fit, refit)
    return []


def _compared(fit: Fit, refit: Refit) -> list[str]:
    names = fit.system.parameters.names
    values, covariance = fit.parameters
    estimates = dict(zip(names, values.tolist(), strict=True))
    try:
        if fit.model not in _VARIANTS:
            _VARIANTS[fit.model] = CompiledModel(f"{fit.model.text}\npresample estimate\n")
        other = refit(_VARIANTS[fit.model], estimates)
    except FimlError:  # There may be too few observations for the states.
        return []
    others = dict(zip(other.system.parameters.names, other.parameters.values, strict=True))
    errors = np.sqrt(covariance.diagonal())
    moves = np.abs([others[name] for name in names] - values) / np.where(errors > 0, errors, np.inf)
    k = int(np.argmax(np.nan_to_num(moves)))
    if not moves[k] > _MATTERS:
        return []
    short = "" if other.estimate.converged else ", where that fit stops without converging"
    return [
        "The estimates depend on how the rational lags start. By default that is from a steady"
        f" state, and {names[k]} is {values[k]:.4g}. With `presample estimate` it is"
        f" {others[names[k]]:.4g}{short}, which is {moves[k]:.1f} standard errors away. State"
        " `presample estimate`, `zero` or `steady` in the model, or start the sample later."
    ]


def _probes(system: System) -> list[_Probe]:
    spec = system.spec
    graph = Graph(system.graph)
    # A lag in an identity reaches the equations through a variable that the identity supplies.
    supplying = [identity.residual for identity in system.unobserved.origin.values()]
    probes = []
    for i, equation in enumerate(spec.equations):
        transients = []
        for term in lags_used(spec, [equation.residual, *supplying]):
            if term.ratio.denominator:
                response = impulse_response(graph, term.operand, term.ratio.denominator)
                transients += [graph.delay(response, k) for k in range(term.ratio.order)]
        if transients:
            slopes = system.expansions[i].slopes
            whitened = [_whitened(system, graph, i, node) for node in transients]
            nodes = graph.substitute([*slopes.values(), *whitened], system.parameters.dependent)
            probes.append(_Probe(i, list(slopes), Evaluator(nodes, system.parameters.independent)))
    return probes


def _whitened(system: System, graph: Graph, i: int, change: Node) -> Node:
    """What a change in the error of equation i does to its innovation."""
    equation = system.spec.equations[i]
    terms = [(1.0, change)]
    for past in equation.autoregression:
        if past.equation == equation.name:
            terms.append((-1.0, graph.multiply(past.coefficient, graph.lag(change, past.lag))))
    if not equation.moving_average:
        return graph.sum(terms)
    start = graph.series(SampleStart(i))
    return graph.filter(graph.sum(terms), start, equation.moving_average, False)


def _foretold(fit: Fit, probe: _Probe) -> float:
    """How far the transients would move an equation's estimates, in standard errors.

    That is the length of the part of their effect that the slopes now absorb. No one parameter,
    nor any function of them, moves further.
    """
    estimate = fit.estimate
    span = estimate.spans[probe.equation]
    innovations = estimate.innovations[probe.equation, span.within(fit.span).rows]
    values = fit.data.run(probe.evaluate, estimate.theta, span)
    kept = np.isfinite(innovations) & np.isfinite(values).all(axis=0)
    innovations = innovations[kept]
    count = len(probe.parameters)
    slopes = _unit(values[:count][estimate.free[probe.parameters]][:, kept])
    transients = values[count:, kept]
    # One that has died away before the sample starts, from a size of one, can move nothing.
    alive = np.abs(transients).max(axis=1, initial=0.0) > 1e-4
    transients = _unit(transients[alive] * fit.data.root_weights(span, probe.equation)[kept])
    if not len(slopes) or not len(transients) or not innovations.any():
        return 0.0
    both = np.vstack([slopes, transients])
    cross, moments = both @ both.T, both @ innovations
    own = slice(len(slopes))
    step = np.linalg.lstsq(cross, moments, rcond=1e-12)[0][own]
    step -= np.linalg.lstsq(cross[own, own], moments[own], rcond=1e-12)[0]
    return float(np.sqrt(abs(step @ cross[own, own] @ step) / np.mean(innovations**2)))


def _unit(rows: Floats) -> Floats:
    return np.asarray(rows / np.maximum(np.linalg.norm(rows, axis=1, keepdims=True), 1e-300))
