"""The data as FIML reads them when endogenous variables have leads: with expectations in them."""

import numpy as np

from fiml._errors import DataError, EstimationError, FimlError
from fiml._estimate.estimate import Estimate
from fiml._estimate.guess import places_of
from fiml._estimate.request import Method, Options
from fiml._solve.expectations import Expectations, Formed, first_origin, widest
from fiml._system.dataset import Dataset
from fiml._system.span import Span
from fiml._types import Floats, Mask


def require_leads(data: Dataset, options: Options) -> None:
    if options.horizon is not None and not data.system.leads:
        raise FimlError(
            "horizon is for a model with a lead of an endogenous variable, and this has none."
        )


def as_read_by(method: Method, data: Dataset) -> Dataset:
    """These data, or for a method that forms expectations, those of the system that `expects`."""
    if not method.forms_expectations or not data.system.leads or data.system.expects:
        return data
    return provisional(data)


def provisional(data: Dataset) -> Dataset:
    """Actual later values stand in for the expectations, in the rows where those can be formed.

    That serves to choose a sample and to check its data.
    """
    system = data.system.expecting
    expecting = Dataset(system, data.table)
    rows = Span(0, data.periods.count)
    values = np.ones((len(system.leads), rows.length))
    for row, lead in zip(values, system.leads, strict=True):
        if lead.variable not in system.unobserved.explicit:
            later = data.series(lead.variable)[lead.periods :]
            last_known = np.maximum.accumulate(np.isfinite(later) * np.arange(len(later)))
            row[: len(later)] = np.nan_to_num(later[last_known], nan=1.0)
            row[len(later) :] = row[len(later) - 1]
    values[:, : first_origin(expecting)] = np.nan
    theta = np.zeros(len(system.parameters.independent))
    slopes = np.zeros((len(values), len(theta), rows.length))
    return holding(expecting, theta, Formed(values, slopes, ""))


def holding(data: Dataset, theta: Floats, formed: Formed) -> Dataset:
    """The data with the tangents of the expectations that were formed at theta."""
    tangents = data.system.tangents
    series = tangents.coefficients(theta, formed.values, formed.slopes)
    return data.with_computed(dict(zip(tangents.series, series, strict=True)))


def at(data: Dataset, span: Span, theta: Floats, free: Mask, horizon: int) -> Dataset:
    """The data of a system that expects, with the expectations of a span at some estimates."""
    formed = Expectations(data, span, horizon).form(theta, places_of(free).tolist())
    if formed.fault:
        raise EstimationError(formed.fault)
    return holding(data, theta, formed)


def where_possible(data: Dataset, span: Span, estimate: Estimate) -> Dataset:
    """As `at`, for other data or periods than a fit's, and for as much of a span as they allow."""
    span = span.intersection(widest(data))
    if span.length < 1:
        raise DataError("No period of these data has all the values that its expectations need.")
    return at(data, span, estimate.theta, np.zeros_like(estimate.free), estimate.horizon)


def at_estimates(data: Dataset, estimate: Estimate) -> Dataset:
    """The data of a fit, with the expectations at its estimates if it has any."""
    if not data.system.expects:
        return data
    return at(data, estimate.spans[0], estimate.theta, estimate.free, estimate.horizon)


def refuse(data: Dataset, what: str, cure: str = "") -> None:
    """Refuse something if these are the data of a fit by FIML with expectations."""
    if data.system.expects:
        raise FimlError(f"{what} is not available for FIML with expectations. {cure}".strip())
