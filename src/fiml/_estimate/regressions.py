"""What the least-squares family shares: a tape, samples, instruments, and the closing report."""

from collections.abc import Callable
from functools import partial

import numpy as np

from fiml._core.base import Status
from fiml._errors import EstimationError, FimlError, counted, listing
from fiml._estimate import collinearity, diagnosis, stall, undefined, variances
from fiml._estimate.equationwise import CAUTIOUS, Equationwise, Minimum
from fiml._estimate.estimate import Estimate
from fiml._estimate.guess import Guess
from fiml._estimate.instruments import Bases
from fiml._estimate.request import Request
from fiml._estimate.sample_likelihood import SampleLikelihood
from fiml._estimate.sandwich import Sandwich
from fiml._estimate.scout import Scout
from fiml._estimate.search import Criterion, Search
from fiml._estimate.thresholds import Descend
from fiml._system import identities, roots
from fiml._system.groups import EquationGroup
from fiml._system.span import union
from fiml._types import Floats

# Scaled eigenvalues of the Gauss-Newton matrix below which it is singular, and nearly so.
_SINGULAR = 1e-12
_FLAT = 1e-7


def _scout(plain: Equationwise, guess: Guess) -> Scout:
    return Scout(Equationwise(plain.system, plain.tape, plain.spans, plain.bases, CAUTIOUS), guess)


