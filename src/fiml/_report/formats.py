"""A `Layout` written as text, HTML or CSV. No name of a user's becomes markup in any."""

import csv
import io
import itertools
import math
import textwrap
import unicodedata
from html import escape

from fiml._report.layout import Layout, aligned, at_point

WIDTH = 78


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
    for text in layout.closing():
        lines += across(text)
    return "\n".join([*lines, "</tfoot>", "</table>"])


def _html(text: str) -> str:
    """Notebooks would typeset what lies between dollar signs, unless an element parts them."""
    return escape(text).replace("$", "<span>$</span>")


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
