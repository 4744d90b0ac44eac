"""The order and rank conditions, for any model.

If a change in an equation's parameters adds to its innovations a fixed combination of the
system's residuals, then it only mixes the equations, and leaves the likelihood as it was. So at a
point in general position, no combination of an equation's slopes may lie in the span of the
residuals. For a linear system that is the classical rank condition. It also allows for
restrictions across equations, autoregressive errors and nonlinear terms.
"""

import numpy as np

from fiml._core.qr import orthonormal
from fiml._errors import EstimationError, counted, listing
from fiml._estimate import diagnosis
from fiml._estimate.estimate import Guess
from fiml._symbolic.graph import parameters_in
from fiml._system.dataset import Dataset, Span
from fiml._system.layout import Group
from fiml._types import Floats, Mask

# The sine of an angle, and a singular value of columns of unit length, that count as zero.
_IN_THE_SPAN = 1e-8
_COLLINEAR = 1e-12


def check(data: Dataset, span: Span, theta: Floats, free: Mask, groups: list[Group]) -> None:
    """Raise if one of `groups` is not identified. Theta need only be of the right size."""
    system = data.system
    key = free.tobytes() + (
        b"" if groups is system.groups else bytes(g in groups for g in system.groups)
    )
    if not groups or key in system.identified:
        return
    tested = free.copy()
    tested[[system.position[name] for name in parameters_in(*system.identities)]] = False
    places = [
        (i, p, n) for i, one in enumerate(system.expansions) for p, n in one.first if tested[p]
    ]
    nodes = [*system.innovations, *(place[2] for place in places)]
    m = len(system.innovations)

    # Move each parameter by a random part of what would double its equation's residuals.
    values = data.evaluate(nodes, theta, span)
    if not np.isfinite(values).all():
        return
    lengths = np.linalg.norm(values, axis=1)
    reach = np.where(np.abs(theta) > 0, np.abs(theta), 0.1)
    for k, (i, p, _) in enumerate(places):
        reach[p] = lengths[i] / lengths[m + k] if lengths[m + k] > 0 else reach[p]
    point = theta + tested * reach * np.random.default_rng(0).uniform(0.02, 0.1, len(theta))
    values = data.evaluate(nodes, point, span)
    slopes = values[m:]
    if not np.isfinite(values).all():
        return
    rounded = _rounded_identities(data, point, span)
    for group in groups:
        own = [p for p in group.parameters if tested[p]]
        room = len(group.members) * (span[1] - m) - len(own)
        if own and room >= 0:
            spare = room >= len(group.members) * len(rounded)
            residuals = np.vstack([values[:m], rounded]) if spare else values[:m]
            columns = np.zeros((len(own), len(group.members), span[1]))
            for (i, p, _), slope in zip(places, slopes, strict=True):
                if i in group.members:
                    columns[own.index(p), group.members.index(i)] = slope
            _check_group(data, span, group, own, columns, residuals)
    system.identified.add(key)


def _rounded_identities(data: Dataset, theta: Floats, span: Span) -> Floats:
    """The residuals of identities that the data obey only to their printed digits. The equations
    may be mixed with these as well."""
    system = data.system
    if not system.identities:
        return np.empty((0, span[1]))
    lefts = system.observe([identity.left for identity in system.spec.identities])
    gaps, sides = np.split(data.evaluate([*system.identities, *lefts], theta, span), 2)
    largest = np.abs(gaps).max(axis=1)
    return np.asarray(gaps[np.isfinite(largest) & (largest > 1e-10 * np.abs(sides).max(axis=1))])


def _check_group(
    data: Dataset, span: Span, group: Group, own: list[int], columns: Floats, residuals: Floats
) -> None:
    system, chosen = data.system, np.array(own, dtype=np.intc)
    flat = columns.reshape(len(own), -1)
    flat = flat / np.maximum(np.linalg.norm(flat, axis=1, keepdims=True), 1e-300)
    _, sizes, basis = np.linalg.svd(flat, full_matrices=False)
    if sizes[-1] < _COLLINEAR:
        raise diagnosis.not_identified(system, chosen, diagnosis.weakest(flat @ flat.T)[1])
    q, basis = orthonormal(residuals), basis.reshape(columns.shape)
    outside = (basis - basis @ q.T @ q).reshape(len(own), -1)
    directions, sines, _ = np.linalg.svd(outside, full_matrices=False)
    if sines[-1] >= _IN_THE_SPAN:
        return

    change = np.tensordot(directions[:, -1], basis, 1)
    row = int(np.argmax(np.linalg.norm(change, axis=1)))
    equations = system.spec.equations
    unit = residuals / np.maximum(np.linalg.norm(residuals, axis=1, keepdims=True), 1e-300)
    weights = np.abs(np.linalg.lstsq(unit.T, change[row], rcond=None)[0][: len(equations)])
    if weights.max() < 1e-6 * np.linalg.norm(change[row]):
        return  # A dummy marks just the periods in which the data break an identity.
    i = group.members[row]
    others = [
        e.label for k, e in enumerate(equations) if k != i and weights[k] > 1e-6 * weights.max()
    ]
    if not others:
        raise EstimationError(
            f"Equation {equations[i].name} is not identified: it can be multiplied through by any"
            " number. Fix one of its parameters to normalize it."
        )
    instruments = data.evaluate(
        system.instruments.chosen[i], np.zeros(len(system.parameters)), span
    )
    count = len(orthonormal(instruments[np.isfinite(instruments).all(axis=1)]))
    condition = "the rank condition"
    if equations[i].instruments is None and count < len(own):
        condition = (
            f"the order condition (it has {counted(len(own), 'parameter')}, and the system has"
            f" {counted(count, 'predetermined term')})"
        )
    raise EstimationError(
        f"Equation {equations[i].name} is not identified: it fails {condition}, and cannot be told"
        f" from a mixture of itself with {listing(others)}. It must leave out a variable that"
        f" {'those have' if others[1:] else 'that one has'}."
    )


def hold_redundant_states(data: Dataset, span: Span, guess: Guess) -> list[str]:
    """Of the starting states that `presample estimate` adds, hold at zero those that add nothing
    to the ones before them, as when two lags share a denominator. Changes `guess`."""
    system = data.system
    states = [
        p
        for name in system.spec.scope.states
        if (p := system.position.get(name)) is not None and guess.free[p] and not guess.given[p]
    ]
    if len(states) < 2:
        return []
    theta = guess.theta.copy()
    unknown = np.flatnonzero(~guess.given)
    theta[unknown] = np.random.default_rng(0).uniform(0.2, 0.7, len(unknown))
    slopes = [dict(one.first) for one in system.expansions]
    nodes = [own.get(p, system.graph.zero) for p in states for own in slopes]
    data.require(system.lags, span)
    values = data.starting([span] * len(slopes)).evaluate(nodes, theta, (span[0], min(span[1], 20)))
    if not np.isfinite(values).all():
        return []
    columns, kept, held = values.reshape(len(states), -1), list[int](), []
    for k, p in enumerate(states):
        if len(orthonormal(columns[[*kept, k]])) > len(kept):
            kept.append(k)
        else:
            guess.free[p], guess.given[p] = False, True
            held.append(system.parameters[p])
    return held
