"""Tests of the over-identifying restrictions."""

from dataclasses import replace

import numpy as np
import pandas as pd

from fiml._errors import FimlError, choose, counted, listing, warn
from fiml._estimate import expecting
from fiml._estimate.record import Fit
from fiml._inference import linearized, ratio
from fiml._inference.linearized import Linearized, basis_of, outside, residual
from fiml._inference.outcome import JOINT, ChiSquared, chi_squared
from fiml._inference.sargan import least_criterion
from fiml._symbolic.graph import Graph, parameters_in
from fiml._system.instruments import Instruments
from fiml._types import Floats

_INSTEAD = ' Use method="sargan".'


def test(fit: Fit, method: str) -> pd.DataFrame:
    cure = "Test a fit by 2sls or gmm, or compare with a wider model by a likelihood ratio."
    expecting.refuse(fit.data, "A test of overidentification", cure)
    if choose("method", method, ("sargan", "lr")) == "sargan":
        rows = _hansen_sargan(fit)
        _warn_of_too_few_clusters(fit, rows)
        return chi_squared(rows)
    if fit.options.dependent:
        warn(
            f'A likelihood ratio takes the periods to be independent, and cov="{fit.options.cov}"'
            " does not." + _INSTEAD
        )
    if fit.method.likelihood == "limited":
        return chi_squared({one.name: _anderson_rubin(one) for one in linearized.instrumented(fit)})
    return chi_squared({JOINT: _against_reduced_form(fit)})


def _hansen_sargan(fit: Fit) -> dict[str, ChiSquared]:
    equations = linearized.instrumented(fit)
    if fit.method.takes_regressors_as_exogenous:
        simultaneous = [one.name for one in equations if outside(one.slopes, one.instruments).any()]
        if simultaneous:
            raise FimlError(
                f"{fit.method.name} takes every regressor as exogenous, but the instruments of"
                f" {listing(simultaneous)} leave some out. To test them, use 2sls, 3sls or fiml."
            )
    sandwich = fit.sandwich if fit.robust else None
    rows = {}
    if own_test := fit.estimate.hansen:
        if len(equations) > 1:
            rows = {one.name: least_criterion([one], sandwich) for one in equations}
        return rows | {JOINT if rows else equations[0].name: ChiSquared(*own_test)}
    rows = {one.name: least_criterion([one], sandwich) for one in equations}
    if len(equations) > 1:
        try:
            if fit.data.weighting or any(one.span != equations[0].span for one in equations):
                equations = linearized.instrumented(fit, common=True)
        except FimlError:  # The samples have no period in common.
            return rows | {JOINT: ChiSquared(np.nan, 0)}
        rows[JOINT] = least_criterion(equations, sandwich)
    return rows


def _warn_of_too_few_clusters(fit: Fit, rows: dict[str, ChiSquared]) -> None:
    clusters = fit.sandwich.cluster_counts
    lacking = [name for name, row in rows.items() if row.df > 0 and np.isnan(row.statistic)]
    if clusters is not None and lacking:
        warn(
            f"There is no test for {listing(lacking)}: it needs more clusters than moments, and the"
            f" {clusters.min():.0f} clusters leave the moments' covariance matrix singular."
        )


def _anderson_rubin(equation: Linearized) -> ChiSquared:
    """The statistic is T ln kappa."""
    e = equation.innovations
    basis = equation.instruments
    kappa = e @ e / np.sum(residual(e, basis) ** 2)
    return ChiSquared(equation.count * float(np.log(kappa)), len(basis) - len(equation.parameters))


def _against_reduced_form(fit: Fit) -> ChiSquared:
    """Find twice what the likelihood gains if each variable may depend on all predetermined terms.

    The innovations of that reduced form are the fit's own, less their projection on those terms,
    up to a linear map whose determinant the Jacobian cancels.
    """
    system = fit.system
    spec = system.spec
    e = np.nan_to_num(fit.estimate.innovations)
    ratio.require_maximum(fit)
    if system.tape_map.program.code.recursive:
        raise FimlError(
            "With rational lags or moving averages, the reduced form has no end of lags, so it"
            " cannot be estimated freely." + _INSTEAD
        )
    roots = [fit.data.root_weights(fit.span, i) for i in range(len(e))]
    if not all(np.allclose(own / own.max(), roots[0] / roots[0].max()) for own in roots):
        raise FimlError(
            "The equations have different weights, which a reduced form would mix." + _INSTEAD
        )
    in_identities = parameters_in(*system.residuals.identities)
    if held := [n for n in in_identities if fit.estimate.free[system.parameters.position[n]]]:
        raise FimlError(
            f"An unrestricted reduced form has no place for {listing(held)}, in an identity."
            + _INSTEAD
        )
    unlisted = replace(spec, equations=[replace(one, instruments=None) for one in spec.equations])
    chosen = Instruments(Graph(system.graph), unlisted, system.observe).chosen
    distinct = list(dict.fromkeys(z for nodes in chosen for z in nodes))
    terms = fit.data.weigh(fit.data.evaluate(distinct, fit.estimate.theta, fit.span), fit.span)
    basis = basis_of(terms[np.isfinite(terms).all(axis=1)])
    m, periods = len(e), fit.nobs
    if periods < len(basis) + m:
        raise FimlError(
            f"{counted(periods, 'observation')} are too few for an unrestricted reduced form, with"
            f" {counted(len(basis), 'predetermined term')} and {counted(m, 'equation')}." + _INSTEAD
        )
    whole = basis_of(basis, e, _rounding(fit))
    equations = linearized.linearize(fit, fit.estimate.spans)
    if curved := [one.name for one in equations if outside(one.slopes, whole).any()]:
        raise FimlError(
            f"The model has no linear reduced form to be compared with, because of"
            f" {listing(curved)}." + _INSTEAD
        )
    free = residual(e, basis)
    products = np.diag(np.sum(e**2, axis=1)) if fit.options.sigma == "diagonal" else e @ e.T
    gain = np.linalg.slogdet(products).logabsdet - np.linalg.slogdet(free @ free.T).logabsdet
    return ChiSquared(periods * float(gain), m * len(basis) - ratio.net_count(fit))


def _rounding(fit: Fit) -> Floats:
    """Return the residuals of the identities, which rounded data leave."""
    identities = fit.system.residuals.identities
    if not identities:
        return np.empty((0, fit.span.length))
    gaps = fit.data.evaluate(identities, fit.estimate.theta, fit.span)
    return np.nan_to_num(fit.data.weigh(gaps, fit.span))
