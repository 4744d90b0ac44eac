"""The ways in which people write a period.

A label may have several readings: `1960.1` is a quarter or a month, and `01/04/1960` is January
or April. A column of labels, or the frequency of the data, settles which is meant.
"""

import datetime
import functools
import math
import numbers
import re
from typing import NamedTuple

import numpy as np
import pandas as pd


class Reading(NamedTuple):
    frequency: int
    # It is year * frequency + (quarter or month) - 1.
    ordinal: int


# The keys are notations. One that starts with "date" gives the month of a day, whatever the data's
# frequency.
Readings = dict[str, Reading]

_MONTHS = "jan feb mar apr may jun jul aug sep oct nov dec".split()  # noqa: SIM905
_ROMAN = {"i": 1, "ii": 2, "iii": 3, "iv": 4}
_GAP = r" ?[:./_,-]? ?"
_YEAR = r"(?P<year>\d{4})"
_ANY_YEAR = r"(?P<year>\d{1,4})"
_MONTH_NAME = r"(?P<name>[a-z]{3})[a-z]*\.?"
_QUARTER = r"(?:[qtk]|qtr\.?|quarter) ?"
_TIME = r"(?:[ t]\d\d?:\d\d.*)?"


def readings(label: object) -> Readings:
    """Return every way to take the label as a period, the likeliest first."""
    if type(label) is str:
        return _read(" ".join(label.split()).lower())
    if isinstance(label, np.datetime64):
        label = pd.Timestamp(label)
    if label is pd.NaT or isinstance(label, bool):
        return {}
    if isinstance(label, datetime.date):
        return {"date": Reading(12, 12 * label.year + label.month - 1)}
    if isinstance(label, numbers.Real) and not isinstance(label, numbers.Integral):
        label = f"{float(label):.4f}".rstrip("0").rstrip(".") if math.isfinite(label) else ""
    return _read(" ".join(str(label).split()).lower())


def is_period(text: str) -> bool:
    return bool(readings(text))


def lacks_century(text: str) -> bool:
    """Tell whether it is a date such as 1/4/60 or Jan-60."""
    return bool(re.fullmatch(r"\d\d?[-/.]\d\d?[-/.]\d\d|(\d\d?[- ])?[A-Za-z]{3}[- ]\d\d", text))


def _parts(notation: str, year: str, part: str | int, frequency: int) -> Readings:
    if not 1 <= int(part) <= frequency:
        return {}
    return {notation: Reading(frequency, int(year) * frequency + int(part) - 1)}


def _fractions(value: float) -> Readings:
    """1960.25 is the second quarter."""
    return {
        f"fraction {frequency}": Reading(frequency, round(value * frequency))
        for frequency in (4, 12)
        if abs(value * frequency - round(value * frequency)) < 0.07
    }


def _match(pattern: str, text: str) -> re.Match[str] | None:
    return re.fullmatch(pattern, text, re.ASCII)


def _whole_number(digits: str) -> Readings:
    found = {"integer": Reading(1, int(digits))}
    if _match(_YEAR, digits):
        found |= _fractions(int(digits))
    if m := _match(r"(?P<year>[12]\d{3})(?P<month>\d\d)(?P<day>\d\d)?", digits):
        found |= _parts("date" if m["day"] else "packed 12", m["year"], m["month"], 12)
    if m := _match(r"(?P<year>[12]\d{3})(?P<quarter>0?\d)", digits):
        found |= _parts("packed 4", m["year"], m["quarter"], 4)
    return found


@functools.lru_cache(maxsize=4096)
def _read(text: str) -> Readings:
    if m := _match(r"(?P<digits>[-+]?\d{1,15})(?:[.,]0*)?", text):
        return _whole_number(m["digits"])
    if m := _match(r"([12])[,. '](\d{3})", text):  # This is a year with a thousands separator.
        return {"integer": Reading(1, int("".join(m.groups())))}
    if m := (
        _match(rf"{_ANY_YEAR}{_GAP}{_QUARTER}(?P<quarter>0?\d)", text)
        or _match(rf"{_QUARTER}(?P<quarter>\d){_GAP}{_YEAR}", text)
        or _match(rf"(?P<quarter>\d) ?q{_GAP}{_YEAR}", text)
    ):
        return _parts("quarter", m["year"], m["quarter"], 4)
    if m := _match(_YEAR + r"[ :.-]?(?P<quarter>i{1,3}|iv)", text):
        return _parts("quarter", m["year"], _ROMAN[m["quarter"]], 4)
    if m := _match(rf"{_ANY_YEAR}{_GAP}m ?(?P<month>\d\d?)", text):
        return _parts("month", m["year"], m["month"], 12)
    if m := _match(rf"fy ?{_YEAR}(?:[-/]\d\d(?:\d\d)?)?", text):
        return {"fiscal": Reading(1, int(m["year"]))}
    m = _match(_YEAR + r"(?P<mark>[:./,-])(?P<part>\d{1,9})", text)
    if m := m or _match(r"(?P<part>\d\d?)(?P<mark>[./-])" + _YEAR, text):
        year, mark, part = m.group("year", "mark", "part")
        found = _parts("part 4", year, part, 4) | _parts("part 12", year, part, 12)
        # A fiscal year such as 2001-02 goes by the year in which it starts.
        if mark in "-/" and part in (str(int(year) + 1), str(int(year) + 1)[2:]):
            found["fiscal"] = Reading(1, int(year))
        if mark in ".," and text.startswith(year):
            # As a number, October is 1960.1 and January 1960.01.
            found |= _parts("hundredths", year, part.ljust(2, "0"), 12)
            found |= _fractions(float(f"{year}.{part}"))
        return found
    if m := _match(rf"{_YEAR}[-/.](?P<month>\d\d?)[-/.]\d\d?{_TIME}", text):
        return _parts("date", m["year"], m["month"], 12)
    if m := _match(rf"(\d\d?)[-/.](\d\d?)[-/.]{_YEAR}{_TIME}", text):
        first, second, year = m.groups()
        return _parts("date d/m", year, second, 12) | _parts("date m/d", year, first, 12)
    m = _match(rf"{_YEAR}[ -]?{_MONTH_NAME}", text)
    m = m or _match(rf"(?:\d\d?[ -]?)?{_MONTH_NAME}[ -]?(?:\d\d?, ?)?{_YEAR}", text)
    if m and m["name"] in _MONTHS:
        return _parts("date", m["year"], _MONTHS.index(m["name"]) + 1, 12)
    return {}
