"""The model file and the table of data that a job becomes."""

import collections
from collections.abc import Collection
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from fiml._errors import FimlError, listing
from fiml._importers.fair_parke.equations import Equation
from fiml._importers.fair_parke.formulas import Coefficient, Formula, Term, model_name
from fiml._importers.fair_parke.interpreter import Interpreter
from fiml._importers.fair_parke.roles import Roles
from fiml._importers.fair_parke.samples import common_sample, idle_terms, sample_of
from fiml._importers.fair_parke.source import Command
from fiml._importers.translation import (
    Companion,
    NextStep,
    Translation,
    as_table,
    comment,
    model_from,
    number_text,
    wrapped,
)
from fiml._model import Model
from fiml._types import Floats

# The ending of the name of what an equation gives before an LHS command alters it.
_RAW = "_raw"
_METHODS = {"LAD": "2slad", "2SLAD": "2slad", "3SLS": "3sls", "FIML": "fiml", "": "none"}
_SYSTEM_FILE = "-system.fiml"
_ADD_FACTOR_FILE = "-add-factors.csv"


class Forecast(NamedTuple):
    """What a job's SOLVE needs. `flags` are those of `fiml solve`, but for the add factors."""

    model: Model
    data: pd.DataFrame
    add_factors: pd.DataFrame | None
    flags: list[str]
    changes: list[str]


def forecast(path: Path) -> Forecast:
    job = Interpreter(path)
    if not job.forecast:
        raise FimlError("It has no SOLVE command. `fiml import` turns it into a model and data.")
    roles = Roles(job)
    writer = _Writer(roles)
    model, changes, _ = _model(job, writer)
    flags = _forecast_flags(roles, job.forecast)
    return Forecast(model, writer.table(), writer.add_factors(), flags, changes)


def _model(job: Interpreter, writer: "_Writer") -> tuple[Model, list[str], list[str]]:
    """The model, the notices that can change results, and the other notices."""
    blocks = [writer.heading(), *writer.statements()]
    if job.tracking:
        job.note(job.tracking, "Its residuals are not added. `fiml solve --track` adds them.")
    changes: list[str] = []
    notes: list[str] = []
    for note in sorted(dict.fromkeys(job.notes), key=lambda note: note.command.order):
        (notes if note.harmless else changes).append(note.command.locate(note.reason))
    return model_from(job.path, blocks, changes, notes), changes, notes


def translate(path: Path) -> Translation:
    job = Interpreter(path)
    roles = Roles(job)
    writer = _Writer(roles)
    model, changes, notes = _model(job, writer)

    others = {}
    adding: list[str | Companion] = []
    if (add_factors := writer.add_factors()) is not None:
        others[_ADD_FACTOR_FILE] = as_table(add_factors)
        adding = ["--add-factors", Companion(_ADD_FACTOR_FILE)]
    steps = []
    if job.forecast:
        flags = [*_forecast_flags(roles, job.forecast), *adding]
        steps.append(NextStep("For the job's forecast", "solve", flags))
    elif adding:
        flags = [*_estimate_flags(job), *adding]
        steps.append(NextStep("To solve it with the job's add factors", "solve", flags))
    common = common_sample(roles)
    if common and (idle := idle_terms(roles, common)):
        pruned = _Writer(roles, common, idle)
        blocks = [pruned.heading(), *pruned.statements()]
        others[_SYSTEM_FILE] = model_from(path, blocks, [], []).text
        purpose = f"For FIML on {job.bank.span(common)}, without the terms that are idle then"
        steps.append(NextStep(purpose, "fit", [], Companion(_SYSTEM_FILE)))
    elif common:
        steps.append(NextStep(f"For FIML on {job.bank.span(common)}", "fit", []))
    return Translation(model, as_table(writer.table()), changes, notes, steps, job.sources, others)


def _estimate_flags(job: Interpreter) -> list[str]:
    return ["--estimate", _METHODS.get(job.estimator, "2sls")]


def _forecast_flags(roles: Roles, solve: Command) -> list[str]:
    rows = roles.bank.sample
    label = roles.bank.periods.label
    flags = [*_estimate_flags(roles.job), "--sample", label(rows[0]), label(rows[-1])]
    held = [
        model_name(variable) + ("" if run == rows else f"@{label(run[0])}..{label(run[-1])}")
        for variable, aside in roles.exogenized.items()
        for run in _runs([row for row in aside if row in rows])
    ]
    if held:
        flags += ["--exogenize", *held]
    if not {"DYNAMIC", "OUTSIDE"} & solve.options.keys():
        flags.append("--static")
    if roles.looks_ahead():
        flags += ["--terminal", "constant"]
    return flags


