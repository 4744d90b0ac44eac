"""The table of one fit."""

from typing import TYPE_CHECKING

import numpy as np

from fiml import _prediction
from fiml._errors import listing, whole_number
from fiml._estimate.options import METHODS
from fiml._report import terms
from fiml._report.layout import Layout, Section, figure
from fiml._symbolic.graph import PARAMETER
from fiml._types import Floats

if TYPE_CHECKING:
    from fiml._results import Results

# The methods whose criterion is the likelihood, or is in a model without simultaneity.
_WITH_CRITERIA = ("fiml", "ols", "sur")
OTHERS = "Other parameters"


def lay_out(fit: "Results", digits: int) -> Layout:
    digits = checked_digits(digits)
    system, z = fit._data.system, "t" if fit._options.dof else "z"
    columns = zip(fit.params, fit.bse, fit.tvalues, fit.pvalues, strict=True)
    numbers = dict(zip(system.names, columns, strict=True))
    headings = ["Parameter", "Term", "Estimate", "Std. error", z, f"P>|{z}|"]
    records: list[list[str | float]] = [["Equation", *headings]]

    def rows(owner: str, words: dict[str, str]) -> list[list[str]]:
        records.extend([owner, name, term, *numbers[name]] for name, term in words.items())
        return [
            [name, term, *_cells(fit, name, numbers[name], digits)] for name, term in words.items()
        ]

    sections, sides, shown = [], _prediction.actual(fit).to_numpy().T, set[str]()
    scores: list[list[str | float]] = []
    for i, equation in enumerate(system.spec.equations):
        words, plain = terms.describe(system, equation)
        shown.update(words)
        left = equation.text.partition("=")[0].strip()
        heading = f"{equation.name}: {left if plain else equation.text}"
        if equation.error_text:
            heading += f"; errors {equation.error_text}"
        if (span := fit._estimate.spans[i]) != fit._span:
            heading += f"; sample {fit._data.periods.span(*span)}"
            scores.append([equation.name, "Sample", fit._data.periods.span(*span)])
        observed = not _prediction.dependent_side(equation).flags & PARAMETER
        goodness = _goodness(sides[i] if observed else None, fit._estimate.innovations[i])
        scores += [[equation.name, label, "", value] for label, value in goodness.items()]
        written = {"R-squared": "{:.4f}".format, "Durbin-Watson": "{:.3f}".format}
        footing = ", ".join(
            f"{label} {written[label](value) if label in written else figure(value, digits)}"
            for label, value in goodness.items()
        )
        sections.append(Section(heading, rows(equation.name, words), footing))
    if others := {name: "" for name in system.names if name not in shown}:
        sections.append(Section(OTHERS, rows("", others)))

    title, facts, notes = METHODS[fit.method], _facts(fit), _notes(fit)
    records += [*scores, ["", "Method", title]]
    records += [["", k, v] if isinstance(v, str) else ["", k, "", v] for k, v in facts.items()]
    records += [["", "Note", text] for text in (fit.message, *notes)]
    texts = [(k, f"{v:.4f}" if isinstance(v, float) else str(v)) for k, v in facts.items()]
    status = "" if fit.message == "Converged." else fit.message
    return Layout(title, headings, 2, sections, records, texts, status, notes)


def checked_digits(digits: int) -> int:
    return min(whole_number("digits", digits, 1), 17)


def held(fit: "Results", name: str) -> str:
    """What stands in the place of a standard error of zero."""
    return "fixed" if name in fit._fixed else "restricted"


def _cells(fit: "Results", name: str, numbers: tuple[float, ...], digits: int) -> list[str]:
    value, error, z, p = numbers
    test = ["", ""] if np.isnan(z) else [f"{z:.2f}", "<0.0001" if p < 5e-5 else f"{p:.4f}"]
    return [figure(value, digits), figure(error, digits) if error else held(fit, name), *test]


def _notes(fit: "Results") -> list[str]:
    notes = []
    if restrictions := [restriction.text for restriction in fit._data.system.spec.restrictions]:
        notes.append(f"Restrictions: {'; '.join(restrictions)}")
    notes += [f"Warning: {text}" for text in fit._estimate.warnings]
    notes += [f"Note: {text}" for text in fit._estimate.notes]
    if fit._options.search:
        others = listing(f"{llf:.4f}" for _, llf, _ in fit._estimate.maxima[1:])
        notes.append(
            f"The search found other local maxima, at {others}."
            if others
            else "The search found no other maximum."
        )
    return notes


def _facts(fit: "Results") -> dict[str, str | float]:
    spec = fit._data.system.spec
    facts: dict[str, str | float] = {
        "Sample": fit._data.periods.span(*fit._span),
        "Observations": fit.nobs,
        "Equations": len(spec.equations),
        "Identities": len(spec.identities),
        "Free parameters": fit.df_model,
    }
    if np.isfinite(fit.llf):
        facts["Log likelihood"] = fit.llf
        if fit.method in _WITH_CRITERIA:
            facts |= {"AIC": fit.aic, "BIC": fit.bic}
    if fit._options.dof:
        facts["Variances"] = "divided by T - k"
    return facts | fit._estimate.details


def _goodness(side: Floats | None, innovations: Floats) -> dict[str, float]:
    inside = ~np.isnan(innovations)
    e, found = innovations[inside], {}
    squares = float(e @ e)
    if side is not None and np.ptp(side[inside]) > 0:
        found["R-squared"] = 1 - squares / float(np.var(side[inside]) * len(e))
    found["RMSE"] = float(np.sqrt(squares / len(e)))
    if squares:
        found["Durbin-Watson"] = float(np.sum(np.diff(e) ** 2) / squares)
    return found
