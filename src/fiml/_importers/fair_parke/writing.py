"""The model file and the table of data that a job becomes."""

import collections
import csv
import io
import math
from pathlib import Path

import numpy as np

from fiml._errors import listing
from fiml._importers.fair_parke.equations import Equation
from fiml._importers.fair_parke.formulas import Coefficient, Formula, Term, model_name
from fiml._importers.fair_parke.interpreter import Interpreter
from fiml._importers.fair_parke.roles import Roles
from fiml._importers.translation import Translation, comment, model_from, number_text, wrapped


def translate(path: Path) -> Translation:
    job = Interpreter(path)
    writer = _Writer(Roles(job))
    body = writer.statements()
    notes = [
        command.locate(reason)
        for command, reason in sorted(dict.fromkeys(job.notes), key=lambda note: note.command.order)
    ]
    model = model_from(path, [writer.heading(), *body], notes, [])
    return Translation(model, writer.table(), notes, [], [], job.sources)


def _runs(rows: list[int]) -> list[range]:
    """Group rows, which are in order, into unbroken runs."""
    runs: list[range] = []
    for row in rows:
        start = runs.pop().start if runs and runs[-1].stop == row else row
        runs.append(range(start, row + 1))
    return runs


class _Writer:
    def __init__(self, roles: Roles) -> None:
        self._roles = roles
        self._job = roles.job
        self._bank = roles.bank
        self._labels = {
            equation.number: variable.lower().replace("$", "_S")
            for variable, equation in roles.equations.items()
        }
        self._constants_used: dict[str, None] = {}

    def heading(self) -> list[str]:
        job = self._job
        span = self._bank.span
        lines = comment(job.title) + comment(f"Imported from the Fair-Parke job {job.path.name}.")
        if job.forecast:
            lines += comment(
                f"The job forecasts {span(self._bank.sample)}. The data hold its assumptions."
            )
        for variable, rows in self._roles.exogenized.items():
            periods = listing(map(span, _runs(rows)))
            lines += comment(f"It takes {model_name(variable)} as exogenous from {periods}.")
        if names := [f'"{model_name(variable)}"' for variable in self._roles.exogenized]:
            lines += comment(f"To do the same, solve with exogenize=[{', '.join(names)}].")
        return lines

    def statements(self) -> list[list[str]]:
        roles = self._roles
        samples = {e.number: self._sample(e) for e in roles.equations.values()}
        [(usual, _)] = collections.Counter(samples.values()).most_common(1)
        if None in samples.values():
            usual = None
        equations = [self._equation(e, samples[e.number], usual) for e in roles.equations.values()]
        defines = self._relations("define", roles.defines)
        identities = self._relations("identity", roles.identities)
        opening = [f"sample {usual}"] if usual else []
        opening += wrapped(f"endogenous {' '.join(map(model_name, roles.endogenous))}")
        return [opening, self._constants(), defines, *equations, self._constraints(), identities]

    def _sample(self, equation: Equation) -> str | None:
        estimation = self._job.estimations.get(equation.number)
        rows = estimation.rows() if estimation else self._job.system_sample
        label = self._bank.periods.label
        return f"{label(rows[0])} {label(rows[-1])}" if rows else None

    def _term(self, term: Term) -> str:
        if term.name not in self._roles.constants:
            return str(Term(model_name(term.name), term.lag))
        if term.name not in self._job.estimated:
            return "1"
        self._constants_used[term.name] = None
        return model_name(term.name)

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
            lines += comment(
                f"{model_name(name)} is held at the value that the job's own estimates give it"
                f" ({self._job.created[name].command.place})."
            )
            lines.append(f"define {model_name(name)} = {self._roles.constants[name]!r}")
        return lines

    def _relations(self, keyword: str, formulas: dict[str, Formula]) -> list[str]:
        lines = []
        for name, formula in formulas.items():
            left = model_name(name)
            text = f"{keyword} {left} = {formula.text(self._term, self._number)}"
            if formula.coefficients:
                lines += comment(
                    f"The value that the job reaches stands in for {listing(formula.coefficients)}."
                )
            if name in self._roles.gaps:
                text += f" + {left}_gap"
                lines += comment(
                    f"{left}_gap makes this hold where the job's values of {left} do not come"
                    f" from the formula ({formula.command.place}). Elsewhere it is zero."
                )
            lines += wrapped(text)
        return lines

    def _equation(self, equation: Equation, sample: str | None, usual: str | None) -> list[str]:
        job = self._job
        label = self._labels[equation.number]
        estimation = job.estimations.get(equation.number)
        given = (estimation.given if estimation else {}) | job.given
        values = {
            name: value
            for c, value in given.items()
            if c.equation == equation.number and c not in job.constraints
            if (name := self._parameter(c))
        }
        declared = [
            f"{name}={values[name]!r}" if name in values else name
            for name in (f"{label}_{position}" for position in equation.positions)
        ]
        instruments = () if estimation and estimation.least_squares else equation.instruments
        listed = ", ".join(dict.fromkeys(map(self._term, instruments))) or "none"
        if equation.instruments and not instruments:
            job.note(equation.command, "Its instruments are left out: the job uses least squares.")
        for c in equation.borrowed:
            if self._parameter(c):
                job.note(equation.command, f"{c} is shared with its own equation, not held fixed.")
        right = equation.right_side(self._term, self._coefficient)
        statements = [
            f"parameters {' '.join(declared)}",
            f"equation {label}: {model_name(equation.dependent)} = {right}",
        ]
        if equation.order:
            statements.append(f"errors {label}: ar({equation.order})")
        statements.append(f"instruments {label}: {listed}")
        if sample != usual:
            statements.append(f"sample {label}: {sample}")
        if estimation is None and job.system_sample is None:
            # Values that no estimator replaces are the coefficients themselves, not a start.
            statements += [f"restrict {name} = {value!r}" for name, value in values.items()]
        about = f"# Equation {equation.number}"
        if not sample:
            about += ", which the job does not estimate"
        return [about, *(line for statement in statements for line in wrapped(statement))]

    def _constraints(self) -> list[str]:
        lines = []
        for target, formula in self._job.constraints.items():
            if absent := [c for c in [target, *formula.coefficients] if not self._parameter(c)]:
                self._job.note(formula.command, f"The model has no {absent[0]}.")
            else:
                right = formula.text(self._term, self._coefficient)
                lines += wrapped(f"restrict {self._parameter(target)} = {right}")
        return lines

    def table(self) -> str:
        """Write every series but the shorthand. Endogenous ones stop at their placeholders."""
        roles = self._roles
        bank = self._bank
        endogenous = set(roles.endogenous)
        columns = {}
        for name in sorted(bank.series.keys() - {*roles.defines, *roles.constants}):
            values = bank.values(name)
            if name in endogenous:
                held = roles.exogenized.get(name, [])
                values[roles.horizon :] = np.nan
                values[held] = bank.series[name][held]
            if np.isfinite(values).any() or name not in endogenous:
                columns[model_name(name)] = values
        filled = np.flatnonzero(np.isfinite(list(columns.values())).any(axis=0))
        columns |= {f"{model_name(name)}_gap": gap for name, gap in roles.gaps.items()}
        matrix = np.array(list(columns.values())).T
        text = io.StringIO()
        writer = csv.writer(text, lineterminator="\n")
        writer.writerow(["period", *columns])
        for row in range(filled[0], filled[-1] + 1):
            cells = ("" if math.isnan(v) else repr(v) for v in matrix[row].tolist())
            writer.writerow([bank.periods.label(row), *cells])
        return text.getvalue()
