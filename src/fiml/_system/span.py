"""A run of consecutive rows of the data."""

from collections.abc import Iterable
from typing import NamedTuple


class Span(NamedTuple):
    """The first row, and the number of rows."""

    first: int
    length: int

    @classmethod
    def between(cls, first: int, stop: int) -> "Span":
        """The rows from `first` up to `stop`, which is left out."""
        return cls(first, stop - first)

    @property
    def stop(self) -> int:
        """The row after the last."""
        return self.first + self.length

    @property
    def rows(self) -> slice:
        return slice(self.first, self.first + self.length)

    def intersection(self, other: "Span") -> "Span":
        """The rows that both have. Its length is not positive if there are none."""
        return Span.between(max(self.first, other.first), min(self.stop, other.stop))

    def within(self, outer: "Span") -> "Span":
        """The same rows, counted from the start of a span that holds them."""
        return Span(self.first - outer.first, self.length)


def union(spans: Iterable[Span]) -> Span:
    """The shortest span that holds them all."""
    distinct = set(spans)
    if len(distinct) == 1:
        return distinct.pop()
    return Span.between(min(span.first for span in distinct), max(span.stop for span in distinct))
