"""Chooses the periods on which a model is estimated, solved or evaluated.

Every decision about a sample is made here: what the lags, the leads and the ends of the series
allow, what the user asked for, and where a moving average starts.
"""

import functools
from collections.abc import Callable, Collection, Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np

from fiml._data.periods import Periods
from fiml._data.rows import Rows
from fiml._errors import DataError, FimlError
from fiml._symbolic.graph import Lags, Onset
from fiml._system.dataset import Dataset
from fiml._system.span import Span
from fiml._types import Sample

# How far past the data a solution may run.
_FARTHEST = 1_000_000


class Within(NamedTuple):
    """A sample that stands for as much of these periods as the whole model has the data for."""

    first: Any
    last: Any


def read_sample(data: Dataset, sample: Sample, widest: Callable[[], Span]) -> Span:
    """The rows of a pair of periods. An end that is None is that of the `widest` sample."""
    if is_each(sample):
        raise FimlError(
            'sample="each" is for fitting by a single-equation method. Here all the equations'
            " have one sample: give a pair of periods, or none."
        )
    if isinstance(sample, str) or not hasattr(sample, "__len__") or len(sample) != 2:
        raise FimlError(
            f'A sample is a pair of periods, such as ("1960Q1", "1970Q3"), not {sample!r}.'
            ' Either may be None, and a fit also takes "each".'
        )
    start, end = sample
    periods = data.periods
    first = widest().first if start is None else periods.row(start, "first")
    last = widest().stop - 1 if end is None else periods.row(end, "last")
    if last < first:
        ending = f"{periods.label(last)}, with the data" if end is None else end
        starting = f"{periods.label(first)}, as the data allow" if start is None else start
        raise DataError(f"The sample ends ({ending}) before it starts ({starting}).")
    span = Span.between(first, last + 1)
    if isinstance(sample, Within) and (possible := span.intersection(widest())).length > 0:
        return possible
    return span


def is_each(sample: Sample | None) -> bool:
    """Whether each equation is to have its own longest span."""
    return isinstance(sample, str) and sample == "each"


def allowed(data: Dataset, lags: Lags) -> dict[str, Span]:
    """For each series, the rows of a sample that its first and last values allow."""
    spans = {}
    for name, reach in lags.items():
        if isinstance(name, str):
            extent = data.extent(name)
            first = max(extent.first + reach.longest, 0)
            spans[name] = Span.between(first, extent.stop + reach.shortest)
    return spans


def longest(data: Dataset, lags: Lags) -> Span:
    """The longest sample that all the series allow.

    Rows that are not periods have no ends to trim: a value missing in the first is like any other.
    """
    periods = data.periods
    if isinstance(periods, Rows):
        return Span(0, periods.count)
    if data.complete and lags.deepest + lags.farthest < periods.count:
        return Span.between(lags.deepest, periods.count - lags.farthest)
    spans = allowed(data, lags)
    starts_last = max(spans, key=lambda name: spans[name].first)
    ends_first = min(spans, key=lambda name: spans[name].stop)
    span = Span.between(spans[starts_last].first, min(spans[ends_first].stop, _last_stop(data)))
    if span.length < 1:
        raise DataError(
            f"There are too few observations: with its lags, {starts_last} lets the sample start"
            f" no sooner than {periods.label(span.first)}, and {ends_first} ends it by"
            f" {periods.label(span.stop - 1)}."
        )
    return span


def _last_stop(data: Dataset) -> int:
    """Expectations need no later value of their variable. Yet a sample ends by default as if they
    did, as it does for other methods, since they need those of the exogenous series."""
    system = data.system
    stops = [data.periods.count]
    for name, periods in system.tangents.nodes:
        supplied = name in system.unobserved.explicit
        stops.append((data.periods.count if supplied else data.extent(name).stop) - periods)
    return min(stops)


def earliest(data: Dataset, lags: Lags) -> int:
    """The first row that the starts of all the series allow."""
    return max((span.first for span in allowed(data, lags).values()), default=0)


