"""The model file, and the table of data, that an MDL model becomes."""

import collections
import re
from pathlib import Path
from typing import NamedTuple

import pandas as pd

from fiml._data.files import read_data
from fiml._data.periods import ADJECTIVES, Periods
from fiml._errors import FimlError, listing
from fiml._importers import translation
from fiml._importers.bimets.formulas import Formulas, Words, cover_every_case, names_in, split
from fiml._importers.bimets.groups import Group, Statement, read_groups
from fiml._importers.translation import NextStep, Translation, comment, label, series, wrapped

# The series that holds the data on a variable, for when none of its conditions holds.
_OTHERWISE = "{}_otherwise"


class _Range(NamedTuple):
    """A TSRANGE: a year and a period within it, at each end."""

    first_year: int
    first_period: int
    last_year: int
    last_period: int


def translate(path: Path, text: str, data_path: Path | None, frequency: int | None) -> Translation:
    groups = read_groups(path, text)
    data = None if data_path is None else read_data(data_path)
    writer = _Writer(groups)
    writer.choose_frequency(frequency, data)
    heading = comment(f"Imported from the bimets model {path.name}.")
    endogenous = wrapped(f"endogenous {' '.join(map(series, writer.by_variable))}")
    blocks = [heading, endogenous, *writer.blocks()]
    model = translation.model_from(path, blocks, writer.changes, writer.notes)

    steps = []
    if model.equations:
        method = "2sls" if writer.instrumented else "ols"
        steps.append(
            NextStep("To estimate it as bimets does", "fit", ["--method", method, "--dof"])
        )
    if data is None or data_path is None:
        return Translation(model, None, writer.changes, writer.notes, steps, [path])
    copies = {_OTHERWISE.format(name): data[name] for name in writer.partial if name in data}
    data = data.assign(**copies)
    changes = writer.changes + translation.absent_series(model, data, data_path)
    table = translation.as_table(data)
    return Translation(model, table, changes, writer.notes, steps, [path, data_path])