def _runs(rows: list[int]) -> list[range]:
    """Group rows, which are in order, into unbroken runs."""
    runs: list[range] = []
    for row in rows:
        start = runs.pop().start if runs and runs[-1].stop == row else row
        runs.append(range(start, row + 1))
    return runs


class _Writer:
    """With a `common` sample, all the equations have it, and lack the `idle` coefficients."""

    def __init__(
        self, roles: Roles, common: range | None = None, idle: Collection[Coefficient] = ()
    ) -> None:
        self._roles = roles
        self._common = common
        self._idle = idle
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
        if self._common:
            return lines + comment(
                f"This form is for system methods. All its equations have the sample"
                f" {span(self._common)}, and it lacks the {len(self._idle)} terms that are zero or"
                " constant throughout that sample."
            )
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
        endogenous = [*map(model_name, roles.endogenous), *self._raw_names()]
        opening += wrapped(f"endogenous {' '.join(endogenous)}")
        return [opening, self._constants(), defines, *equations, self._constraints(), identities]

    def _sample(self, equation: Equation) -> str | None:
        rows = self._common or sample_of(self._job, equation)
        label = self._bank.periods.label
        return f"{label(rows[0])} {label(rows[-1])}" if rows else None

    def _raw_names(self) -> dict[str, str]:
        """The name of each left side before it is altered, with the name that it has in the job."""
        altered = [self._job.equations[number].dependent for number in self._roles.alterations]
        return {model_name(name) + _RAW: name for name in altered}

    def _term(self, term: Term) -> str:
        if term.name not in self._roles.constants:
            return str(Term(model_name(term.name), term.lag))
        if term.name not in self._job.estimated:
            return "1"
        self._constants_used[term.name] = None
        return model_name(term.name)

    def _parameter(self, c: Coefficient) -> str | None:
        label = None if c in self._idle else self._labels.get(c.equation)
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
        own = [self._parameter(Coefficient(k, equation.number)) for k in equation.positions]
        declared = [f"{name}={values[name]!r}" if name in values else name for name in own if name]
        instruments = () if estimation and estimation.least_squares else equation.instruments
        listed = ", ".join(dict.fromkeys(map(self._term, instruments))) or "none"
        if equation.instruments and not instruments:
            reason = "Its instruments are left out: the job uses least squares."
            job.note(equation.command, reason, harmless=True)
        for c in equation.borrowed:
            if self._parameter(c):
                job.note(equation.command, f"{c} is shared with its own equation, not held fixed.")
        right = equation.right_side(self._term, self._coefficient, self._idle)
        alteration = self._roles.alterations.get(equation.number)
        left = model_name(equation.dependent) + (_RAW if alteration else "")
        statements = [f"parameters {' '.join(declared)}", f"equation {label}: {left} = {right}"]
        if alteration:
            statements.append(self._altered(equation.dependent, alteration))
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

    def _altered(self, name: str, formula: Formula) -> str:
        """The identity that makes a variable from what its equation gives, as by a floor."""

        def term(term: Term) -> str:
            return model_name(name) + _RAW if term == Term(name) else self._term(term)

        return f"identity {model_name(name)} = {formula.text(term, self._number)}"

    def _constraints(self) -> list[str]:
        lines = []
        for target, formula in self._job.constraints.items():
            if absent := [c for c in [target, *formula.coefficients] if not self._parameter(c)]:
                self._job.note(formula.command, f"The model has no {absent[0]}.")
            else:
                right = formula.text(self._term, self._coefficient)
                lines += wrapped(f"restrict {self._parameter(target)} = {right}")
        return lines

    def table(self) -> pd.DataFrame:
        """Every series but the shorthand. Endogenous ones stop at their placeholders."""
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
        for raw, name in self._raw_names().items():
            columns[raw] = bank.values(name)
            columns[raw][roles.horizon :] = np.nan
        filled = np.flatnonzero(np.isfinite(list(columns.values())).any(axis=0))
        columns |= {f"{model_name(name)}_gap": gap for name, gap in roles.gaps.items()}
        return self._as_table(columns, range(filled[0], filled[-1] + 1))

    def add_factors(self) -> pd.DataFrame | None:
        """A column for each equation that has any, over the forecast if there is one."""
        job = self._job
        columns = {
            self._labels[equation.number]: job.add_factors[equation.dependent]
            for equation in self._roles.equations.values()
            if equation.dependent in job.add_factors
        }
        rows = self._bank.sample if job.forecast else self._bank.everything
        used = [row for row in rows if any(path[row] for path in columns.values())]
        return self._as_table(columns, range(used[0], used[-1] + 1)) if used else None

    def _as_table(self, columns: dict[str, Floats], rows: range) -> pd.DataFrame:
        values = np.array(list(columns.values())).T[rows.start : rows.stop]
        return pd.DataFrame(values, self._bank.periods.index(rows.start, len(rows)), list(columns))
