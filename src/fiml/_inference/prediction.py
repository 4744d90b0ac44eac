"""Fitted values and innovations, on a fit's own data or on others."""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from fiml._data.table import Table
from fiml._errors import DataError
from fiml._estimate import diagnosis
from fiml._estimate.estimate import union
from fiml._language.specification import Equation
from fiml._symbolic.graph import PARAMETER, TIME, Graph, Node, lags_in
from fiml._system.dataset import Dataset, Span
from fiml._system.system import System
from fiml._types import Data, Sample

if TYPE_CHECKING:
    from fiml._results import Results


def dependent_side(equation: Equation) -> Node:
    """The left side, unless only the right is data, as in f(K, L) = Q."""
    left, right = (
        side.flags & (TIME | PARAMETER) == TIME for side in (equation.left, equation.right)
    )
    return equation.right if right and not left else equation.left


def actual(fit: "Results") -> pd.DataFrame:
    """What the fitted values are compared with."""
    system = fit._data.system
    sides = system.observe([dependent_side(equation) for equation in system.spec.equations])
    values = fit._data.evaluate(sides, fit._estimate.theta, fit._span)
    resid = fit.resid
    return pd.DataFrame(values.T, resid.index, resid.columns).where(resid.notna())


def _predictions(system: System, moving_averages: bool = True) -> list[Node]:
    """Each dependent side without the current innovation, and so without its own current value."""
    g, equations = Graph(system.graph), system.spec.equations
    error_of = {equation.name: u for equation, u in zip(equations, system.errors, strict=True)}
    found = []
    for equation, e in zip(equations, system.innovations, strict=True):
        carried = [(a, g.lag(error_of[name], lag)) for a, name, lag in equation.autoregression]
        if equation.moving_average and e.op == "filter" and moving_averages:
            carried += [(a, g.delay(e, k + 1)) for k, a in enumerate(equation.moving_average)]
        on_left = dependent_side(equation) is equation.left
        [other] = system.observe([equation.right if on_left else equation.left])
        terms = [g.multiply(system.restrict([a])[0], past) for a, past in carried]
        found.append(g.sum([(1.0, other), *((1.0 if on_left else -1.0, term) for term in terms)]))
    return found


def evaluate(
    fit: "Results", data: "Data | None", sample: Sample | None, predict: bool
) -> pd.DataFrame:
    """Predictions, or else innovations. Every period of a sample that is asked for must have a
    value. Without one, those that have none are NaN, or are dropped from the ends."""
    dataset, nodes = _bind(fit, data, predict)
    system, theta, periods = dataset.system, fit._estimate.theta, dataset.periods
    if sample is not None:
        spans = [dataset.span(sample)] * len(nodes)
        # A moving average would seem to need the current period too, so it is checked below.
        for node in _predictions(system, moving_averages=False) if predict else nodes:
            dataset.require(lags_in([node]), spans[0])
    elif data is None:
        spans = fit._estimate.spans
    else:
        spans = [_usable(dataset, node) for node in nodes]
    starts = _starts(fit, dataset, spans, sample is not None)
    dataset, span = dataset.starting([(start, 1) for start in starts]), union(spans)
    values = dataset.evaluate(nodes, theta, span)
    if sample is not None and not np.isfinite(values).all():
        for i, equation in enumerate(system.spec.equations):
            if equation.moving_average and (count := sum(span) - 1 - starts[i]) > 0:
                dataset.require(system.equation_lags[i], (starts[i], count))
        places = [(e.label, node) for e, node in zip(system.spec.equations, nodes, strict=True)]
        raise diagnosis.undefined(dataset, theta, span, places) or DataError("A value is missing.")
    for row, (first, count), start in zip(values, spans, starts, strict=True):
        row[: max(first, start) - span[0]] = row[first + count - span[0] :] = np.nan
    frame = pd.DataFrame(values.T, periods.index(*span), list(fit.model.equations))
    present = np.flatnonzero(~np.isnan(values).all(axis=0))
    if not len(present):
        raise DataError("No period of these data has all the values that an equation needs.")
    return frame.iloc[present[0] : present[-1] + 1]


def _bind(fit: "Results", data: "Data | None", predict: bool) -> tuple[Dataset, list[Node]]:
    """Other data need only the series that the result reads."""
    if data is None:
        system = fit._data.system
        return fit._data, _predictions(system) if predict else system.innovations
    model = fit.model
    table, whole = Table(data, model._series), model._whole(fit._fixed)
    nodes = _predictions(whole) if predict else whole.innovations
    if lags_in(nodes).keys().isdisjoint(table.absent):
        return Dataset(whole, table, table.absent), nodes
    system = model._whole(fit._fixed, tuple(n for n in table.absent if n in model.endogenous))
    nodes = _predictions(system) if predict else system.innovations
    read = {*lags_in(nodes), *(s for block in system.unobserved.implicit for s in block.sources)}
    return Dataset(system, table, [name for name in table.absent if name not in read]), nodes


def _usable(data: Dataset, node: Node) -> Span:
    """From the first period that its lags allow to the end of the data."""
    first = max((start for start, _ in data.limits(lags_in([node])).values()), default=0)
    first = min(first, data.periods.count - 1)
    return first, data.periods.count - first


def _starts(fit: "Results", data: Dataset, spans: list[Span], asked: bool) -> list[int]:
    """A moving average starts where the fit's did if the data have that period, and if a sample
    that was `asked` for starts no sooner."""
    own, system, starts = fit._data.periods, data.system, []
    for i, (first, _) in enumerate(spans):
        start = first
        if system.spec.equations[i].moving_average:
            earliest = _usable(data, system.innovations[i])[0]
            moved = fit._estimate.spans[i][0] + own.first - data.periods.first
            same = own.frequency == data.periods.frequency
            start = moved if same and earliest <= moved < data.periods.count else earliest
            start = min(start, first) if asked else start
        starts.append(start)
    return starts