class _Writer:
    """`partial` lists the variables whose conditions may all fail at once."""

    def __init__(self, groups: list[Group]) -> None:
        self.by_variable: dict[str, list[Group]] = {}
        for group in groups:
            earlier = self.by_variable.setdefault(group.name, [])
            if earlier and (group.behavioral or earlier[0].behavioral):
                raise group.heading.error(f"{group.name} has an equation already.")
            earlier.append(group)
        behaviorals = [group for group in groups if group.behavioral]
        self.instrumented = any(group.every("IV") for group in behaviorals)
        self.changes: list[str] = []
        self.notes: list[str] = []
        self.partial: list[str] = []
        self._ranges = {group.name: _read_range(group.heading) for group in behaviorals}
        self._frequency = 1
        # In MDL a coefficient belongs to its equation, so its name may be used again elsewhere.
        self._users = collections.Counter(
            name for group in groups for name in set().union(*map(names_in, group.members))
        )

    def choose_frequency(self, asked: int | None, data: pd.DataFrame | None) -> None:
        """MDL leaves the frequency to the data, but a TSRANGE cannot be read without it."""
        ranges = [one for one in self._ranges.values() if one]
        highest = max([1, *(p for one in ranges for p in (one.first_period, one.last_period))])
        possible = [frequency for frequency in ADJECTIVES if frequency >= highest]
        if data is not None:
            of_data = {"Q": 4, "M": 12}.get(str(getattr(data.index, "freqstr", ""))[:1], 1)
            if asked not in (None, of_data):
                raise FimlError(f"--frequency is {asked}, but the data are {ADJECTIVES[of_data]}.")
            asked = of_data
        if not possible or (asked is not None and asked not in possible):
            kind = ADJECTIVES[asked] if asked else "yearly, quarterly or monthly"
            raise FimlError(f"A TSRANGE names period {highest} of a year, which {kind} data lack.")
        self._frequency = asked or possible[0]
        if ranges and asked is None and len(possible) > 1:
            self.changes.append(
                f"TSRANGE was read as for {ADJECTIVES[self._frequency]} data. If they are not,"
                " import again with the data file, or with --frequency."
            )

    def blocks(self) -> list[list[str]]:
        blocks = []
        for groups in self.by_variable.values():
            remarks = [
                text for group in groups for text in group.comments if re.search(r"\w", text)
            ]
            lines = [line for text in remarks for line in comment(text)]
            if groups[0].behavioral:
                statements = self._behavioral(groups[0])
            else:
                statements = [self._identity(groups)]
            blocks.append(lines + [line for text in statements for line in wrapped(text)])
        return blocks

    def _identity(self, groups: list[Group]) -> str:
        """Of the equations whose conditions hold, the last counts. If none does, the data do."""
        name = groups[0].name
        branches: list[tuple[Statement | None, Statement]] = []
        for group in groups:
            if group.heading.text != name:
                raise group.heading.error("takes only the name of a variable.")
            if group.optional("IF") is None:
                self.notes += [
                    f"{equation.place}: this equation for {name} is overruled by a later one."
                    for _, equation in branches
                ]
                branches = []
            branches.append((group.optional("IF"), group.one("EQ")))
        lefts = [Formulas(equation).sides()[0] for _, equation in branches]
        conditions = [Formulas(condition).words() for condition, _ in branches if condition]
        complete = branches[0][0] is None or cover_every_case(conditions)
        same_left = complete and all(left == lefts[0] for left in lefts)

        text = None if complete else self._otherwise(name)
        for condition, equation in branches:
            formulas = Formulas(equation)
            left, right = formulas.sides()
            formulas.left_side(name, left)
            value = formulas.text(right) if same_left else formulas.solved(name, left, right)
            if condition is None or text is None:
                text = value
            else:
                test = Formulas(condition)
                text = f"if({test.text(test.words())}, {value}, {text})"
        left_text = Formulas(branches[0][1]).text(lefts[0]) if same_left else series(name)
        return f"identity {left_text} = {text}"

    def _otherwise(self, name: str) -> str:
        self.partial.append(name)
        self.changes.append(
            f"Where no condition for {name} holds, bimets leaves it at its data. Here it takes the"
            f" series {_OTHERWISE.format(name)}, which must be a copy of them."
        )
        return _OTHERWISE.format(name)

    def _behavioral(self, group: Group) -> list[str]:
        name = label(group.name)
        coefficients = group.one("COEFF").text.split()
        renamed = {
            coefficient: f"{name}_{coefficient}"
            if self._users[coefficient] > 1 or series(coefficient) != coefficient
            else coefficient
            for coefficient in coefficients
        }
        equation = group.one("EQ")
        if unused := [c for c in coefficients if c not in names_in(equation)]:
            raise group.one("COEFF").error(f"lists {listing(unused)}, which the equation lacks.")
        formulas = Formulas(equation, renamed)
        left, right = formulas.sides()
        formulas.left_side(group.name, left)
        almons = _read_almons(group, coefficients)

        statements = []
        if plain := [renamed[c] for c in renamed if c not in almons]:
            statements.append(f"parameters {' '.join(plain)}")
        terms = [self._term(term, formulas, almons, renamed) for term in split(right, "+")]
        if sum(term.startswith("pdl(") for term in terms) != len(almons):
            raise equation.error("must add each term that has a PDL> as coefficient*regressor.")
        statements.append(
            f"equation {name}: {formulas.text(left)} = {' + '.join(filter(None, terms))}"
        )
        for coefficient, almon in almons.items():
            statements += [f"restrict {renamed[coefficient]}.lag{k} = 0" for k in almon.zeros]
        weights = renamed | {c: f"{renamed[c]}.lag0" for c in almons}
        statements += _restrictions(group, weights)
        if errors := group.optional("ERROR"):
            order = re.fullmatch(r"AUTO\s*\(\s*(\d{1,3})\s*\)", errors.text, re.IGNORECASE)
            if not order:
                raise errors.error("must be followed by AUTO(n).")
            statements.append(f"errors {name}: ar({order[1]})")
            self.changes.append(
                f"{errors.place}: the estimates for {name} will differ. Ours minimize the criterion"
                " in all the coefficients, whereas bimets takes a few Cochrane-Orcutt steps."
            )
        if self.instrumented:
            statements.append(f"instruments {name}: {', '.join(_instruments(group)) or 'none'}")
        statements.append(f"sample {name}: {self._sample(self._ranges[group.name])}")
        self.notes += [f"{one.place}: STORE> is not needed." for one in group.every("STORE")]
        return statements

    def _term(
        self, term: Words, formulas: Formulas, almons: dict[str, "_Almon"], renamed: dict[str, str]
    ) -> str:
        if not term:
            return ""
        coefficient = term[0]
        if not (isinstance(coefficient, str) and coefficient in almons and term[1:2] == ["*"]):
            return formulas.text(term)
        if any(part and part[-1] not in ("*", "/", "^") for part in split(term, "-")[:-1]):
            return formulas.text(term)  # More than a regressor follows, so it is no such term.
        almon = almons[coefficient]
        regressor = formulas.text(term[2:])
        return f"pdl({renamed[coefficient]}, {regressor}, {almon.length - 1}, {almon.degree})"

    def _sample(self, span: _Range | None) -> str:
        if span is None:
            return "first last"
        calendar = Periods(self._frequency, 0, 0)
        first = calendar.label(span.first_year * self._frequency + span.first_period - 1)
        last = calendar.label(span.last_year * self._frequency + span.last_period - 1)
        return f"{first} {last}"


