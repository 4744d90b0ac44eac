"""The covariance of estimates that were found equation by equation."""

import itertools
from typing import NamedTuple

import numpy as np
import scipy.linalg

from fiml._core.linalg import inverse
from fiml._errors import EstimationError
from fiml._estimate import balance
from fiml._estimate.regressions import Regressions
from fiml._system.groups import EquationGroup
from fiml._types import Floats

# A covariance is computed from about so many products at a time, so as to need little memory.
_PART = 4_000_000


class Influence(NamedTuple):
    """How a group's innovations move the estimates of its `free` parameters: by their sum with
    these `weights` [parameter, equation, period]."""

    group: EquationGroup
    free: list[int]
    weights: Floats


def influence_covariance(
    regressions: Regressions,
    theta: Floats,
    variances: Floats,
    *,
    kappas: dict[EquationGroup, float] | None = None,
    errors_known: bool = False,
) -> Floats:
    """The covariance of estimates that move by the sum over equations of A_i e_i.

    For one equation A = (G'PG)^-1 G'P, with G the slopes and P the projection, so the result is
    s^2 (G'PG)^-1; LIML has G'(I - kappa M)G in its place. `variances` is the covariance of the e_i.
    The sandwich instead takes each period's own e_i. With `errors_known`, the parameters of the
    errors are taken as given.
    """
    influences = []
    for group in regressions.system.groups:
        split = group.split(regressions.guess.free)
        chosen = split.structural if errors_known else split.free
        if not chosen:
            continue
        weights = _influence(regressions, group, theta, chosen, kappas[group] if kappas else 1.0)
        if weights is None:
            return unknown(regressions)
        influences.append(Influence(group, chosen, weights))
    if regressions.options.robust:
        errors = np.nan_to_num(regressions.innovations(theta))
        return regressions.sandwich.covariance(contributions(regressions, influences, errors))
    return conventional(regressions, influences, variances)


def unknown(regressions: Regressions) -> Floats:
    """The covariance of estimates that have none."""
    count = int(regressions.guess.free.sum())
    return np.full((count, count), np.nan)


def conventional(regressions: Regressions, influences: list[Influence], sigma: Floats) -> Floats:
    """The covariance of the free parameters, if the innovations have `sigma` in every period."""
    place = np.cumsum(regressions.guess.free) - 1
    count = int(regressions.guess.free.sum())
    result = np.zeros((count, count))
    if not influences:
        return result
    # There is a row for each parameter in each equation of its group.
    parameters = place[[p for one in influences for p in one.free]]
    members = [one.group.members for one in influences for _ in one.free]
    equations = np.array([i for own in members for i in own])
    edges = np.array([0, *itertools.accumulate(map(len, members))])
    rows = np.concatenate([one.weights.reshape(-1, one.weights.shape[2]) for one in influences])
    several = max(_PART // (len(rows) * max(map(len, members))), 1)
    for first in range(0, len(parameters), several):
        own = edges[first : first + several + 1]
        part = slice(own[0], own[-1])
        products = rows[part] @ rows.T * sigma[equations[part, None], equations]
        if len(rows) > len(parameters):
            products = np.add.reduceat(products, own[:-1] - own[0], axis=0)
            products = np.add.reduceat(products, edges[:-1], axis=1)
        result[parameters[first : first + several, None], parameters] = products
    return result


def contributions(regressions: Regressions, influences: list[Influence], errors: Floats) -> Floats:
    """How far the `errors` of each period move the free parameters, [parameter, period]."""
    place = np.cumsum(regressions.guess.free) - 1
    corrected = regressions.corrected(errors)
    result = np.zeros((int(regressions.guess.free.sum()), regressions.tape.periods))
    for group, free, weights in influences:
        result[place[free]] = np.einsum("pit,it->pt", weights, corrected[group.members])
    return result


def weighted_influence(slopes: Floats, roots: Floats | None = None) -> Floats | None:
    """(G'WG)^-1 G'W [parameter, equation, period], or None if it does not exist.

    G is `slopes` [equation, parameter, period], and `roots` [equation, period] are the square
    roots of the diagonal of W, which by default is the identity.
    """
    equations, parameters, periods = slopes.shape
    if roots is not None:
        slopes = slopes * roots[:, None]
    q, r = np.linalg.qr(slopes.transpose(0, 2, 1).reshape(-1, parameters))
    if not np.diag(r).all():
        return None
    weights: Floats = scipy.linalg.solve_triangular(r, q.T, check_finite=False)
    weights = weights.reshape(parameters, equations, periods)
    return weights if roots is None else weights * roots


def _influence(
    regressions: Regressions, group: EquationGroup, theta: Floats, free: list[int], kappa: float
) -> Floats | None:
    """A group's matrix A, [parameter, equation, period], or None if it does not exist."""
    slopes = regressions.slopes(group, theta, free)
    if balance.is_needed(regressions.system, group):
        sizes = balance.sizes_of(regressions.innovations(theta)[group.members])
        return weighted_influence(slopes, 1 / sizes[:, None])
    if kappa == 1.0:
        return weighted_influence(slopes)
    [projected] = slopes
    q, r = np.linalg.qr(projected.T)
    [unexplained] = regressions.slopes(group, theta, free, projected=False) - slopes
    bread = inverse(r.T @ r + (1 - kappa) * unexplained @ unexplained.T)
    if np.isnan(bread).any() or not np.diag(r).all():
        return None
    if regressions.options.robust:
        return np.asarray(bread @ projected)[:, None]
    return np.asarray(_square_root_like(r, bread) @ q.T)[:, None]


def _square_root_like(r: Floats, covariance: Floats) -> Floats:
    """The matrix A with AA' = covariance that is most like the inverse of r."""
    values, vectors = np.linalg.eigh(r @ covariance @ r.T)
    return np.asarray(scipy.linalg.solve_triangular(r, vectors * np.sqrt(values) @ vectors.T))


def fair_covariance(regressions: Regressions, theta: Floats) -> Floats:
    """Fair's s^2 (Q'Q)^-1, with the error's parameters taken as known, and (1 - rho^2)/T for rho.

    For a higher order the latter is the large-sample covariance of a stationary autoregression.
    """
    system = regressions.system
    free = regressions.guess.free
    result = influence_covariance(regressions, theta, regressions.sigma(theta), errors_known=True)
    place = np.cumsum(free) - 1
    for equation, count in zip(system.spec.equations, regressions.counts, strict=True):
        names = [f"{equation.name}.ar{k + 1}" for k in range(len(equation.autoregression))]
        plain = [coefficient.data for coefficient in equation.error_coefficients] == names
        if not plain or not system.parameters.dependent.keys().isdisjoint(names):
            raise EstimationError(
                f'cov="fair" is for unrestricted ar(p) errors, unlike those of {equation.label}.'
            )
        if not names:
            continue
        own = [system.parameters.position[name] for name in names]
        polynomial = np.array([1.0, *-theta[own]])
        forward = np.tril(scipy.linalg.toeplitz(polynomial[:-1]))
        backward = np.tril(scipy.linalg.toeplitz(polynomial[:0:-1]))
        information = inverse(forward @ forward.T - backward @ backward.T)
        estimated = np.flatnonzero(free[own])
        at = place[own][estimated]
        result[np.ix_(at, at)] = inverse(information[np.ix_(estimated, estimated)]) / count
    return result
