"""The covariance of estimates that were found equation by equation."""

import numpy as np
import scipy.linalg

from fiml._core.linalg import inverse
from fiml._errors import EstimationError
from fiml._estimate.regressions import Regressions
from fiml._system.groups import EquationGroup
from fiml._types import Floats


def influence_covariance(
    regressions: Regressions,
    theta: Floats,
    variances: Floats,
    *,
    kappas: dict[EquationGroup, float] | None = None,
    scores: Floats | None = None,
    errors_known: bool = False,
) -> Floats:
    """The covariance of estimates that move by the sum over equations of A_i e_i.

    For one equation A = (G'PG)^-1 G'P, with G the slopes and P the projection, so the result is
    s^2 (G'PG)^-1; LIML has G'(I - kappa M)G in its place. `variances` is the covariance of the e_i.
    The sandwich instead takes each period's own e_i, or `scores` in their place. With
    `errors_known`, the parameters of the errors are taken as given.
    """
    free = regressions.guess.free
    count = int(free.sum())
    place = np.cumsum(free) - 1
    periods = regressions.tape.periods
    influences = [np.empty((0, periods))]
    equation_of: list[int] = []
    parameter_of: list[int] = []
    for group in regressions.system.groups:
        split = group.split(free)
        chosen = split.structural if errors_known else split.free
        if not chosen:
            continue
        kappa = kappas[group] if kappas else 1.0
        influence = _influence(regressions, group, theta, chosen, kappa)
        if influence is None:
            return np.full((count, count), np.nan)
        influences.append(influence.reshape(-1, periods))
        equation_of += group.members * len(chosen)
        parameter_of += [place[p] for p in chosen for _ in group.members]

    rows = np.vstack(influences)
    if regressions.options.cov == "sandwich":
        errors = np.nan_to_num(regressions.innovations(theta) if scores is None else scores)
        correction = np.sqrt([span.length for span in regressions.spans] / regressions.divisors)
        rows *= (errors * correction[:, None])[equation_of]
        terms = rows @ rows.T
    else:
        terms = rows @ rows.T * variances[np.ix_(equation_of, equation_of)]
    gather = np.zeros((count, len(rows)))
    gather[parameter_of, np.arange(len(rows))] = 1.0
    return np.asarray(gather @ terms @ gather.T)


def _influence(
    regressions: Regressions, group: EquationGroup, theta: Floats, free: list[int], kappa: float
) -> Floats | None:
    """A group's matrix A, [parameter, equation and period], or None if it does not exist."""
    slopes = regressions.slopes(group, theta, free)
    q, r = np.linalg.qr(slopes.transpose(0, 2, 1).reshape(-1, len(free)))
    if not np.diag(r).all():
        return None
    if kappa == 1.0:
        return np.asarray(scipy.linalg.solve_triangular(r, q.T, check_finite=False))
    [projected] = slopes
    [unexplained] = regressions.slopes(group, theta, free, projected=False) - slopes
    bread = inverse(r.T @ r + (1 - kappa) * unexplained @ unexplained.T)
    if np.isnan(bread).any():
        return None
    if regressions.options.cov == "sandwich":
        return np.asarray(bread @ projected)
    return np.asarray(_square_root_like(r, bread) @ q.T)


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
    for equation, span in zip(system.spec.equations, regressions.spans, strict=True):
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
        result[np.ix_(at, at)] = inverse(information[np.ix_(estimated, estimated)]) / span.length
    return result
