"""The part of the C interface that deals in names: bytes in and out, and nothing printed."""

import json
from dataclasses import replace
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import pandas as pd

from fiml._core.optimize import Objective
from fiml._data.labels import readings
from fiml._errors import DataError, FimlError, ModelError, suggestion, whole_number
from fiml._estimate import advice
from fiml._estimate.options import changed, read_options
from fiml._likelihood import Likelihood, own_objective
from fiml._model import Model, compiled_of
from fiml._types import Floats

# The first period, the names, and the doubles of each column.
Columns: TypeAlias = tuple[bytes, list[bytes], list[bytes]]

_BINDING = ("sample", "fixed", "jacobian", "missing", "sigma", "horizon")


class Outcome(NamedTuple):
    names: list[bytes]
    params: Floats
    bse: Floats
    covariance: bytes
    llf: float
    nobs: int
    converged: bool
    message: str
    warnings: bytes


def model(text: bytes) -> Model:
    return Model(_decode(text, "The model", ModelError))


def fit(model: Model, columns: Columns, options: bytes) -> Outcome:
    """As `Model.fit`, but the warnings are returned.

    Catching them instead would change the filters of the whole process, and so of other threads.
    """
    keywords = _keywords(options)
    sample, start, fixed = (keywords.pop(name, None) for name in ("sample", "start", "fixed"))
    seed = whole_number("seed", keywords.pop("seed", 0))
    chosen = replace(changed(read_options(), keywords), seed=seed)
    with np.errstate(all="ignore"):
        record = advice.fit(compiled_of(model), _frame(columns), sample, start, fixed, chosen)
        values, covariance = record.parameters
        return Outcome(
            names=[name.encode() for name in model.parameters],
            params=values,
            bse=np.sqrt(covariance.diagonal()),
            covariance=covariance.tobytes(),
            llf=record.estimate.llf,
            nobs=record.nobs,
            converged=record.estimate.converged,
            message=record.estimate.message,
            warnings="".join(f"{warning}\n" for warning in record.estimate.warnings).encode(),
        )


def likelihood(model: Model, columns: Columns, options: bytes) -> Likelihood:
    keywords = _keywords(options)
    for name in keywords:
        if name not in _BINDING:
            raise FimlError(f"There is no option {name} here." + suggestion(name, _BINDING))
    with np.errstate(all="ignore"):
        return model.likelihood(_frame(columns), **keywords)


def workings(source: object) -> tuple[Objective, list[bytes]]:
    """Minus the log likelihood, with work arrays that nothing else uses, and the names."""
    if not isinstance(source, Likelihood):
        raise FimlError(f"This must be what Model.likelihood returns, not {type(source).__name__}.")
    return own_objective(source), [name.encode() for name in source.names]


def start(source: Likelihood) -> Floats:
    with np.errstate(all="ignore"):
        return source.start


def _decode(text: bytes, what: str, error: type[FimlError]) -> str:
    try:
        return text.decode("utf-8-sig")
    except UnicodeDecodeError as fault:
        raise error(f"{what} is not UTF-8, at byte {fault.start}.") from None


def _keywords(options: bytes) -> dict[str, Any]:
    text = _decode(options, "options", FimlError)
    try:
        keywords = json.loads(text or "{}")
    except (ValueError, RecursionError) as fault:
        raise FimlError(f"options is not JSON: {fault}.") from None
    if not isinstance(keywords, dict) or isinstance(keywords.get("sample"), dict):
        raise FimlError('options must be a JSON object, such as {"sample": [1925, 1941]}.')
    return keywords


def _frame(columns: Columns) -> pd.DataFrame:
    first, names, series = columns
    values = np.array([np.frombuffer(one) for one in series]).T
    return pd.DataFrame(
        values,
        _periods(_decode(first, "first_period", DataError), len(values)),
        [_decode(name, "The name of a column", DataError) for name in names],
    )


def _periods(first: str, count: int) -> "pd.Index[Any]":
    """The index has a name, so that no column is taken for the periods."""
    found = readings(first)
    meanings = {found["integer"]} if "integer" in found else set(found.values())
    if len(meanings) != 1 or any(notation.startswith("date") for notation in found):
        # With its leading zero, 1990-01 is a month, though 1990-1 may be a quarter.
        if "part 12" not in found or len(first) != len("1990-01") or first[4] != "-":
            raise DataError(
                f"first_period must be such as 1920, 1952Q1 or 1990-01, and not '{first}'."
            )
        meanings = {found["part 12"]}
    frequency, start = meanings.pop()
    if frequency == 1:
        return pd.RangeIndex(start, start + count, name="period")
    ordinals = np.arange(start, start + count) - 1970 * frequency
    index: pd.Index[Any] = pd.PeriodIndex.from_ordinals(
        ordinals, freq="Q" if frequency == 4 else "M", name="period"
    )
    return index
