"""Places a model's calendar terms in the periods of some data."""

from fiml._core.recursion import Calendar as Kind
from fiml._data.periods import Periods
from fiml._errors import DataError
from fiml._symbolic.graph import Calendar
from fiml._types import Input


def tape_input(term: Calendar, periods: Periods) -> Input:
    """How a tape makes the term. A bare year means its first part, or its last at an end."""
    if term.kind == "pulse":
        return Kind.PULSE, periods.row(term.period)
    if term.kind == "between":
        start, end = term.period.split(", ")
        first, last = periods.row(start, "first"), periods.row(end, "last")
        if last < first:
            raise DataError(f"{term} ends before it starts.")
        return Kind.BETWEEN, first, last - first + 1
    if term.kind == "season":
        return _season(term, periods)
    return Kind.TREND if term.kind == "trend" else Kind.STEP, periods.row(term.period, "first")


def _season(term: Calendar, periods: Periods) -> Input:
    if periods.frequency == 1:
        raise DataError(
            f"{term} needs quarterly or monthly data, and the periods of these are years or plain"
            " numbers."
        )
    number = int(term.period)
    if number > periods.frequency:
        raise DataError(f"These data are quarterly, so there is no {term}.")
    return Kind.SEASON, (number - 1 - periods.first) % periods.frequency, periods.frequency