def overlap(data: Dataset, spans: list[Span]) -> Span:
    """The rows that the samples of all the equations share."""
    if len(set(spans)) == 1:
        return spans[0]
    starts_last = max(spans)
    ends_first = min(spans, key=lambda span: span.stop)
    if ends_first.stop <= starts_last.first:
        equations = data.system.spec.equations
        one = equations[spans.index(ends_first)].name
        other = equations[spans.index(starts_last)].name
        raise DataError(
            f"The samples of equations {one} and {other} do not overlap, and a system method needs"
            " one sample for all."
        )
    return Span.between(starts_last.first, ends_first.stop)


def estimation_spans(
    data: Dataset, sample: Sample | None, reads: list[Lags], common: bool
) -> list[Span]:
    """A span for each equation, given what each `reads`; the same one for all if `common`.

    It is the sample asked for, or else the one that the model states. Equations that state the
    same, or none, share the longest that suits them all. Under "each" they have their own.
    """
    equations = data.system.spec.equations
    stated = [equation.sample for equation in equations]

    def widest(members: Iterable[int]) -> Span:
        return _shared_by(
            [longest(data, lags) for lags in distinct(data, [reads[i] for i in members])]
        )

    if is_each(sample) and not common:
        return [longest(data, lags) for lags in reads]
    if sample is not None:
        return [read_sample(data, sample, lambda: widest(range(len(reads))))] * len(reads)
    if not any(stated):
        return [widest(range(len(reads)))] * len(reads)
    span_of: dict[Sample | None, Span] = {}
    spans = []
    for own, lags in zip(stated, reads, strict=True):
        if is_each(own):
            span_of[own] = longest(data, lags)
        elif own not in span_of:
            alike = functools.partial(widest, [i for i, one in enumerate(stated) if one == own])
            span_of[own] = alike() if own is None else read_sample(data, own, alike)
        spans.append(span_of[own])
    return [overlap(data, spans)] * len(spans) if common else spans


def distinct(data: Dataset, reads: list[Lags]) -> Iterable[Lags]:
    """The `reads`, but for those that ask of the data just what an earlier one does."""
    found: dict[object, Lags] = {}
    for lags in reads:
        found.setdefault(lags.reach if data.complete else id(lags), lags)
    return found.values()


def _shared_by(spans: list[Span]) -> Span:
    shared = functools.reduce(Span.intersection, spans)
    if shared.length < 1:
        raise DataError("There are too few observations: no period has the data of every equation.")
    return shared


def likelihood_span(data: Dataset, sample: Sample | None) -> Span:
    """The one span of the whole system's likelihood."""
    reads = [data.system.reads.likelihood] * len(data.system.spec.equations)
    return estimation_spans(data, sample, reads, common=True)[0]


def solution_span(
    data: Dataset, sample: Sample | None, lags: Lags, unknowns: Collection[str], horizon: int
) -> Span:
    """The periods asked for, or the model's sample, or the longest that can be solved.

    `lags` are what the solution reads. A `horizon` of zero means one dynamic solution, which needs
    no data on the unknowns once it has started.
    """
    periods = data.periods
    if sample is None:
        sample = data.system.spec.sample

    def widest() -> Span:
        needed = {s: lag for s, lag in lags.items() if s not in unknowns or lag.longest > 0}
        first, stop = 0, periods.count
        for name, own in allowed(data, Lags(needed)).items():
            first = max(first, own.first)
            if name not in unknowns:
                stop = min(stop, own.stop)
            elif horizon:
                stop = min(stop, own.stop + 1)
        for name, lead in lags.leads(unknowns).items():
            # The data must give its terminal values. If they end too soon, that is reported later.
            present = np.flatnonzero(~np.isnan(data.series(name)))
            if len(present) and present[-1] - lead >= first:
                stop = min(stop, int(present[-1]) + 1 - lead)
        return Span(first, max(stop - first, 1))

    span = read_sample(data, sample, widest) if sample else widest()
    if span.first < 0 or span.stop > periods.count + _FARTHEST:
        raise DataError(
            f"The sample, {periods.span(*span)}, starts before the data or ends too long after"
            f" them. They run from {periods.span(0, periods.count)}."
        )
    return span


class FittedStarts(NamedTuple):
    """The row in which each equation's sample started in a fit, and the calendar of those rows.

    If the fit could pass over missing values, its moving averages go on `across_gaps`.
    """

    periods: Periods
    rows: list[int]
    across_gaps: bool = False


