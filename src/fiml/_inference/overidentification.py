"""Tests of the over-identifying restrictions."""

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
import scipy.linalg

from fiml._errors import FimlError, choose, counted, listing
from fiml._inference import linearized, ratio
from fiml._inference.linearized import UNINSTRUMENTED, Linearized, basis_of, outside, residual
from fiml._inference.outcome import JOINT, chi_squared
from fiml._symbolic.graph import Graph, parameters_in
from fiml._system.instruments import Instruments
from fiml._types import Floats

if TYPE_CHECKING:
    from fiml._results import Results

_INSTEAD = ' Use method="sargan".'


def test(fit: "Results", method: str) -> pd.DataFrame:
    if choose("method", method, ("sargan", "lr")) == "sargan":
        return chi_squared(_hansen_sargan(fit))
    if fit.method == "liml":
        return chi_squared({one.name: _anderson_rubin(one) for one in linearized.instrumented(fit)})
    return chi_squared({JOINT: _against_reduced_form(fit)})


def _hansen_sargan(fit: "Results") -> dict[str, tuple[float, int]]:
    equations = linearized.instrumented(fit)
    if fit.method in UNINSTRUMENTED and (
        simultaneous := [
            one.name for one in equations if outside(one.slopes, one.instruments).any()
        ]
    ):
        raise FimlError(
            f"{fit.method} takes every regressor as exogenous, but the instruments of"
            f" {listing(simultaneous)} leave some out. To test them, use 2sls, 3sls or fiml."
        )
    robust = fit._options.cov == "sandwich" and fit.method != "fdyn"
    rows = {one.name: _least_criterion([one], robust) for one in equations}
    if len(equations) > 1:
        try:
            rows[JOINT] = _least_criterion(linearized.instrumented(fit, common=True), robust)
        except FimlError:  # The samples have no period in common.
            rows[JOINT] = np.nan, 0
    return rows


def _least_criterion(equations: list[Linearized], robust: bool) -> tuple[float, int]:
    """The minimum of the two-step GMM criterion of linearized equations that share a sample.

    For linear equations it does not depend on where they were linearized. For others, any
    consistent estimates give it the same distribution in large samples.
    """
    bases = [one.instruments for one in equations]
    column = {p: k for k, p in enumerate({p: 0 for one in equations for p in one.parameters})}
    stacked, owner = np.vstack(bases), np.repeat(range(len(bases)), list(map(len, bases)))
    moments = np.concatenate([z @ one.innovations for z, one in zip(bases, equations, strict=True)])
    slopes = np.zeros((len(column), len(moments)))
    places = [np.array([column[p] for p in one.parameters], dtype=int) for one in equations]
    for i, one in enumerate(equations):
        slopes[np.ix_(places[i], owner == i)] = one.slopes @ bases[i].T
    sizes = np.array([np.linalg.norm(one.innovations) or 1.0 for one in equations])[owner]
    df = len(moments) - len(basis_of(slopes / sizes))
    if df <= 0:
        return np.nan, 0

    # The first step is 2SLS, whose residuals give the weights.
    lengths = np.maximum(np.linalg.norm(slopes / sizes, axis=1), 1e-300)
    scaled = (slopes / sizes).T / lengths
    step = np.linalg.lstsq(scaled, moments / sizes, rcond=None)[0] / lengths
    errors = np.array(
        [e.innovations - step[at] @ e.slopes for e, at in zip(equations, places, strict=True)]
    )
    periods = errors.shape[1]
    if periods <= (len(moments) if robust else len(equations)):
        return np.nan, df
    if robust:
        products = stacked * errors[owner]
        variance = products @ products.T
    else:
        variance = stacked @ stacked.T * (errors @ errors.T / periods)[np.ix_(owner, owner)]
    root, failed = scipy.linalg.lapack.dpotrf(variance, lower=True)
    if failed:
        return np.nan, df
    white = scipy.linalg.solve_triangular(root, np.vstack([moments, slopes]).T, lower=True).T
    return float(np.sum(residual(white[:1], basis_of(white[1:])) ** 2)), df


def _anderson_rubin(equation: Linearized) -> tuple[float, int]:
    """T ln kappa."""
    e, basis = equation.innovations, equation.instruments
    kappa = e @ e / np.sum(residual(e, basis) ** 2)
    return len(e) * float(np.log(kappa)), len(basis) - len(equation.parameters)


def _against_reduced_form(fit: "Results") -> tuple[float, int]:
    """Twice what the likelihood gains if every variable may depend on every predetermined term.

    The innovations of that reduced form are the fit's own, less their projection on those terms,
    up to a linear map whose determinant the Jacobian cancels.
    """
    data, theta, e = fit._data, fit._estimate.theta, fit._estimate.innovations
    system, spec = data.system, data.system.spec
    ratio.require_maximum(fit)
    if system.program.code.recursive:
        raise FimlError(
            "With rational lags or moving averages, the reduced form has no end of lags, so it"
            " cannot be estimated freely." + _INSTEAD
        )
    if held := [n for n in parameters_in(*system.identities) if fit._free[system.position[n]]]:
        raise FimlError(
            f"An unrestricted reduced form has no place for {listing(held)}, in an identity."
            + _INSTEAD
        )
    unlisted = replace(spec, equations=[replace(one, instruments=None) for one in spec.equations])
    chosen = Instruments(Graph(system.graph), unlisted, system.observe).chosen
    terms = data.evaluate(list({z: 0 for nodes in chosen for z in nodes}), theta, fit._span)
    basis = basis_of(terms[np.isfinite(terms).all(axis=1)])
    m, periods = e.shape
    if periods < len(basis) + m:
        raise FimlError(
            f"{counted(periods, 'observation')} are too few for an unrestricted reduced form, with"
            f" {counted(len(basis), 'predetermined term')} and {counted(m, 'equation')}." + _INSTEAD
        )
    whole = basis_of(basis, e, _rounding(fit))
    equations = linearized.linearize(fit, fit._estimate.spans)
    if curved := [one.name for one in equations if outside(one.slopes, whole).any()]:
        raise FimlError(
            f"The model has no linear reduced form to be compared with, because of"
            f" {listing(curved)}." + _INSTEAD
        )
    free = residual(e, basis)
    gain = np.linalg.slogdet(e @ e.T)[1] - np.linalg.slogdet(free @ free.T)[1]
    return periods * float(gain), m * len(basis) - fit.df_model


def _rounding(fit: "Results") -> Floats:
    """The residuals of the identities, which rounded data leave."""
    identities = fit._data.system.identities
    if not identities:
        return np.empty((0, fit.nobs))
    return np.nan_to_num(fit._data.evaluate(identities, fit._estimate.theta, fit._span))
