"""Single-equation methods: least squares, 2SLS (Fair 1976, section 3.3) and LIML.

Equations may be nonlinear and may have error processes. Those that share parameters are estimated
together, with equal weights.
"""

import numpy as np
import scipy.linalg

from fiml._core.dense import inverse
from fiml._core.qr import orthonormal
from fiml._core.ratio import VarianceRatio
from fiml._core.status import Status
from fiml._errors import EstimationError
from fiml._estimate import identification
from fiml._estimate.descent import descend
from fiml._estimate.estimate import Estimate
from fiml._estimate.limited import CAUTIOUS, MAXITER, Limited, Minimum
from fiml._estimate.stage import Stage
from fiml._system.layout import Group
from fiml._types import Floats

_FAIR_MAXITER = 10_000
_FAIR_XTOL = 1e-9


def estimate(stage: Stage) -> Estimate:
    theta, kappas = equation_by_equation(stage), {}
    for group in stage.system.groups if stage.options.method == "liml" else ():
        kappas[group] = _liml(stage, group, theta)
    if stage.options.cov == "fair":
        return stage.report(theta, _fair_covariance(stage, theta))
    free = {group: stage.free_in(group) for group in stage.system.groups}
    return stage.report(theta, influence_covariance(stage, theta, free, stage.sigma(theta), kappas))


def equation_by_equation(stage: Stage) -> Floats:
    """Theta by least squares, or by 2SLS if the stage has instruments."""
    system, theta = stage.system, stage.guess.theta
    solve = _fair_iteration if stage.options.optimizer == "fair" else _jointly
    for group in system.groups:
        free = stage.free_in(group)
        theta = stage.accept(group, solve(stage, group, theta, free), free)
    check_identification(stage, theta)
    return theta


def check_identification(stage: Stage, theta: Floats) -> None:
    system = stage.system
    if stage.instrumented and len(set(stage.spans)) == 1:
        # Listed instruments may bring in variables that the model's own equations leave out.
        equations = system.spec.equations
        groups = [
            g for g in system.groups if all(equations[i].instruments is None for i in g.members)
        ]
        identification.check(stage.data, stage.whole, theta, stage.guess.free, groups)


def _jointly(stage: Stage, group: Group, theta: Floats, free: list[int]) -> Minimum:
    limited, guess = stage.limited, stage.guess
    if group.is_linear_in(free):
        return limited.minimize(group, theta, free)
    maxiter = MAXITER if stage.options.maxiter is None else stage.options.maxiter
    _, structural, errors = group.split(guess.free & ~guess.given)
    cautious = Limited(stage.system, stage.tape, stage.local, limited.bases, CAUTIOUS)
    points = [found.theta for found in cautious.search(group, theta, structural)]
    minima = [
        limited.minimize(group, cautious.autoregress(group, point, errors), free, maxiter)
        for point in (points if errors else points[:1])
    ]
    best, white = min(minima, key=lambda found: found.rank), points[0]
    # If that slid along the ridge at a unit root, come at the minimum from other sides.
    for root in (0.0, 0.5, 0.9, 1.05) if errors and stage.options.maxiter is None else ():
        if best.status in (Status.OK, Status.BOUNDARY):
            break
        white[errors] = 0.0
        white[errors[0]] = root
        again = limited.minimize(group, limited.minimize(group, white, structural).theta, free)
        best = min(best, again, key=lambda found: found.rank)
    return best


def _fair_iteration(stage: Stage, group: Group, theta: Floats, free: list[int]) -> Minimum:
    """Fair's (1970) form of the Cochrane-Orcutt iteration: the equation's parameters given those of
    its error, and the other way about, starting from white noise."""
    limited, guess, options = stage.limited, stage.guess, stage.options
    _, structural, errors = group.split(guess.free)
    unknown = [p for p in structural if not guess.given[p]]
    found = limited.minimize(group, limited.search(group, theta, unknown)[0].theta, structural)
    maxiter = _FAIR_MAXITER if options.maxiter is None else options.maxiter
    for iteration in range(maxiter if errors else 0):
        before = found.theta[errors]
        found = limited.minimize(
            group, limited.minimize(group, found.theta, errors).theta, structural
        )
        found.iterations = iteration + 1
        change = np.abs(found.theta[errors] - before).max()
        if found.status != Status.OK or change <= options.settings.get("xtol", _FAIR_XTOL):
            return found
    return Minimum(found.theta, np.nan, Status.ITERATION_LIMIT, maxiter) if errors else found


