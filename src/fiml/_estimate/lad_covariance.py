"""The covariance of LAD and 2SLAD (Powell 1983, 1991).

With terms r, their slopes g and their density f at zero, the estimates move by

    D^-1 sum_t [g_t sign(r_t)/2 + (P fg)_t v_t],        D = sum_t f_t g_t g_t'

where v is what the first stage P leaves out. The conventional covariance takes f to be the same in
all of an equation's periods. The sandwich gives each period its own, from a kernel at r_t.
"""

import numpy as np

from fiml._estimate import equation_covariance, variances
from fiml._estimate.deviations import Deviations
from fiml._estimate.equation_covariance import Influence
from fiml._estimate.least_absolute import typical
from fiml._types import Floats, Mask


def lad_covariance(deviations: Deviations, theta: Floats) -> Floats:
    regressions = deviations.regressions
    conventional = regressions.options.cov == "conventional"
    used = deviations.used
    signs, densities = np.zeros((2, *used.shape))
    for group in regressions.system.groups:
        for i, terms in zip(group.members, deviations.terms(group, theta), strict=True):
            signs[i, used[i]], densities[i, used[i]] = _signs_and_densities(terms[used[i]])
    level = densities.sum(axis=1, keepdims=True) / used.sum(axis=1, keepdims=True)
    if conventional:
        densities = level * used
    left_out = np.array([deviations.first_stage_errors(i, theta) for i in range(len(used))])

    direct, indirect = [], []
    for group in regressions.system.groups:
        if not (free := regressions.free_in(group)):
            continue
        slopes = deviations.slopes(group, theta, free)
        roots = np.sqrt(densities[group.members])
        weights = equation_covariance.weighted_influence(slopes, roots)
        if weights is None:
            return equation_covariance.unknown(regressions)
        direct.append(Influence(group, free, weights / np.where(roots > 0, roots, 1.0) ** 2))
        if not conventional:
            weights = _through_first_stages(deviations, group.members, weights)
        indirect.append(Influence(group, free, weights))

    if conventional:
        scores = np.where(used, signs / (2 * level) + left_out, np.nan)
        sigma = variances.sigma(scores, regressions.divisors)
        return equation_covariance.conventional(regressions, indirect, sigma)
    moves = equation_covariance.contributions(regressions, direct, signs / 2)
    moves += equation_covariance.contributions(regressions, indirect, left_out)
    return regressions.sandwich.covariance(moves)


def _through_first_stages(deviations: Deviations, members: list[int], weights: Floats) -> Floats:
    """Turn weights [parameter, equation, period] of fitted values into those of what was fitted."""
    result = np.zeros_like(weights)
    for k, i in enumerate(members):
        if first_stage := deviations.first_stages[i]:
            rows = deviations.regressions.local[i].rows
            result[:, k, rows] = first_stage.influence(weights[:, k, rows])
    return result


def _signs_and_densities(terms: Floats) -> tuple[Floats, Floats]:
    """The terms that the fit has set to zero have no sign, and would overstate the density. They
    get the mean density of the others, whose signs are scaled up to stand in for them."""
    moved: Mask = np.abs(terms) > 1e-9 * max(typical(terms), np.percentile(np.abs(terms), 75))
    signs = np.sign(terms) * moved / np.sqrt(moved.mean() or 1.0)
    densities = np.full(len(terms), np.nan)
    if moved.sum() > 1:
        kernel = _kernel(terms[moved])
        densities[:] = kernel.mean()
        # No period's density is quite zero, however far out its term is.
        densities[moved] = np.maximum(kernel, 1e-12 * kernel.mean())
    return signs, densities


def _kernel(terms: Floats) -> Floats:
    """A normal kernel with Silverman's bandwidth, whose mean estimates the density at zero."""
    upper, lower = np.percentile(terms, [75, 25])
    spread = min((upper - lower) / 1.34, terms.std()) or typical(terms)
    width = 0.9 * spread * len(terms) ** -0.2
    return np.asarray(np.exp(-0.5 * (terms / width) ** 2) / (width * np.sqrt(2 * np.pi)))
