"""Writes a `Layout` as text, HTML, LaTeX or CSV. No name of a user's becomes markup in any."""

import csv
import io
import math
import re
import textwrap
import unicodedata
from html import escape

from fiml._report.layout import Layout, aligned, at_point

WIDTH = 78
# A LaTeX table with more lines than this would run off a page.
_PAGE = 48


def wrapped(text: str, width: int = WIDTH) -> list[str]:
    return textwrap.wrap(text, width, subsequent_indent="    ", break_on_hyphens=False)


def as_text(layout: Layout) -> str:
    decimals, left = layout.decimals(), layout.left

    def padded(k: int, cell: str) -> str:
        parts = at_point(cell) if k >= left else None
        return parts[0] + parts[1].ljust(decimals[k]) if parts else cell

    cells = [list(layout.headings), *([*map(padded, range(len(r)), r)] for r in layout.rows)]
    natural = len(aligned(cells, left)[0])
    width = max(WIDTH, natural)
    if layout.facts:  # They span the page, and so the table does.
        last = max(len(row[left - 1]) for row in cells)
        cells[0][left - 1] = cells[0][left - 1].ljust(last + width - natural)
    else:
        width = max(natural, WIDTH * 3 // 4)
    table = iter(aligned(cells, left))
    lines = [layout.title, "=" * width]
    if header := [*_facts(layout.facts, width), *wrapped(layout.status, width)]:
        lines += [*header, "=" * width]
    lines.append(next(table))
    for heading, rows, footing in layout.sections:
        body = [next(table) for _ in rows]
        lines += ["-" * width, *wrapped(heading, width), *body, *wrapped(footing, width)]
    lines.append("=" * width)
    return "\n".join([*lines, *(line for note in layout.notes for line in wrapped(note, width))])


def _pairs(facts: list[tuple[str, str]]) -> list[list[str]]:
    half = (len(facts) + 1) // 2
    return [[*a, *b] for a, b in zip(facts[:half], [*facts[half:], ("", "")], strict=False)]


def _facts(facts: list[tuple[str, str]], width: int) -> list[str]:
    lines = aligned([[a, b, " ", c, d] for a, b, c, d in _pairs(facts)], left=5)
    if any(len(line) > width for line in lines):
        return aligned([list(fact) for fact in facts], left=2)
    return lines


def as_html(layout: Layout) -> str:
    decimals, count = layout.decimals(), len(layout.headings)

    def cell(k: int, text: str, tag: str = "td") -> str:
        style = "text-align: left" if k < layout.left else "text-align: right"
        if tag == "td" and k >= layout.left and (parts := at_point(text)):
            style += f"; padding-right: {decimals[k] - len(parts[1]) + 1}ch; font-family: monospace"
        return f'<{tag} style="{style}">{_html(text)}</{tag}>'

    def across(text: str, tag: str = "td") -> list[str]:
        style = "text-align: left; max-width: 40em" + "; border-top: 1px solid" * (tag == "th")
        line = f'<tr><{tag} colspan="{count}" style="{style}">{_html(text)}</{tag}></tr>'
        return [line] if text else []

    lines = ['<table class="fiml">', f"<caption>{_html(layout.title)}</caption>", "<thead>"]
    lines += ["<tr>", *(cell(k, h, "th") for k, h in enumerate(layout.headings)), "</tr></thead>"]
    for heading, rows, footing in layout.sections:
        body = ("<tr>" + "".join(map(cell, range(count), row)) + "</tr>" for row in rows)
        lines += ["<tbody>", *across(heading, "th"), *body, *across(footing), "</tbody>"]
    closing = [line for text in _closing(layout) for line in across(text)]
    lines += ['<tfoot style="border-top: 1px solid">', *closing, "</tfoot>", "</table>"]
    return "\n".join(lines)


def _html(text: str) -> str:
    """Notebooks would typeset what lies between dollar signs, unless an element parts them."""
    return escape(text).replace("$", "<span>$</span>")


def _closing(layout: Layout) -> list[str]:
    """What goes beneath the figures, in a table that is typeset."""
    facts = " ".join(f"{name}: {value}." for name, value in layout.facts)
    return [text for text in (f"{facts} {layout.status}".strip(), *layout.notes) if text]


_LATEX = {sign: "\\" + sign for sign in "&%$#_{}"} | {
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
}
# Greek letters that TeX writes as Latin ones.
_LIKE_LATIN = dict(zip("ΑΒΕΖΗΙΚΜΝΟΡΤΧο", "ABEZHIKMNOPTXo", strict=True))


def _latex(text: str) -> str:
    def letter(c: str) -> str:
        greek = re.fullmatch(r"GREEK (SMALL|CAPITAL) LETTER ([A-Z]+)", unicodedata.name(c, ""))
        if c in _LIKE_LATIN or not (greek and "\u0391" <= c <= "\u03c9"):
            return _LIKE_LATIN.get(c, c)
        name = greek[2].lower().replace("lamda", "lambda")
        return f"$\\{name if greek[1] == 'SMALL' else name.capitalize()}$"

    written = "".join(_LATEX.get(c) or letter(c) for c in " ".join(text.split()))
    return re.sub(r"(?<![\w-])-|(?<=[0-9)])-(?=[0-9])", "$-$", written)


def _latex_figure(whole: str, rest: str) -> str:
    rest = re.sub(r"e([-+][0-9]+)", lambda m: f"$\\times 10^{{{int(m[1])}}}$", rest)
    return _latex(whole) + " & " + re.sub(r"\*+", lambda m: f"$^{{{m[0]}}}$", rest)


def as_latex(layout: Layout) -> str:
    """Each figure takes two columns, which meet at its decimal point."""
    left, figures = layout.left, len(layout.headings) - layout.left

    def row(cells: list[str]) -> str:
        written = [_latex(cell) for cell in cells[:left]]
        for cell in cells[left:]:
            parts = at_point(cell) if cells is not layout.headings else None
            written.append(
                _latex_figure(*parts) if parts else f"\\multicolumn{{2}}{{c}}{{{_latex(cell)}}}"
            )
        return " & ".join(written) + r" \\"

    # Long lines are broken at about the width of the columns, so as not to widen them.
    room = max(len(aligned([layout.headings, *layout.rows], left)[0]) + 2 * figures, 50)

    def across(text: str, font: str = "") -> list[str]:
        scale = 1.2 if font == r"\footnotesize" else 1.0
        return [
            f"\\multicolumn{{{left + 2 * figures}}}{{l}}{{{font} {_latex(line)}}} \\\\"
            for line in wrapped(text, int(room * scale))
        ]

    head = [r"\toprule", *across(layout.title, r"\bfseries")]
    head += [*[row(layout.headings)] * any(layout.headings), r"\midrule"]
    body: list[str] = []
    for heading, rows, footing in layout.sections:
        body += [r"\midrule"] * (bool(body) and any(layout.headings)) + across(heading, r"\itshape")
        body += [*map(row, rows), *across(footing, r"\footnotesize")]
    body.append(r"\bottomrule")
    body += [line for text in _closing(layout) for line in across(text, r"\footnotesize")]
    long = sum(line.endswith("\\\\") for line in body) > _PAGE
    kind, columns = "longtable" if long else "tabular", "l" * left + " r@{}l" * figures
    return "\n".join(
        [
            "% Needs \\usepackage{booktabs" + ",longtable" * long + "}.",
            f"\\begin{{{kind}}}{{{columns}}}",
            *head,
            *[r"\endhead"] * long,
            *body,
            f"\\end{{{kind}}}",
        ]
    )


def as_csv(layout: Layout) -> str:
    def cell(value: str | float) -> str | float:
        if not isinstance(value, str):
            return value if math.isfinite(value) else ""
        opening = unicodedata.normalize("NFKC", value).lstrip()[:1]
        return (
            "'" + value if opening in ("=", "+", "-", "@") or value[:1] in ("\t", "\r") else value
        )

    out, width = io.StringIO(), max(map(len, layout.records))
    writer = csv.writer(out, quoting=csv.QUOTE_NONNUMERIC, lineterminator="\n")
    writer.writerows([*map(cell, r), *[""] * (width - len(r))] for r in layout.records)
    return out.getvalue()
