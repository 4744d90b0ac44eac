"""The order and rank conditions, for any model.

If a change in an equation's parameters adds to its innovations a fixed combination of the
system's residuals, then it only mixes the equations, and leaves the likelihood as it was. So at a
point in general position, no combination of an equation's slopes may lie in the span of the
residuals. For a linear system that is the classical rank condition. It also allows for
restrictions across equations, autoregressive errors and nonlinear terms.
"""

from functools import cached_property
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from fiml._core.linalg import orthonormal
from fiml._errors import EstimationError, counted, listing
from fiml._estimate import collinearity, rotations
from fiml._estimate.guess import Guess
from fiml._estimate.request import Method
from fiml._symbolic.graph import Node
from fiml._system import regressors, windows
from fiml._system.dataset import Dataset
from fiml._system.groups import EquationGroup
from fiml._system.span import Span
from fiml._system.system import System
from fiml._types import Floats, Mask

# The sine of an angle, and a singular value of columns of unit length, that count as zero.
_IN_THE_SPAN = 1e-8
_COLLINEAR = 1e-12

# For each system, the free parameters and groups that have passed the test.
_PASSED: WeakKeyDictionary[System, set[bytes]] = WeakKeyDictionary()


class _Slope(NamedTuple):
    equation: int
    parameter: int
    node: Node


class _Residuals:
    """Some residuals [*, period], and an orthonormal basis of them that serves every group."""

    def __init__(self, values: Floats) -> None:
        self.values = values

    @cached_property
    def basis(self) -> Floats:
        return orthonormal(self.values)


def groups_tested(system: System, method: Method, spans: list[Span]) -> list[EquationGroup]:
    """The groups whose identification by a method rests on the model itself.

    That of least squares rests on its regressors, and listed instruments may bring in variables
    that the model's own equations leave out.
    """
    if method.whole_system:
        return system.groups
    if not method.instrumented or len(set(spans)) > 1:
        return []
    equations = system.spec.equations
    return [g for g in system.groups if all(equations[i].instruments is None for i in g.members)]


def check(
    data: Dataset,
    span: Span,
    theta: Floats,
    free: Mask,
    groups: list[EquationGroup],
    diagonal: bool = False,
) -> None:
    """Raise if one of `groups` is not identified. Theta need only be of the right size.

    If sigma is `diagonal`, only some mixtures leave the likelihood as it was: see `rotations.py`.
    """
    system = data.system
    key = free.tobytes() + bytes([diagonal])
    if groups is not system.groups:
        key += bytes(group in groups for group in system.groups)
    if not groups or key in _PASSED.get(system, ()):
        return
    tested = free.copy()
    tested[system.parameters.positions_in(*system.residuals.identities)] = False
    slopes = [
        _Slope(i, p, node)
        for i, innovation in enumerate(system.expansions)
        for p, node in innovation.slopes.items()
        if tested[p]
    ]
    nodes = [*(one.node for one in system.expansions), *(slope.node for slope in slopes)]
    m = len(system.spec.equations)

    # Move each parameter by a random part of what would double its equation's residuals.
    values = data.evaluate(nodes, theta, span)
    lengths = np.linalg.norm(values, axis=1)
    if not np.isfinite(lengths).all():
        return
    reach = np.where(np.abs(theta) > 0, np.abs(theta), 0.1)
    for slope, length in zip(slopes, lengths[m:], strict=True):
        if length > 0:
            reach[slope.parameter] = lengths[slope.equation] / length
    point = theta + tested * reach * np.random.default_rng(0).uniform(0.02, 0.1, len(theta))
    values = data.evaluate(nodes, point, span)
    if not np.isfinite(values).all():
        return

    rounded = _rounded_identities(data, point, span)
    alone, with_rounded = _Residuals(values[:m]), _Residuals(np.vstack([values[:m], rounded]))
    of_equation: list[list[tuple[_Slope, Floats]]] = [[] for _ in range(m)]
    for slope, series in zip(slopes, values[m:], strict=True):
        of_equation[slope.equation].append((slope, series))
    passed = True
    mixtures: list[Floats] = []
    for group in groups:
        own = [p for p in group.parameters if tested[p]]
        room = len(group.members) * (data.count(span, group.members[0]) - m) - len(own)
        if not own or room < 0:
            continue
        residuals = with_rounded if room >= len(group.members) * len(rounded) else alone
        columns = np.zeros((len(own), len(group.members), span.length))
        simultaneous = False
        for member, i in enumerate(group.members):
            for slope, series in of_equation[i]:
                columns[own.index(slope.parameter), member] = series
                simultaneous = simultaneous or regressors.is_endogenous(system, slope.node)
        # A mixture of equations can be predetermined only if their left sides add up. That makes
        # sigma singular, but does no harm to an equation that is estimated alone.
        if simultaneous or groups is system.groups:
            flat = _unit_rows(columns.reshape(len(own), -1))
            _, sizes, basis = np.linalg.svd(flat, full_matrices=False)
            if sizes[-1] < _COLLINEAR:
                collinearity.refuse(data, span, group, point, own)
                passed = False  # It is only the point that is degenerate, so it tells nothing.
            elif diagonal:
                basis = basis.reshape(columns.shape)
                mixtures += rotations.mixtures(group, basis, alone.values, alone.basis)
            else:
                _check_group(data, span, group, basis.reshape(columns.shape), residuals)
    rotations.refuse(system, mixtures)
    if passed:
        _PASSED.setdefault(system, set()).add(key)


