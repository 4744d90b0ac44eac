"""In the model, each variable of a job is endogenous, shorthand, a constant or data."""

import numpy as np

from fiml._errors import FimlError, listing, suggestion
from fiml._importers.fair_parke.equations import Equation
from fiml._importers.fair_parke.formulas import EXPECTED_NOW, Formula, Term
from fiml._importers.fair_parke.interpreter import Interpreter
from fiml._importers.fair_parke.source import Command
from fiml._system.structure import strong_components
from fiml._types import Floats, Mask

# As a share of a series' largest value. Data files hold from 7 to 11 digits.
_ROUNDING = 1e-6


def differ(one: Floats, other: Floats) -> Mask:
    """Mark where both have values, and they disagree by more than rounding."""
    largest = float(np.max(np.abs(one[np.isfinite(one)]), initial=0.0))
    with np.errstate(over="ignore"):
        return np.abs(one - other) > _ROUNDING * largest


def _recursive(formulas: dict[str, Formula]) -> set[str]:
    """Find the names whose formulas lead back to themselves, at any lag."""
    names = list(formulas)
    position = {name: k for k, name in enumerate(names)}
    needs = [[position[t.name] for t in f.terms if t.name in position] for f in formulas.values()]
    groups = strong_components(needs)
    return {names[k] for group in groups for k in group if len(group) > 1 or k in needs[k]}


