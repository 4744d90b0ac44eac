"""Several fits side by side."""

from collections.abc import Iterable, Mapping

import numpy as np

from fiml._errors import FimlError
from fiml._report import terms
from fiml._report.layout import Layout, Section, figure
from fiml._report.one_fit import OTHERS, checked_digits, held
from fiml._results import Results
from fiml._summary import Summary

_LEVELS = (0.1, 0.05, 0.01)


def summary_col(
    fits: Iterable[Results] | Mapping[str, Results], *, stars: bool = False, digits: int = 4
) -> Summary:
    """A table with a column for each fit, and standard errors beneath the estimates.

    The columns are headed by the methods or, for a mapping, by its keys. `stars` marks p-values
    below 0.1, 0.05 and 0.01.
    """
    digits, (names, found) = checked_digits(digits), _columns(fits)
    numbers = [
        dict(zip(f.model.parameters, zip(f.params, f.bse, f.pvalues, strict=True), strict=True))
        for f in found
    ]
    records: list[list[str | float]] = [["Equation", "Parameter", "Term", "Statistic", *names]]
    sections = []
    for owner, words in _parameters(found).items():
        rows = []
        for name, term in words.items():
            each = [known.get(name) for known in numbers]
            cells = [
                _cells(fit, name, one, stars, digits) if one else ("", "")
                for fit, one in zip(found, each, strict=True)
            ]
            rows += [[name, term, *(c[0] for c in cells)], ["", "", *(c[1] for c in cells)]]
            for k, label in enumerate(("Estimate", "Std. error")):
                records.append([owner, name, term, label, *(one[k] if one else "" for one in each)])
        sections.append(Section(owner or OTHERS, rows))

    facts: dict[str, list[str | float]] = {
        "Method": [fit.method.upper() for fit in found],
        "First period": [fit._data.periods.ends(*fit._span)[0] for fit in found],
        "Last period": [fit._data.periods.ends(*fit._span)[1] for fit in found],
        "Observations": [fit.nobs for fit in found],
        "Free parameters": [fit.df_model for fit in found],
        "Log likelihood": [fit.llf for fit in found],
    }
    if facts["Method"] == names:
        del facts["Method"]
    records += [["", "", "", label, *values] for label, values in facts.items()]
    sections.append(Section("", [["", k, *map(_written, v)] for k, v in facts.items()]))
    notes = ["Standard errors in parentheses." + " * p<0.1, ** p<0.05, *** p<0.01." * stars]
    for name, fit in zip(names, found, strict=True):
        cautions = [*[fit.message] * (not fit.converged), *fit._estimate.warnings]
        notes += [f"{name}: {text}" for text in cautions]
    records += [["", "", note, "Note"] for note in notes[1:]]
    headings = ["Parameter", "Term", *names]
    return Summary._of(Layout("Estimates compared", headings, 2, sections, records, notes=notes))


def _columns(fits: Iterable[Results] | Mapping[str, Results]) -> tuple[list[str], list[Results]]:
    given = fits.values() if isinstance(fits, Mapping) else fits
    found = list(given) if isinstance(given, Iterable) else []
    if not found or not all(isinstance(fit, Results) for fit in found):
        raise FimlError("summary_col takes a list of fits, or a mapping from headings to fits.")
    if isinstance(fits, Mapping):
        return [" ".join(str(name).split()) or "?" for name in fits], found
    methods = [fit.method.upper() for fit in found]
    distinct = len(set(methods)) == len(methods)
    return methods if distinct else [f"({k + 1})" for k in range(len(found))], found


def _parameters(fits: list[Results]) -> dict[str, dict[str, str]]:
    """By equation, with their terms. One whose term differs between the fits is shown without."""
    found: dict[str, dict[str, str]] = {}
    for fit in fits:
        system = fit._data.system
        for equation in system.spec.equations:
            words = found.setdefault(equation.name, {})
            for name, term in terms.describe(system, equation)[0].items():
                words[name] = term if words.get(name, term) == term else ""
    shown = {name for words in found.values() for name in words}
    others = {name: "" for fit in fits for name in fit.model.parameters if name not in shown}
    return {owner: words for owner, words in (found | {"": others}).items() if words}


def _cells(
    fit: Results, name: str, numbers: tuple[float, float, float], stars: bool, digits: int
) -> tuple[str, str]:
    value, error, p = numbers
    marks = "*" * sum(p < level for level in _LEVELS) if stars else ""
    return figure(value, digits) + marks, f"({figure(error, digits) if error else held(fit, name)})"


def _written(value: str | float) -> str:
    if isinstance(value, float):
        return f"{value:.2f}" if np.isfinite(value) else ""
    return str(value)
