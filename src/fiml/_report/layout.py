"""What a table says, apart from the format in which it is written."""

import re
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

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
    records: list[list[str | float]]
    facts: list[tuple[str, str]] = field(default_factory=list)
    status: str = ""
    notes: list[str] = field(default_factory=list)

    @property
    def rows(self) -> list[list[str]]:
        return [row for section in self.sections for row in section.rows]

    def decimals(self) -> list[int]:
        """For each column, the most characters that a figure has from its point onwards."""
        return [
            max((len(parts[1]) for row in self.rows if (parts := at_point(row[k]))), default=0)
            if k >= self.left
            else 0
            for k in range(len(self.headings))
        ]

    @classmethod
    def of_text(cls, text: str) -> "Layout":
        """From lines whose columns are two or more spaces apart. The first is the title."""
        title, *lines = [line for line in text.splitlines() if line.strip("=- ")] or [""]
        rows = [re.split(r" {2,}", line.rstrip()) for line in lines]
        width = max(map(len, rows), default=1)
        sections = [
            Section(" ".join(row).strip(), [])
            if len(row) == 1 or (len(row) == 2 and not row[0])
            else Section("", [row + [""] * (width - len(row))])
            for row in rows
        ]
        records: list[list[str | float]] = [
            [
                float(c) if re.fullmatch(r"-?[0-9.]+(e[-+][0-9]+)?", c) and at_point(c) else c
                for c in row
            ]
            for row in ([title], *rows)
        ]
        return cls(title, [""] * width, 1, sections, records)


def at_point(cell: str) -> tuple[str, str] | None:
    """A figure, cut where its decimal point is or would be. None for words."""
    found = _FIGURE.fullmatch(cell)
    return (found[1], found[2]) if found else None


def figure(value: float, digits: int = 6) -> str:
    """So many significant digits, with an exponent only where it saves room."""
    if np.isnan(value):
        return "n/a"
    if 10.0**digits - 0.5 <= abs(value) < 10.0 ** (digits + 4):
        return f"{value:.0f}"
    return f"{value:#.{digits}g}".replace(".e", "e").rstrip(".") if value else "0"


def aligned(rows: list[list[str]], left: int) -> list[str]:
    """Rows as lines, with the first `left` columns flush left and the others flush right."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return [
        "  ".join(
            cell.ljust(width) if k < left else cell.rjust(width)
            for k, (cell, width) in enumerate(zip(row, widths, strict=True))
        ).rstrip()
        for row in rows
    ]
