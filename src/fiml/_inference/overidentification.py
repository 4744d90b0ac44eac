"""Tests of the over-identifying restrictions."""

from dataclasses import replace

import numpy as np
import pandas as pd
import scipy.linalg

from fiml._errors import FimlError, choose, counted, listing
from fiml._estimate.record import Fit
from fiml._inference import linearized, ratio
from fiml._inference.linearized import Linearized, basis_of, outside, residual
from fiml._inference.outcome import JOINT, ChiSquared, chi_squared
from fiml._symbolic.graph import Graph, parameters_in
from fiml._system.instruments import Instruments
from fiml._types import Floats

_INSTEAD = ' Use method="sargan".'


def test(fit: Fit, method: str) -> pd.DataFrame:
    if choose("method", method, ("sargan", "lr")) == "sargan":
        return chi_squared(_hansen_sargan(fit))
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
    robust = fit.options.cov == "sandwich" and not fit.method.simulates
    rows = {one.name: _least_criterion([one], robust) for one in equations}
    if len(equations) > 1:
        try:
            rows[JOINT] = _least_criterion(linearized.instrumented(fit, common=True), robust)
        except FimlError:  # The samples have no period in common.
            rows[JOINT] = ChiSquared(np.nan, 0)
    return rows


def _least_criterion(equations: list[Linearized], robust: bool) -> ChiSquared:
    """Minimize the two-step GMM criterion of linearized equations that share a sample.

    For linear equations it does not depend on where they were linearized. For others, any
    consistent estimates give it the same distribution in large samples.
    """
    bases = [one.instruments for one in equations]
    held = dict.fromkeys(p for one in equations for p in one.parameters)
    column = {p: k for k, p in enumerate(held)}
    stacked = np.vstack(bases)
    owner = np.repeat(range(len(bases)), list(map(len, bases)))
    moments = np.concatenate([z @ one.innovations for z, one in zip(bases, equations, strict=True)])
    slopes = np.zeros((len(column), len(moments)))
    places = [np.array([column[p] for p in one.parameters], dtype=int) for one in equations]
    for i, one in enumerate(equations):
        slopes[np.ix_(places[i], owner == i)] = one.slopes @ bases[i].T
    sizes = np.array([np.linalg.norm(one.innovations) or 1.0 for one in equations])[owner]
    df = len(moments) - len(basis_of(slopes / sizes))
    if df <= 0:
        return ChiSquared(np.nan, 0)

    # The first step is 2SLS, whose residuals give the weights.
    lengths = np.maximum(np.linalg.norm(slopes / sizes, axis=1), 1e-300)
    scaled = (slopes / sizes).T / lengths
    step, *_ = np.linalg.lstsq(scaled, moments / sizes, rcond=None)
    step /= lengths
    errors = np.array(
        [e.innovations - step[at] @ e.slopes for e, at in zip(equations, places, strict=True)]
    )
    periods = errors.shape[1]
    if periods <= (len(moments) if robust else len(equations)):
        return ChiSquared(np.nan, df)
    if robust:
        products = stacked * errors[owner]
        variance = products @ products.T
    else:
        variance = stacked @ stacked.T * (errors @ errors.T / periods)[np.ix_(owner, owner)]
    root, failed = scipy.linalg.lapack.dpotrf(variance, lower=True)
    if failed:
        return ChiSquared(np.nan, df)
    white = scipy.linalg.solve_triangular(root, np.vstack([moments, slopes]).T, lower=True).T
    return ChiSquared(float(np.sum(residual(white[:1], basis_of(white[1:])) ** 2)), df)


def _anderson_rubin(equation: Linearized) -> ChiSquared:
    """The statistic is T ln kappa."""
    e = equation.innovations
    basis = equation.instruments
    kappa = e @ e / np.sum(residual(e, basis) ** 2)
    return ChiSquared(len(e) * float(np.log(kappa)), len(basis) - len(equation.parameters))


def _against_reduced_form(fit: Fit) -> ChiSquared:
    """Find twice what the likelihood gains if each variable may depend on all predetermined terms.

    The innovations of that reduced form are the fit's own, less their projection on those terms,
    up to a linear map whose determinant the Jacobian cancels.
    """
    system = fit.system
    spec = system.spec
    e = fit.estimate.innovations
    ratio.require_maximum(fit)
    if system.tape_map.program.code.recursive:
        raise FimlError(
            "With rational lags or moving averages, the reduced form has no end of lags, so it"
            " cannot be estimated freely." + _INSTEAD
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
    terms = fit.data.evaluate(distinct, fit.estimate.theta, fit.span)
    basis = basis_of(terms[np.isfinite(terms).all(axis=1)])
    m, periods = e.shape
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
    gain = np.linalg.slogdet(e @ e.T).logabsdet - np.linalg.slogdet(free @ free.T).logabsdet
    return ChiSquared(periods * float(gain), m * len(basis) - fit.free_count)


def _rounding(fit: Fit) -> Floats:
    """Return the residuals of the identities, which rounded data leave."""
    identities = fit.system.residuals.identities
    if not identities:
        return np.empty((0, fit.span.length))
    return np.nan_to_num(fit.data.evaluate(identities, fit.estimate.theta, fit.span))
