"""SUR and 3SLS: all equations at once, weighted by the inverse of their errors' covariance."""

from fiml._errors import listing
from fiml._estimate import balance, ols_2sls, reweighting
from fiml._estimate.estimate import Estimate
from fiml._estimate.regressions import Regressions
from fiml._estimate.request import Method, Request
from fiml._estimate.weighted_system import WeightedSystem
from fiml._symbolic.graph import lags_in
from fiml._types import Floats


def estimate(request: Request) -> Estimate:
    regressions = Regressions(request)
    if _calls_for_parks(regressions):
        return _parks(regressions)
    theta, weighted = _first_stage(regressions)
    innovations = reweighting.first_errors(regressions, theta)
    weighted = weighted or WeightedSystem(regressions, theta, request.guess.free)
    return reweighting.second_step(regressions, weighted, theta, innovations)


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
    shared = len(set(map(id, regressions.bases))) == 1
    tied = [group for group in system.groups if len(group.members) > 1]
    equal = not any(balance.is_needed(system, group) for group in tied)
    if shared and equal and system.tape_map.equations.linear and not guess.stepped:
        weighted = WeightedSystem(regressions, guess.theta, guess.free)
        if solved := weighted.solve_linear(guess.theta):
            ols_2sls.check_identification(regressions, solved.theta)
            return solved.theta, weighted
    return ols_2sls.equation_by_equation(regressions), weighted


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
    innovations = reweighting.first_errors(regressions, theta)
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