def _liml(stage: Stage, group: Group, theta: Floats) -> float:
    """Move a group's part of theta from 2SLS to LIML, and return kappa."""
    limited, free, [i, *others] = stage.limited, stage.free_in(group), group.members
    if others:
        raise EstimationError(
            f"LIML takes one equation at a time, and {stage.labels(group)} share parameters."
            " Use 3sls or fiml."
        )
    basis, (first, count) = limited.bases[i], stage.local[i]
    if basis is None or not free:
        return 1.0
    if group.is_linear_in(free):
        # The least ratio over all normalizations is an eigenvalue. Newton's method confirms it.
        columns = np.vstack(
            [stage.innovations(theta)[i], stage.slopes(group, theta, free, False)[0]]
        )
        columns = columns[:, first : first + count]
        space = orthonormal(columns)
        best = np.linalg.svd(space @ basis.T)[0][:, -1] @ space
        lengths = np.maximum(np.linalg.norm(columns, axis=1), 1e-300)
        weights = np.linalg.lstsq(columns.T / lengths, best, rcond=None)[0] / lengths
        if len(space) == len(columns) and weights[0]:
            theta[free] += weights[1:] / weights[0]
    total = limited.least_squares().distance(group, theta, free)
    chosen = np.array(free, dtype=np.intc)
    ratio = VarianceRatio(total, limited.distance(group, theta, free), count, theta, chosen)
    maxiter = MAXITER if stage.options.maxiter is None else stage.options.maxiter
    path = descend(stage.system.stability.guard(ratio), theta[free], maxiter, np.sqrt(count))
    if not len(path.history):
        raise EstimationError(
            f"The instruments of {stage.labels(group)} explain it exactly, so LIML does not exist."
        )
    theta[free] = path.x
    stage.accept(group, Minimum(theta, path.value, path.status, path.iterations), free)
    return float(np.exp(2 * path.value / count))


def influence_covariance(
    stage: Stage,
    theta: Floats,
    free: dict[Group, list[int]],
    variances: Floats,
    kappas: dict[Group, float] | None = None,
    scores: Floats | None = None,
) -> Floats:
    """The covariance of estimates that move by the sum over equations of A_i e_i.

    For one equation A = (G'PG)^-1 G'P, with G the slopes and P the projection, so the result is
    s^2 (G'PG)^-1; LIML has G'(I - kappa M)G in its place. `variances` is the covariance of the e_i.
    The sandwich instead takes each period's own e_i, or `scores` in their place.
    """
    count, place = int(stage.guess.free.sum()), np.cumsum(stage.guess.free) - 1
    sandwich = stage.options.cov == "sandwich"
    influences, equation_of, parameter_of = [np.empty((0, stage.tape.periods))], [], []
    for group, chosen in free.items():
        if not chosen:
            continue
        slopes = stage.slopes(group, theta, chosen)
        q, r = np.linalg.qr(slopes.transpose(0, 2, 1).reshape(-1, len(chosen)))
        if not np.diag(r).all():
            return np.full((count, count), np.nan)
        moves = scipy.linalg.solve_triangular(r, q.T, check_finite=False)
        if (kappa := (kappas or {}).get(group, 1.0)) != 1.0:
            unexplained = (stage.slopes(group, theta, chosen, False) - slopes)[0]
            bread = inverse(r.T @ r + (1 - kappa) * unexplained @ unexplained.T)
            if np.isnan(bread).any():
                return np.full((count, count), np.nan)
            moves = bread @ slopes[0] if sandwich else _square_root_like(r, bread) @ q.T
        influences.append(moves.reshape(-1, stage.tape.periods))
        equation_of += group.members * len(chosen)
        parameter_of += [place[p] for p in chosen for _ in group.members]
    rows = np.vstack(influences)
    if sandwich:
        errors = np.nan_to_num(stage.innovations(theta) if scores is None else scores)
        correction = np.sqrt([n for _, n in stage.spans] / stage.divisors)
        rows *= (errors * correction[:, None])[equation_of]
    terms = rows @ rows.T * (1.0 if sandwich else variances[np.ix_(equation_of, equation_of)])
    gather = np.zeros((count, len(rows)))
    gather[parameter_of, np.arange(len(rows))] = 1.0
    return np.asarray(gather @ terms @ gather.T)


def _square_root_like(r: Floats, covariance: Floats) -> Floats:
    """The matrix A with AA' = covariance that is most like the inverse of r."""
    values, vectors = np.linalg.eigh(r @ covariance @ r.T)
    return np.asarray(scipy.linalg.solve_triangular(r, vectors * np.sqrt(values) @ vectors.T))


def _fair_covariance(stage: Stage, theta: Floats) -> Floats:
    """s^2 (Q'Q)^-1 with the error's parameters taken as known, and (1 - rho^2)/T for rho. For a
    higher order that is the large-sample covariance of a stationary autoregression."""
    system, free = stage.system, stage.guess.free
    structural = {group: group.split(free).structural for group in system.groups}
    result = influence_covariance(stage, theta, structural, stage.sigma(theta))
    place = np.cumsum(free) - 1
    for equation, (_, periods) in zip(system.spec.equations, stage.spans, strict=True):
        names = [f"{equation.name}.ar{k + 1}" for k in range(len(equation.autoregression))]
        if [c.data for c in equation.error_coefficients] != names or set(
            names
        ) & system.dependent.keys():
            raise EstimationError(
                f'cov="fair" is for unrestricted ar(p) errors, unlike those of {equation.label}.'
            )
        if own := [system.position[name] for name in names]:
            a = np.array([1.0, *-theta[own]])
            forward, backward = (np.tril(scipy.linalg.toeplitz(v)) for v in (a[:-1], a[:0:-1]))
            estimated = np.flatnonzero(free[own])
            information = inverse(forward @ forward.T - backward @ backward.T)
            at = place[own][estimated]
            result[np.ix_(at, at)] = inverse(information[np.ix_(estimated, estimated)]) / periods
    return result
