"""Several fits side by side."""

import numpy as np

from fiml._estimate.record import Fit
from fiml._inference import tables
from fiml._report import coefficient_rows, terms
from fiml._report.coefficient_rows import CoefficientRow
from fiml._report.layout import Layout, Record, Section, figure
from fiml._report.one_fit import OTHERS, SHARED, checked_digits, held

_LEVELS = (0.1, 0.05, 0.01)


def lay_out(fits: list[Fit], names: list[str] | None, stars: bool, digits: int) -> Layout:
    """Without `names`, the columns are headed by the methods, or by numbers if two are the same."""
    digits = checked_digits(digits)
    if names is None:
        names = [fit.method.name.upper() for fit in fits]
        if len(set(names)) < len(names):
            names = [f"({k + 1})" for k in range(len(fits))]
    numbers = [coefficient_rows.by_name(tables.coefficients(fit)) for fit in fits]
    records: list[Record] = [["Equation", "Parameter", "Term", "Statistic", *names]]
    sections = []
    for owner, words in _parameters(fits).items():
        rows = []
        for name, term in words.items():
            found = [known.get(name) for known in numbers]
            errors = [_error(fit, name, one, digits) for fit, one in zip(fits, found, strict=True)]
            rows.append([name, term, *(_estimate(one, stars, digits) for one in found)])
            rows.append(["", "", *errors])
            labels = owner, name, term
            records.append([*labels, "Estimate", *(one.value if one else "" for one in found)])
            records.append([*labels, "Std. error", *(one.error if one else "" for one in found)])
        sections.append(Section(owner or OTHERS, rows))

    each = [_facts(fit) for fit in fits]
    facts = {label: [one[label] for one in each] for label in each[0]}
    if facts["Method"] == names:
        del facts["Method"]
    records += [["", "", "", label, *values] for label, values in facts.items()]
    rows = [["", label, *map(_written, values)] for label, values in facts.items()]
    sections.append(Section("", rows))

    legend = "Standard errors in parentheses."
    if stars:
        legend += " * p<0.1, ** p<0.05, *** p<0.01."
    cautions = []
    for name, fit in zip(names, fits, strict=True):
        if not fit.estimate.converged:
            cautions.append(f"{name}: {fit.estimate.message}")
        cautions += [f"{name}: {text}" for text in fit.estimate.warnings]
    records += [["", "", caution, "Note"] for caution in cautions]
    headings = ["Parameter", "Term", *names]
    return Layout("Estimates compared", headings, 2, sections, records, notes=[legend, *cautions])


def _parameters(fits: list[Fit]) -> dict[str, dict[str, str]]:
    """List the parameters by equation, with their terms where the fits agree on those."""
    described = [terms.each_once(fit.system) for fit in fits]
    shared = {name for _, words in described for name in words}
    found: dict[str, dict[str, str]] = {
        name: {} for name in (*(name for fit in fits for name in fit.model.equations), SHARED)
    }
    owner_of = dict.fromkeys(shared, SHARED)
    for fit, (descriptions, in_common) in zip(fits, described, strict=True):
        own = zip(fit.model.equations, (one.words for one in descriptions), strict=True)
        for owner, its_words in (*own, (SHARED, in_common)):
            for name, term in its_words.items():
                words = found[owner_of.get(name, owner)]
                words[name] = term if words.get(name, term) == term else ""
    shown = {name for words in found.values() for name in words}
    others = {name: "" for fit in fits for name in fit.system.parameters.names if name not in shown}
    return {owner: words for owner, words in (found | {"": others}).items() if words}


def _estimate(row: CoefficientRow | None, stars: bool, digits: int) -> str:
    if row is None:
        return ""
    cell = figure(row.value, digits)
    if stars:
        cell += "".join("*" for level in _LEVELS if row.pvalue < level)
    return cell


def _error(fit: Fit, name: str, row: CoefficientRow | None, digits: int) -> str:
    if row is None:
        return ""
    return f"({figure(row.error, digits) if row.error else held(fit, name)})"


def _facts(fit: Fit) -> dict[str, str | float]:
    first, last = fit.data.periods.ends(*fit.span)
    return {
        "Method": fit.method.name.upper(),
        "First period": first,
        "Last period": last,
        "Observations": fit.nobs,
        "Free parameters": fit.free_count,
        "Log likelihood": float(fit.estimate.llf),
    }


def _written(value: str | float) -> str:
    if isinstance(value, float):
        return f"{value:.2f}" if np.isfinite(value) else ""
    return str(value)
