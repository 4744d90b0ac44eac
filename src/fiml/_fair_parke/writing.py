"""Writes the model file and the table of data."""

import collections
import csv
import io
import itertools
import math
import textwrap
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from fiml._errors import FimlError, ModelError, listing
from fiml._fair_parke.equations import Equation
from fiml._fair_parke.formulas import Coefficient, Formula, Term, number_text
from fiml._fair_parke.job import Job
from fiml._fair_parke.roles import Roles
from fiml._fair_parke.source import printable
from fiml._model import Model

_WIDTH = 100


@dataclass(frozen=True)
class Translation:
    model: Model
    table: str
    # A line for each command that is not carried over in full.
    notes: list[str]
    sources: list[Path]


def translate(path: Path) -> Translation:
    job = Job(path)
    writer = _Writer(Roles(job))
    body = writer.statements()
    notes = [
        command.locate(reason)
        for command, reason in sorted(dict.fromkeys(job.notes), key=lambda note: note[0].order)
    ]
    closing = ["# Not carried over:", *(f"# {note}" for note in notes)] if notes else []
    blocks = [writer.heading(), *body, closing]
    try:
        model = Model("\n\n".join("\n".join(block) for block in blocks if block) + "\n")
    except ModelError as error:
        raise FimlError(
            f"{path} does not give a valid model. In the translation, {error}"
        ) from None
    return Translation(model, writer.table(), notes, job.sources)


def _name(name: str) -> str:
    """Names in a job are in upper case, so this cannot give one that is taken."""
    return name.replace("$", "_s")


def _wrapped(text: str, first: str = "", later: str = "    ") -> list[str]:
    return textwrap.wrap(
        text,
        _WIDTH,
        initial_indent=first,
        subsequent_indent=later,
        break_long_words=False,
        break_on_hyphens=False,
    )


def _comment(text: str) -> list[str]:
    return _wrapped(printable(text), "# ", "# ")


