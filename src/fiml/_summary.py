"""The table of results."""

import textwrap
from typing import TYPE_CHECKING

import numpy as np

from fiml._errors import listing
from fiml._estimate.options import METHODS
from fiml._symbolic.graph import PARAMETER
from fiml._types import Floats

if TYPE_CHECKING:
    from fiml._results import Results

_HEADINGS = ["", "Term", "Estimate", "Std. error", "z", "P>|z|"]
_WIDTH = 78
_LONGEST_TERM = 22


class Summary(str):
    """Text that shows as itself at a prompt."""

    def __repr__(self) -> str:
        return str(self)


def figure(value: float, digits: int = 6) -> str:
    """So many significant digits, with an exponent only where it saves room."""
    if np.isnan(value):
        return "n/a"
    return f"{value:#.{digits}g}".rstrip(".") if value else "0"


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


def summarize(fit: "Results") -> Summary:
    sections = _sections(fit)
    headings = [h.replace("z", "t") for h in _HEADINGS] if fit._options.dof else list(_HEADINGS)
    cells = [headings, *(row for _, rows, _ in sections for row in rows)]
    width = max(_WIDTH, len(aligned(cells, left=2)[0]))
    headings[1] = headings[1].ljust(
        max(len(row[1]) for row in cells) + width - len(aligned(cells, left=2)[0])
    )
    table = aligned(cells, left=2)

    def wrapped(text: str) -> list[str]:
        return textwrap.wrap(text, width, subsequent_indent="    ", break_on_hyphens=False)

    facts = _facts(fit)
    half = (len(facts) + 1) // 2
    facts += [("", "")] * (len(facts) % 2)
    pairs = [[*a, " ", *b] for a, b in zip(facts[:half], facts[half:], strict=True)]
    header = aligned(pairs, left=5)
    if max(map(len, header)) > width:
        header = aligned([list(fact) for fact in facts if fact[0]], left=2)
    lines = [METHODS[fit.method], "=" * width, *header, *wrapped(fit.message)]
    lines += ["=" * width, table.pop(0)]
    for heading, rows, footing in sections:
        lines += ["-" * width, *wrapped(heading), *(table.pop(0) for _ in rows), *wrapped(footing)]
    lines.append("=" * width)
    for note in [*(f"Warning: {text}" for text in fit._estimate.warnings), *_notes(fit)]:
        lines += wrapped(note)
    return Summary("\n".join(lines))


def _notes(fit: "Results") -> list[str]:
    notes = [f"Note: {text}" for text in fit._estimate.notes]
    if fit._options.search:
        others = listing(f"{llf:.4f}" for _, llf, _ in fit._estimate.maxima[1:])
        notes.append(
            f"The search found other local maxima, at {others}."
            if others
            else "The search found no other maximum."
        )
    return notes


def _facts(fit: "Results") -> list[tuple[str, str]]:
    spec = fit._data.system.spec
    facts = {
        "Sample": fit._data.periods.span(*fit._span),
        "Observations": str(fit.nobs),
        "Equations": str(len(spec.equations)),
        "Identities": str(len(spec.identities)),
        "Free parameters": str(fit.df_model),
    }
    if np.isfinite(fit.llf):
        facts |= {
            "Log likelihood": f"{fit.llf:.4f}",
            "AIC": f"{fit.aic:.4f}",
            "BIC": f"{fit.bic:.4f}",
        }
    if fit._options.dof:
        facts["Variances"] = "divided by T - k"
    return list((facts | fit._estimate.details).items())


def _sections(fit: "Results") -> list[tuple[str, list[list[str]], str]]:
    """A heading, the rows and a footing for each equation, and for the parameters of none."""
    data, estimate = fit._data, fit._estimate
    system = data.system
    columns = zip(fit.params, fit.bse, fit.tvalues, fit.pvalues, strict=True)
    cells = {
        name: [figure(value), *_precision(fit, name, error, z, p)]
        for name, (value, error, z, p) in zip(system.names, columns, strict=True)
    }
    lefts = data.evaluate(system.lefts, estimate.theta, fit._span)
    sections = []
    shown: set[str] = set()
    for i, equation in enumerate(system.spec.equations):
        terms = system.terms_of(equation)
        shown.update(terms)
        rows = [
            [
                name,
                _term(system.show(term)) if term and not term.flags & PARAMETER else "",
                *cells[name],
            ]
            for name, term in terms.items()
        ]
        heading = f"{equation.name}: {equation.text}"
        if equation.error_text:
            heading += f"; errors {equation.error_text}"
        if estimate.spans[i] != fit._span:
            heading += f"; sample {data.periods.span(*estimate.spans[i])}"
        sections.append((heading, rows, _goodness(lefts[i], estimate.innovations[i])))
    if others := [[name, "", *cells[name]] for name in system.names if name not in shown]:
        sections.append(("Other parameters", others, ""))
    if restrictions := [restriction.text for restriction in system.spec.restrictions]:
        sections.append((f"Restrictions: {'; '.join(restrictions)}", [], ""))
    return sections


def _precision(fit: "Results", name: str, error: float, z: float, p: float) -> list[str]:
    if error == 0:
        return ["fixed" if name in fit._fixed else "restricted", "", ""]
    return [figure(error), "", ""] if np.isnan(error) else [figure(error), f"{z:.2f}", f"{p:.4f}"]


def _term(text: str) -> str:
    return "constant" if text == "1" else text if len(text) <= _LONGEST_TERM else ""


def _goodness(left: Floats, innovations: Floats) -> str:
    inside = ~np.isnan(innovations)
    left, e = left[inside], innovations[inside]
    squares = float(e @ e)
    parts = [f"RMSE {figure(np.sqrt(squares / len(e)))}"]
    if np.ptp(left) > 0:
        parts.insert(0, f"R-squared {1 - squares / np.sum((left - left.mean()) ** 2):.4f}")
    if squares:
        parts.append(f"Durbin-Watson {np.sum(np.diff(e) ** 2) / squares:.3f}")
    return "   ".join(parts)
