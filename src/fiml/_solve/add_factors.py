"""Reads what a user adds to the right sides of the equations and identities."""

import functools
import numbers
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from fiml._data.periods import Periods
from fiml._data.rows import Rows
from fiml._errors import DataError, FimlError, listing, warn
from fiml._solve.relation_names import RelationNames
from fiml._system.span import Span
from fiml._system.system import System
from fiml._types import Floats, Mask


class _Path(NamedTuple):
    """The amounts for one name over the span.

    `outside` are the rows beyond the span that have an amount other than zero, and `whole` says
    whether every period of the span was named.
    """

    amounts: Floats
    outside: list[int]
    whole: bool


def read_amounts(keyword: str, given: Any, periods: Periods, span: Span) -> dict[str, Floats]:
    """A path over the span for each name in a frame or a mapping. It warns of what is left out."""
    if given is None:
        return {}
    if not hasattr(given, "items") or isinstance(given, pd.Series):
        raise FimlError(f"{keyword} is a DataFrame, or maps equations to numbers or to series.")
    row_of = functools.cache(periods.row)
    paths: dict[str, _Path] = {}
    for name, values in given.items():
        if name in paths:
            raise FimlError(f"{keyword}: there are two columns called {name}.")
        try:
            paths[name] = _path(name, values, span, row_of, periods)
        except FimlError as error:
            raise type(error)(f"{keyword}: {error}") from None
        except (TypeError, ValueError):
            paths[name] = _Path(np.array([np.nan]), [], whole=False)
        if not np.isfinite(paths[name].amounts).all():
            raise FimlError(f"{keyword}: those of {name} must be finite numbers.")
    _warn_of_outside(keyword, paths, periods, span, together=isinstance(given, pd.DataFrame))
    return {name: path.amounts for name, path in paths.items()}


def by_relation(
    keyword: str,
    amounts: dict[str, Floats],
    system: System,
    names: RelationNames,
    set_aside: dict[int, Mask],
    span: Span,
) -> Floats:
    """Add up some paths by their relations, as [relations, periods]."""
    relations = system.spec.relations
    result = np.zeros((len(relations), span.length))
    named = set()
    for name, path in amounts.items():
        relation = names.relation(name, keyword)
        result[relation] += path
        named.add(relation)
    # A full set, such as a fit's residuals, plainly serves whatever is exogenized.
    full = len(named) > 1 and named.issuperset(range(len(system.spec.equations or relations)))
    idle = [
        relations[i].label
        for i, aside in set_aside.items()
        if result[i].any() and not result[i, ~aside].any()
    ]
    if idle and not full:
        warn(f"{keyword}: those of {listing(idle)} have no effect, because of exogenize.")
    return result


def _path(
    name: str, values: Any, span: Span, row_of: Callable[[Any], int], periods: Periods
) -> _Path:
    """Read a series, a number or a sequence."""
    amounts = np.zeros(span.length)
    if not hasattr(values, "items"):
        if not isinstance(values, numbers.Real) and len(values) != span.length:
            raise FimlError(f"{name} has {len(values)} values for {span.length} periods.")
        amounts += np.asarray(values, dtype=float)
        return _Path(amounts, [], whole=True)
    named = set()
    outside = []
    # Labels that repeat cannot be looked up, but a series that has them all is in their order.
    in_order = isinstance(periods, Rows) and periods.index(*span).equals(
        getattr(values, "index", None)
    )
    for k, (label, value) in enumerate(values.items()):
        try:
            row = span.first + k if in_order else row_of(label)
        except DataError as error:
            raise DataError(f"for {name}, {error}") from None
        if span.first <= row < span.stop:
            if row in named:
                warn(f"{name} has several amounts in {periods.label(row)}, which were added up.")
            named.add(row)
            if not np.isnan(value):
                amounts[row - span.first] += value
        elif not pd.isna(value) and value != 0:
            outside.append(row)
    return _Path(amounts, outside, whole=len(named) == span.length)


def _warn_of_outside(
    keyword: str, paths: dict[str, _Path], periods: Periods, span: Span, together: bool
) -> None:
    """A long history, such as a fit's residuals, may plainly be used for a part of its periods."""
    any_used = together and any(path.amounts.any() for path in paths.values())
    lost = {
        name: path.outside
        for name, path in paths.items()
        if path.outside and not (path.whole and (any_used or path.amounts.any()))
    }
    if not lost:
        return
    rows = sorted({row for outside in lost.values() for row in outside})
    message = (
        f"{keyword}: those of {listing(lost, 6)} in {listing(map(periods.label, rows), 4)} lie"
        f" outside the sample, {periods.span(*span)}, and have no effect."
    )
    if rows[0] + periods.first == 0:
        message += (
            " A Series is read by its labels: give it the periods as its index, or use a list."
        )
    warn(message)
