"""SUR and 3SLS: all equations at once, weighted by the inverse of their errors' covariance."""

from fiml._errors import counted, listing
from fiml._estimate import balance, diagnosis, ols_2sls
from fiml._estimate.estimate import Estimate
from fiml._estimate.regressions import Regressions
from fiml._estimate.request import Method, Request
from fiml._estimate.weighted_system import WeightedSystem
from fiml._symbolic.graph import lags_in
from fiml._types import Floats

_MAX_ROUNDS = 5_000
# The iteration ends when what is left of it would move the estimates by so many standard errors.
_SETTLED = 1e-8
_ELSEWHERE = 1e-3


def estimate(request: Request) -> Estimate:
    regressions = Regressions(request)
    if _calls_for_parks(regressions):
        return _parks(regressions)
    theta, weighted = _first_stage(regressions)
    innovations = _weighting_errors(regressions, theta)
    weighted = weighted or WeightedSystem(regressions, theta, request.guess.free)
    weighted.weigh(innovations)
    theta, distance = weighted.minimize(theta)
    message, weights = "Converged.", "two-step"
    if request.options.iterate:
        theta, rounds = _iterate(regressions, weighted, theta, distance)
        message, weights = f"Converged in {counted(rounds, 'round')}.", "iterated"
    return regressions.report(theta, weighted.covariance(theta), message, {"Weights": weights})


SUR = Method(
    "sur",
    "Seemingly unrelated regressions",
    estimate,
    keywords=("dof", "iterate"),
    one_sample=True,
    information_criteria=True,
)
THREE_STAGE = Method(
    "3sls",
    "Three-stage least squares",
    estimate,
    keywords=("dof", "iterate"),
    one_sample=True,
    instrumented=True,
    pools_instruments=True,
    takes_leads=True,
)


def _first_stage(regressions: Regressions) -> tuple[Floats, WeightedSystem | None]:
    """Estimate equation by equation.

    For a linear system the criterion of the second stage can do that, and is returned too. If it is
    ill-conditioned, QR finds each equation's estimates or its fault.
    """
    system = regressions.system
    guess = regressions.guess
    weighted = None
    shared = all(basis is regressions.bases[0] for basis in regressions.bases)
    equal = not any(balance.is_needed(system, group) for group in system.groups)
    if shared and equal and system.tape_map.equations.linear and not guess.stepped:
        weighted = WeightedSystem(regressions, guess.theta, guess.free)
        if solved := weighted.solve_linear(guess.theta):
            ols_2sls.check_identification(regressions, solved.theta)
            return solved.theta, weighted
    return ols_2sls.equation_by_equation(regressions), weighted


def _weighting_errors(regressions: Regressions, theta: Floats) -> Floats:
    """The innovations of the first step.

    The estimates depend on the weights that it gives, so its failure is theirs, unless the weights
    are iterated until they owe nothing to it.
    """
    lasting = [] if regressions.options.iterate else dict.fromkeys(regressions.unfinished)
    regressions.failures[:] = [f"in the first step, for the weights, {why}" for why in lasting]
    innovations = regressions.innovations(theta)
    diagnosis.refuse_degenerate(regressions.system, regressions.tape)
    return innovations


def _iterate(
    regressions: Regressions, weighted: WeightedSystem, theta: Floats, distance: float
) -> tuple[Floats, int]:
    """Weigh and minimize again until the estimates settle. Return them and the number of rounds.

    `distance` is how far the first round moved them.
    """
    limit = max(regressions.options.iteration_limit(_MAX_ROUNDS), 1)
    rounds = 1
    while not regressions.failures and not distance < 0.01 * _SETTLED:
        if rounds == limit:
            why = f"the weights were still changing after {counted(rounds, 'round')}"
            regressions.failures.append(why)
            break
        before = distance
        weighted.weigh(regressions.innovations(theta))
        theta, distance = weighted.minimize(theta, look_around=False)
        rounds += 1
        # It converges linearly, so what is left is a geometric series.
        if distance * before <= _SETTLED * (before - distance):
            # The final weights may favour another minimum than the first did.
            theta, distance = weighted.minimize(theta)
            if distance < _ELSEWHERE:
                break
    return theta, rounds


def _calls_for_parks(regressions: Regressions) -> bool:
    """Whether this is two-step SUR with autoregressive errors."""
    system = regressions.system
    options = regressions.options
    return (
        not options.method.instrumented
        and not options.iterate
        and any(regressions.guess.free[p] for p in system.residuals.error_only)
        and not any(equation.moving_average for equation in system.spec.equations)
    )


def _parks(regressions: Regressions) -> Estimate:
    """Parks (1967): SUR on the transformed equations, with the errors' parameters held."""
    free = regressions.guess.free
    theta = _parks_first_steps(regressions)
    innovations = _weighting_errors(regressions, theta)
    structural = free.copy()
    structural[list(regressions.system.residuals.error_only)] = False
    weighted = WeightedSystem(regressions, theta, structural)
    weighted.weigh(innovations)
    theta, _ = weighted.minimize(theta)
    whole = WeightedSystem(regressions, theta, free)
    whole.weigh(innovations)
    return regressions.report(theta, whole.covariance(theta), details={"Weights": "Parks"})


def _parks_first_steps(regressions: Regressions) -> Floats:
    """Least squares, the errors' parameters from its residuals, and least squares again."""
    system = regressions.system
    equationwise = regressions.equationwise
    guess = regressions.guess
    theta = guess.theta.copy()
    for group in system.groups:
        _, structural, errors = group.split(guess.free)
        theta[errors] = 0.0
        unknown = [p for p in structural if not guess.given[p]]
        start, *_ = regressions.search.scout.starts(group, theta, unknown)
        theta = start.theta
        for free in (structural, errors, structural):
            theta = regressions.accept(group, equationwise.minimize(group, theta, free), free)
    endogenous = set(system.spec.endogenous)
    dynamic = [
        equation.name
        for equation in system.spec.equations
        if equation.autoregression and endogenous.intersection(lags_in([equation.right]))
    ]
    if dynamic:
        regressions.warnings.append(
            "Parks's estimator is inconsistent where an equation with autoregressive errors has"
            f" endogenous variables, lagged or not, on its right ({listing(dynamic)})."
            " Use iterate=True or fiml."
        )
    return theta
