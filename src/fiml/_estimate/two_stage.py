"""Two-stage least squares, with autoregressive errors and nonlinear equations (Fair 1976, 3.3)."""

import numpy as np
import scipy.linalg

from fiml._core.status import Status
from fiml._errors import EstimationError, FimlError, counted, listing
from fiml._estimate import diagnosis
from fiml._estimate.estimate import Estimate, Guess, union
from fiml._estimate.full import Bound
from fiml._estimate.instruments import Bases
from fiml._estimate.limited import MAXITER, Limited, Minimum
from fiml._system import identities
from fiml._system.dataset import Dataset, Span
from fiml._system.layout import Group
from fiml._types import Floats, Mask


def estimate(data: Dataset, spans: list[Span], guess: Guess, maxiter: int | None) -> Estimate:
    system = data.system
    for lags, span in zip(system.equation_lags, spans, strict=True):
        data.require(lags, span)
    whole = union(spans)
    tape, local = data.tape(whole), [(first - whole[0], count) for first, count in spans]
    bases = Bases(data, tape, whole[0], local, True)
    limited = Limited(system, tape, local, bases.bases)
    warnings = identities.failures(data, tape, whole, None) + bases.notes

    theta, failed = guess.theta.copy(), []
    if idle := [system.parameters[p] for p in system.in_identities_only if guess.free[p]]:
        raise EstimationError(
            f"This method cannot estimate {listing(idle)}, which only identities hold. Use fixed=."
        )
    for group in system.groups:
        free = [p for p in group.parameters if guess.free[p]]
        _check_order(limited, group, len(free))
        found = _estimate_group(limited, group, guess, MAXITER if maxiter is None else maxiter)
        theta[free] = found.theta[free]
        if found.status != Status.OK:
            failed.append(_why(data, limited, whole[0], group, found, free))

    tape.update(theta, system.residual_schedule)
    innovations = tape.read(system.innovation_values)
    for row, (first, count) in zip(innovations, local, strict=True):
        row[:first] = row[first + count :] = np.nan
    return Estimate(
        theta,
        _covariance(limited, theta, guess.free, np.nan_to_num(innovations)),
        spans,
        innovations,
        _loglike(data, spans, theta),
        not failed,
        f"Did not converge: {'; '.join(failed)}." if failed else "Converged.",
        details={"Standard errors": "conventional"},
        warnings=warnings + diagnosis.explosive_errors(system, theta),
    )


def _check_order(limited: Limited, group: Group, count: int) -> None:
    system = limited.system
    periods = [limited.spans[i][1] for i in group.members]
    diagnosis.require_observations(system, group.members, count, sum(periods))
    bases = [limited.bases[i] for i in group.members]
    moments = sum(
        n if basis is None else len(basis) for n, basis in zip(periods, bases, strict=True)
    )
    if moments < count:
        labels = listing(system.spec.equations[i].label for i in group.members)
        raise EstimationError(
            f"The order condition fails for {labels}: {counted(count, 'parameter')} but only"
            f" {counted(moments, 'independent instrument')}."
        )


def _estimate_group(limited: Limited, group: Group, guess: Guess, maxiter: int) -> Minimum:
    free = [p for p in group.parameters if guess.free[p]]
    if len(group.linear_among(free)) == len(free):
        return limited.minimize(group, guess.theta, free)
    structural, errors = limited.split(group, guess.free & ~guess.given)
    white = limited.search(group, guess.theta, structural)[0].theta
    best = limited.minimize(group, limited.autoregress(group, white, errors), free, maxiter)
    # If that slid along the ridge at a unit root, come at the minimum from other sides.
    for root in (0.0, 0.5, 0.9, 1.05) if errors and maxiter == MAXITER else ():
        if best.status == Status.OK:
            break
        white[errors] = 0.0
        white[errors[0]] = root
        again = limited.minimize(group, limited.minimize(group, white, structural).theta, free)
        best = min(best, again, key=lambda found: found.rank)
    return best


