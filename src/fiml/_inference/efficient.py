"""The innovations that an efficient estimator would leave, to first order.

The Ljung-Box statistic has its chi-squared distribution only if the estimates have taken from the
autocorrelations all that they can, as those of least squares have. Other estimates add their own
error instead. One Gauss-Newton step from them removes it (Neyman 1959), and from least squares or
the maximum of the likelihood the step is zero.
"""

import numpy as np

from fiml._estimate.record import Fit
from fiml._inference import linearized
from fiml._inference.linearized import Linearized, basis_of, outside, residual
from fiml._symbolic.graph import lags_in
from fiml._types import Floats


def past_of(e: Floats, lags: int) -> Floats:
    """The rows e(-1) to e(-lags), with zeros before the start."""
    return np.array([np.concatenate([np.zeros(k), e])[: len(e)] for k in range(1, lags + 1)])


def innovations(fit: Fit, lags: int) -> tuple[Floats, Floats]:
    """The innovations after a step for each equation alone, and after one for all together.

    Each is [equation, period], and is NaN where the fit's own is.
    """
    found = fit.estimate.innovations
    used = ~np.isnan(found)
    of_errors = {p for p in fit.system.actual.residuals.error_only if fit.estimate.free[p]}
    if not of_errors and not fit.method.instrumented:
        return found, found
    if fit.method.instrumented:
        equations = linearized.instrumented(fit)
    else:
        equations = linearized.linearize(fit, fit.estimate.spans)

    alone, together = np.zeros((2, *found.shape))
    owners, places, slopes = [], [], []
    for i, one in enumerate(equations):
        rows = one.span.within(fit.span).rows
        written = of_errors.intersection(fit.system.actual.expansions[i].slopes)
        own = [k for k, p in enumerate(one.parameters) if p in written]
        e = one.innovations
        if one.basis is not None and (own or _instruments_a_lag(fit, i, one)):
            e = _with_past_as_instruments(one, own, past_of(e, lags) * one.kept)
        together[i, rows] = e
        alone[i, rows] = residual(e, basis_of(one.slopes[own])) if own else e
        for k in own:
            owners.append(i)
            places.append(one.parameters[k])
            slopes.append(np.zeros(fit.span.length))
            slopes[-1][rows] = one.slopes[k]

    shared = used.all(axis=0)
    if slopes and 1 < len(found) < shared.sum():
        together[:, shared] = _generalized(
            together[:, shared], np.array(slopes)[:, shared], owners, places
        )
    return np.where(used, alone, np.nan), np.where(used, together, np.nan)


def _instruments_a_lag(fit: Fit, i: int, equation: Linearized) -> bool:
    """Whether a regressor that holds a lagged endogenous variable is not itself an instrument."""
    slopes = fit.system.expansions[i].slopes
    instrumented = np.array(equation.parameters, dtype=int)[
        outside(equation.slopes, equation.instruments)
    ]
    reads = lags_in([slopes[p] for p in instrumented.tolist()])
    return any(name in reads and reads[name].longest > 0 for name in fit.system.spec.endogenous)


def _with_past_as_instruments(equation: Linearized, of_errors: list[int], past: Floats) -> Floats:
    """A step of 2SLS whose instruments are joined by the past, and so by the errors' slopes."""
    e = equation.innovations
    wider = basis_of(equation.instruments, past, equation.slopes[of_errors])
    if len(wider) >= np.count_nonzero(e):
        return e
    projected = equation.slopes @ wider.T
    lengths = np.maximum(np.linalg.norm(projected, axis=1), 1e-300)
    step, *_ = np.linalg.lstsq(projected.T / lengths, wider @ e, rcond=None)
    return np.asarray(e - (step / lengths) @ equation.slopes)


def _generalized(e: Floats, slopes: Floats, owners: list[int], places: list[int]) -> Floats:
    """A step of generalized least squares on innovations [equation, period].

    Row k of `slopes` is the derivative of equation `owners[k]` in the parameter `places[k]`.
    """
    sizes = np.linalg.norm(e, axis=1, keepdims=True)
    if not sizes.all():
        return e
    unit, scaled = e / sizes, slopes / sizes[owners]
    precision = np.linalg.pinv(unit @ unit.T, hermitian=True)
    gather = (np.unique(places)[:, None] == places).astype(float)
    gather /= np.maximum(np.sqrt(gather @ np.sum(scaled**2, axis=1)), 1e-300)[:, None]
    normal = gather @ (scaled @ scaled.T * precision[np.ix_(owners, owners)]) @ gather.T
    gradient = gather @ np.sum(scaled * (precision @ unit)[owners], axis=1)
    step, *_ = np.linalg.lstsq(normal, gradient, rcond=None)
    result = e.copy()
    np.subtract.at(result, owners, (step @ gather)[:, None] * slopes)
    return result
