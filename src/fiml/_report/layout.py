"""What a table says, apart from the format in which it is written."""

import re
from dataclasses import dataclass, field
from typing import NamedTuple, TypeAlias

import numpy as np

# A row for a spreadsheet.
Record: TypeAlias = list[str | float]

_FIGURE = re.compile(r"([(<]?-?[0-9]+)((?:\.[0-9]+)?(?:e[-+][0-9]+)?\)?\**)")


class Section(NamedTuple):
    heading: str
    rows: list[list[str]]
    footing: str = ""


@dataclass
class Layout:
    """The first `left` columns hold words, and the others figures. `records` are the same table
    for a spreadsheet, with the numbers unrounded."""

    title: str
    headings: list[str]
    left: int
    sections: list[Section]
    records: list[Record]
    facts: dict[str, str] = field(default_factory=dict)
    status: str = ""
    notes: list[str] = field(default_factory=list)

    @classmethod
    def of_lines(cls, text: str) -> "Layout":
        """Make a table of one column, with the first line of the text as its title."""
        lines = text.splitlines() or [""]
        rows = [[line] for line in lines[1:]]
        return cls(lines[0], [""], 1, [Section("", rows)], [[line] for line in lines])

    @property
    def rows(self) -> list[list[str]]:
        return [row for section in self.sections for row in section.rows]

    def closing(self) -> list[str]:
        """Return what goes beneath the figures, in a table that is typeset."""
        facts = " ".join(f"{name}: {value}." for name, value in self.facts.items())
        return [text for text in (f"{facts} {self.status}".strip(), *self.notes) if text]

    def decimals(self) -> list[int]:
        """Return, for each column, the most characters that a figure has from its point onwards."""
        most = [0] * len(self.headings)
        for row in self.rows:
            for k in range(self.left, len(row)):
                if parts := at_point(row[k]):
                    most[k] = max(most[k], len(parts.rest))
        return most


class FigureParts(NamedTuple):
    """A figure, cut where its decimal point is or would be."""

    whole: str
    rest: str


def at_point(cell: str) -> FigureParts | None:
    """Cut a figure at its point. A cell of words gives None."""
    found = _FIGURE.fullmatch(cell)
    return FigureParts(*found.groups()) if found else None


def figure(value: float, digits: int = 6) -> str:
    """Write so many significant digits, with an exponent only where it saves room."""
    if np.isnan(value):
        return "n/a"
    if value == 0:
        return "0"
    if 10.0**digits - 0.5 <= abs(value) < 10.0 ** (digits + 4):
        return f"{value:.0f}"
    return f"{value:#.{digits}g}".replace(".e", "e").rstrip(".")


def aligned(rows: list[list[str]], left: int) -> list[str]:
    """Write rows as lines, with the first `left` columns flush left and the others flush right."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    lines = []
    for row in rows:
        cells = [
            cell.ljust(widths[k]) if k < left else cell.rjust(widths[k])
            for k, cell in enumerate(row)
        ]
        lines.append("  ".join(cells).rstrip())
    return lines
