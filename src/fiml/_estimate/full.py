"""Full-information maximum likelihood."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import lapack

from fiml._core.jacobian import Jacobian
from fiml._core.likelihood import Likelihood
from fiml._core.minimize import Run
from fiml._core.status import Status
from fiml._errors import EstimationError, FimlError, counted, listing
from fiml._estimate import diagnosis, starts
from fiml._estimate.estimate import Estimate, Guess, numbers
from fiml._system import identities
from fiml._system.dataset import Dataset, Span
from fiml._types import Floats, Mask

MAXITER = 500
# Scaled eigenvalues below these are zero: of a cross-product matrix, and of the errors'
# correlations at a point that the optimizer was still leaving.
_SINGULAR = 1e-12
_COLLAPSING = 1e-7


class Bound:
    """The likelihood of a system on one sample, in the parameters that are `free`."""

    def __init__(self, data: Dataset, span: Span, theta: Floats, free: Mask) -> None:
        system = data.system
        data.require(system.lags, span)
        if span[1] < len(system.innovations):
            raise EstimationError(
                f"There are too few observations: {counted(span[1], 'period')} cannot give the"
                f" covariance matrix of {counted(len(system.innovations), 'equation')}."
            )
        self.data, self.system, self.span = data, system, span
        self.theta, self.free = theta, numbers(free)
        self.tape = data.tape(span)
        self.jacobian = Jacobian(self.tape, system.blocks)
        self.function = Likelihood(self.tape, system.equations, self.jacobian, theta, self.free)

    def whole(self, x: Floats) -> Floats:
        theta = self.theta.copy()
        theta[self.free] = x
        return theta

    def innovations(self, theta: Floats) -> Floats:
        self.tape.update(theta, self.system.residual_schedule)
        return self.tape.read(self.system.innovation_values)

    def loglike(self, x: Floats) -> float:
        status, value = self.function(x)[:2]
        if status != Status.OK:
            raise self.explain(status, x)
        return -value

    def explain(self, status: int, x: Floats) -> FimlError:
        """Why the last evaluation, at x, failed."""
        system, theta = self.system, self.whole(x)
        if status == Status.SINGULAR_SIGMA:
            return diagnosis.singular_sigma(system, self.innovations(theta))
        if status == Status.SINGULAR_JACOBIAN:
            part = system.submatrices[self.jacobian.failed_block]
            row = self.span[0] + self.jacobian.failed_period
            return diagnosis.singular_jacobian(self.data, theta, part, row)
        places = diagnosis.places_in(system, range(len(system.innovations)), self.free)
        places += diagnosis.jacobian_places(system)
        return diagnosis.undefined(self.data, theta, self.span, places) or EstimationError(
            "The likelihood overflows: the residuals or their derivatives are too large to square."
            " Rescale the data, or give other starting values."
        )


@dataclass
class Climb:
    """One run of an optimizer."""

    start: str
    x: Floats
    status: int
    history: Floats

    @property
    def rank(self) -> tuple[bool, float]:
        """Lower is better. Values that differ only by rounding tie."""
        return self.status != Status.OK, round(float(self.history[-1, 0]), 7)


def estimate(data: Dataset, span: Span, guess: Guess, maxiter: int | None) -> Estimate:
    system = data.system
    bound = Bound(data, span, guess.theta, guess.free)
    for group in system.groups:
        count = sum(guess.free[p] for p in group.parameters)
        diagnosis.require_observations(system, group.members, count, span[1] * len(group.members))
    warnings = identities.failures(data, bound.tape, span, None)
    best = _best_climb(bound, guess, maxiter)

    bound.jacobian.anchor(False)
    _, value, _, hessian, metric = bound.function(best.x, 2)
    if reversal := bound.jacobian.first_reversal():
        warnings.append(_reversal(bound, *reversal))
    theta = bound.whole(best.x)
    innovations = bound.innovations(theta)
    diagnosis.refuse_exact_fits(data, bound.tape, innovations)
    converged = best.status == Status.OK
    iterations = counted(len(best.history) - 1, "iteration")
    message = f"Converged in {iterations}."
    if not converged:
        message = (
            f"Did not converge in {iterations}: {_why(bound, best, hessian, metric, innovations)}"
        )
    warnings += identities.failures(data, bound.tape, span, theta)
    return Estimate(
        theta,
        inverse(hessian if best.status != Status.FLAT else -np.eye(len(hessian))),
        [span] * len(innovations),
        innovations,
        -value,
        converged,
        message,
        best.history,
        {"Optimizer": "auto", "Starting values": best.start, "Standard errors": "Hessian"},
        warnings + diagnosis.explosive_errors(system, theta),
    )


def inverse(matrix: Floats) -> Floats:
    """NaN unless the matrix is positive definite."""
    if not len(matrix):
        return matrix
    factor, failed = lapack.dpotrf(matrix, lower=True)
    if failed:
        return np.full(matrix.shape, np.nan)
    root: Floats = lapack.dtrtri(factor, lower=True)[0]
    return root.T @ root


def _best_climb(bound: Bound, guess: Guess, maxiter: int | None) -> Climb:
    """A limit on iterations is the user's wish to see one run, so then no other start is tried."""
    climbs: list[Climb] = []
    refusal: FimlError | None = None
    for candidates in starts.rounds(bound.data, bound.tape, bound.span, guess):
        for start in candidates:
            x = start.theta[bound.free]
            bound.jacobian.anchor(False)
            status, value = bound.function(x)[:2]
            history = np.array([[value, 0, 0, 1, 1]], dtype=float)
            if status == Status.OK and len(x):
                bound.jacobian.anchor()
                run = Run(bound.function)
                radius = np.sqrt(bound.span[1])
                status = run.trust_region(x, MAXITER if maxiter is None else maxiter, radius)
                history = run.history()
            if len(history) and ((len(x) == 0 and status == Status.OK) or history.shape[1] > 5):
                climbs.append(Climb(start.label, history[-1, 5:].copy(), status, history))
            else:
                refusal = refusal or bound.explain(status, x)
                if start.label == "as given" or not isinstance(refusal, EstimationError):
                    raise refusal
        if climbs and (maxiter is not None or any(climb.status == Status.OK for climb in climbs)):
            break
    if not climbs:
        assert refusal
        raise refusal
    return min(climbs, key=lambda climb: climb.rank)