class _Writer:
    def __init__(self, roles: Roles) -> None:
        self._roles, self._job, self._bank = roles, roles.job, roles.bank
        self._labels = {
            equation.number: variable.lower().replace("$", "_S")
            for variable, equation in roles.equations.items()
        }
        self._constants_used: dict[str, None] = {}

    def heading(self) -> list[str]:
        job, span = self._job, self._bank.span
        lines = _comment(job.title) + _comment(f"Imported from the Fair-Parke job {job.path.name}.")
        if job.forecast:
            lines += _comment(
                f"The job forecasts {span(self._bank.sample)}. The data hold its assumptions."
            )
        for variable, rows in self._roles.exogenized.items():
            runs = itertools.groupby(enumerate(rows), lambda pair: pair[1] - pair[0])
            spans = [[row for _, row in run] for _, run in runs]
            periods = listing(span(range(run[0], run[-1] + 1)) for run in spans)
            lines += _comment(f"It takes {_name(variable)} as exogenous from {periods}.")
        if names := [f'"{_name(variable)}"' for variable in self._roles.exogenized]:
            lines += _comment(f"To do the same, solve with exogenize=[{', '.join(names)}].")
        return lines

    def statements(self) -> list[list[str]]:
        roles = self._roles
        samples = {e.number: self._sample(e) for e in roles.equations.values()}
        [(usual, _)] = collections.Counter(samples.values()).most_common(1)
        if None in samples.values():
            usual = None
        equations = [self._equation(e, samples[e.number], usual) for e in roles.equations.values()]
        defines = [
            line for item in roles.defines.items() for line in self._relation("define", *item)
        ]
        identities = [
            line for item in roles.identities.items() for line in self._relation("identity", *item)
        ]
        return [
            [f"sample {usual}"] * bool(usual)
            + _wrapped(f"endogenous {' '.join(map(_name, roles.endogenous))}"),
            self._constants(),
            defines,
            *equations,
            self._constraints(),
            identities,
        ]

    def _sample(self, equation: Equation) -> str | None:
        estimation = self._job.estimations.get(equation.number)
        rows = estimation.rows() if estimation else self._job.system_sample
        label = self._bank.periods.label
        return f"{label(rows[0])} {label(rows[-1])}" if rows else None

    def _term(self, term: Term) -> str:
        if term.name not in self._roles.constants:
            return str(Term(_name(term.name), term.lag))
        if term.name not in self._job.estimated:
            return "1"
        self._constants_used[term.name] = None
        return _name(term.name)

    def _parameter(self, c: Coefficient) -> str | None:
        label = self._labels.get(c.equation)
        return self._job.equations[c.equation].parameter(label, c.position) if label else None

    def _number(self, c: Coefficient) -> str:
        return number_text(self._job.value(c))

    def _coefficient(self, c: Coefficient) -> str:
        return self._parameter(c) or self._number(c)

    def _constants(self) -> list[str]:
        lines = []
        for name in self._constants_used:
            lines += _comment(
                f"{_name(name)} is held at the value that the job's own estimates give it"
                f" ({self._job.created[name].command.place})."
            )
            lines.append(f"define {_name(name)} = {self._roles.constants[name]!r}")
        return lines

    def _relation(self, keyword: str, name: str, formula: Formula) -> list[str]:
        name_text, lines = _name(name), []
        text = f"{keyword} {name_text} = {formula.text(self._term, self._number)}"
        if formula.coefficients:
            lines += _comment(
                f"The value that the job reaches stands in for {listing(formula.coefficients)}."
            )
        if name in self._roles.gaps:
            text += f" + {name_text}_gap"
            lines += _comment(
                f"{name_text}_gap makes this hold where the job's values of {name_text} do not come"
                f" from the formula ({formula.command.place}). Elsewhere it is zero."
            )
        return lines + _wrapped(text)

    def _equation(self, equation: Equation, sample: str | None, usual: str | None) -> list[str]:
        job, label = self._job, self._labels[equation.number]
        estimation = job.estimations.get(equation.number)
        given = (estimation.given if estimation else {}) | job.given
        values = {
            name: value
            for c, value in given.items()
            if c.equation == equation.number and c not in job.constraints
            if (name := self._parameter(c))
        }
        # Values that no estimator replaces are the coefficients themselves, not a start.
        fixed = values if estimation is None and job.system_sample is None else {}
        declared = [
            f"{name}={values[name]!r}" if name in values else name
            for name in (f"{label}_{position}" for position in equation.positions)
        ]
        instruments = () if estimation and estimation.least_squares else equation.instruments
        listed = ", ".join(dict.fromkeys(map(self._term, instruments))) or "none"
        if equation.instruments and not instruments:
            job.note(equation.command, "Its instruments are left out: the job uses least squares.")
        for c in equation.nonlinear.coefficients if equation.nonlinear else []:
            if c.equation != equation.number and self._parameter(c):
                job.note(equation.command, f"{c} is shared with its own equation, not held fixed.")
        right = equation.right_side(self._term, self._coefficient)
        statements = [
            f"parameters {' '.join(declared)}",
            f"equation {label}: {_name(equation.dependent)} = {right}",
            f"errors {label}: ar({equation.order})" * (equation.order > 0),
            f"instruments {label}: {listed}",
            f"sample {label}: {sample}" * (sample != usual),
            *(f"restrict {name} = {value!r}" for name, value in fixed.items()),
        ]
        about = f"# Equation {equation.number}" + ", which the job does not estimate" * (not sample)
        return [about, *(line for statement in statements for line in _wrapped(statement))]

    def _constraints(self) -> list[str]:
        lines = []
        for target, formula in self._job.constraints.items():
            if absent := [c for c in [target, *formula.coefficients] if not self._parameter(c)]:
                self._job.note(formula.command, f"The model has no {absent[0]}.")
            else:
                right = formula.text(self._term, self._coefficient)
                lines += _wrapped(f"restrict {self._parameter(target)} = {right}")
        return lines

    def table(self) -> str:
        """Every series but the shorthand. Endogenous ones stop where their placeholders start."""
        roles, bank = self._roles, self._bank
        endogenous, columns = set(roles.endogenous), {}
        for name in sorted(bank.series.keys() - {*roles.defines, *roles.constants}):
            values = bank.values(name)
            if name in endogenous:
                held = roles.exogenized.get(name, [])
                values[roles.horizon :] = np.nan
                values[held] = bank.series[name][held]
            if np.isfinite(values).any() or name not in endogenous:
                columns[_name(name)] = values
        filled = np.flatnonzero(np.isfinite(list(columns.values())).any(axis=0))
        columns |= {f"{_name(name)}_gap": gap for name, gap in roles.gaps.items()}
        matrix = np.array(list(columns.values())).T
        text = io.StringIO()
        writer = csv.writer(text, lineterminator="\n")
        writer.writerow(["period", *columns])
        for row in range(filled[0], filled[-1] + 1):
            cells = ("" if math.isnan(v) else repr(v) for v in matrix[row].tolist())
            writer.writerow([bank.periods.label(row), *cells])
        return text.getvalue()
