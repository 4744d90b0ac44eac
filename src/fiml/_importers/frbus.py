"""The Federal Reserve's `model.xml`, as it comes with PyFRB/US, and its data file.

A variable has a standard equation, and an expectation may have a model-consistent one too. Each is
a formula in named coefficients, whose values stand beside it, and in series: x(-1) is a lag, x(1)
a lead, and x_aerr the add factor of the equation for x.
"""

import math
import re
from collections.abc import Container
from pathlib import Path
from typing import NamedTuple
from xml.etree import ElementTree

import pandas as pd

from fiml._data.files import read_data
from fiml._errors import FimlError, listing, suggestion
from fiml._importers import translation
from fiml._importers.translation import NextStep, Translation, comment, series, wrapped

_FUNCTIONS = ("log", "exp", "max", "min", "abs")
# PyFRB/US has this function, which is one where its argument is not positive.
_INDICATOR = "ind_ltezero"
# PyFRB/US's own name for the group of wage and price expectations.
_ALIASES = {"wp": "mcwp"}
_BASELINE = "LONGBASE.TXT"
_TERM = re.compile(
    r"""(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?
      | (?P<name>[A-Za-z_]\w*) \s* (?: \(\s*(?P<lead>[-+]?\s*\d+)\s*\) | (?P<call>\() )?""",
    re.VERBOSE,
)


class _Variable(NamedTuple):
    """An endogenous variable. It is `stochastic` if the Federal Reserve's simulations shock it."""

    name: str
    definition: str
    stochastic: bool
    standard: ElementTree.Element
    consistent: ElementTree.Element | None

    @property
    def group(self) -> str | None:
        return None if self.consistent is None else _text(self.consistent, "mce_group")


def translate(
    path: Path, raw: bytes, data_path: Path | None, expectations: list[str]
) -> Translation:
    root = _parse(path, raw)
    variables = _variables(path, root)
    consistent = _chosen(variables, expectations)
    data_path = data_path or _baseline_near(path)
    data = None if data_path is None else read_data(data_path).rename(columns=str.lower)
    # Add factors that the data hold stay in the equations. The solver has its own for the rest.
    held = [] if data is None else _in_use(data, "_aerr")
    known = {_text(element, "name") for element in root.findall("variable")}

    heading = comment(f"Imported from the FRB/US file {path.name}.")
    if consistent:
        heading += comment(f"These expectations are model-consistent: {', '.join(consistent)}.")
    else:
        heading += comment("No expectation is model-consistent.")
    blocks = [heading, wrapped(f"endogenous {' '.join(series(v.name) for v in variables)}")]
    coefficients = _coefficients(path, [variable.standard for variable in variables])
    for variable in variables:
        equation = variable.standard
        values = coefficients
        if variable.consistent is not None and variable.name in consistent:
            equation = variable.consistent
            values = coefficients | _coefficients(path, [equation])
        formula = _Formula(f"{path}: the equation for {variable.name}", values, known, held)
        keyword = f"equation {translation.label(variable.name)}:"
        if not variable.stochastic:
            keyword = "identity"
        text = formula.translated(_text(equation, "python_equation"))
        blocks.append(comment(variable.definition) + wrapped(f"{keyword} {text}"))

    model = translation.model_from(path, blocks, [], [])
    if data is None or data_path is None:
        notes = [f"No data were written: name the data file, such as {_BASELINE}, after the model."]
        return Translation(model, None, [], notes, [], [path])
    changes = translation.absent_series(model, data, data_path)
    if tracking := _in_use(data, "_trac"):
        changes.append(f"{listing(tracking)} are not added to the equations. Solve with --track.")
    table = translation.as_table(data)
    return Translation(model, table, changes, [], _next_steps(data), [path, data_path])


def _in_use(data: pd.DataFrame, ending: str) -> list[str]:
    """The columns with this ending that are not all zero."""
    return [name for name in data.columns if name.endswith(ending) and data[name].any()]


def _text(element: ElementTree.Element, tag: str) -> str:
    return " ".join(element.findtext(tag, "").split())


def _parse(path: Path, raw: bytes) -> ElementTree.Element:
    try:
        return ElementTree.fromstring(raw.lstrip())
    except (ElementTree.ParseError, ValueError, LookupError) as error:
        raise FimlError(f"{path} is not well-formed XML: {error}.") from None