def moving_average_start(
    data: Dataset, equation: int, lags: Lags, fitted: FittedStarts | None
) -> int:
    """The row of these data in which an equation's moving average starts.

    It is the period in which the fit's did, if these data have all that the equation reads then.
    Without a fit it is the start of the sample that the model states. Otherwise it is the first
    row that `lags` allow.
    """
    stated = data.system.spec.equations[equation].sample
    if fitted is not None:
        row = fitted.rows[equation] + fitted.periods.first - data.periods.first
        soonest = earliest(data, data.system.reads.equations[equation])
        same_calendar = fitted.periods.frequency == data.periods.frequency
        if same_calendar and soonest <= row < data.periods.count:
            return row
    elif isinstance(stated, tuple) and stated[0] is not None:
        return max(data.periods.row(stated[0], "first"), 0)
    return min(earliest(data, lags), data.periods.count - 1)


def require_within(data: Dataset, span: Span) -> None:
    """Check that a sample has no period outside the data."""
    periods = data.periods
    if span.first < 0 or span.stop > periods.count:
        raise DataError(
            f"The sample, {periods.span(*span)}, goes beyond the data, which run from"
            f" {periods.span(0, periods.count)}."
        )


def require(data: Dataset, lags: Lags, span: Span) -> None:
    """Check that every value that an estimation sample needs is there."""
    periods = data.periods
    require_within(data, span)
    if span.first < lags.deepest:
        name, lag = next(
            (name, reach.longest)
            for name, reach in lags.items()
            if isinstance(name, str) and span.first < reach.longest
        )
        raise DataError(
            f"The sample starts in {periods.label(span.first)}, so {name}(-{lag}) needs"
            f" {name} in {periods.label(span.first - lag)}, before the data start. The"
            f" earliest start is {periods.label(longest(data, lags).first)}."
        )
    if span.stop + lags.farthest > periods.count:
        name, lead = next(
            (name, -reach.shortest)
            for name, reach in lags.items()
            if isinstance(name, str) and span.stop - reach.shortest > periods.count
        )
        raise DataError(
            f"The sample ends in {periods.label(span.stop - 1)}, so {name}(+{lead}) needs"
            f" {name} in {periods.label(span.stop - 1 + lead)}, after the data end. The"
            f" latest end is {periods.label(longest(data, lags).stop - 1)}."
        )
    if data.complete:
        return
    reached = Span.between(span.first - lags.deepest, span.stop + lags.farthest)
    # One pass over the table is quicker than one for each series, if most of them are read.
    whole = data.finite_over(reached) if 2 * len(lags) > len(data.table.row) else set()
    for source, reach in lags.items():
        if source in whole:
            continue
        first = span.first - reach.longest
        if isinstance(source, str):
            needed = Span.between(first, span.stop - reach.shortest)
            require_values(data, source, needed, span, "as a lag")
        elif isinstance(source, Onset):
            for name, start in _onset_rows(data, source).items():
                if start < first:
                    needed = Span.between(start, first)
                    require_values(data, name, needed, span, "for a rational lag")


def _onset_rows(data: Dataset, onset: Onset) -> Mapping[str, int]:
    """The first row of each series that a rational lag reads."""
    reads = data.system.reads.onset(onset)
    row = data.onset(onset)
    return {name: row - reach.longest for name, reach in reads.items() if isinstance(name, str)}


def require_values(data: Dataset, name: str, needed: Span, sample: Span, why: str) -> None:
    """Check that a series has finite values in the `needed` rows. `why` is for earlier ones."""
    values = data.series(name)[needed.rows]
    faults = np.flatnonzero(~np.isfinite(values))
    if not len(faults):
        return
    row = needed.first + int(faults[0])
    state = "missing" if np.isnan(values[faults[0]]) else "infinite"
    message = f"{name} is {state} in {data.periods.label(row)}{data.provenance(name)}"
    if len(faults) > 1:
        message += f" (and in {len(faults) - 1} more of the periods needed)"
    message += f". The sample, {data.periods.span(*sample)}, needs it"
    if row < sample.first:
        message += f" {why}"
    elif row >= sample.stop:
        message += " as a lead"
    raise DataError(message + ".")
