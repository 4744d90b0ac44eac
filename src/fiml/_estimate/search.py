"""Looks for other local maxima of the likelihood."""

from collections.abc import Callable, Iterator

import numpy as np

from fiml._core.dense import inverse
from fiml._core.status import Status
from fiml._estimate.bound import Bound
from fiml._estimate.descent import Descent
from fiml._estimate.limited import CAUTIOUS, Limited
from fiml._estimate.starts import instruments
from fiml._system.layout import Group
from fiml._types import Floats

Climb = Callable[[str, Floats], Descent | None]

_RIVAL_ROOTS = (0.0, 0.9)
_RANDOM_STARTS = 12
# Log likelihoods closer than this belong to one maximum.
_SAME = 1e-6


def search(bound: Bound, first: Descent, climb: Climb, seed: int) -> list[Descent]:
    """The distinct maxima, highest first. `climb` runs the optimizer from a labelled point.

    Each equation with autoregressive errors restarts from other roots while the rest stay at the
    best maximum so far, until no restart gains. Then come random points around the best, and the
    restarts again if one of those gains.
    """
    found = [first]
    spans = [(0, bound.span[1])] * len(bound.system.innovations)
    bases = instruments(bound.data, bound.tape, bound.span)
    limited = Limited(bound.system, bound.tape, spans, bases, CAUTIOUS)

    def gains(label: str, theta: Floats) -> bool:
        best, new = found[0], climb(label, theta[bound.free])
        if new and new.finished and all(abs(new.value - old.value) > _SAME for old in found):
            found.append(new)
            found.sort(key=lambda one: one.rank)
        return found[0] is not best

    restarts = [
        (group, i, p, root)
        for group in bound.system.groups
        for i in group.members
        if (p := _first_root(bound, i)) is not None
        for root in _RIVAL_ROOTS
    ]
    rng = np.random.default_rng(seed)
    for stage in ("rivals", "random"):
        if stage == "random":
            points = list(_random_points(bound, found[0].x, limited, rng))
            if not sum(gains(f"random point {k + 1}", point) for k, point in enumerate(points)):
                break
        k = since_gain = 0
        while since_gain < len(restarts):
            group, i, p, root = restarts[k % len(restarts)]
            theta = _with_roots(bound, limited, group, bound.whole(found[0].x), {i: root})
            label = f"{bound.system.parameters[p]} = {root:g}"
            since_gain = 0 if gains(label, theta) else since_gain + 1
            k += 1
    return found


def _own_roots(bound: Bound, i: int) -> list[int]:
    system = bound.system
    equation = system.spec.equations[i]
    names = [
        c.data
        for c, of, _ in equation.autoregression
        if of == equation.name and c.op == "parameter"
    ]
    return [p for name in names if (p := system.position.get(name)) is not None and bound.mask[p]]


def _first_root(bound: Bound, i: int) -> int | None:
    return next(iter(_own_roots(bound, i)), None)


def _with_roots(
    bound: Bound, limited: Limited, group: Group, theta: Floats, roots: dict[int, float]
) -> Floats:
    """Set some equations' errors to ar(1) with these roots, and estimate their group to suit."""
    for i, root in roots.items():
        own = _own_roots(bound, i)
        theta[own] = [root, *[0.0] * (len(own) - 1)]
    structural = group.split(bound.mask).structural
    found = limited.minimize(group, theta, structural)
    if found.status == Status.FLAT:
        found = limited.least_squares().minimize(group, theta, structural)
    return found.theta


def _random_points(
    bound: Bound, x: Floats, limited: Limited, rng: np.random.Generator
) -> Iterator[Floats]:
    """By turns: several standard errors from x, and with random roots in some equations."""
    hessian, metric = bound.likelihood(x, 2)[3:]
    covariance = inverse(hessian)
    if np.isnan(covariance).any():
        covariance = np.diag(1 / np.maximum(np.diag(metric), 1e-300))
    scale = np.sqrt(np.diag(covariance))
    values, vectors = np.linalg.eigh(covariance / scale / scale[:, None])
    root = scale[:, None] * vectors * np.sqrt(np.abs(values))
    for k in range(_RANDOM_STARTS):
        theta = bound.whole(x)
        for group in bound.system.groups if k % 2 else ():
            chosen = [i for i in group.members if _own_roots(bound, i) and rng.random() < 1 / 3]
            if chosen:
                roots = {i: rng.uniform(-0.5, 0.95) for i in chosen}
                theta = _with_roots(bound, limited, group, theta, roots)
        if np.array_equal(theta[bound.free], x):
            step = rng.choice([3.0, 10.0]) * root @ rng.standard_normal(len(x))
            bound.jacobian.anchor(False)
            while bound.function(x + step)[0] != Status.OK:
                step /= 2
            theta = bound.whole(x + step)
        yield theta