class _Almon(NamedTuple):
    """A PDL>. `zeros` are the lags whose weights are zero: the nearest, the farthest, or both."""

    degree: int
    length: int
    zeros: list[int]


def _read_almons(group: Group, coefficients: list[str]) -> dict[str, _Almon]:
    almons = {}
    for statement in group.every("PDL"):
        for line in _lines(statement):
            match = re.fullmatch(r"(\w+)\s+(\d{1,4})\s+(\d{1,4})((?:\s+[NF]){0,2})", line)
            if not match or int(match[3]) <= int(match[2]):
                raise statement.error(
                    "takes a coefficient, a degree, a length that is greater, and perhaps N and F."
                )
            if match[1] not in coefficients or match[1] in almons:
                raise statement.error(f"names {match[1]}, which is not a coefficient still free.")
            length = int(match[3])
            ends = {"N": 0, "F": length - 1}
            zeros = [ends[letter] for letter in match[4].split()] if length > 1 else []
            almons[match[1]] = _Almon(int(match[2]), length, zeros)
    return almons


def _restrictions(group: Group, renamed: dict[str, str]) -> list[str]:
    found = []
    for statement in group.every("RESTRICT"):
        formulas = Formulas(statement, renamed)
        for line in _lines(statement):
            left, right = formulas.sides(line)
            found.append(f"restrict {formulas.text(left)} = {formulas.text(right)}")
    return found


def _instruments(group: Group) -> list[str]:
    found = []
    for statement in group.every("IV"):
        formulas = Formulas(statement)
        parts = filter(str.strip, statement.text.split(";"))
        found += [formulas.text(formulas.words(part)) for part in parts]
    return found


def _lines(statement: Statement) -> list[str]:
    """The items of a statement that has one on each line, or between semicolons."""
    return [item.strip() for line in statement.lines for item in line.split(";") if item.strip()]


def _read_range(heading: Statement) -> _Range | None:
    _, *rest = re.split(r"[\s,]+", heading.text)
    if not rest:
        return None
    numbers = [int(word) for word in rest[1:] if re.fullmatch(r"\d{1,4}", word)]
    if rest[0].upper() != "TSRANGE" or len(rest) != 5 or len(numbers) != 4 or 0 in numbers:
        raise heading.error(
            "takes a name, and perhaps TSRANGE with a year and a period at each end."
        )
    return _Range(*numbers)
