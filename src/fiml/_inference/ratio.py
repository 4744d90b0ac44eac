"""The likelihood-ratio test between two fits."""

from typing import TYPE_CHECKING

import numpy as np

from fiml._core.dense import inverse
from fiml._core.status import Status
from fiml._errors import FimlError, counted, listing, warn
from fiml._estimate.bound import Bound
from fiml._inference.outcome import HypothesisTest
from fiml._solve.inputs import completed
from fiml._symbolic.graph import Lags
from fiml._types import Floats

if TYPE_CHECKING:
    from fiml._results import Results

# A log likelihood within this of its maximum is at it.
_NEGLIGIBLE = 1e-4


def compare(one: "Results", other: "Results") -> HypothesisTest:
    if not isinstance(other, type(one)):
        raise FimlError(f"A fit is compared with another fit, not with {type(other).__name__}.")
    narrow, wide = sorted((one, other), key=lambda fit: fit.df_model)
    for fit in (one, other):
        require_maximum(fit)
    _require_same_observations(one, other)
    if one._options.jacobian != other._options.jacobian:
        raise FimlError("One fit has the exact Jacobian, and the other an approximation to it.")
    if narrow.df_model == wide.df_model:
        raise FimlError(
            f"Both fits have {counted(wide.df_model, 'free parameter')}, so neither is a"
            " restriction of the other. Compare their aic or bic instead."
        )
    if narrow.llf > wide.llf + _NEGLIGIBLE:
        raise FimlError(
            f"The fit with fewer parameters has the higher likelihood ({narrow.llf:.4f} against"
            f" {wide.llf:.4f}). Either the models are not nested, or the larger is at a local"
            " maximum: try search=True."
        )
    statistic = max(2 * (wide.llf - narrow.llf), 0.0)
    return HypothesisTest("Likelihood-ratio test", statistic, wide.df_model - narrow.df_model)


def require_maximum(fit: "Results") -> None:
    """Other methods serve where they are maximum likelihood too, as iterated SUR may be."""
    if fit.method == "fiml":
        if not fit.converged:
            warn(f"The test assumes an interior maximum, and a fit is not at one. {fit.message}")
        return
    if np.isfinite(fit.llf):
        if not fit.df_model:
            return
        theta = fit._estimate.theta
        bound = Bound(fit._data, fit._span, theta, fit._free)
        status, _, gradient, hessian, _ = bound.likelihood(theta[fit._free], 2)
        if status == Status.OK and gradient @ inverse(hessian) @ gradient < 2 * _NEGLIGIBLE:
            return
    raise FimlError(
        f"These {fit.method} estimates do not maximize the likelihood, so they give no likelihood"
        ' ratio. Use method="fiml", or a Wald test.'
    )


def _require_same_observations(one: "Results", other: "Results") -> None:
    spans = [fit._data.periods.span(*fit._span) for fit in (one, other)]
    if spans[0] != spans[1]:
        raise FimlError(
            f"The fits have different samples, {spans[0]} and {spans[1]}. Give both the same"
            " with sample=."
        )
    explained = [fit._data.system.explains[: len(fit.model.equations)] for fit in (one, other)]
    if len(explained[0]) != len(explained[1]) or not (
        set(explained[0]) <= set(other.model.endogenous)
        and set(explained[1]) <= set(one.model.endogenous)
    ):
        raise FimlError(
            f"The likelihoods are of different variables: one fit explains {listing(explained[0])},"
            f" and the other {listing(explained[1])}."
        )
    first, second = _read(one), _read(other)
    for name in (name for name in first if name in second):
        count = min(len(first[name]), len(second[name]))
        a, b = first[name][-count:], second[name][-count:]
        size = np.abs(np.nan_to_num(a)).max()
        differ = np.flatnonzero(np.abs(a - b) > 1e-10 * size)
        if len(differ):
            period = one._data.periods.label(sum(one._span) - count + int(differ[0]))
            raise FimlError(
                f"The fits are to different data: {name} in {period} is {a[differ[0]]:.10g} in one"
                f" and {b[differ[0]]:.10g} in the other."
            )


def _read(fit: "Results") -> dict[str, Floats]:
    """Each series that the likelihood reads, up to the end of the sample; NaN where it does not."""
    system, (first, count) = fit._data.system, fit._span
    table = completed(fit._data, fit._estimate.theta)
    supplied = sorted(set(system.unobserved.explicit) - system.unobserved.parametric)
    lags = Lags(dict.fromkeys(supplied, (0, 0)))
    found = {}
    for name, (low, high) in (lags | system.lags).items():
        if isinstance(name, str):
            values = table.values[table.row[name], : first + count].copy()
            values[len(values) - low :] = np.nan
            found[name] = values if system.polynomials else values[max(first - high, 0) :]
    return found
