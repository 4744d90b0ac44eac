"""SUR and 3SLS: all equations at once, weighted by the inverse of their errors' covariance."""

import numpy as np

from fiml._core.dense import inverse
from fiml._core.distance import Distance, Samples
from fiml._core.qr import orthonormal
from fiml._core.regression import inverse_from, solve_weighted
from fiml._core.status import Status
from fiml._errors import EstimationError, counted, listing
from fiml._estimate import diagnosis, single
from fiml._estimate.descent import descend
from fiml._estimate.estimate import Estimate, numbers, sigma
from fiml._estimate.limited import MAXITER, Minimum
from fiml._estimate.stage import Stage
from fiml._symbolic.graph import lags_in
from fiml._types import Floats, Mask

_MAX_ROUNDS = 5_000
# The iteration ends when what is left of it would move the estimates by so many standard errors.
_SETTLED = 1e-8


def estimate(stage: Stage) -> Estimate:
    system, options, free = stage.system, stage.options, stage.guess.free
    errors = [p for p in system.error_only if free[p]]
    parks = (
        bool(errors)
        and options.method == "sur"
        and not options.iterate
        and not any(equation.moving_average for equation in system.spec.equations)
    )
    theta, weighted = (_parks_first_steps(stage), None) if parks else _first_stage(stage)
    # The first stage only gives the weights, so only the failures of the last stage count.
    stage.failures.clear()
    innovations = stage.innovations(theta)
    diagnosis.refuse_degenerate(system, stage.tape)

    moving = free.copy()
    if parks:
        moving[errors] = False
    weighted = weighted or _Weighted(stage, theta, moving)
    limit = _MAX_ROUNDS if options.maxiter is None else max(options.maxiter, 1)
    rounds, moved = 0, np.inf
    while True:
        weighted.weigh(stage.innovations(theta) if rounds else innovations)
        before, rounds = moved, rounds + 1
        theta, moved = weighted.minimize(theta)
        # It converges linearly, so what is left is a geometric series.
        settled = moved * before <= _SETTLED * (before - moved) if rounds > 1 else False
        if not options.iterate or stage.failures or settled or moved < 0.01 * _SETTLED:
            break
        if rounds == limit:
            stage.failures.append(
                f"the weights were still changing after {counted(rounds, 'round')}"
            )
            break
    if parks:
        held, weighted = weighted, _Weighted(stage, theta, free)
        weighted.set_weights(held.variances, held.precision)
    message = f"Converged in {counted(rounds, 'round')}." if options.iterate else "Converged."
    result = stage.report(theta, weighted.covariance(theta), message)
    result.details = {
        "Weights": "iterated" if options.iterate else "Parks" if parks else "two-step"
    } | result.details
    return result


def _first_stage(stage: Stage) -> "tuple[Floats, _Weighted | None]":
    """With equal weights. For a linear system the criterion of the second stage can give it, and is
    returned too. If that is ill-conditioned, QR finds each equation's estimates or its fault."""
    guess, bases, weighted = stage.guess, stage.limited.bases, None
    if stage.system.equations.linear and all(basis is bases[0] for basis in bases):
        weighted = _Weighted(stage, guess.theta, guess.free)
        if solved := weighted.solve(guess.theta):
            single.check_identification(stage, solved[0])
            return solved[0], weighted
    return single.equation_by_equation(stage), weighted


def _parks_first_steps(stage: Stage) -> Floats:
    """Parks (1967): least squares, the errors' parameters from its residuals, and least squares
    again on the transformed equations."""
    system, limited, guess = stage.system, stage.limited, stage.guess
    theta = guess.theta.copy()
    for group in system.groups:
        _, structural, errors = group.split(guess.free)
        theta[errors] = 0.0
        theta = limited.search(group, theta, [p for p in structural if not guess.given[p]])[0].theta
        for free in (structural, errors, structural):
            theta = stage.accept(group, limited.minimize(group, theta, free), free)
    endogenous = set(system.spec.endogenous)
    if dynamic := [
        equation.name
        for equation in system.spec.equations
        if equation.autoregression and endogenous.intersection(lags_in([equation.right]))
    ]:
        stage.warnings.append(
            "Parks's estimator is inconsistent where an equation with autoregressive errors has"
            f" endogenous variables, lagged or not, on its right ({listing(dynamic)})."
            " Use iterate=True or fiml."
        )
    return theta