def _rounded_identities(data: Dataset, theta: Floats, span: Span) -> Floats:
    """The residuals of identities that the data obey only to their printed digits.

    The equations may be mixed with these as well.
    """
    system = data.system
    if not system.spec.identities:
        return np.empty((0, span.length))
    lefts = system.observe([identity.left for identity in system.spec.identities])
    values = data.evaluate([*system.residuals.identities, *lefts], theta, span)
    gaps, sides = np.split(data.weigh(values, span), 2)
    largest = np.abs(gaps).max(axis=1)
    return np.asarray(gaps[np.isfinite(largest) & (largest > 1e-10 * np.abs(sides).max(axis=1))])


def _unit_rows(rows: Floats) -> Floats:
    return np.asarray(rows / np.maximum(np.linalg.norm(rows, axis=1, keepdims=True), 1e-300))


def _check_group(
    data: Dataset, span: Span, group: EquationGroup, basis: Floats, residuals: _Residuals
) -> None:
    """`basis` is an orthonormal one for the group's slopes, [parameter, equation, period]."""
    system = data.system
    outside = (basis - basis @ residuals.basis.T @ residuals.basis).reshape(len(basis), -1)
    directions, sines, _ = np.linalg.svd(outside, full_matrices=False)
    if sines[-1] >= _IN_THE_SPAN:
        return

    changes = np.tensordot(directions[:, -1], basis, 1)
    member = int(np.argmax(np.linalg.norm(changes, axis=1)))
    mixture, *_ = np.linalg.lstsq(_unit_rows(residuals.values).T, changes[member], rcond=None)
    weights = np.abs(mixture[: len(system.spec.equations)])
    if weights.max() < 1e-6 * np.linalg.norm(changes[member]):
        return  # A dummy marks just the periods in which the data break an identity.
    raise _mixes(data, span, group.members[member], weights, len(basis))


def _mixes(data: Dataset, span: Span, i: int, weights: Floats, parameters: int) -> EstimationError:
    """The error for equation i, to which a mixture of the equations with these weights is added."""
    system = data.system
    equations = system.spec.equations
    mixed = weights > 1e-6 * weights.max()
    others = [equation.label for k, equation in enumerate(equations) if k != i and mixed[k]]
    if not others:
        return EstimationError(
            f"Equation {equations[i].name} is not identified: it can be multiplied through by any"
            " number. Fix one of its parameters to normalize it."
        )
    theta = np.zeros(len(system.parameters.independent))
    instruments = data.weigh(data.evaluate(system.instruments.chosen[i], theta, span), span, i)
    count = len(orthonormal(instruments[np.isfinite(instruments).all(axis=1)]))
    condition = "the rank condition"
    if equations[i].instruments is None and count < parameters:
        condition = (
            f"the order condition (it has {counted(parameters, 'parameter')}, and the system has"
            f" {counted(count, 'predetermined term')})"
        )
    return EstimationError(
        f"Equation {equations[i].name} is not identified: it fails {condition}, and cannot be told"
        f" from a mixture of itself with {listing(others)}. It must leave out a variable that"
        f" {'those have' if len(others) > 1 else 'that one has'}."
    )


def redundant_states(data: Dataset, span: Span, guess: Guess) -> list[int]:
    """The starting states of `presample estimate` that add nothing to the ones before them.

    That happens when two lags share a denominator.
    """
    system = data.system
    places = [system.parameters.position.get(name) for name in system.spec.scope.states]
    states = [p for p in places if p is not None and guess.free[p] and not guess.given[p]]
    if len(states) < 2:
        return []
    theta = guess.theta.copy()
    unknown = np.flatnonzero(~guess.given)
    theta[unknown] = np.random.default_rng(0).uniform(0.2, 0.7, len(unknown))
    nodes = [one.slopes.get(p, system.graph.zero) for p in states for one in system.expansions]
    if data.weighting is None:
        windows.require(data, system.reads.likelihood, span)
    data = data.starting([span.first] * len(system.expansions))
    first_rows = np.flatnonzero(data.kept_by_any(span))[:20]
    values = data.evaluate(nodes, theta, Span(span.first, int(first_rows.max(initial=0)) + 1))
    if not np.isfinite(values).all():
        return []
    columns = values.reshape(len(states), -1)
    kept: list[int] = []
    redundant = []
    for k, p in enumerate(states):
        if len(orthonormal(columns[[*kept, k]])) > len(kept):
            kept.append(k)
        else:
            redundant.append(p)
    return redundant
