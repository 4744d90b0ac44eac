"""A `Layout` written as a LaTeX table that fits the page of a standard class.

Widths are in ems of the table's own type. They are estimated from the characters, so that the
table needs no package to measure or scale it.
"""

import itertools
import math
import re
import textwrap
import unicodedata
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

from fiml._report.layout import Layout, at_point

# The width of the text less a paragraph's indent, in ems of normal type; and its height in lines.
_PAGE_WIDTH = 33.0
_PAGE_LINES = 42
# A note is given at least this width, and a column's heading at least so many characters.
_NOTE_WIDTH = 24.0
_HEADING = 16
# A cell that starts with this is set further in.
_INDENT = "   "


class _Size(NamedTuple):
    """A size of type, its em as a share of the normal one, and the gap between columns."""

    command: str
    scale: float
    gap: float


_SIZES = (
    _Size("", 1.0, 1.2),
    _Size(r"\small", 0.925, 0.8),
    _Size(r"\footnotesize", 0.85, 0.7),
    _Size(r"\scriptsize", 0.8, 0.6),
    _Size(r"\tiny", 0.68, 0.5),
)

_LATEX = {
    **{sign: "\\" + sign for sign in "&%$#_{}"},
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": "$<$",
    ">": "$>$",
    "|": "$|$",
    # After the end of a row, these would be read as its options.
    "[": "{[}",
    "]": "{]}",
    "*": "{*}",
    "\u00b5": r"$\mu$",
    "\u03c2": r"$\varsigma$",
    # TeX writes these Greek letters as Latin ones.
    **dict(zip("ΑΒΕΖΗΙΚΜΝΟΡΤΧο", "ABEZHIKMNOPTXo", strict=True)),
}


def _character(c: str) -> str:
    if c in _LATEX:
        return _LATEX[c]
    greek = re.fullmatch(r"GREEK (SMALL|CAPITAL) LETTER ([A-Z]+)", unicodedata.name(c, ""))
    if not (greek and "\u0391" <= c <= "\u03c9"):
        return c
    case, name = greek.groups()
    name = name.lower().replace("lamda", "lambda")
    if case == "CAPITAL":
        name = name.capitalize()
    return f"$\\{name}$"


def _escaped(text: str) -> str:
    written = "".join(map(_character, " ".join(text.split())))
    return re.sub(r"(?<![\w-])-|(?<=[0-9)])-(?=[0-9])", "$-$", written)


def _centred(cell: str) -> str:
    return f"\\multicolumn{{2}}{{c}}{{{_escaped(cell)}}}"


def _figure(cell: str) -> str:
    """Each figure takes two columns, which meet at its decimal point."""
    parts = at_point(cell)
    if parts is None:
        return _centred(cell)
    rest = re.sub(r"e([-+][0-9]+)", lambda m: f"$\\times 10^{{{int(m[1])}}}$", parts.rest)
    return _escaped(parts.whole) + " & " + re.sub(r"\*+", lambda m: f"$^{{{m[0]}}}$", rest)


def _width(text: str) -> float:
    """About how wide some text is in Computer Modern."""

    def of(c: str) -> float:
        if c in " .,;:()[]|'ijlfrt":
            return 0.34
        if c == "*":
            return 0.42
        if c in "+-=<>mw" or c.isupper():
            return 0.76
        return 0.51

    return sum(map(of, text))


def _column_widths(layout: Layout) -> list[float]:
    """A column of figures is as wide as the longest parts before and after their points."""
    widths = []
    rows = [*_heading_rows(layout), *layout.rows]
    for k in range(len(layout.headings)):
        cells = [row[k] for row in rows]
        width = max(map(_width, cells))
        if k >= layout.left and (figures := [one for one in map(at_point, cells) if one]):
            whole = max(_width(one.whole) for one in figures)
            rest = max(_width(one.rest) + ("e" in one.rest) for one in figures)
            width = max(width, whole + rest)
        widths.append(width)
    return widths


def _heading_rows(layout: Layout) -> list[list[str]]:
    """Long headings take more rows, rather than widen their columns."""
    lines = [textwrap.wrap(text, _HEADING, break_long_words=False) for text in layout.headings]
    rows = itertools.zip_longest(*(own[::-1] for own in lines), fillvalue="")
    return [list(row) for row in rows][::-1] or [layout.headings]


def _size(widths: list[float]) -> _Size:
    """The largest type in which the columns fit the page, or else the smallest there is."""
    for size in _SIZES:
        if (sum(widths) + size.gap * len(widths)) * size.scale <= _PAGE_WIDTH:
            return size
    return _SIZES[-1]


def _stacked(layout: Layout) -> Layout:
    """Save a column by putting each term beneath its parameter, if the row there has no words."""
    if layout.left != 2:
        return layout
    sections = []
    for section in layout.sections:
        rows = []
        waiting = ""
        for name, term, *figures in section.rows:
            if waiting and (name or term):
                return layout
            rows.append([waiting or name or term, *figures])
            waiting = _INDENT + term if name and term else ""
        if waiting:
            return layout
        sections.append(section._replace(rows=rows))
    headings = [layout.headings[0], *layout.headings[2:]]
    return replace(layout, headings=headings, left=1, sections=sections)


def as_latex(layout: Layout) -> str:
    if _size(_column_widths(layout)).scale < 0.9:
        layout = _stacked(layout)
    left = layout.left
    figures = len(layout.headings) - left
    headings = _heading_rows(layout)
    widths = _column_widths(layout)
    size = _size(widths)
    # Sentences are broken at the width of the columns, so as not to widen them.
    room = sum(widths) + size.gap * (len(widths) - 1)
    room = min(max(room, _NOTE_WIDTH), _PAGE_WIDTH / size.scale - size.gap)
    small = "" if size.scale < 0.9 else r"\footnotesize"
    lines = len(headings) + len(layout.rows)

    def row(cells: list[str], write: Callable[[str], str] = _figure) -> str:
        indent = r"\quad " if cells[0].startswith(_INDENT) and left == 1 else ""
        return (
            indent + " & ".join([*map(_escaped, cells[:left]), *map(write, cells[left:])]) + r" \\"
        )

    def across(text: str, font: str) -> list[str]:
        nonlocal lines
        if not text:
            return []
        lines += math.ceil(_width(text) / room)
        box = f"\\parbox[t]{{{room:.1f}em}}{{\\raggedright{font} {_escaped(text)}\\strut}}"
        return [f"\\multicolumn{{{left + 2 * figures}}}{{l}}{{{box}}} \\\\"]

    head = [r"\toprule", *across(layout.title, r"\bfseries")]
    head += [row(cells, _centred) for cells in headings if any(cells)]
    head.append(r"\midrule")
    body: list[str] = []
    for section in layout.sections:
        if body:
            body.append(r"\midrule")
        body += across(section.heading, r"\itshape")
        body += map(row, section.rows)
        body += across(section.footing, small)
    body.append(r"\bottomrule")
    for text in layout.closing():
        body += across(text, small)

    kind, packages = "tabular", "booktabs"
    if lines + len(layout.sections) / 2 > _PAGE_LINES:
        kind, packages = "longtable", "booktabs,longtable"
        head.append(r"\endhead")
    begin = f"\\begin{{{kind}}}{{{'l' * left}{' r@{}l' * figures}}}"
    end = f"\\end{{{kind}}}"
    if size.command:
        begin = f"\\begingroup{size.command}\\tabcolsep={size.gap / 2}em{begin}"
        end += r"\endgroup"
    return "\n".join([f"% Needs \\usepackage{{{packages}}}.", begin, *head, *body, end])
