"""The ways in which people write a period.

A label may have several readings: `1960.1` is a quarter or a month, and `01/04/1960` is January
or April. A column of labels, or the frequency of the data, settles which is meant.
"""

import datetime
import functools
import math
import numbers
import re

import numpy as np
import pandas as pd

# Notation: (frequency, ordinal). The ordinal is year * frequency + (quarter or month) - 1.
# A notation that starts with "date" gives the month of a day, whatever the data's frequency.
Readings = dict[str, tuple[int, int]]

_MONTHS = "jan feb mar apr may jun jul aug sep oct nov dec".split()  # noqa: SIM905
_ROMAN = {"i": 1, "ii": 2, "iii": 3, "iv": 4}
_GAP = r" ?[:./_,-]? ?"
_QUARTER = r"(?:[qtk]|qtr\.?|quarter) ?"
_TIME = r"(?:[ t]\d\d?:\d\d.*)?"


def readings(label: object) -> Readings:
    """Every way to take the label as a period, the likeliest first."""
    if type(label) is str:
        return _read(" ".join(label.split()).lower())
    if isinstance(label, np.datetime64):
        label = pd.Timestamp(label)
    if label is pd.NaT or isinstance(label, bool):
        return {}
    if isinstance(label, datetime.date):
        return {"date": (12, 12 * label.year + label.month - 1)}
    if isinstance(label, numbers.Real) and not isinstance(label, numbers.Integral):
        label = f"{float(label):.4f}".rstrip("0").rstrip(".") if math.isfinite(label) else ""
    return _read(" ".join(str(label).split()).lower())


def is_period(text: str) -> bool:
    return bool(readings(text))


def lacks_century(text: str) -> bool:
    """Whether it is a date such as 1/4/60 or Jan-60."""
    return bool(re.fullmatch(r"\d\d?[-/.]\d\d?[-/.]\d\d|(\d\d?[- ])?[A-Za-z]{3}[- ]\d\d", text))


def _parts(notation: str, year: str, part: int, frequency: int) -> Readings:
    if not 1 <= part <= frequency:
        return {}
    return {notation: (frequency, int(year) * frequency + part - 1)}


def _fractions(value: float) -> Readings:
    """1960.25 is the second quarter."""
    return {
        f"fraction {frequency}": (frequency, round(value * frequency))
        for frequency in (4, 12)
        if abs(value * frequency - round(value * frequency)) < 0.07
    }


@functools.lru_cache(maxsize=4096)
def _read(text: str) -> Readings:
    def match(pattern: str, text: str = text) -> tuple[str, ...]:
        found = re.fullmatch(pattern, text, re.ASCII)
        return found.groups() if found else ()

    if m := match(r"([-+]?\d{1,15})(?:[.,]0*)?"):
        found = {"integer": (1, int(m[0]))}
        if match(r"(\d{4})([.,]0*)?"):
            found |= _fractions(int(m[0]))
        digits = m[0]
        if m := match(r"([12]\d{3})(\d\d)(\d\d)?", digits):
            found |= _parts("date" if m[2] else "packed 12", m[0], int(m[1]), 12)
        if m := match(r"([12]\d{3})(0?\d)", digits):
            found |= _parts("packed 4", m[0], int(m[1]), 4)
        return found
    if m := match(r"([12])[,. '](\d{3})"):  # A year with a thousands separator.
        return {"integer": (1, int(m[0] + m[1]))}
    if m := (
        match(rf"(\d{{1,4}}){_GAP}{_QUARTER}(0?\d)")
        or match(rf"{_QUARTER}(\d){_GAP}(\d{{4}})")[::-1]
        or match(rf"(\d) ?q{_GAP}(\d{{4}})")[::-1]
    ):
        return _parts("quarter", m[0], int(m[1]), 4)
    if m := match(r"(\d{4})[ :.-]?(i{1,3}|iv)"):
        return _parts("quarter", m[0], _ROMAN[m[1]], 4)
    if m := match(rf"(\d{{1,4}}){_GAP}m ?(\d\d?)"):
        return _parts("month", m[0], int(m[1]), 12)
    if m := match(r"(\d{4})([:./,-])(\d{1,9})") or match(r"(\d\d?)([./-])(\d{4})")[::-1]:
        year, mark, part = m
        found = _parts("part 4", year, int(part), 4) | _parts("part 12", year, int(part), 12)
        if mark in ".," and text.startswith(year):
            # As a number, October is 1960.1 and January 1960.01.
            found |= _parts("hundredths", year, int(part.ljust(2, "0")), 12)
            found |= _fractions(float(f"{year}.{part}"))
        return found
    if m := match(r"(\d{4})[-/.](\d\d?)[-/.]\d\d?" + _TIME):
        return _parts("date", m[0], int(m[1]), 12)
    if m := match(r"(\d\d?)[-/.](\d\d?)[-/.](\d{4})" + _TIME):
        return _parts("date d/m", m[2], int(m[1]), 12) | _parts("date m/d", m[2], int(m[0]), 12)
    m = (
        match(r"(\d{4})[ -]?([a-z]{3})[a-z]*\.?")
        or match(r"(?:\d\d?[ -]?)?([a-z]{3})[a-z]*\.?[ -]?(?:\d\d?, ?)?(\d{4})")[::-1]
    )
    return _parts("date", m[0], _MONTHS.index(m[1]) + 1, 12) if m and m[1] in _MONTHS else {}