class Roles:
    """It adds to the job's notes, and completes its data with the values that roles imply."""

    def __init__(self, job: Interpreter) -> None:
        self.job = job
        self.bank = job.bank
        # By the variable that each determines.
        self.equations: dict[str, Equation] = {}
        self.identities: dict[str, Formula] = {}
        self.defines: dict[str, Formula] = {}
        self.constants: dict[str, float] = {}
        # What must be added to a formula to give the data, where they disagree.
        self.gaps: dict[str, Floats] = {}
        # By the number of its equation: an LHS that alters that equation's own left side.
        self.alterations: dict[int, Formula] = {}
        self.exogenized: dict[str, list[int]] = {}
        # The first row in which endogenous variables hold only placeholders.
        ends = [estimation.sample.stop for estimation in job.estimations.values()]
        self.horizon = max([job.extrapolated or self.bank.periods.count, *ends])

        self._generated = self._without_expectations(job.generated)
        self._inversions: dict[str, Formula] = {}
        self._place_equations(self._without_expectations(job.inversions))
        self._place_identities(self._without_expectations(job.identities))
        self._place_generated()
        self._require_data()
        self._refresh_outputs()
        self._find_constants()
        self._exogenize()
        self._compare_with_estimation()

    @property
    def endogenous(self) -> list[str]:
        return [*self.equations, *self.identities]

    def looks_ahead(self) -> bool:
        """Whether the model holds a lead of anything that it determines."""
        determined = {*self.endogenous, *self.defines}
        terms = [term for equation in self.equations.values() for term in equation.terms]
        for formula in [*self.identities.values(), *self.defines.values()]:
            terms += formula.terms
        return any(term.lag < 0 and term.name in determined for term in terms)

    def _without_expectations(self, formulas: dict[str, Formula]) -> dict[str, Formula]:
        kept = {}
        for name, formula in formulas.items():
            if expected := [term.name for term in formula.terms if term.lag == EXPECTED_NOW]:
                self.job.note(
                    formula.command,
                    f"A model cannot hold the expectation of the present {expected[0]}, so {name}"
                    " is taken as data.",
                )
            else:
                kept[name] = formula
        return kept

    def _history(self, name: str, formula: Formula) -> tuple[Floats, Floats]:
        """Return a variable's values before the horizon, and what a formula makes them."""
        rows = range(self.horizon)
        computed = formula.evaluate(self.bank.series, self.job.value, rows)
        return self.bank.values(name)[: self.horizon], computed

    def _is_wanted(self, equation: Equation) -> bool:
        job = self.job
        reason = ""
        values = self.bank.values(equation.dependent)
        aside = job.exogenous.get(equation.dependent)
        if not equation.dependent:
            reason = f"Equation {equation.number} is not in the model."
        elif not equation.positions:
            reason = "It has no coefficients."
        elif len(equation.terms) == 2 and len(np.unique(values[np.isfinite(values)])) == 1:
            reason = f"It only fills a number: {equation.dependent} never varies."
        elif aside and len(aside.rows) == len(values) and equation.number not in job.estimations:
            reason = "The job drops it, and never estimates it."
        if reason:
            job.note(equation.command, reason, harmless=True)
        return not reason

    def _place_equations(self, inversions: dict[str, Formula]) -> None:
        """An LHS command goes with the last equation before it whose left side it holds."""
        job = self.job
        stated = [job.equations[number] for number in sorted(job.equations)]
        by_dependent: dict[str, list[Equation]] = {}
        for equation in stated:
            by_dependent.setdefault(equation.dependent, []).append(equation)
        undone: dict[int, list[str]] = {}
        for name, formula in inversions.items():
            held = [e for t in formula.terms if not t.lag for e in by_dependent.get(t.name, [])]
            distances = [formula.command.order - equation.command.order for equation in held]
            if held:
                nearest = min(range(len(held)), key=lambda k: (distances[k] < 0, abs(distances[k])))
                undone.setdefault(held[nearest].number, []).append(name)
            else:
                job.note(formula.command, f"It goes with no equation, so {name} is taken as data.")
        taken: set[str] = set()
        for equation in stated:
            names = undone.get(equation.number, [])
            if clash := taken & {equation.dependent, *names}:
                job.note(equation.command, f"An earlier equation determines {min(clash)}.")
            elif self._is_wanted(equation):
                taken |= {equation.dependent, *names}
                self._place_equation(equation, {name: inversions[name] for name in names})
                continue
            for name in names:
                job.note(inversions[name].command, "Its equation is left out.", harmless=True)
        if not self.equations:
            reasons = [c.locate(reason) for c, reason, _ in job.notes if c.word.endswith("EQ")]
            message = f"{job.path} has no stochastic equation that can be carried over."
            raise FimlError("\n".join([message, *reasons[:5]]))

    def _place_equation(self, equation: Equation, inversions: dict[str, Formula]) -> None:
        """If GENR makes the left side from X and LHS undoes that, the equation determines X."""
        job = self.job
        variable = equation.dependent
        if own := inversions.pop(variable, None):
            self.alterations[equation.number] = own
            if equation.order:
                job.note(own.command, f"The lagged errors are those of {variable} before this.")
        inputs = self._current_inputs(variable)
        if solved := next((name for name in inversions if name in inputs), None):
            formula = self._inversions[solved] = inversions.pop(solved)
            if differ(*self._history(solved, formula)).any():
                job.note(
                    formula.command, f"It does not undo the GENR of {variable}, which is used."
                )
            variable = solved
        self.equations[variable] = equation
        self.identities |= inversions

    def _current_inputs(self, name: str) -> set[str]:
        """Find the unlagged variables from which GENR commands make a variable."""
        found: set[str] = set()
        waiting = [name]
        while waiting:
            if formula := self._generated.get(waiting.pop()):
                fresh = {term.name for term in formula.terms if not term.lag} - found
                found |= fresh
                waiting += fresh
        return found

    def _place_identities(self, identities: dict[str, Formula]) -> None:
        dependents = {equation.dependent for equation in self.equations.values()}
        for name, formula in identities.items():
            if name in self.equations or name in dependents or name in self.identities:
                self.job.note(formula.command, f"A stochastic equation determines {name}.")
            else:
                self.identities[name] = formula

    def _place_generated(self) -> None:
        """GENR is shorthand, unless its variable is recursive, observed, or asked for by SOLVE."""
        job = self.job
        formulas = {}
        for name, formula in self._generated.items():
            if name not in self.equations and name not in self.identities:
                formulas[name] = formula
            elif name in self.equations or formula.tokens != self.identities[name].tokens:
                reason = f"It gives data only, since the model determines {name}."
                job.note(formula.command, reason, harmless=True)
        dependents = {equation.dependent for equation in self.equations.values()}
        recursive = _recursive(formulas)
        for name, formula in formulas.items():
            if any(
                t.name not in self.bank.series and t.name not in self.identities
                for t in formula.terms
            ):
                continue
            if Term(name) in formula.terms:
                job.note(formula.command, f"It only rescales {name}, which is taken as data.")
                continue
            values, computed = self._history(name, formula)
            if (wrong := differ(values, computed)).any():
                gap = self.gaps[name] = np.zeros(self.bank.periods.count)
                gap[: self.horizon] = np.where(wrong | np.isnan(computed), values - computed, 0.0)
            observed = name in self.bank.loaded or name in job.reported
            if (
                name in recursive
                or name in self.gaps
                or (observed and name not in dependents)
                or (np.isfinite(values) & np.isnan(computed)).any()
            ):
                self.identities[name] = formula
            else:
                self.defines[name] = formula

    def _uses(self) -> list[tuple[Command, list[Term]]]:
        """List the variables that each equation and identity holds."""
        uses = [(e.command, [*e.terms, *e.instruments]) for e in self.equations.values()]
        formulas = [*self.identities.values(), *self.alterations.values()]
        return uses + [(formula.command, formula.terms) for formula in formulas]

    def _require_data(self) -> None:
        """A variable with no values is an error only if the model needs it."""
        series = self.bank.series
        seen = set(self.identities)
        waiting = self._uses()
        for command, terms in waiting:
            for name in [term.name for term in terms if term.name not in seen]:
                seen.add(name)
                if name in self.defines:
                    waiting.append((self.defines[name].command, self.defines[name].terms))
                elif name not in series or np.isnan(series[name]).all():
                    if maker := self._generated.get(name) or self.job.created.get(name):
                        command = maker.command
                        name = next((t.name for t in maker.terms if t.name not in series), name)
                    raise command.error(f"{name} has no data." + suggestion(name, series))

    def _refresh_outputs(self) -> None:
        """An identity that nothing else uses, such as a check sum, overrules its stored values."""
        used = {term.name for _, terms in self._uses() for term in terms}
        used.update(self.gaps)
        used.update(term.name for formula in self.defines.values() for term in formula.terms)
        for name, formula in self.identities.items():
            if name not in used and differ(*self._history(name, formula)).any():
                self.bank.compute(name, formula, self.job.value, range(self.horizon))
                reason = f"The data for {name} disagree, and are computed anew."
                self.job.note(formula.command, reason, harmless=True)

    def _find_constants(self) -> None:
        """The constants are the constant term, and numbers worked out from coefficients."""
        for name in self.job.created.keys() - {*self.endogenous, *self.defines, *self.bank.loaded}:
            values = self.bank.series[name]
            distinct = np.unique(values[np.isfinite(values)]).tolist()
            if distinct == [1.0] or (len(distinct) == 1 and name in self.job.estimated):
                self.constants[name] = distinct[0]

    def _exogenize(self) -> None:
        """The job gives values to an equation's left side. They are needed for its variable."""
        for variable, equation in self.equations.items():
            aside = self.job.exogenous.get(equation.dependent)
            if not aside or not aside.rows:
                continue
            self.exogenized[variable] = sorted(aside.rows)
            if formula := self._inversions.get(variable):
                for row in sorted(row for row in aside.rows if row >= self.horizon):
                    self.bank.compute(variable, formula, self.job.value, range(row, row + 1))
                moving = {*self.endogenous, *self.defines} - {variable, equation.dependent}
                others = {term.name for term in formula.terms} & moving
                if others:
                    self.job.note(
                        aside.command,
                        f"{variable} is held in place of {equation.dependent}, at values that take"
                        f" {listing(sorted(others))} as given.",
                    )

    def _compare_with_estimation(self) -> None:
        for equation in self.equations.values():
            estimation = self.job.estimations.get(equation.number)
            if estimation is None:
                continue
            old = estimation.equation
            stop = estimation.sample.stop
            about = f"Equation {equation.number}"
            if (set(old.terms), old.order) != (set(equation.terms), equation.order) or (
                estimation.instruments and set(old.instruments) != set(equation.instruments)
            ):
                self.job.note(
                    estimation.command, f"{about} is changed later; the model has that form."
                )
            if changed := [
                name
                for name, values in estimation.series.items()
                if differ(values[:stop], self.bank.series[name][:stop]).any()
            ]:
                self.job.note(
                    estimation.command,
                    f"{about} has other data here: the job changes {listing(changed)} later.",
                )
            rows = estimation.rows()
            skipped = len(rows) - int(estimation.usable().sum())
            if 0 < skipped < len(rows):
                self.job.note(
                    estimation.command,
                    f"{about} lacks values in {skipped} of its periods, and fits skip none.",
                )
