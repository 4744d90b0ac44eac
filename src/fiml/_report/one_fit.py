"""The table of one fit."""

import numpy as np

from fiml._data.rows import Rows
from fiml._errors import counted, warn, whole_number
from fiml._estimate.record import Fit
from fiml._inference import prediction, tables
from fiml._inference.outcome import HypothesisTest
from fiml._report import coefficient_rows, notes, terms
from fiml._report.layout import Layout, Record, Section, figure
from fiml._symbolic.graph import PARAMETER
from fiml._types import Floats

SHARED = "Shared parameters"
OTHERS = "Other parameters"
_DECIMALS = {"R-squared": 4, "Durbin-Watson": 3}


def lay_out(fit: Fit, digits: int) -> Layout:
    digits = checked_digits(digits)
    system = fit.system
    numbers = coefficient_rows.by_name(tables.coefficients(fit))
    headings = ["Parameter", "Term", *coefficient_rows.headings("t" if fit.options.dof else "z")]
    sections = []
    records: list[Record] = [["Equation", *headings]]
    about_equations: list[Record] = []
    unshown = dict.fromkeys(numbers, "")

    def add_section(owner: str, heading: str, words: dict[str, str], footing: str = "") -> None:
        rows = []
        for name, term in words.items():
            rows.append([name, term, *numbers[name].cells(digits, held(fit, name))])
            records.append([owner, name, term, *numbers[name]])
            unshown.pop(name, None)
        sections.append(Section(heading, rows, footing))

    counts, span, nobs = fit.counts, fit.span, fit.nobs
    sides = prediction.actual(fit).to_numpy().T
    descriptions, shared = terms.each_once(system)
    for i, equation in enumerate(system.spec.equations):
        description = descriptions[i]
        left, _, _ = equation.text.partition("=")
        heading = f"{equation.name}: {left.strip() if description.complete else equation.text}"
        if equation.error_text:
            heading += f"; errors {equation.error_text}"
        if fit.estimate.spans[i] != span:
            sample = fit.data.periods.span(*fit.estimate.spans[i])
            heading += f"; sample {sample}"
            about_equations.append([equation.name, "Sample", sample])
        observed = not prediction.dependent_side(equation).flags & PARAMETER
        goodness = _goodness(
            sides[i] if observed else None,
            fit.estimate.innovations[i],
            fit.data.root_weights(span, i),
        )
        if isinstance(fit.data.periods, Rows):
            goodness.pop("Durbin-Watson", None)
        if counts[i] != nobs and fit.data.weighting:
            heading += f"; {counted(counts[i], 'observation')}"
            about_equations.append([equation.name, "Observations", "", counts[i]])
        about_equations += [[equation.name, label, "", value] for label, value in goodness.items()]
        add_section(equation.name, heading, description.words, _footing(goodness, digits))
    if shared:
        add_section(SHARED, SHARED, shared)
    if unshown:
        add_section("", OTHERS, dict(unshown))

    records += [*about_equations, ["", "Method", fit.method.title]]
    facts = {}
    for label, value in _facts(fit).items():
        records.append(["", label, value] if isinstance(value, str) else ["", label, "", value])
        facts[label] = f"{value:.4f}" if isinstance(value, float) else str(value)
    message = fit.estimate.message
    beneath = notes.of(fit)
    records += [["", "Note", text] for text in (message, *beneath)]
    status = "" if message == "Converged." else message
    return Layout(fit.method.title, headings, 2, sections, records, facts, status, beneath)


def checked_digits(digits: int) -> int:
    if whole_number("digits", digits, 1) > 17:
        warn(f"An estimate has only 17 digits, so those are shown, and not {digits}.")
    return min(int(digits), 17)


def held(fit: Fit, name: str) -> str:
    """Return the word that stands in the place of a standard error of zero."""
    if name in fit.fixed:
        return "fixed" if name in fit.fixed_by_user else "at bound"
    return "restricted"


def _facts(fit: Fit) -> dict[str, str | float]:
    spec = fit.system.spec
    facts: dict[str, str | float] = {
        "Sample": fit.data.periods.span(*fit.span),
        "Observations": fit.nobs,
        "Equations": len(spec.equations),
        "Identities": len(spec.identities),
        "Free parameters": fit.free_count,
    }
    if np.isfinite(fit.estimate.llf):
        facts["Log likelihood"] = float(fit.estimate.llf)
        if fit.method.information_criteria:
            facts |= {"AIC": tables.aic(fit), "BIC": tables.bic(fit)}
    if fit.options.dof:
        facts["Variances"] = "divided by T - k"
    if (hansen := fit.estimate.hansen) and hansen.df:
        test = HypothesisTest("Hansen's J", *hansen)
        facts |= {f"{test.name}, chi2({test.df})": test.statistic, "p-value of J": test.pvalue}
    return facts | fit.estimate.details


def _goodness(side: Floats | None, innovations: Floats, roots: Floats) -> dict[str, float]:
    """The innovations are weighted, by the squares of `roots`, and so is the side's variation."""
    inside = ~np.isnan(innovations)
    e = innovations[inside]
    squares = float(e @ e)
    found = {}
    if side is not None and np.ptp(side[inside]) > 0:
        weights = roots[inside] ** 2
        deviations = side[inside] - np.average(side[inside], weights=weights)
        found["R-squared"] = 1 - squares / float(weights @ deviations**2)
    found["RMSE"] = float(np.sqrt(squares / len(e)))
    changes = np.diff(innovations)
    changes = changes[~np.isnan(changes)]
    if squares and len(changes):
        # No change is taken across a gap, and those that are left stand for all.
        found["Durbin-Watson"] = float(np.mean(changes**2) * (len(e) - 1) / squares)
    return found


def _footing(goodness: dict[str, float], digits: int) -> str:
    parts = []
    for label, value in goodness.items():
        if label in _DECIMALS:
            parts.append(f"{label} {value:.{_DECIMALS[label]}f}")
        else:
            parts.append(f"{label} {figure(value, digits)}")
    return ", ".join(parts)