def _variables(path: Path, root: ElementTree.Element) -> list[_Variable]:
    variables = [
        _Variable(
            name=_text(element, "name"),
            definition=_text(element, "definition"),
            stochastic=_text(element, "stochastic_type") not in ("", "NO"),
            standard=standard,
            consistent=element.find("mce_equation"),
        )
        for element in root.findall("variable")
        if (standard := element.find("standard_equation")) is not None
    ]
    if not variables:
        raise FimlError(f"{path} is not a FRB/US model: no <variable> has a <standard_equation>.")
    return variables


def _chosen(variables: list[_Variable], words: list[str]) -> list[str]:
    """The variables whose model-consistent equations are asked for, by name or by group."""
    able = [variable for variable in variables if variable.consistent is not None]
    choices: dict[str, list[str]] = {"var": [], "all": [variable.name for variable in able]}
    for variable in able:
        if variable.group:
            choices.setdefault(variable.group, []).append(variable.name)
    groups = list(choices)
    choices |= {variable.name: [variable.name] for variable in able}
    chosen = set()
    for word in re.findall(r"[^+,\s]+", " ".join(words).lower()):
        choice = word if word in choices else _ALIASES.get(word, word)
        if choice not in choices:
            raise FimlError(
                f"--expectations takes {listing(groups)}, or variables that have a model-consistent"
                f" equation, and {word} is none of these." + suggestion(word, choices)
            )
        chosen.update(choices[choice])
    return [variable.name for variable in able if variable.name in chosen]


def _baseline_near(path: Path) -> Path | None:
    """The baseline, beside the model or where the download has it."""
    folder = path.resolve().parent
    for candidate in (folder / _BASELINE, folder.parent / "data" / _BASELINE):
        if candidate.is_file():
            return candidate
    return None


def _coefficients(path: Path, equations: list[ElementTree.Element]) -> dict[str, float]:
    """Their values, by the names that the formulas use: y_x_1 for y_x(1)."""
    values = {}
    for equation in equations:
        for coefficient in equation.findall("coeff"):
            name = _text(coefficient, "cf_name")
            text = _text(coefficient, "cf_value")
            try:
                value = float(text)
            except ValueError:
                value = math.nan
            if not math.isfinite(value):
                raise FimlError(f"{path}: the value of {name} is {text!r}, which is not a number.")
            values[re.sub(r"\((\d+)\)$", r"_\1", name)] = value
    return values


class _Formula(NamedTuple):
    """What the names in one equation may be. `place` is for messages."""

    place: str
    coefficients: dict[str, float]
    variables: Container[str]
    held_add_factors: Container[str]

    def translated(self, text: str) -> str:
        if not text:
            raise FimlError(
                f"{self.place} has no <python_equation>. Use the model.xml of PyFRB/US, which has"
                " one for every equation."
            )
        # The usual place of an add factor is as a term that is taken from the left side.
        text = re.sub(r"\s*-\s*(\w+_aerr)\b(?=\s*[-+=])", self._add_factor, text, count=1)
        while (start := text.find(f"{_INDICATOR}(")) >= 0:
            text = f"{text[:start]}(0 >= {text[start + len(_INDICATOR) + 1 :]}"
        return _TERM.sub(self._term, text)

    def _add_factor(self, match: re.Match[str]) -> str:
        before = match.string[: match.start()].rstrip()
        is_a_term = before and before[-1] not in "*/^(,=+-"
        return "" if is_a_term and match[1] not in self.held_add_factors else match[0]

    def _term(self, match: re.Match[str]) -> str:
        name = match["name"]
        if name is None or name in _FUNCTIONS:
            return match[0]
        if match["call"]:
            raise FimlError(f"{self.place} calls {name}, which is not a function of PyFRB/US.")
        space = " " if match[0][-1].isspace() else ""
        if name in self.coefficients and not match["lead"]:
            return translation.number_text(self.coefficients[name]) + space
        if name.endswith("_aerr") and name not in self.held_add_factors:
            return "0" + space
        if name.removesuffix("_aerr") not in self.variables:
            raise FimlError(f"{self.place} reads {name}, which is no variable or coefficient.")
        return series(name, -int("".join((match["lead"] or "0").split()))) + space


def _next_steps(data: pd.DataFrame) -> list[NextStep]:
    """Six years from the middle of the data, where the baseline has settled."""
    if len(data) < 100:
        return []
    middle = len(data) // 2
    sample = [str(data.index[middle]), str(data.index[middle + 23])]
    return [NextStep("To get the baseline back", "solve", ["--sample", *sample, "--track"])]
