"""Limited-information maximum likelihood: the least ratio e'e / e'Me, started from 2SLS.

M takes out the projection on the instruments, and the least ratio is called kappa.
"""

from functools import partial

import numpy as np

from fiml._core.criteria import VarianceRatio
from fiml._core.linalg import orthonormal
from fiml._errors import EstimationError
from fiml._estimate import diagnosis
from fiml._estimate.equation_covariance import influence_covariance
from fiml._estimate.equationwise import Minimum
from fiml._estimate.estimate import Estimate
from fiml._estimate.ols_2sls import equation_by_equation
from fiml._estimate.regressions import Regressions
from fiml._estimate.request import Method, Request
from fiml._estimate.routes import MAXITER
from fiml._estimate.run import trust_region
from fiml._estimate.search import Criterion
from fiml._system.groups import EquationGroup
from fiml._types import Floats


def estimate(request: Request) -> Estimate:
    regressions = Regressions(request)
    theta = equation_by_equation(regressions)
    kappas = {group: _minimize(regressions, group, theta) for group in regressions.system.groups}
    covariance = influence_covariance(regressions, theta, regressions.sigma(theta), kappas=kappas)
    return regressions.report(theta, covariance)


LIML = Method(
    "liml",
    "Limited-information maximum likelihood",
    estimate,
    instrumented=True,
    likelihood="limited",
)


def _minimize(regressions: Regressions, group: EquationGroup, theta: Floats) -> float:
    """Move a group's part of theta from 2SLS to LIML, and return kappa."""
    if len(group.members) > 1:
        raise EstimationError(
            f"LIML takes one equation at a time, and {regressions.labels(group)} share parameters"
            " or are tied by VAR errors. Use 3sls or fiml."
        )
    [i] = group.members
    free = regressions.free_in(group)
    basis = regressions.bases[i]
    if basis is None or not free:
        return 1.0
    regressions.innovations(theta)
    if i in diagnosis.exact_fits(regressions.system, regressions.tape):
        raise EstimationError(
            f"LIML does not exist, since {regressions.labels(group)} fits exactly and its ratio of"
            " variances is 0/0. Make it an identity, or use 2sls."
        )
    descend = partial(_descend, regressions, group, basis)
    first = descend(theta, free)
    if not np.isfinite(first.value):
        raise EstimationError(
            f"The instruments of {regressions.labels(group)} explain it exactly, so LIML does not"
            " exist."
        )
    # The ratio may fall for ever as a coefficient grows, which is no reason to leave a minimum.
    best = regressions.search.best(Criterion(descend, free, [group], bounded=False), first)
    theta[:] = regressions.accept(group, best, free)
    return float(np.exp(2 * best.value / regressions.counts[i]))


def _descend(
    regressions: Regressions, group: EquationGroup, basis: Floats, theta: Floats, free: list[int]
) -> Minimum:
    theta = theta.copy()
    if free and group.is_linear_in(free):
        theta[free] += _linear_step(regressions, group, theta, free, basis)
    periods = regressions.counts[group.members[0]]
    total = regressions.equationwise.least_squares().criterion(group, theta, free)
    explained = regressions.equationwise.criterion(group, theta, free)
    ratio = VarianceRatio(total, explained, periods, theta, np.array(free, dtype=np.intc))
    function = regressions.system.tape_map.stability.guard(ratio)
    maxiter = regressions.options.iteration_limit(MAXITER)
    return Minimum.of(trust_region(function, theta[free], maxiter, np.sqrt(periods)), theta, free)


def _linear_step(
    regressions: Regressions, group: EquationGroup, theta: Floats, free: list[int], basis: Floats
) -> Floats:
    """The step to the least ratio of a linear equation, which Newton's method then confirms.

    Over all normalizations, the least ratio belongs to the least singular vector.
    """
    [i] = group.members
    [slopes] = regressions.slopes(group, theta, free, projected=False)
    innovations = np.nan_to_num(regressions.innovations(theta)[i])
    columns = np.vstack([innovations, slopes])[:, regressions.local[i].rows]
    space = orthonormal(columns)
    directions, _, _ = np.linalg.svd(space @ basis.T)
    best = directions[:, -1] @ space
    lengths = np.maximum(np.linalg.norm(columns, axis=1), 1e-300)
    weights, *_ = np.linalg.lstsq(columns.T / lengths, best, rcond=None)
    weights = weights / lengths
    if len(space) < len(columns) or not weights[0]:
        return np.zeros(len(free))
    return np.asarray(weights[1:] / weights[0])
