"""Least squares and two-stage least squares (Fair 1976, section 3.3).

Equations may be nonlinear and may have error processes. Those that share parameters are estimated
together, with equal weights.
"""

from functools import partial

import numpy as np

from fiml._core.base import Status
from fiml._estimate import identification
from fiml._estimate.equation_covariance import fair_covariance, influence_covariance
from fiml._estimate.equationwise import Minimum
from fiml._estimate.estimate import Estimate
from fiml._estimate.regressions import Regressions
from fiml._estimate.request import LEAST_SQUARES_COVARIANCES, Method, Request
from fiml._estimate.routes import MAXITER
from fiml._system.groups import EquationGroup
from fiml._types import Floats

_FAIR_MAXITER = 10_000
_FAIR_XTOL = 1e-9


def estimate(request: Request) -> Estimate:
    regressions = Regressions(request)
    theta = equation_by_equation(regressions)
    if request.options.cov == "fair":
        return regressions.report(theta, fair_covariance(regressions, theta))
    covariance = influence_covariance(regressions, theta, regressions.sigma(theta))
    return regressions.report(theta, covariance)


OLS = Method("ols", "Least squares", estimate, information_criteria=True)
TWO_STAGE = Method(
    "2sls",
    "Two-stage least squares",
    estimate,
    covariances=(*LEAST_SQUARES_COVARIANCES, "fair"),
    optimizers={"auto": (), "fair": ("xtol",)},
    instrumented=True,
    takes_leads=True,
)


def equation_by_equation(regressions: Regressions) -> Floats:
    """Find theta by least squares, or by 2SLS if the regressions have instruments."""
    theta = regressions.guess.theta
    minimize = _fair_iteration if regressions.options.optimizer == "fair" else _jointly
    for group in regressions.system.groups:
        free = regressions.free_in(group)
        theta = regressions.accept(group, minimize(regressions, group, theta, free), free)
    check_identification(regressions, theta)
    return theta


def check_identification(regressions: Regressions, theta: Floats) -> None:
    method = regressions.options.method
    if groups := identification.groups_tested(regressions.system, method, regressions.spans):
        free = regressions.guess.free
        identification.check(regressions.data, regressions.whole, theta, free, groups)


def _jointly(
    regressions: Regressions, group: EquationGroup, theta: Floats, free: list[int]
) -> Minimum:
    """Minimize over the parameters of the equations and of their errors at once."""
    equationwise = regressions.equationwise
    guess = regressions.guess
    if group.is_linear_in(free) and not guess.stepped and not regressions.options.search:
        return equationwise.minimize(group, theta, free)
    _, structural, errors = group.split(guess.free & ~guess.given)
    scout = regressions.search.scout
    start, *_ = scout.starts(group, theta, structural)
    theta = scout.equationwise.autoregress(group, start.theta, errors)
    return _best(regressions, group, _descend(regressions, group, theta, free))


def _descend(
    regressions: Regressions, group: EquationGroup, theta: Floats, free: list[int]
) -> Minimum:
    equationwise = regressions.equationwise
    maxiter = MAXITER
    if regressions.options.optimizer == "auto":
        maxiter = regressions.options.iteration_limit(MAXITER)
    return equationwise.valued(group, equationwise.minimize(group, theta, free, maxiter))


def _best(regressions: Regressions, group: EquationGroup, first: Minimum) -> Minimum:
    def unit(found: Minimum) -> float:
        return regressions.equationwise.variance(group, found.theta)

    first = regressions.equationwise.valued(group, first)
    return regressions.best(group, first, partial(_descend, regressions, group), unit)


def _fair_iteration(
    regressions: Regressions, group: EquationGroup, theta: Floats, free: list[int]
) -> Minimum:
    """Fair's (1970) form of the Cochrane-Orcutt iteration.

    It starts from white noise, and finds the equation's parameters given those of its error, and
    then the other way about.
    """
    equationwise = regressions.equationwise
    guess = regressions.guess
    _, structural, errors = group.split(guess.free)
    unknown = [p for p in structural if not guess.given[p]]
    start, *_ = regressions.search.scout.starts(group, theta, unknown)
    found = equationwise.minimize(group, start.theta, structural)
    if not errors:
        return _best(regressions, group, found)
    maxiter = regressions.options.iteration_limit(_FAIR_MAXITER)
    xtol = regressions.options.settings.get("xtol", _FAIR_XTOL)
    for iteration in range(maxiter):
        before = found.theta[errors]
        found = equationwise.minimize(group, found.theta, errors)
        found = equationwise.minimize(group, found.theta, structural)
        found.iterations = iteration + 1
        if found.status != Status.OK or np.abs(found.theta[errors] - before).max() <= xtol:
            return _best(regressions, group, found)
    return Minimum(found.theta, np.nan, Status.ITERATION_LIMIT, maxiter)
