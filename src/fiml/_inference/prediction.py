"""Fitted values and innovations, on a fit's own data or on others."""

from collections.abc import Callable

import numpy as np
import pandas as pd

from fiml._errors import DataError, FimlError
from fiml._estimate import expecting, undefined
from fiml._estimate.record import Fit
from fiml._inference import tables
from fiml._language.specification import Equation
from fiml._symbolic import operations as ops
from fiml._symbolic.graph import PARAMETER, TIME, Graph, Node, lags_in
from fiml._system import observations, windows
from fiml._system.dataset import Dataset
from fiml._system.span import Span, union
from fiml._system.system import System
from fiml._types import Data, Floats, Sample

# It gives an expression for each equation.
_Expressions = Callable[[System], list[Node]]


def dependent_side(equation: Equation) -> Node:
    """Return the left side, unless only the right is data, as in f(K, L) = Q."""
    if _is_data(equation.right) and not _is_data(equation.left):
        return equation.right
    return equation.left


def _is_data(node: Node) -> bool:
    return node.flags & (TIME | PARAMETER) == TIME


def actual(fit: Fit) -> pd.DataFrame:
    """Return what the fitted values are compared with."""
    system = fit.system
    sides = system.observe([dependent_side(equation) for equation in system.spec.equations])
    values = fit.data.evaluate(sides, fit.estimate.theta, fit.span)
    resid = tables.innovations(fit)
    return pd.DataFrame(values.T, resid.index, resid.columns).where(resid.notna())


def predict(fit: Fit, data: "Data | None" = None, sample: Sample | None = None) -> pd.DataFrame:
    # A moving average would seem to need the current period too, so it is not checked beforehand.
    return _evaluate(fit, data, sample, _predictions, checked=_without_moving_averages)


def residuals(fit: Fit, data: "Data | None", sample: Sample | None) -> pd.DataFrame:
    return _evaluate(fit, data, sample, _innovations, checked=_innovations)


def _innovations(system: System) -> list[Node]:
    return system.residuals.innovations


def _without_moving_averages(system: System) -> list[Node]:
    return _predictions(system, moving_averages=False)


def _predictions(system: System, moving_averages: bool = True) -> list[Node]:
    """Write each dependent side without the current innovation, and so without its own value."""
    g = Graph(system.graph)
    equations = system.spec.equations
    error_of = dict(zip((one.name for one in equations), system.residuals.errors, strict=True))
    found = []
    for equation, e in zip(equations, system.residuals.innovations, strict=True):
        carried = [
            (term.coefficient, g.lag(error_of[term.equation], term.lag))
            for term in equation.autoregression
        ]
        if moving_averages and e.op is ops.FILTER:
            carried += [(a, g.delay(e, k)) for k, a in enumerate(equation.moving_average, 1)]
        on_left = dependent_side(equation) is equation.left
        sign = 1.0 if on_left else -1.0
        [other_side] = system.observe([equation.right if on_left else equation.left])
        terms = [(1.0, other_side)]
        for written, past in carried:
            [coefficient] = system.parameters.restrict([written])
            terms.append((sign, g.multiply(coefficient, past)))
        found.append(g.sum(terms))
    return found


def _evaluate(
    fit: Fit,
    data: "Data | None",
    sample: Sample | None,
    wanted: _Expressions,
    checked: _Expressions,
) -> pd.DataFrame:
    """Every period of a sample that is asked for must have the data that `checked` reads, and a
    value. Without a sample, the periods that have none are NaN, or are dropped from the ends.
    So they are too after a fit that passed over missing values."""
    anew = fit.system.expects and (data is not None or sample is not None)
    if anew:
        table = fit.data.table if data is None else fit.model.table(data)
        dataset = expecting.provisional(fit.model.bind(table, fit.fixed))
    else:
        dataset = fit.data if data is None else _bind(fit, data, wanted)
    nodes = wanted(dataset.system)
    theta = fit.estimate.theta
    strict = sample is not None and not fit.starts.across_gaps
    if sample is not None:
        asked = windows.read_sample(
            dataset, sample, lambda: windows.longest(dataset, lags_in(checked(dataset.system)))
        )
        windows.require_within(dataset, asked)
        for node in checked(dataset.system) if strict else ():
            windows.require(dataset, lags_in([node]), asked)
        spans = [asked] * len(nodes)
    elif data is None:
        spans = fit.estimate.spans
    else:
        spans = [_usable(dataset, node) for node in nodes]

    starts = [span.first for span in spans]
    for i, equation in enumerate(dataset.system.spec.equations):
        if equation.moving_average:
            lags = dataset.system.reads.equations[i]
            start = windows.moving_average_start(dataset, i, lags, fit.starts)
            starts[i] = start if sample is None else min(start, starts[i])
    dataset = dataset.starting(starts)
    whole = union(spans)
    if fit.starts.across_gaps:
        running = [Span.between(start, whole.stop) for start in starts]
        dataset = dataset.with_gaps(observations.gaps_in(dataset, running))
    if anew:
        dataset = expecting.where_possible(dataset, whole, fit.estimate)
    values = dataset.evaluate(nodes, theta, whole)
    if wanted is _innovations:
        for i, rows in dataset.gaps.items():
            values[i, rows[rows >= whole.first] - whole.first] = np.nan
    if strict and not np.isfinite(values).all():
        raise _explain(dataset, theta, whole, nodes)

    for row, span, start in zip(values, spans, starts, strict=True):
        row[: max(span.first, start) - whole.first] = np.nan
        row[span.stop - whole.first :] = np.nan
    present = np.flatnonzero(~np.isnan(values).all(axis=0))
    if not len(present):
        raise DataError("No period of these data has all the values that an equation needs.")
    frame = pd.DataFrame(values.T, dataset.periods.index(*whole), list(fit.model.equations))
    return frame.iloc[present[0] : present[-1] + 1]


def _bind(fit: Fit, data: Data, wanted: _Expressions) -> Dataset:
    """Other data need only the series that the result reads."""
    model = fit.model
    table = model.table(data)
    system = model.system_for(fit.fixed)
    if lags_in(wanted(system)).keys().isdisjoint(table.absent):
        return Dataset(system, table, table.absent)
    lacking = tuple(name for name in table.absent if name in model.spec.endogenous)
    system = model.system_for(fit.fixed, lacking)
    read = set(lags_in(wanted(system)))
    for block in system.unobserved.implicit:
        read.update(block.sources)
    return Dataset(system, table, [name for name in table.absent if name not in read])


def _usable(data: Dataset, node: Node) -> Span:
    """Return the rows from the first that an expression's lags allow to the end of the data."""
    count = data.periods.count
    return Span.between(min(windows.earliest(data, lags_in([node])), count - 1), count)


def _explain(data: Dataset, theta: Floats, span: Span, nodes: list[Node]) -> FimlError:
    """Say why a value is not finite. A moving average may lack data before the last period."""
    suspects = []
    for i, equation in enumerate(data.system.spec.equations):
        suspects.append(undefined.Suspect(equation.label, nodes[i]))
        before = Span.between(data.moving_average_starts[i], span.stop - 1)
        if equation.moving_average and before.length > 0:
            windows.require(data, data.system.reads.equations[i], before)
    return undefined.explain(data, theta, span, suspects) or DataError("A value is missing.")
