"""Reads what a user adds to the right sides of the equations."""

import functools
import numbers
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from fiml._data.periods import Periods
from fiml._errors import FimlError, suggestion
from fiml._system.span import Span
from fiml._system.system import System
from fiml._types import Floats


def read_add_factors(system: System, periods: Periods, span: Span, given: Any) -> Floats:
    """The add factors [relations, periods], from a frame or a mapping by equation or variable."""
    explains = system.jacobian.explains
    result = np.zeros((len(explains), span.length))
    if given is None:
        return result
    if not hasattr(given, "items") or isinstance(given, pd.Series):
        raise FimlError("add_factors is a DataFrame, or maps equations to numbers or to series.")
    relation_of = {name: i for i, name in enumerate(explains)}
    relation_of |= {equation.name: i for i, equation in enumerate(system.spec.equations)}
    row_of = functools.cache(periods.row)
    for name, values in given.items():
        if name not in relation_of:
            raise FimlError(
                f"add_factors: there is no equation or endogenous variable {name}."
                + suggestion(name, relation_of)
            )
        try:
            path = _path(name, values, span, row_of)
        except FimlError:
            raise
        except (TypeError, ValueError):
            path = np.array([np.nan])
        if not np.isfinite(path).all():
            raise FimlError(f"add_factors: those of {name} must be finite numbers.")
        result[relation_of[name]] += path
    return result


def _path(name: str, values: Any, span: Span, row_of: Callable[[Any], int]) -> Floats:
    """One relation's add factors over the span, from a series, a number or a sequence."""
    path = np.zeros(span.length)
    if hasattr(values, "items"):
        for period, value in values.items():
            row = row_of(period)
            if span.first <= row < span.stop and not np.isnan(value):
                path[row - span.first] += value
    elif isinstance(values, numbers.Real) or len(values) == span.length:
        path += np.asarray(values, dtype=float)
    else:
        raise FimlError(f"add_factors: {name} has {len(values)} values for {span.length} periods.")
    return path
