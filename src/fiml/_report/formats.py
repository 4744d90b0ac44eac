"""A `Layout` written as text, HTML, LaTeX or CSV. No name of a user's becomes markup in any."""

import csv
import io
import itertools
import math
import re
import textwrap
import unicodedata
from collections.abc import Callable
from html import escape

from fiml._report.layout import Layout, aligned, at_point

WIDTH = 78
# A LaTeX table with more lines than this would run off a page.
_PAGE = 48


def wrapped(text: str, width: int = WIDTH) -> list[str]:
    return textwrap.wrap(text, width, subsequent_indent="    ", break_on_hyphens=False)


def as_text(layout: Layout) -> str:
    decimals = layout.decimals()
    left = layout.left

    def padded(k: int, cell: str) -> str:
        if k >= left and (parts := at_point(cell)):
            return parts.whole + parts.rest.ljust(decimals[k])
        return cell

    headings = list(layout.headings)
    rows = [[padded(k, cell) for k, cell in enumerate(row)] for row in layout.rows]
    natural = len(aligned([headings, *rows], left)[0])
    if layout.facts:  # They span the page, and so the table does.
        width = max(natural, WIDTH)
        longest = max(len(row[left - 1]) for row in (headings, *rows))
        headings[left - 1] = headings[left - 1].ljust(longest + width - natural)
    else:
        width = max(natural, WIDTH * 3 // 4)
    table = iter(aligned([headings, *rows], left))
    lines = [layout.title, "=" * width]
    if header := [*_facts(layout.facts, width), *wrapped(layout.status, width)]:
        lines += [*header, "=" * width]
    lines.append(next(table))
    for section in layout.sections:
        lines += ["-" * width, *wrapped(section.heading, width)]
        lines += itertools.islice(table, len(section.rows))
        lines += wrapped(section.footing, width)
    lines.append("=" * width)
    for note in layout.notes:
        lines += wrapped(note, width)
    return "\n".join(lines)


def _facts(facts: dict[str, str], width: int) -> list[str]:
    """Write the facts in two columns if they fit, and otherwise in one."""
    rows = [[name, value] for name, value in facts.items()]
    half = (len(rows) + 1) // 2
    pairs = itertools.zip_longest(rows[:half], rows[half:], fillvalue=["", ""])
    lines = aligned([[*first, " ", *second] for first, second in pairs], left=5)
    if any(len(line) > width for line in lines):
        return aligned(rows, left=2)
    return lines


def _closing(layout: Layout) -> list[str]:
    """Return what goes beneath the figures, in a table that is typeset."""
    facts = " ".join(f"{name}: {value}." for name, value in layout.facts.items())
    return [text for text in (f"{facts} {layout.status}".strip(), *layout.notes) if text]


def as_html(layout: Layout) -> str:
    decimals = layout.decimals()

    def cell(k: int, text: str, tag: str = "td") -> str:
        style = "text-align: left" if k < layout.left else "text-align: right"
        if tag == "td" and k >= layout.left and (parts := at_point(text)):
            padding = decimals[k] - len(parts.rest) + 1
            style += f"; padding-right: {padding}ch; font-family: monospace"
        return f'<{tag} style="{style}">{_html(text)}</{tag}>'

    def across(text: str, tag: str = "td") -> list[str]:
        if not text:
            return []
        style = "text-align: left; max-width: 40em"
        if tag == "th":
            style += "; border-top: 1px solid"
        columns = len(layout.headings)
        return [f'<tr><{tag} colspan="{columns}" style="{style}">{_html(text)}</{tag}></tr>']

    lines = ['<table class="fiml">', f"<caption>{_html(layout.title)}</caption>", "<thead>"]
    lines += ["<tr>", *(cell(k, h, "th") for k, h in enumerate(layout.headings)), "</tr></thead>"]
    for section in layout.sections:
        lines += ["<tbody>", *across(section.heading, "th")]
        for row in section.rows:
            lines.append("<tr>" + "".join(cell(k, text) for k, text in enumerate(row)) + "</tr>")
        lines += [*across(section.footing), "</tbody>"]
    lines.append('<tfoot style="border-top: 1px solid">')
    for text in _closing(layout):
        lines += across(text)
    return "\n".join([*lines, "</tfoot>", "</table>"])


def _html(text: str) -> str:
    """Notebooks would typeset what lies between dollar signs, unless an element parts them."""
    return escape(text).replace("$", "<span>$</span>")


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


def _latex_character(c: str) -> str:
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


def _latex(text: str) -> str:
    written = "".join(map(_latex_character, " ".join(text.split())))
    return re.sub(r"(?<![\w-])-|(?<=[0-9)])-(?=[0-9])", "$-$", written)


def _latex_centred(cell: str) -> str:
    return f"\\multicolumn{{2}}{{c}}{{{_latex(cell)}}}"


def _latex_figure(cell: str) -> str:
    """Each figure takes two columns, which meet at its decimal point."""
    parts = at_point(cell)
    if parts is None:
        return _latex_centred(cell)
    rest = re.sub(r"e([-+][0-9]+)", lambda m: f"$\\times 10^{{{int(m[1])}}}$", parts.rest)
    return _latex(parts.whole) + " & " + re.sub(r"\*+", lambda m: f"$^{{{m[0]}}}$", rest)


def as_latex(layout: Layout) -> str:
    left = layout.left
    figures = len(layout.headings) - left
    # Long lines are broken at about the width of the columns, so as not to widen them.
    room = max(len(aligned([layout.headings, *layout.rows], left)[0]) + 2 * figures, 50)

    def row(cells: list[str], write: Callable[[str], str] = _latex_figure) -> str:
        return " & ".join([*map(_latex, cells[:left]), *map(write, cells[left:])]) + r" \\"

    def across(text: str, font: str) -> list[str]:
        scale = 1.2 if font == r"\footnotesize" else 1.0
        return [
            f"\\multicolumn{{{left + 2 * figures}}}{{l}}{{{font} {_latex(line)}}} \\\\"
            for line in wrapped(text, int(room * scale))
        ]

    head = [r"\toprule", *across(layout.title, r"\bfseries")]
    if any(layout.headings):
        head.append(row(layout.headings, _latex_centred))
    head.append(r"\midrule")
    body: list[str] = []
    for section in layout.sections:
        if body:
            body.append(r"\midrule")
        body += across(section.heading, r"\itshape")
        body += map(row, section.rows)
        body += across(section.footing, r"\footnotesize")
    body.append(r"\bottomrule")
    for text in _closing(layout):
        body += across(text, r"\footnotesize")

    kind, packages = "tabular", "booktabs"
    if sum(line.endswith("\\\\") for line in body) > _PAGE:
        kind, packages = "longtable", "booktabs,longtable"
        head.append(r"\endhead")
    columns = "l" * left + " r@{}l" * figures
    opening = [f"% Needs \\usepackage{{{packages}}}.", f"\\begin{{{kind}}}{{{columns}}}"]
    return "\n".join([*opening, *head, *body, f"\\end{{{kind}}}"])


def as_csv(layout: Layout) -> str:
    out = io.StringIO()
    writer = csv.writer(out, quoting=csv.QUOTE_NONNUMERIC, lineterminator="\n")
    width = max(map(len, layout.records))
    for record in layout.records:
        writer.writerow([*map(_csv_cell, record), *[""] * (width - len(record))])
    return out.getvalue()


def _csv_cell(value: str | float) -> str | float:
    """Text that a spreadsheet would take for a formula gains an apostrophe."""
    if not isinstance(value, str):
        return value if math.isfinite(value) else ""
    visible = unicodedata.normalize("NFKC", value).lstrip()
    if visible.startswith(("=", "+", "-", "@")) or value.startswith(("\t", "\r")):
        return "'" + value
    return value
