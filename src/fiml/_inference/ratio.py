"""The likelihood-ratio test between two fits."""

import numpy as np

from fiml._core.base import Status
from fiml._core.linalg import inverse
from fiml._errors import FimlError, counted, listing, warn
from fiml._estimate.record import Fit
from fiml._estimate.sample_likelihood import SampleLikelihood
from fiml._inference.outcome import HypothesisTest
from fiml._solve.inputs import completed
from fiml._symbolic.graph import LagRange
from fiml._types import Floats

# A log likelihood within this of its maximum is at it.
_NEGLIGIBLE = 1e-4


def compare(one: Fit, other: Fit) -> HypothesisTest:
    narrow, wide = sorted((one, other), key=net_count)
    for fit in (one, other):
        require_maximum(fit)
    _require_same_observations(one, other)
    if one.options.jacobian != other.options.jacobian:
        raise FimlError("One fit has the exact Jacobian, and the other an approximation to it.")
    if net_count(narrow) == net_count(wide):
        raise FimlError(
            f"Both fits have {_how_many(narrow, wide)}, so neither is a"
            " restriction of the other. Compare their aic or bic instead."
        )
    if (narrow.options.sigma, wide.options.sigma) == ("full", "diagonal") and net_count(
        wide
    ) < wide.free_count:
        raise FimlError(
            "The fit with more parameters has a diagonal sigma and the other has not, so neither is"
            " a restriction of the other."
        )
    gain = float(wide.estimate.llf - narrow.estimate.llf)
    if gain < -_NEGLIGIBLE:
        raise FimlError(
            f"The fit with fewer parameters has the higher likelihood ({narrow.estimate.llf:.4f}"
            f" against {wide.estimate.llf:.4f}). Either the models are not nested, or the larger is"
            " at a local maximum: try search=True."
        )
    if dependent := [fit.options.cov for fit in (one, other) if fit.options.dependent]:
        warn(
            f'A likelihood ratio takes the periods to be independent, and cov="{dependent[0]}" does'
            " not. A Wald test allows for that."
        )
    statistic = max(2 * gain, 0.0)
    return HypothesisTest("Likelihood-ratio test", statistic, net_count(wide) - net_count(narrow))


def net_count(fit: Fit) -> int:
    """The free parameters, less the covariances that a diagonal sigma holds at zero."""
    m = len(fit.model.equations)
    return fit.free_count - (m * (m - 1) // 2 if fit.options.sigma == "diagonal" else 0)


def _how_many(one: Fit, other: Fit) -> str:
    if one.free_count == other.free_count:
        return counted(one.free_count, "free parameter")
    return "as many free parameters, counting those of sigma"


def require_maximum(fit: Fit) -> None:
    """Other methods serve where they are maximum likelihood too, as iterated SUR may be."""
    if active := listing(fit.model.spec.bounds[k].text for k in fit.binding):
        warn(
            f"The test takes {active} as an equality. On a bound the statistic does not have its"
            " usual chi-squared distribution."
        )
    if fit.method.likelihood == "full":
        if not fit.estimate.converged:
            warn(
                "The test assumes an interior maximum, and a fit is not at one."
                f" {fit.estimate.message}"
            )
    elif not _at_maximum(fit):
        raise FimlError(
            f"These {fit.method.name} estimates do not maximize the likelihood, so they give no"
            ' likelihood ratio. Use method="fiml", or a Wald test.'
        )


def _at_maximum(fit: Fit) -> bool:
    estimate = fit.estimate
    if not np.isfinite(estimate.llf):
        return False
    if not fit.free_count:
        return True
    likelihood = SampleLikelihood(fit.data, fit.span, estimate.theta, estimate.free)
    at = likelihood.criterion(estimate.theta[estimate.free], 2)
    if at.status != Status.OK:
        return False
    return bool(at.gradient @ inverse(at.hessian) @ at.gradient < 2 * _NEGLIGIBLE)


def _require_same_observations(one: Fit, other: Fit) -> None:
    sample, other_sample = (fit.data.periods.span(*fit.span) for fit in (one, other))
    if sample != other_sample:
        raise FimlError(
            f"The fits have different samples, {sample} and {other_sample}. Give both the same"
            " with sample=."
        )
    explained, other_explained = (
        fit.system.jacobian.explains[: len(fit.model.equations)] for fit in (one, other)
    )
    if not (
        len(explained) == len(other_explained)
        and set(explained) <= set(other.system.spec.endogenous)
        and set(other_explained) <= set(one.system.spec.endogenous)
    ):
        raise FimlError(
            f"The likelihoods are of different variables: one fit explains {listing(explained)},"
            f" and the other {listing(other_explained)}."
        )
    _require_same_weights(one, other)
    first, second = _read(one), _read(other)
    for name in first:
        if name not in second:
            continue
        count = min(len(first[name]), len(second[name]))
        a, b = first[name][-count:], second[name][-count:]
        differ = np.abs(a - b) > 1e-10 * np.abs(np.nan_to_num(a)).max()
        if differ.any():
            t = int(np.argmax(differ))
            period = one.data.periods.label(one.span.stop - count + t)
            raise FimlError(
                f"The fits are to different data: {name} in {period} is {a[t]:.10g} in one"
                f" and {b[t]:.10g} in the other."
            )


def _require_same_weights(one: Fit, other: Fit) -> None:
    differ = one.data.kept_by_any(one.span) != other.data.kept_by_any(other.span)
    if differ.any():
        period = one.data.periods.label(one.span.first + int(differ.argmax()))
        raise FimlError(
            f"The fits have different samples: only one of them leaves out {period}. Give both the"
            " same periods with `omit:`."
        )
    if one.data.weighting or other.data.weighting:
        first, second = _relative_weights(one), _relative_weights(other)
        if not np.allclose(first, second, rtol=1e-8, atol=0):
            raise FimlError(
                "The fits have different weights, so neither is a restriction of the other. Compare"
                " their aic or bic instead."
            )


def _relative_weights(fit: Fit) -> Floats:
    """The equations' root weights, in a form that depends on neither order nor scale."""
    roots = np.array([fit.data.root_weights(fit.span, i) for i in range(len(fit.model.equations))])
    return np.sort(roots / roots.max(axis=1, keepdims=True), axis=0)


def _read(fit: Fit) -> dict[str, Floats]:
    """Return the values that the likelihood reads of each series, with NaN to the sample's end."""
    system = fit.system
    table = completed(fit.data, fit.estimate.theta)
    supplied = sorted(set(system.unobserved.explicit) - system.unobserved.parametric)
    found = {}
    for name, lags in (dict.fromkeys(supplied, LagRange(0, 0)) | system.reads.likelihood).items():
        if isinstance(name, str) and name not in system.tangents.series:
            values = table.values[table.row[name], : fit.span.stop].copy()
            values[len(values) - lags.shortest :] = np.nan
            first = 0 if system.polynomials else max(fit.span.first - lags.longest, 0)
            found[name] = values[first:]
    return found
