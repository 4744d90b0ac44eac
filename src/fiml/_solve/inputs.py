"""The data that a solution needs: what must be there, and what stands in for what is not."""

import numpy as np

from fiml._data.table import Table
from fiml._errors import DataError
from fiml._solve.solution_order import SolutionOrder
from fiml._symbolic.graph import Node, Onset, lags_in
from fiml._system import observations, windows
from fiml._system.dataset import Dataset
from fiml._system.span import Span
from fiml._system.windows import FittedStarts
from fiml._types import Floats


def completed(data: Dataset, theta: Floats) -> Table:
    """The table with a row for every variable that it lacks: from an identity, or else empty."""
    table = data.table
    if not table.absent:
        return table
    explicit = data.system.unobserved.explicit
    rows = {name: data.series(name) for name in table.absent if name not in explicit}
    rows.update(zip(explicit, _over_all_periods(data, list(explicit.values()), theta), strict=True))
    return table.with_series(rows)


def _over_all_periods(data: Dataset, nodes: list[Node], theta: Floats) -> list[Floats]:
    """Expressions are evaluated together, since each may hold all those before it."""
    count = data.periods.count
    try:
        return list(data.evaluate(nodes, theta, Span(0, count))) if nodes else []
    except DataError:  # One is a rational lag of a variable that has no data either.
        if len(nodes) == 1:
            return [np.full(count, np.nan)]
        halves = nodes[: len(nodes) // 2], nodes[len(nodes) // 2 :]
        return [row for half in halves for row in _over_all_periods(data, half, theta)]


def prepared(
    data: Dataset,
    order: SolutionOrder,
    span: Span,
    horizon: int,
    fitted: FittedStarts | None,
    columns: list[str],
    terminal: str,
) -> Dataset:
    """Check data that run on to the last lead of the span. `columns` are those of the result."""
    system = data.system
    unknowns = set(order.names)
    # Unknowns come from the data up to the last period that a forecast is made from.
    last_origin = span.stop - (horizon or span.length)
    for name in columns:
        if name not in unknowns and name not in order.lags:
            require(data, name, span, span)
    for source, lag in order.lags.items():
        if not isinstance(source, str):
            continue
        needed = Span.between(span.first - lag.longest, span.stop - lag.shortest)
        if source not in unknowns:
            require(data, source, needed, span)
        elif lag.longest > 0:
            require(data, source, Span.between(needed.first, min(needed.stop, last_origin)), span)

    for name, lead in order.lags.leads(order.names).items():
        if terminal == "data":
            require(data, name, Span(span.stop, lead), span)
        elif terminal == "growth" and 1 in (horizon, span.length):
            require(data, name, Span(span.stop - 2, 1), span)

    across_gaps = fitted is not None and fitted.across_gaps
    starts = [span.first] * len(system.spec.equations)
    for i, equation in enumerate(system.spec.equations):
        if equation.moving_average and i in order.rows:
            starts[i] = min(span.first, _moving_average_start(data, i, fitted, span))
            # Before the solution, a fit that passed over missing values does so again.
            first = span.first if across_gaps else starts[i]
            for source, lag in lags_in([system.residuals.innovations[i]]).items():
                if isinstance(source, str) and first < last_origin:
                    needed = Span.between(first - lag.longest, last_origin - lag.shortest)
                    if source in unknowns:
                        needed = Span.between(needed.first, min(needed.stop, last_origin))
                    require(data, source, needed, span)

    if system.tape_map.program.code.recursive:
        data = _with_unknowns_present(data, order.names, span)
    for source in order.lags:
        if isinstance(source, Onset):
            for name, periods in source.reads:
                needed = Span.between(data.onset(source) - periods, span.first - periods)
                if name in unknowns:
                    needed = Span.between(needed.first, min(needed.stop, span.first))
                require(data, name, needed, span)
    if across_gaps:
        before = [Span.between(start, span.first) for start in starts]
        data = data.with_gaps(observations.gaps_in(data, before))
    return data.starting(starts)


def _moving_average_start(data: Dataset, i: int, fitted: FittedStarts | None, span: Span) -> int:
    try:
        return windows.moving_average_start(data, i, data.system.reads.likelihood, fitted)
    except DataError:  # Some series has no values at all, so there is no past to start from.
        return span.first


def _with_unknowns_present(data: Dataset, unknowns: list[str], span: Span) -> Dataset:
    """A rational lag starts where its operand does, and unknowns exist throughout the span."""
    filled = {name: data.series(name).copy() for name in unknowns}
    for values in filled.values():
        values[span.rows] = np.nan_to_num(values[span.rows], nan=1.0)
    return Dataset(data.system, data.table.with_series(filled))


def require(data: Dataset, name: str, needed: Span, solved: Span, need: str = "") -> None:
    """Check that a series has values in some rows. `need` says what for, if that is not plain."""
    if needed.length < 1:
        return
    row = needed.first
    if row >= 0:
        present = np.isfinite(data.series(name)[needed.rows])
        if present.all():
            return
        row += int(np.argmin(present))
    if row < solved.first:
        need = "its earlier values"
    elif row >= solved.stop:
        need = (
            "that terminal value. Add it to the data, end the sample sooner, or use terminal="
            '"constant" or "growth"'
        )
    elif name not in data.system.spec.endogenous:
        need = "a value of each exogenous variable in every period"
    elif not need:
        need = "its data, as it is exogenized, is a target, or the solution is not dynamic"
    periods = data.periods
    raise DataError(
        f"{name} is missing in {periods.label(row)}. To solve from {periods.span(*solved)}, the"
        f" model needs {need}."
    )


def typical_sizes(values: Floats, span: Span) -> Floats:
    """The size of each series around the span, or zero if it has no values there."""
    sizes = np.abs(values[:, max(span.first - 8, 0) : span.stop])
    present = np.isfinite(sizes)
    totals = np.where(present, sizes, 0.0).sum(axis=1)
    return np.asarray(totals / np.maximum(present.sum(axis=1), 1))
