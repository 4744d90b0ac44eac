"""Decides which periods of a sample count, and for how much: `omit`, `weights`, missing="drop".

A sample stays a run of consecutive rows, so lags are taken before any period is left out. Each
innovation is multiplied by the root of its weight, and that root is zero in a period that is left
out. So every criterion is a sum over the periods that count, and no estimator has code for them.
"""

from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from fiml._errors import DataError, counted
from fiml._language.specification import Selector
from fiml._symbolic.graph import PARAMETER, Lags, Node, Onset, reads_in
from fiml._system import windows
from fiml._system.dataset import Dataset
from fiml._system.span import Span
from fiml._system.weighting import Weighting
from fiml._types import Floats, Ints, Mask


class _Stated(NamedTuple):
    """What the model says of one equation's sample. Both have an element for each row."""

    omitted: Mask
    weights: Floats | None


def select(
    data: Dataset,
    spans: list[Span],
    reads: list[Lags],
    drop: bool,
    common: bool,
    unlabelled: Mask | None = None,
) -> Dataset:
    """The data, ready for estimation on a span for each equation, given what each `reads`.

    Every value that a period needs is checked to be there, unless the period is omitted or `drop`
    leaves it out. If the sample is `common`, what one equation leaves out, all do. `drop` also
    leaves out the rows that are `unlabelled`, whose cluster is not known.
    """
    data = data.weighted(None).starting([span.first for span in spans])
    try:
        if drop or data.system.spec.selects:
            return data.weighted(_weighting(data, spans, reads, drop, common, unlabelled))
        needs: Iterable[tuple[Lags, Span]] = zip(reads, spans, strict=True)
        if len(set(spans)) == 1:
            needs = [(lags, spans[0]) for lags in windows.distinct(data, reads)]
        for lags, span in needs:
            windows.require(data, lags, span)
        return data
    except DataError as error:
        if drop or not _dropping_mends(data, spans, reads, common):
            raise
        raise DataError(
            f'{error} missing="drop" leaves out the periods that lack a value.'
        ) from None


def _dropping_mends(data: Dataset, spans: list[Span], reads: list[Lags], common: bool) -> bool:
    try:
        return not data.complete and bool(_weighting(data, spans, reads, True, common))
    except DataError:
        return False


def _weighting(
    data: Dataset,
    spans: list[Span],
    reads: list[Lags],
    drop: bool,
    common: bool,
    unlabelled: Mask | None = None,
) -> Weighting | None:
    """The result is None if every period counts, and with a weight of one."""
    for span in set(spans):
        windows.require_within(data, span)
    stated = _stated(data, spans)
    omitted = _shared([one.omitted for one in stated], common)
    lacking = [np.zeros(data.periods.count, dtype=bool)] * len(spans)
    if drop:
        distinct = {(id(lags), span): lags for lags, span in zip(reads, spans, strict=True)}
        found = {key: _lacking(data, lags.roots, key[1]) for key, lags in distinct.items()}
        if unlabelled is not None:
            found = {
                key: rows | (unlabelled & _rows_of(data, key[1])) for key, rows in found.items()
            }
        lacking = [found[id(lags), span] for lags, span in zip(reads, spans, strict=True)]
    dropped = [own & ~out for own, out in zip(_shared(lacking, common), omitted, strict=True)]

    roots: list[Floats] = []
    for i, span in enumerate(spans):
        kept = _rows_of(data, span) & ~omitted[i] & ~dropped[i]
        if not kept.any():
            raise _nothing_left(data, i, span, omitted[i], dropped[i])
        if not (i and common and reads[i] is reads[i - 1]):
            _require(data, reads[i], span, kept)
        _require_decided(data, i, kept)
        _append(roots, _root_weights(data, i, stated[i].weights, kept))
    if all((own[span.rows] == 1).all() for own, span in zip(roots, spans, strict=True)):
        return None
    return Weighting(roots, omitted, dropped, gaps_in(data, spans))


def for_likelihood(data: Dataset, span: Span, drop: bool = False) -> Dataset:
    """As `select`, for the whole system's likelihood on one span."""
    count = len(data.system.spec.equations)
    return select(data, [span] * count, [data.system.reads.likelihood] * count, drop, common=True)


def narrowed(data: Dataset, spans: list[Span], reads: list[Lags], common: bool) -> Dataset:
    """Data that have been selected, without the periods that lack what each equation now `reads`.

    If `common`, every equation keeps just the periods that all do.
    """
    everything = Span(0, data.periods.count)
    pairs = zip(reads, spans, strict=True)
    unused = [~_rows_of(data, span) | _lacking(data, lags.roots, span) for lags, span in pairs]
    unused = _shared([rows | ~data.kept(everything, i) for i, rows in enumerate(unused)], common)
    roots: list[Floats] = []
    for i, rows in enumerate(unused):
        if rows.all():
            label = data.system.spec.equations[i].label
            raise DataError(f"No period has all the values that this needs of {label}.")
        _append(roots, np.where(rows, 0.0, data.root_weights(everything, i)))
    none = [np.zeros(everything.length, dtype=bool)] * len(spans)
    before = data.weighting or Weighting(roots, none, none, {})
    return data.weighted(before._replace(roots=roots))


def _append(roots: list[Floats], own: Floats) -> None:
    """Add an equation's roots, as the same array as an earlier equation's if they are equal."""
    distinct = {id(other): other for other in roots}.values()
    roots.append(next((other for other in distinct if np.array_equal(own, other)), own))


def evaluate(data: Dataset, selector: Selector, span: Span) -> Floats:
    """The values of a weight or of an omission over a span."""
    system = data.system
    [node] = system.observe([selector.node])
    if node.flags & PARAMETER:
        raise DataError(
            f"{selector.label} depends on a parameter, through a variable that the data lack and an"
            " identity supplies. Add that variable to the data."
        )
    [values] = data.evaluate([node], np.zeros(len(system.parameters.independent)), span)
    return np.asarray(values)


