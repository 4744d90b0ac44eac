"""What the least-squares family shares: a tape, samples, instruments, and the closing report."""

import numpy as np

from fiml._core.status import Status
from fiml._errors import EstimationError, FimlError, counted, listing
from fiml._estimate import diagnosis, roots
from fiml._estimate.bound import Bound
from fiml._estimate.estimate import Estimate, Guess, divisors, sigma, union
from fiml._estimate.instruments import Bases
from fiml._estimate.limited import Limited, Minimum
from fiml._estimate.options import COVARIANCES, Options
from fiml._system import identities
from fiml._system.dataset import Dataset, Span
from fiml._system.layout import Group
from fiml._types import Floats

INSTRUMENTED = ("2sls", "liml", "3sls", "2slad")


class Stage:
    def __init__(self, data: Dataset, spans: list[Span], guess: Guess, options: Options) -> None:
        self.system = system = data.system
        self.spans, self.guess, self.options = spans, guess, options
        self.instrumented = options.method in INSTRUMENTED
        needs = system.instrumented_lags if self.instrumented else system.equation_lags
        for lags, span in zip(needs, spans, strict=True):
            data.require(lags, span)
        if idle := [system.parameters[p] for p in system.in_identities_only if guess.free[p]]:
            raise EstimationError(
                f"{options.method} cannot estimate {listing(idle)}, which only identities hold."
                " Use fixed=."
            )
        self.data, self.whole = data.starting(spans), union(spans)
        self.tape = self.data.tape(self.whole)
        self.warnings = identities.failures(self.data, self.tape, self.whole, None)
        self.failures: list[str] = []
        self.local = [(first - self.whole[0], count) for first, count in spans]
        bases: list[Floats | None] = [None] * len(spans)
        if self.instrumented:
            pooled = options.method == "3sls"
            found = Bases(self.data, self.tape, self.whole[0], self.local, True, pooled)
            bases, self.warnings = found.bases, self.warnings + found.notes
        self.limited = Limited(system, self.tape, self.local, bases)
        moments = [n if z is None else len(z) for (_, n), z in zip(spans, bases, strict=True)]
        for group in system.groups if system.largest_group >= min(moments) else ():
            self._check_order(group, sum(moments[i] for i in group.members))
        self.divisors = divisors(system, spans, guess.free, options.dof)

    def free_in(self, group: Group) -> list[int]:
        return group.split(self.guess.free).free

    def labels(self, group: Group) -> str:
        return listing(self.system.spec.equations[i].label for i in group.members)

    def _check_order(self, group: Group, moments: int) -> None:
        count, periods = len(self.free_in(group)), sum(self.spans[i][1] for i in group.members)
        diagnosis.require_observations(self.system, group.members, count, periods)
        if moments < count:
            raise EstimationError(
                f"The order condition fails for {self.labels(group)}: {counted(count, 'parameter')}"
                f" but only {counted(moments, 'independent instrument')}."
            )

    def innovations(self, theta: Floats) -> Floats:
        self.tape.update(theta, self.system.residual_schedule)
        innovations = self.tape.read(self.system.innovation_values)
        for i, (first, count) in enumerate(self.local):
            if count < self.whole[1]:
                innovations[i, :first] = innovations[i, first + count :] = np.nan
        return innovations

    def sigma(self, theta: Floats) -> Floats:
        return sigma(self.innovations(theta), self.divisors)

    def slopes(
        self, group: Group, theta: Floats, free: list[int], projected: bool = True
    ) -> Floats:
        """[equation, parameter, period]: the derivatives of the innovations, zero outside an
        equation's sample, and projected on its instruments."""
        system = self.system
        self.limited.distance(group, theta, free)(theta[free], 1)
        column = {p: k for k, p in enumerate(free)}
        result = np.zeros((len(group.members), len(free), self.tape.periods))
        for out, i in zip(result, group.members, strict=True):
            (first, count), basis = self.local[i], self.limited.bases[i]
            held = [one for one in system.expansions[i].columns if one[0] in column]
            values = self.tape.read(system.program.values(node for _, node, _ in held))
            values = values[:, first : first + count] * np.reshape([s for *_, s in held], (-1, 1))
            if projected and basis is not None:
                values = values @ basis.T @ basis
            out[[column[p] for p, *_ in held], first : first + count] = values
        return result

    def accept(self, group: Group, found: Minimum, free: list[int]) -> Floats:
        """Theta with a group's estimates. If they are not a minimum, note why, or raise if no
        optimizer could do better."""
        if found.status != Status.OK:
            self.failures.append(self._why(group, found, free))
        return found.theta

    def _why(self, group: Group, found: Minimum, free: list[int]) -> str:
        system, chosen, labels = self.system, np.array(free, dtype=np.intc), self.labels(group)
        if found.status in (Status.NOT_FINITE, Status.UNSTABLE):
            for i in group.members:
                places = diagnosis.places_in(system, [i], chosen)
                if error := diagnosis.undefined(self.data, found.theta, self.spans[i], places):
                    raise error
            raise EstimationError(
                f"{labels} cannot be evaluated. Give other starting values, or rescale the data."
            )
        if clause := roots.on_boundary(system, found.theta, np.isin(range(len(found.theta)), free))[
            0
        ]:
            return clause
        if found.status == Status.ITERATION_LIMIT and self.options.maxiter is not None:
            return f"{labels} reached the limit of {counted(found.iterations, 'iteration')}"
        x = found.theta[free]
        plain = self.limited.least_squares().distance(group, found.theta, free)(x, 2)[4]
        least, rows = diagnosis.weakest(plain)
        projected, lost = diagnosis.weakest(
            self.limited.distance(group, found.theta, free)(x, 2)[4], np.diag(plain)
        )
        if not found.iterations or system.error_only.isdisjoint(free):
            if least < 1e-12:
                raise diagnosis.not_identified(system, chosen, rows)
            if projected < 1e-12:
                why = f"{labels} fails the rank condition with these instruments"
                raise diagnosis.not_identified(system, chosen, lost, why)
        names = listing(system.parameters[free[k]] for k in lost)
        return f"the criterion of {labels} is flat, or falls along a ridge, in {names}"

    def report(self, theta: Floats, covariance: Floats, message: str = "Converged.") -> Estimate:
        free = self.guess.free
        if self.failures:
            pinned = roots.on_boundary(self.system, theta, free)[1][free]
            covariance[pinned] = covariance[:, pinned] = np.nan
        return Estimate(
            theta,
            covariance,
            self.spans,
            self.innovations(theta),
            self._loglike(theta),
            not self.failures,
            f"Did not converge: {'; '.join(self.failures)}." if self.failures else message,
            details={"Standard errors": COVARIANCES[self.options.cov]},
            warnings=self.warnings + roots.cautions(self.system, theta, free),
        )

    def _loglike(self, theta: Floats) -> float:
        """The system's log likelihood at the estimates, or NaN if there is none."""
        if len(set(self.spans)) > 1:
            return np.nan
        try:
            bound = Bound(
                self.data, self.whole, theta, np.zeros(len(theta), dtype=bool), tape=self.tape
            )
        except FimlError:
            return np.nan
        status, value = bound.likelihood(np.empty(0))[:2]
        return -value if status == Status.OK else np.nan
