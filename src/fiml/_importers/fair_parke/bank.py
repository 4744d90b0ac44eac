"""The calendar of a job, the sample in effect, and the values of its variables."""

import re
from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from fiml._data.periods import Periods
from fiml._errors import suggestion
from fiml._importers.fair_parke.formulas import Coefficient, Formula
from fiml._importers.fair_parke.source import Command
from fiml._types import Floats

MAX_PERIODS = 100_000

# By frequency: the first and the last period where SPACE names none.
_DEFAULT_FIRST = {1: "1952", 4: "1952.1", 12: "1952.01"}
_DEFAULT_LAST = {1: "2010", 4: "2010.4", 12: "2010.12"}


def _ordinal(word: str, frequency: int, command: Command) -> int:
    if match := re.fullmatch(r"(?P<year>[0-9]{1,6})(?:\.(?P<part>[0-9]{0,2}))?", word):
        year = int(match["year"])
        part = int(match["part"] or 0)
        if frequency == 1 and part == 0:
            return year
        if frequency > 1 and 1 <= part <= frequency:
            return year * frequency + part - 1
    raise command.error(
        f"'{word}' is not a period such as {_DEFAULT_FIRST[frequency]}. The data are quarterly"
        " unless SPACE says YEAR or MONTH."
    )


class Bank:
    """An array, once stored, never changes, so it serves as a record of that moment."""

    def __init__(self, space: Command) -> None:
        options = space.options
        if "YEAR" in options:
            frequency = 1
        elif "MONTH" in options:
            frequency = 12
        else:
            frequency = 4
        first = _ordinal(options.get("FIRSTPER", _DEFAULT_FIRST[frequency]), frequency, space)
        last = _ordinal(options.get("LASTPER", _DEFAULT_LAST[frequency]), frequency, space)
        if not 0 <= last - first < MAX_PERIODS:
            raise space.error(f"FIRSTPER to LASTPER must be from 1 to {MAX_PERIODS:,} periods.")
        self.periods = Periods(frequency, first, last - first + 1)
        self.everything = self.sample = range(self.periods.count)
        self.series: dict[str, Floats] = {}
        self.loaded: set[str] = set()

    def row(self, word: str, command: Command) -> int:
        row = _ordinal(word, self.periods.frequency, command) - self.periods.first
        if row not in self.everything:
            raise command.error(
                f"{word} is outside the job's periods, {self.span(self.everything)}, which FIRSTPER"
                " and LASTPER set in SPACE."
            )
        return row

    def span(self, rows: range) -> str:
        return self.periods.span(rows.start, len(rows))

    def set_sample(self, command: Command) -> None:
        words = command.rest.replace(",", " ").split()
        if len(words) != 2:
            raise command.error("Expected two periods and a semicolon.")
        first, last = (self.row(word, command) for word in words)
        if last < first:
            raise command.error("The sample ends before it starts.")
        self.sample = range(first, last + 1)

    def values(self, name: str) -> Floats:
        """Return a copy, which is all missing for a new name."""
        known = self.series.get(name)
        return np.full(self.periods.count, np.nan) if known is None else known.copy()

    def existing(self, name: str, command: Command) -> Floats:
        if name not in self.series:
            raise command.error(f"There is no variable {name}." + suggestion(name, self.series))
        return self.values(name)

    def store(self, name: str, values: ArrayLike) -> None:
        """Set a variable over the sample in effect."""
        result = self.values(name)
        result[self.sample.start : self.sample.stop] = values
        result[np.isinf(result)] = np.nan
        self.series[name] = result

    def compute(
        self, name: str, formula: Formula, coefficient: Callable[[Coefficient], float], rows: range
    ) -> None:
        """Set a variable over some rows, one by one if it depends on its own past."""
        values = self.series[name] = self.values(name)
        recursive = any(term.name == name and term.lag > 0 for term in formula.terms)
        parts = [range(row, row + 1) for row in rows] if recursive else [rows]
        for part in parts:
            values[part.start : part.stop] = formula.evaluate(self.series, coefficient, part)
