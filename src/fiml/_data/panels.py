"""Recognizes a panel: the periods of one unit, such as a firm, and then those of the next."""

import functools
from collections.abc import Collection
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from fiml._types import Mask

# Headings of columns that name units, without any ending such as "_id".
_UNITS = frozenset(
    """firm company country state region county city province district industry sector bank plant
    household family person individual subject unit entity school farm panel id iso nr gvkey permno
    ticker""".split()  # noqa: SIM905
)
_ENDINGS = ("id", "code", "name", "no")
# A single series may count its seasons, days or hours, over and over.
_SEASONS = frozenset("q qtr quarter m month season day weekday dow week hour".split())  # noqa: SIM905
_CYCLES = (4, 5, 7, 12, 24, 52)
_FEWEST = 3


def evidence(frame: pd.DataFrame, series: Collection[str], numbers: NDArray[Any] | None) -> str:
    """A clause that says why the rows look like a panel, or nothing if they do not.

    The model's `series` are not taken to name units. `numbers` is the frame as an array, or None.
    """
    if len(frame) < 2 * _FEWEST:
        return ""
    headings = [str(heading) for heading in frame.columns.tolist()]

    def column(k: int) -> NDArray[Any]:
        return frame.iloc[:, k].to_numpy() if numbers is None else numbers[:, k]

    own = set(series)
    others = [k for k, heading in enumerate(headings) if heading not in own]
    if not others:
        return ""
    for k in others:
        if _names_units(headings[k]) and _is_stacked(column(k)):
            return f"each value of {headings[k]} has several rows"
    for k in _rising(frame, numbers):
        if (restarts := _restarts(column(k))) is None:
            continue
        if 1500 <= column(k)[0] < 2500:
            return f"the years in {headings[k]} start again"
        length = int(restarts.argmax()) + 1
        seasonal = headings[k].casefold() in _SEASONS or length in _CYCLES
        for j in others:
            units = column(j)
            named = units.dtype.kind not in "iufbM" and headings[k].casefold() not in _SEASONS
            if (named or not seasonal) and np.array_equal(_changes(units), restarts):
                return f"{headings[k]} starts again with each {headings[j]}"
    return ""


def _rising(frame: pd.DataFrame, numbers: NDArray[Any] | None) -> list[int]:
    """The columns that start with whole numbers, in equal steps upwards."""
    head = frame.iloc[:_FEWEST].to_numpy(object) if numbers is None else numbers[:_FEWEST]
    return [
        k
        for k, (a, b, c) in enumerate(head.T.tolist())
        if (numbers is not None or {type(a), type(b), type(c)} <= {int, float})
        and 0 < b - a == c - b
        and a % 1 == 0
    ]


@functools.lru_cache(maxsize=1024)
def _names_units(heading: str) -> bool:
    word = heading.strip().casefold()
    return word in _UNITS or (
        word.endswith(_ENDINGS)
        and any(word.removesuffix(ending).rstrip("_ .") in _UNITS for ending in _ENDINGS)
    )


def _changes(values: NDArray[Any]) -> Mask:
    codes, _ = pd.factorize(values)
    return np.asarray(codes[1:] != codes[:-1])


def _is_stacked(units: NDArray[Any]) -> bool:
    """Whether each of several units has its rows together, or the units take turns."""
    codes, distinct = pd.factorize(units)
    if not 2 <= len(distinct) <= len(units) // 2:
        return False
    together = np.count_nonzero(np.diff(codes)) == len(distinct) - 1
    return together or np.array_equal(codes[len(distinct) :], codes[: -len(distinct)])


def _restarts(values: NDArray[Any]) -> Mask | None:
    """Where a column that counts periods falls back, or None if it is no such column."""
    if values.dtype.kind not in "iuf":
        return None
    first, second, last = float(values[0]), float(values[1]), float(values[-1])
    if last == first + (len(values) - 1) * (second - first):  # It is a trend.
        return None
    steps = np.diff(values.astype(float))
    restarts = steps < 0
    regular = (steps == steps[0]) | restarts
    if 0 < restarts.sum() <= len(values) // _FEWEST and regular.mean() > 0.9:
        return np.asarray(restarts)
    return None