class Regressions:
    """A model's equations as regressions, each on its own span of one tape.

    `spans` are rows of the data, and the tape covers their union, `whole`. `local` are the same
    spans counted from the start of the tape, and `counts` the numbers of periods in them that are
    not left out. `failures` gathers a clause for each minimization that fell short.
    """

    def __init__(self, request: Request) -> None:
        self.data, self.spans, self.guess, self.options, _ = request
        self.system = self.data.system
        method = self.options.method
        self._refuse_parameters_of_identities()
        self.whole = union(self.spans)
        local = {span: span.within(self.whole) for span in set(self.spans)}
        self.local = [local[span] for span in self.spans]
        self._one_sample = len(local) == 1
        self.counts = self.data.counts(self.spans)
        self.sandwich = Sandwich(self.data, self.spans, self.options)
        self.tape = self.data.tape(self.whole)
        self.warnings = identities.failures(self.data, self.tape, self.whole, None)
        self.failures: list[str] = []
        # Those of them that did not even find the best point on the boundary of the stable region.
        self.unfinished: list[str] = []
        bases = None
        if method.instrumented:
            pooled = method.pools_instruments
            found = Bases(self.data, self.tape, self.whole, self.spans, strict=True, pooled=pooled)
            bases = found.bases
            self.warnings += found.notes
        self.equationwise = Equationwise(self.system, self.tape, self.local, bases)
        self.bases = self.equationwise.bases
        # A method of this object would make a cycle, and so keep the tape until a collection.
        scout = partial(_scout, self.equationwise, self.guess)
        self.search = Search(request, scout)
        self._check_order_condition()
        self.divisors = variances.divisors(self.data, self.spans, self.guess.free, self.options.dof)

    def free_in(self, group: EquationGroup) -> list[int]:
        return group.split(self.guess.free).free

    def labels(self, group: EquationGroup) -> str:
        return listing(self.system.spec.equations[i].label for i in group.members)

    def innovations(self, theta: Floats) -> Floats:
        """The innovations [equation, period], weighted, and NaN in periods that are not used."""
        self.tape.update(theta, self.system.tape_map.residual_schedule)
        innovations = self.tape.read(self.system.tape_map.innovations)
        if not self._one_sample:
            for i, span in enumerate(self.local):
                innovations[i, : span.first] = np.nan
                innovations[i, span.stop :] = np.nan
        return self.data.blank(innovations, self.whole)

    def sigma(self, theta: Floats) -> Floats:
        return variances.sigma(self.innovations(theta), self.divisors)

    def corrected(self, errors: Floats) -> Floats:
        """Errors [equation, period] for a sandwich, raised by what dof=True asks for."""
        if not self.options.dof:
            return errors
        return np.asarray(errors * np.sqrt(self.sandwich.inflation(self.divisors))[:, None])

    def slopes(
        self, group: EquationGroup, theta: Floats, free: list[int], projected: bool = True
    ) -> Floats:
        """The derivatives of a group's innovations, [equation, parameter, period].

        They are zero outside an equation's sample, and may be `projected` on its instruments.
        """
        program = self.system.tape_map.program
        self.equationwise.criterion(group, theta, free)(theta[free], 1)  # This updates the tape.
        row_of = {p: k for k, p in enumerate(free)}
        result = np.zeros((len(group.members), len(free), self.tape.periods))
        for out, i in zip(result, group.members, strict=True):
            rows = self.local[i].rows
            basis = self.bases[i]
            columns = [one for one in self.system.expansions[i].columns if one.parameter in row_of]
            values = self.tape.read(program.values(column.node for column in columns))[:, rows]
            values = values * np.reshape([column.sign for column in columns], (-1, 1))
            if projected and basis is not None:
                values = values @ basis.T @ basis
            out[[row_of[column.parameter] for column in columns], rows] = values
        return result

    def best(
        self,
        group: EquationGroup,
        first: Minimum,
        descend: Descend,
        unit: Callable[[Minimum], float] | None = None,
    ) -> Minimum:
        """The best minimum of a group's criterion, given the first. See `search.Criterion`."""
        return self.search.best(Criterion(descend, self.free_in(group), [group], unit), first)

    def accept(self, group: EquationGroup, found: Minimum, free: list[int]) -> Floats:
        """Return theta with a group's estimates.

        If they are not a minimum, note why, or raise if no optimizer could do better.
        """
        if found.status != Status.OK:
            self.failures.append(self._why(group, found, free))
            if not found.finished:
                self.unfinished.append(self.failures[-1])
        return found.theta

    def report(
        self,
        theta: Floats,
        covariance: Floats,
        message: str = "Converged.",
        details: dict[str, str] | None = None,
    ) -> Estimate:
        """Write up the estimates. The message is replaced if any minimization fell short."""
        free = self.guess.free
        if self.failures:
            pinned = roots.on_boundary(self.system, theta, free).pinned[free]
            covariance[pinned] = covariance[:, pinned] = np.nan
            message = f"Did not converge: {'; '.join(self.failures)}."
        cautions = self.search.warnings() + roots.cautions(self.system, theta, free)
        return Estimate(
            theta=theta,
            free=free,
            covariance=covariance,
            spans=self.spans,
            innovations=self.innovations(theta),
            llf=self._loglike(theta),
            converged=not self.failures,
            message=message,
            details=(details or {}) | {"Standard errors": self.sandwich.description},
            warnings=self.warnings + cautions + self.sandwich.cautions(free),
            notes=self.search.notes() + self.sandwich.notes(),
            maxima=self.search.maxima(theta, self._loglike),
        )

    def _refuse_parameters_of_identities(self) -> None:
        names = self.system.parameters.independent
        places = self.system.residuals.in_identities_only
        if unseen := [names[p] for p in places if self.guess.free[p]]:
            raise EstimationError(
                f"{self.options.method.name} cannot estimate {listing(unseen)}, which only"
                " identities hold. Use fixed=."
            )

    def _check_order_condition(self) -> None:
        pairs = zip(self.counts, self.bases, strict=True)
        moments = [count if basis is None else len(basis) for count, basis in pairs]
        if self.system.largest_group < min(moments):
            return
        for group in self.system.groups:
            free = len(self.free_in(group))
            observations = sum(self.counts[i] for i in group.members)
            diagnosis.require_observations(self.system, group.members, free, observations)
            instruments = sum(moments[i] for i in group.members)
            if instruments < free:
                raise EstimationError(
                    f"The order condition fails for {self.labels(group)}:"
                    f" {counted(free, 'parameter')} but only"
                    f" {counted(instruments, 'independent instrument')}."
                )

    def _why(self, group: EquationGroup, found: Minimum, free: list[int]) -> str:
        system = self.system
        theta = found.theta
        labels = self.labels(group)
        if found.status in (Status.NOT_FINITE, Status.UNSTABLE):
            for i in group.members:
                suspects = undefined.in_equations(system, [i], free)
                if error := undefined.explain(self.data, theta, self.spans[i], suspects):
                    raise error
            raise EstimationError(
                f"{labels} cannot be evaluated. Give other starting values, or rescale the data."
            )
        if clause := roots.on_boundary(system, theta, np.isin(range(len(theta)), free)).clause:
            return clause
        criterion = self.equationwise.criterion(group, theta, free)
        plain = self.equationwise.least_squares().criterion(group, theta, free)(theta[free], 2)
        least, rows = diagnosis.weakest(criterion(theta[free], 2).metric, np.diag(plain.metric))
        if least < _SINGULAR:
            self._refuse_collinearity(group, theta, free)
        names = listing(system.parameters.independent[free[k]] for k in rows)
        flat = f"is flat, or falls along a ridge, in {names}. Try other starting values"
        if found.status == Status.ITERATION_LIMIT:
            reached = f"{labels} reached the limit of {counted(found.iterations, 'iteration')}"
            if least < _FLAT and self.options.maxiter is None:
                return f"{reached} where the criterion {flat}, or raise maxiter"
            return f"{reached}. Raise maxiter"
        if found.status == Status.FLAT or least < _SINGULAR:
            return f"the criterion of {labels} {flat} or search=True, or fix one of them"
        nodes = [system.residuals.innovations[i] for i in group.members]
        cause = stall.cause(system, nodes, criterion, theta[free], free)
        return f"no step lowers the criterion of {labels}, yet this is no smooth minimum: {cause}"

    def _refuse_collinearity(self, group: EquationGroup, theta: Floats, free: list[int]) -> None:
        """Refuse slopes that are collinear everywhere, as they are or once they are projected."""

        def slopes_at(point: Floats, projected: bool) -> Floats:
            plain = np.hstack(list(self.slopes(group, point, free, projected=False)))
            chosen = np.hstack(list(self.slopes(group, point, free))) if projected else plain
            return collinearity.scaled(chosen, plain)

        rank_condition = f"{self.labels(group)} fails the rank condition with these instruments"
        instrumented = any(self.bases[i] is not None for i in group.members)
        for why in ("", rank_condition) if instrumented else ("",):
            at = partial(slopes_at, projected=bool(why))
            if rows := collinearity.everywhere(at, group, theta, free):
                raise diagnosis.not_identified(self.system, free, rows, why)

    def _loglike(self, theta: Floats) -> float:
        """The system's log likelihood at the estimates, or NaN if there is none."""
        if not self._one_sample:
            return np.nan
        if self.data.weighting and min(self.counts) < self.data.kept_by_any(self.whole).sum():
            return np.nan
        none_free = np.zeros(len(theta), dtype=bool)
        try:
            likelihood = SampleLikelihood(self.data, self.whole, theta, none_free, tape=self.tape)
        except FimlError:
            return np.nan
        return likelihood.loglike_or_nan(np.empty(0))