def _why(bound: Bound, climb: Climb, hessian: Floats, metric: Floats, innovations: Floats) -> str:
    """Why a climb stopped short. Raises if no optimizer could do better."""
    system = bound.system
    least, whose = diagnosis.dependent_errors(system, innovations)
    if least < _COLLAPSING:
        raise EstimationError(
            f"The likelihood has no maximum: the parameters can be chosen so that {whose}, which"
            " makes their covariance matrix singular. There may be too few observations"
            f" ({bound.span[1]}) for this many equations and parameters. If the left sides add up"
            " to"
            " a known total, as shares do, drop one equation."
        )
    moved = np.flatnonzero(~np.isin(bound.free, system.in_identities_only))
    if len(moved) and len(climb.history) < 2 + MAXITER:
        first = bound.function(climb.history[0, 5:].copy(), 2)[4]
        least, rows = diagnosis.weakest(metric[np.ix_(moved, moved)])
        if max(least, diagnosis.weakest(first[np.ix_(moved, moved)])[0]) < _SINGULAR:
            raise diagnosis.not_identified(system, bound.free[moved], rows)
    least, rows = diagnosis.weakest(hessian, np.diag(metric))
    names = listing(system.parameters[bound.free[k]] for k in rows)
    if abs(least) < 1e-7:
        return (
            f"the likelihood is flat, or rises along a ridge, in {names}. The data may not identify"
            " them: try other starting values, or fix one."
        )
    if climb.status == Status.ITERATION_LIMIT:
        return "the limit was reached while the likelihood was still rising. Raise maxiter."
    return (
        "no step raises the likelihood, yet this is not a smooth maximum. It may be at a kink (abs,"
        " min, max) or at the edge of a function's domain. Try other starting values."
    )


def _reversal(bound: Bound, block: int, row: int) -> str:
    periods, first = bound.data.periods, bound.span[0]
    relations = bound.system.spec.relations
    labels = listing((relations[i].label for i in bound.system.submatrices[block].rows), 6)
    return (
        f"The Jacobian's determinant has one sign in {periods.label(first)} and the other in"
        f" {periods.label(first + row)}, so {labels} may not have a unique solution."
    )
