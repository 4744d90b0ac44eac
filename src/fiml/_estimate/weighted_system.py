"""The weighted least-squares criterion of a whole system, which SUR, 3SLS and GMM minimize."""

from typing import NamedTuple

import numpy as np

from fiml._core.base import Status
from fiml._core.criteria import LeastSquares, Samples, inverse_from, solve_weighted
from fiml._core.linalg import inverse, orthonormal
from fiml._errors import EstimationError
from fiml._estimate import diagnosis, routes, variances
from fiml._estimate.equationwise import Minimum
from fiml._estimate.guess import places_of
from fiml._estimate.regressions import Regressions
from fiml._estimate.run import GRADIENT, Run, trust_region
from fiml._estimate.search import Criterion
from fiml._memory import require_room
from fiml._types import Floats, Mask


class Move(NamedTuple):
    """A minimum, and how far it is from the start in standard errors."""

    theta: Floats
    distance: float


class WeightedSystem:
    """The criterion in the `free` parameters. Its weights are equal until `weigh` is called.

    If the equations share their instruments, there is a weight for each pair of equations.
    Otherwise, or if it is `stacked`, there is one for each pair of moments (Schmidt 1990).
    """

    def __init__(
        self, regressions: Regressions, theta: Floats, free: Mask, stacked: bool = False
    ) -> None:
        tape_map = regressions.system.tape_map
        self._regressions = regressions
        self._free = free
        self._places = places_of(free)
        self._bases = list(regressions.bases)
        self._shared = not stacked and len(set(map(id, self._bases))) == 1
        if not self._shared:
            for i, basis in enumerate(self._bases):
                if basis is None:
                    self._bases[i] = self._own_basis(i, theta)
        self._samples = Samples(regressions.tape, regressions.local, self._bases)
        self._criterion = LeastSquares(self._samples, tape_map.equations, theta, self._places)
        self._function = tape_map.stability.guard(self._criterion)
        # With iterate=True, the user's limit is on the rounds, and can only raise that on a round.
        self._maxiter = regressions.options.iteration_limit(routes.MAXITER)
        if regressions.options.iterate:
            self._maxiter = max(self._maxiter, routes.MAXITER)
        # The Cholesky factor of the normal equations, if they gave the last minimum.
        self._factor: Floats | None = None
        self._terms: Floats | None = None

    def weigh(self, innovations: Floats) -> None:
        """Take the weights from the covariance of these innovations."""
        regressions = self._regressions
        equations, periods = innovations.shape
        sigma = variances.sigma(innovations, regressions.divisors)
        precision = inverse(sigma)
        if not (precision.diagonal() * sigma.diagonal()).max() < 1e12:
            if regressions.counts[0] <= equations:
                raise diagnosis.too_few_for_sigma(regressions.counts[0], equations)
            raise diagnosis.singular_sigma(regressions.system, np.nan_to_num(innovations))
        if self._shared:
            self._weights = precision
            self._criterion.weigh(precision)
            return
        rank = self._criterion.rows
        require_room(
            4 * (equations * rank) ** 2,
            f"The weights of {equations} equations with different instruments",
            "Give the equations the same instruments, or use 2sls.",
        )
        stacked = self._padded_bases().reshape(-1, periods)
        moments = stacked @ stacked.T * np.kron(sigma, np.ones((rank, rank)))
        self._weights = inverse(moments + np.diag(self._padding()))
        self._criterion.weigh_moments(self._weights)

    def solve_linear(self, theta: Floats) -> Move | None:
        """Minimize by the normal equations. The result is None unless they are linear and sound."""
        self._factor = None
        linear = self._regressions.system.tape_map.equations.linear
        if not linear or self._function is not self._criterion:
            return None
        x = theta[self._places]
        solved = solve_weighted(self._criterion, x)
        if not solved:
            return None
        distance, self._factor = solved
        theta = theta.copy()
        theta[self._places] = x
        return Move(theta, distance)

    def minimize(self, theta: Floats, look_around: bool = True) -> Move:
        """Unless it is to `look_around`, a run that converges is not compared with others."""
        regressions = self._regressions
        free = self._places.tolist()
        if self._maxiter and (solved := self.solve_linear(theta)):
            found, distance = Minimum(solved.theta, np.nan, Status.OK), solved.distance
        else:
            found = self._descend(theta, free)
            distance = float(found.run.history[0, GRADIENT]) if found.run else 0.0
        if look_around or not found.finished:
            criterion = Criterion(self._descend, free, regressions.system.groups)
            first, found = found, regressions.search.best(criterion, found)
            if found is not first:
                distance = self._distance(theta, found)
        self._criterion.hold(found.theta)
        if found.status != Status.OK:
            regressions.accept(regressions.system.whole_group, found, free)
        return Move(found.theta, distance)

    def covariance(self, theta: Floats) -> Floats:
        """The covariance of the estimates, of the kind that the options ask for."""
        if self._factor is None:
            bread = inverse(self._criterion(theta[self._places], 2).metric)
        else:
            bread, self._factor = self._factor, None
            inverse_from(bread)
        if not self._regressions.options.robust:
            return bread
        return self._regressions.sandwich.covariance(bread @ self._scores(theta))

    def value(self, theta: Floats) -> float:
        return float(self._criterion(theta[self._places]).value)

    def _descend(self, theta: Floats, free: list[int]) -> Minimum:
        tape_map = self._regressions.system.tape_map
        self._factor = None
        criterion = self._criterion
        if len(free) < len(self._places):
            criterion = LeastSquares(self._samples, tape_map.equations, theta, free)
            (criterion.weigh if self._shared else criterion.weigh_moments)(self._weights)
        criterion.hold(theta)
        function = tape_map.stability.guard(criterion)
        radius = float(self._regressions.counts[0])

        def newton(x: Floats, maxiter: int) -> Run:
            return trust_region(function, x, maxiter, radius)

        system = self._regressions.system
        if not routes.is_curved(system, system.groups, free):
            return Minimum.of(newton(theta[free], self._maxiter), theta, free)
        # The first step has brought the estimates near, so Newton's method has the first try.
        choices = [None, *routes.routes_of(system, system.groups, free)[:-1]]
        descent = routes.Descent(function, sum(self._regressions.counts), newton)
        return Minimum.of(descent.best_run(theta[free], self._maxiter, choices), theta, free)

    def _distance(self, theta: Floats, found: Minimum) -> float:
        """How far a minimum is from theta, in standard errors, apart from thresholds on kinks."""
        change = found.theta - theta
        change[list(found.kinks)] = 0.0
        if change[list(self._regressions.guess.stepped)].any():
            return 1.0
        self._criterion.hold(found.theta)
        metric = self._criterion(found.theta[self._places], 2).metric
        return float(np.sqrt(abs(change[self._places] @ metric @ change[self._places])))

    def _scores(self, theta: Floats) -> Floats:
        """Each period's part of the gradient, [parameter, period]."""
        regressions = self._regressions
        errors = regressions.corrected(np.nan_to_num(regressions.innovations(theta)))
        if not self._shared:
            weighted = self._criterion.moment_slopes(theta[self._places]) @ self._weights
            return np.asarray(weighted @ self._moment_terms(errors))
        weighted = self._weights @ errors
        scores = np.zeros((len(self._places), regressions.tape.periods))
        for group in regressions.system.groups:
            if free := group.split(self._free).free:
                slopes = regressions.slopes(group, theta, free)
                rows = np.searchsorted(self._places, free)
                scores[rows] = np.einsum("ipt,it->pt", slopes, weighted[group.members])
        return scores

    def _moment_terms(self, errors: Floats) -> Floats:
        """Each period's part of the padded moments, [moment, period]. The next call reuses it."""
        if self._terms is None:
            self._terms = np.zeros((len(errors), self._criterion.rows, errors.shape[1]))
        for out, basis, own in zip(self._terms, self._bases, errors, strict=True):
            assert basis is not None
            np.multiply(basis, own, out=out[: len(basis)])
        return self._terms.reshape(-1, errors.shape[1])

    def _padding(self) -> Mask:
        """Which of the moments only make the equations' ranks equal."""
        ranks = np.array([len(basis) for basis in self._bases if basis is not None])
        return np.asarray(np.arange(self._criterion.rows) >= ranks[:, None]).ravel()

    def _own_basis(self, i: int, theta: Floats) -> Floats:
        """An equation that is left to least squares has its own slopes for instruments."""
        regressions = self._regressions
        group = next(group for group in regressions.system.groups if i in group.members)
        slopes = regressions.slopes(group, theta, group.parameters)
        own = slopes[group.members.index(i)]
        if not own.any():
            raise EstimationError(
                f"{regressions.options.method.name} has no moments for"
                f" {regressions.system.spec.equations[i].label}, which has neither instruments nor"
                " parameters. List instruments for it, or make it an identity."
            )
        return orthonormal(own)

    def _padded_bases(self) -> Floats:
        """The bases [equation, rank, period], with rows of zeros to make their ranks equal."""
        padded = np.zeros((len(self._bases), self._criterion.rows, self._regressions.tape.periods))
        for out, basis in zip(padded, self._bases, strict=True):
            assert basis is not None
            out[: len(basis)] = basis
        return padded