def _why(
    data: Dataset, limited: Limited, origin: int, group: Group, found: Minimum, free: list[int]
) -> str:
    """Why a group's estimation stopped short. Raises if no optimizer could do better."""
    system, chosen = data.system, np.array(free, dtype=np.intc)
    labels = listing(system.spec.equations[i].label for i in group.members)
    if found.status == Status.NOT_FINITE:
        for i in group.members:
            span = origin + limited.spans[i][0], limited.spans[i][1]
            places = diagnosis.places_in(system, [i], chosen)
            if error := diagnosis.undefined(data, found.theta, span, places):
                raise error
        raise EstimationError(f"The residuals of {labels} overflow. Rescale the data.")
    if found.status == Status.ITERATION_LIMIT and found.iterations < MAXITER:
        return f"{labels} reached the limit of {counted(found.iterations, 'iteration')}"
    x = found.theta[free]
    plain = limited.least_squares().distance(group, found.theta, free)(x, 2)[4]
    least, rows = diagnosis.weakest(plain)
    projected, lost = diagnosis.weakest(
        limited.distance(group, found.theta, free)(x, 2)[4], np.diag(plain)
    )
    if not found.iterations or not any(p in system.error_only for p in free):
        if least < 1e-12:
            raise diagnosis.not_identified(system, chosen, rows)
        if projected < 1e-12:
            why = f"the instruments of {labels} do not identify it (the rank condition fails)"
            raise diagnosis.not_identified(system, chosen, lost, why)
    names = listing(system.parameters[free[k]] for k in lost)
    return f"the criterion of {labels} is flat, or falls along a ridge, in {names}"


def _covariance(limited: Limited, theta: Floats, free: Mask, innovations: Floats) -> Floats:
    """The sum over equations i and j of s_ij A_i'A_j, where theta-hat moves by the sum of A_i'e_i.

    For one equation that is s^2 (G'PG)^-1, with G the derivatives and P the projection.
    """
    system, tape = limited.system, limited.tape
    place = np.cumsum(free) - 1
    influences, equation_of, parameter_of = [], [], []
    for group in system.groups:
        chosen = [p for p in group.parameters if free[p]]
        if not chosen:
            continue
        limited.distance(group, theta, chosen)(theta[chosen], 1)
        stacked = np.zeros((len(group.members), tape.periods, len(chosen)))
        for slopes, i in zip(stacked, group.members, strict=True):
            (first, count), basis = limited.spans[i], limited.bases[i]
            held = [(chosen.index(p), node) for p, node in system.expansions[i].first if free[p]]
            values = tape.read(system.program.values(node for _, node in held))[
                :, first : first + count
            ]
            projected = values if basis is None else values @ basis.T @ basis
            slopes[first : first + count, [k for k, _ in held]] = projected.T
        q, r = np.linalg.qr(stacked.reshape(-1, len(chosen)))
        if not np.diag(r).all():
            return np.full((free.sum(),) * 2, np.nan)
        moves = scipy.linalg.solve_triangular(r, q.T, check_finite=False)
        influences.append(moves.reshape(-1, tape.periods))
        equation_of += group.members * len(chosen)
        parameter_of += [place[p] for p in chosen for _ in group.members]
    if not influences:
        return np.empty((0, 0))
    scaled = innovations / np.sqrt([count for _, count in limited.spans])[:, None]
    rows = np.vstack(influences)
    terms = (rows @ rows.T) * (scaled @ scaled.T)[np.ix_(equation_of, equation_of)]
    gather = np.zeros((free.sum(), len(rows)))
    gather[parameter_of, np.arange(len(rows))] = 1.0
    return np.asarray(gather @ terms @ gather.T)


def _loglike(data: Dataset, spans: list[Span], theta: Floats) -> float:
    """The system's log likelihood at the estimates, or NaN if there is none."""
    if len(set(spans)) > 1:
        return np.nan
    try:
        bound = Bound(data, spans[0], theta, np.zeros(len(theta), dtype=bool))
    except FimlError:
        return np.nan
    status, value = bound.function(np.empty(0))[:2]
    return -value if status == Status.OK else np.nan