class _Weighted:
    """The criterion of the whole system, in the `free` parameters."""

    def __init__(self, stage: Stage, theta: Floats, free: Mask) -> None:
        self._stage, self._free = stage, numbers(free)
        system, bases = stage.system, stage.limited.bases
        self._shared = all(basis is bases[0] for basis in bases)
        if not self._shared:
            # An equation that is left to least squares has its own slopes for instruments.
            bases = [self._own_basis(i, theta) if z is None else z for i, z in enumerate(bases)]
        self._bases, samples = bases, Samples(stage.tape, stage.local, bases)
        self._distance = Distance(samples, system.equations, theta, self._free)
        self._function = system.stability.guard(self._distance)
        # That of the normal equations, if they gave the last minimum.
        self._factor: Floats | None = None

    def _own_basis(self, i: int, theta: Floats) -> Floats:
        stage = self._stage
        group = next(group for group in stage.system.groups if i in group.members)
        return orthonormal(stage.slopes(group, theta, group.parameters)[group.members.index(i)])

    def _padded_bases(self) -> Floats:
        padded = np.zeros((len(self._bases), self._distance.rows, self._stage.tape.periods))
        for out, basis in zip(padded, self._bases, strict=True):
            assert basis is not None
            out[: len(basis)] = basis
        return padded

    def weigh(self, innovations: Floats) -> None:
        stage = self._stage
        variances = sigma(innovations, stage.divisors)
        precision = inverse(variances)
        if not (precision.diagonal() * variances.diagonal()).max() < 1e12:
            if innovations.shape[1] <= len(innovations):
                raise EstimationError(
                    f"There are too few observations: {counted(innovations.shape[1], 'period')}"
                    " cannot give the covariance matrix of"
                    f" {counted(len(innovations), 'equation')}."
                )
            raise diagnosis.singular_sigma(stage.system, innovations)
        self.set_weights(variances, precision)

    def set_weights(self, variances: Floats, precision: Floats) -> None:
        self.variances, self.precision = variances, precision
        if self._shared:
            self._weights = precision
            self._distance.weigh(self._weights)
            return
        rows = self._distance.rows
        stacked = self._padded_bases().reshape(-1, self._stage.tape.periods)
        moments = stacked @ stacked.T * np.kron(variances, np.ones((rows, rows)))
        self._weights = inverse(moments + np.diag(~stacked.any(axis=1)))
        self._distance.weigh_moments(self._weights)

    def solve(self, theta: Floats) -> tuple[Floats, float] | None:
        """As `minimize`, by the normal equations; None unless they are linear and sound."""
        x, theta, self._factor = theta[self._free], theta.copy(), None
        linear = self._stage.system.equations.linear and self._function is self._distance
        if not linear or not (solved := solve_weighted(self._distance, x)):
            return None
        theta[self._free], (moved, self._factor) = x, solved
        return theta, moved

    def minimize(self, theta: Floats) -> tuple[Floats, float]:
        """The minimum, and how far it is from theta in standard errors."""
        stage = self._stage
        maxiter = (
            MAXITER
            if stage.options.maxiter is None or stage.options.iterate
            else stage.options.maxiter
        )
        if maxiter and (solved := self.solve(theta)):
            return solved
        theta, self._factor = theta.copy(), None
        path = descend(self._function, theta[self._free], maxiter, float(stage.tape.periods))
        if len(path.history):
            theta[self._free] = path.x
        if path.status != Status.OK:
            whole = stage.system.whole_group
            found = Minimum(theta, np.nan, path.status, path.iterations)
            stage.accept(whole, found, self._free.tolist())
        return theta, float(path.history[0, 1]) if len(path.history) else 0.0

    def covariance(self, theta: Floats) -> Floats:
        stage = self._stage
        if (bread := self._factor) is None:
            bread = inverse(self._distance(theta[self._free], 2)[4])
        else:
            inverse_from(bread)
            self._factor = None
        if stage.options.cov != "sandwich":
            return bread
        slopes = stage.slopes(stage.system.whole_group, theta, self._free.tolist())
        if self._shared:
            instruments = np.tensordot(self._weights, slopes, 1)
        else:
            bases = self._padded_bases()
            moments = (bases @ slopes.transpose(0, 2, 1)).reshape(len(self._weights), -1)
            instruments = (self._weights @ moments).reshape(*bases.shape[:2], -1).transpose(
                0, 2, 1
            ) @ bases
        errors = stage.innovations(theta) * np.sqrt(stage.tape.periods / stage.divisors)[:, None]
        influence = bread @ np.einsum("ipt,it->pt", instruments, errors)
        return np.asarray(influence @ influence.T)