def _stated(data: Dataset, spans: list[Span]) -> list[_Stated]:
    """A weight of zero omits a period too."""
    everything = Span(0, data.periods.count)
    equations = data.system.spec.equations
    selectors = dict.fromkeys(one for equation in equations for one in equation.selectors)
    values = {selector: evaluate(data, selector, everything) for selector in selectors}
    result = []
    for equation, span in zip(equations, spans, strict=True):
        weights = values[equation.weights] if equation.weights else None
        omitted = np.zeros(everything.length, dtype=bool) if weights is None else weights == 0
        for omission in equation.omissions:
            omitted |= np.abs(values[omission]) > 0
        result.append(_Stated(omitted & _rows_of(data, span), weights))
    return result


def _shared(masks: list[Mask], common: bool) -> list[Mask]:
    return [np.logical_or.reduce(masks)] * len(masks) if common else masks


def _rows_of(data: Dataset, span: Span) -> Mask:
    rows = np.zeros(data.periods.count, dtype=bool)
    rows[span.rows] = True
    return rows


def _terms(data: Dataset, nodes: Sequence[Node], span: Span) -> Iterator[tuple[str, int, Floats]]:
    """Each series that the nodes read, at each of its lags, with its values over a span."""
    for name, lag in reads_in(nodes):
        if isinstance(name, str):
            rows = Span(span.first - lag, span.length)
            known = rows.intersection(Span(0, data.periods.count))
            values = np.full(span.length, np.nan)
            if known.length > 0:
                values[known.within(rows).rows] = data.series(name)[known.rows]
            yield name, lag, values


def _lacking(data: Dataset, nodes: Sequence[Node], span: Span) -> Mask:
    """The rows of a span in which some value that the nodes read is missing."""
    lacking = np.zeros(data.periods.count, dtype=bool)
    for _, _, values in _terms(data, nodes, span):
        lacking[span.rows] |= np.isnan(values)
    return lacking


def gaps_in(data: Dataset, spans: list[Span]) -> dict[int, Ints]:
    """By equation, the rows of its span in which missing values hide a moving average's input."""
    gaps = {}
    for i, span in enumerate(spans):
        if data.system.spec.equations[i].moving_average and span.length > 0:
            lacking = _lacking(data, [data.system.residuals.innovations[i]], span)
            if lacking.any():
                gaps[i] = np.flatnonzero(lacking).astype(np.intc)
    return gaps


def _require(data: Dataset, lags: Lags, span: Span, kept: Mask) -> None:
    """Check that every value that the `kept` periods need is there."""
    for name, lag, values in _terms(data, lags.roots, span):
        faults = np.flatnonzero(kept[span.rows] & ~np.isfinite(values))
        if len(faults):
            row = span.first + int(faults[0])
            if not 0 <= row - lag < data.periods.count:
                windows.require(data, lags, span)
            windows.require_values(data, name, Span(row - lag, 1), span, "as a lag")
    last = int(np.flatnonzero(kept)[-1])
    for source, reach in lags.items():
        if isinstance(source, Onset):
            _require_unbroken(data, source, last - reach.shortest)


def _require_unbroken(data: Dataset, onset: Onset, last: int) -> None:
    """A rational lag holds all earlier values of its input, so that must have no gap."""
    for name, reach in data.system.reads.onset(onset).items():
        if isinstance(name, str):
            needed = Span.between(data.onset(onset) - reach.longest, last + 1 - reach.shortest)
            faults = np.flatnonzero(~np.isfinite(data.series(name)[needed.rows]))
            if len(faults):
                raise DataError(
                    f"{name} has no value in {data.periods.label(needed.first + int(faults[0]))},"
                    " and a rational lag carries it into every later period, so leaving out"
                    " periods cannot mend that. Fill in the value, or cut the data at the gap."
                )


def _require_decided(data: Dataset, i: int, kept: Mask) -> None:
    for omission in data.system.spec.equations[i].omissions:
        undefined = kept & np.isnan(evaluate(data, omission, Span(0, data.periods.count)))
        if undefined.any():
            raise DataError(
                f"{omission.label} has no value in {data.periods.label(int(undefined.argmax()))},"
                " so it does not say whether to leave that period out."
            )


def _root_weights(data: Dataset, i: int, weights: Floats | None, kept: Mask) -> Floats:
    if weights is None:
        return kept.astype(float)
    faults = np.flatnonzero(kept & ~((weights > 0) & (weights < np.inf)))
    if len(faults):
        selector = data.system.spec.equations[i].weights
        assert selector
        row = int(faults[0])
        fault = "has no value" if np.isnan(weights[row]) else f"is {weights[row]:.6g}"
        more = f" (and fails in {counted(len(faults) - 1, 'other period')})" * (len(faults) > 1)
        raise DataError(
            f"{selector.label} {fault} in {data.periods.label(row)}{more}. A weight must be finite"
            " and not negative. Mend it, or leave such periods out with `omit:`."
        )
    return np.sqrt(np.where(kept, weights, 0.0))


def _nothing_left(data: Dataset, i: int, span: Span, omitted: Mask, dropped: Mask) -> DataError:
    causes = []
    if omitted.any():
        causes.append(f"{omitted.sum()} are omitted (by `omit:` or a weight of zero)")
    if dropped.any():
        causes.append(f"{dropped.sum()} lack a value")
    return DataError(
        f"No period is left for {data.system.spec.equations[i].label}: of the {span.length} in its"
        f" sample, {data.periods.span(*span)}, {' and '.join(causes)}."
    )
