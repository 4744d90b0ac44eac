"""The commands of a job are carried out up to its forecast, and what they define is recorded."""

import itertools
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from fiml._errors import listing, suggestion
from fiml._importers.fair_parke import changes, equations, loading
from fiml._importers.fair_parke.bank import Bank
from fiml._importers.fair_parke.equations import Equation
from fiml._importers.fair_parke.estimation import Estimation
from fiml._importers.fair_parke.formulas import (
    EXPECTED_NOW,
    Coefficient,
    Formula,
    assignment,
    definition,
)
from fiml._importers.fair_parke.source import Command, Source, find_file
from fiml._importers.fair_parke.vocabulary import HARMLESS, PASSED_OVER, TAKE_LINES
from fiml._types import Floats

MAX_DEPTH = 20
MAX_FILES = 2000

_LEAVE = ("RETURN", "KEYBOARD")
_QUIT = ("QUIT", "EXIT")


class Note(NamedTuple):
    """It is `harmless` if the estimates and the forecast are the program's all the same."""

    command: Command
    reason: str
    harmless: bool


class SetAside(NamedTuple):
    """The rows for which EXOGENOUS sets an equation aside, and the first command that does so."""

    command: Command
    rows: set[int]


class Interpreter:
    """It runs a job, and holds the state that the job leaves, with notes on what it passed over."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.sources = [path]
        self.title = ""
        self.notes: list[Note] = []
        self.equations: dict[int, Equation] = {}
        self.estimations: dict[int, Estimation] = {}
        # The formulas of GENR, IDENT and LHS, and the last CREATE of each name.
        self.generated: dict[str, Formula] = {}
        self.identities: dict[str, Formula] = {}
        self.inversions: dict[str, Formula] = {}
        self.created: dict[str, Formula] = {}
        self.constraints: dict[Coefficient, Formula] = {}
        self.given: dict[Coefficient, float] = {}
        # Names whose values come from coefficients.
        self.estimated: set[str] = set()
        # The keys are dependent variables.
        self.exogenous: dict[str, SetAside] = {}
        self.add_factors: dict[str, Floats] = {}
        # The CREATEU command, if its residuals are still in force.
        self.tracking: Command | None = None
        # The command that chose the estimator last, such as 2SLS.
        self.estimator = ""
        self.system_sample: range | None = None
        self.extrapolated: int | None = None
        self.forecast: Command | None = None
        self.reported: list[str] = []

        self._method = ""
        self._annual_rates = False
        self._quit = False
        self._refused: set[int] = set()
        self._clock = itertools.count(1)
        self._open: list[Source] = []
        self._handlers = self._commands()
        self._known = {*self._handlers, *PASSED_OVER, *_LEAVE, *_QUIT}
        source = Source(path, self._clock)
        first = source.peek() or ""
        word = source.next_word()
        if word != "SPACE" and not (word in self._known and ";" in first):
            self._title(source)
        self.bank = Bank(Command(path, 1, "SPACE", 0))
        self._run(source)

    def _commands(self) -> dict[str, Callable[[Command], object]]:
        return {
            "SPACE": self._space,
            "TITLE": lambda _: self._title(self._source),
            "INPUT": self._input,
            "DO": self._loop,
            "ENDDO": lambda _: None,
            "SMPL": lambda command: self.bank.set_sample(command),
            "LOADDATA": lambda command: loading.load_data(self.bank, self._file(command, "FILE")),
            "CREATE": self._create,
            "CAPITAL": lambda command: changes.capital(self.bank, command),
            "INTER": lambda c: changes.interpolate(self.bank, c, self._file(c, "FILEPEAKS")),
            "EXTRAPOLATE": self._extrapolate,
            "SETUPCHANGEVAR": self._setup_changes,
            "CHANGEVAR": self._change,
            "GENR": self._generate,
            "IDENT": lambda command: self._define(self.identities, command),
            "LHS": lambda command: self._define(self.inversions, command),
            "NLEQ": self._nonlinear,
            "READFSR": self._read_instruments,
            "COEF": self._set_coefficients,
            "CTC": self._constrain,
            "READCONSTR": lambda command: self._file(command, "FILE", "IZC.DAT").table(),
            "EST": self._estimate_listed,
            "END": lambda _: None,
            "ADDFACT": self._add_factor,
            **dict.fromkeys(("CREATEU", "ZEROU"), self._track),
            "SOLVE": self._solve,
            **dict.fromkeys(("EQ", "MODEQ"), self._specify),
            **dict.fromkeys(("EXOGENOUS", "ENDOGENOUS"), self._exogenize),
            **dict.fromkeys(("OLS", "2SLS", "LAD", "2SLAD"), self._choose_method),
            **dict.fromkeys(("NLOLS", "NL2SLS"), self._estimate_nonlinear),
            **dict.fromkeys(("3SLS", "FIML"), self._estimate_system),
        }

    def note(self, command: Command, reason: str, harmless: bool = False) -> None:
        note = Note(command, reason, harmless)
        if note not in self.notes[-1:]:
            self.notes.append(note)

    def coefficient(self, c: Coefficient) -> float | None:
        """Return its value at this point of the job, if it has one."""
        if c in self.given or c.equation not in self.estimations:
            return self.given.get(c)
        return self.estimations[c.equation].coefficient(c.position)

    def value(self, c: Coefficient) -> float:
        """The program starts with every coefficient at zero."""
        return self.coefficient(c) or 0.0

    # Files and the flow of commands

    @property
    def _source(self) -> Source:
        return self._open[-1]

    def _run(self, source: Source) -> None:
        self._open.append(source)
        while not self._quit and (command := self._next()):
            if command.word in _LEAVE + _QUIT:
                self._quit = command.word in _QUIT
                break
            if self.forecast:
                self._pass_over(command, "It comes after the forecast.", harmless=True)
            elif command.word in self._handlers:
                self._handlers[command.word](command)
            else:
                unknown = "There is no such command." + suggestion(command.word, self._known)
                reason = PASSED_OVER.get(command.word, unknown)
                self._pass_over(command, reason, harmless=command.word in HARMLESS)
        if command := self._next():
            reason = "The job ends before this line, and the rest of the file is not read."
            self.note(command, reason, harmless=True)
        self._open.pop()

    def _next(self) -> Command | None:
        source = self._source
        return source.command(() if source.next_word() in self._known else self._known)

    def _pass_over(self, command: Command, reason: str, harmless: bool = False) -> list[str]:
        """Note a command, and skip the lines that belong to it. Return their first words."""
        if command.word.startswith("SETUP") and (run_on := self._known & command.options.keys()):
            reason += f" It lacks a semicolon, so it takes in {listing(sorted(run_on))} too."
        self.note(command, reason, harmless)
        source = self._source
        words = []
        if (
            "KEYBOARD" in command.rest
            or command.word in TAKE_LINES
            or (self.forecast and command.word in ("CHANGEVAR", "COEF"))
        ):
            while text := source.peek():
                word = source.next_word()
                if word in self._known and text.upper() not in self.bank.series:
                    break
                if word and text.endswith(";") and command.word != "CHANGEVAR":
                    break
                words.append(word)
                source.line()
        return words

    def _title(self, source: Source) -> None:
        line = source.line()
        if line and not self.title:
            self.title = line.text

    def _space(self, command: Command) -> None:
        if self.bank.series:
            raise command.error("SPACE must come before any data.")
        self.bank = Bank(command)

    def _file(self, command: Command, option: str, default: str = "") -> Source:
        name = command.options.get(option) or default or command.option(option)
        if name.upper() == "KEYBOARD":
            return self._source
        if len(self.sources) > MAX_FILES:
            raise command.error(f"The job opens files more than {MAX_FILES:,} times.")
        self.sources.append(find_file(self.path.parent, name, command))
        return Source(self.sources[-1], self._clock)

    def _input(self, command: Command) -> None:
        source = self._file(command, "FILE")
        if any(source.path.samefile(other.path) for other in self._open):
            raise command.error(
                f"{source.path.name} is already being read, so this would never end."
            )
        if len(self._open) > MAX_DEPTH:
            raise command.error(f"INPUT is nested more than {MAX_DEPTH} deep.")
        self._run(source)

    def _loop(self, command: Command) -> None:
        while (last := self._next()) and last.word != "ENDDO":
            pass
        if last is None:
            raise command.error("There is no ENDDO.")
        self.note(command, f"The loop, which ends on line {last.line}, is not run.")

    # Data

    def _compute(self, name: str, formula: Formula) -> None:
        if unknown := [t.name for t in formula.terms if t.name not in self.bank.series]:
            reason = f"It gives no values, since {unknown[0]} has no data."
            self.note(formula.command, reason, harmless=True)
        if unset := [c for c in formula.coefficients if self.coefficient(c) is None]:
            self.note(formula.command, f"{unset[0]} has no value yet, and counts as zero.")
        self.bank.compute(name, formula, self.value, self.bank.sample)

    def _create(self, command: Command) -> None:
        name, formula = definition(command)
        self._compute(name, formula)
        self.created[name] = formula
        if formula.coefficients or any(term.name in self.estimated for term in formula.terms):
            self.estimated.add(name)

    def _generate(self, command: Command) -> None:
        self._compute(*self._define(self.generated, command))

    def _define(self, formulas: dict[str, Formula], command: Command) -> tuple[str, Formula]:
        name, formula = definition(command)
        if (old := formulas.pop(name, None)) and old.tokens != formula.tokens:
            self._replace(old.command, command)
        formulas[name] = formula
        return name, formula

    def _replace(self, old: Command, new: Command) -> None:
        self.note(old, f"In the model it is replaced by {new.place}.", harmless=True)

    def _extrapolate(self, command: Command) -> None:
        if changes.extrapolate(self.bank, command) and self.extrapolated is None:
            self.extrapolated = self.bank.sample.start

    def _setup_changes(self, command: Command) -> None:
        for option in command.options:
            if option.lstrip("-") == "ANNUALRATE":
                self._annual_rates = option == "ANNUALRATE"
            else:
                self.note(command, f"The option {option} is not supported.")

    def _change(self, _: Command) -> None:
        changes.change_variables(self.bank, self._source, self._annual_rates)

    # Equations

    def _specify(self, command: Command) -> None:
        number = equations.equation_number(command)
        old = self.equations.get(number, Equation(number, command))
        if command.word == "MODEQ" and not old.dependent:
            self.note(command, f"There is no equation {number} to modify.")
            return
        if command.word == "EQ":
            self._accept(old, equations.specified(old, command), command)
        else:
            self._accept(old, equations.modified(old, command), command)

    def _accept(self, old: Equation, new: Equation, command: Command) -> None:
        if expected := [t for t in [*new.terms, *new.instruments] if t.lag == EXPECTED_NOW]:
            self._refused.add(new.number)
            self.note(
                command,
                f"A model cannot hold the expectation of the present {expected[0].name}. Equation"
                f" {new.number} {'stays as it was' if old.positions else 'is left out'}.",
            )
            return
        if new.terms != old.terms:
            self._refused.discard(new.number)
        if old.positions and new.command is not old.command and new.terms != old.terms:
            self._replace(old.command, command)
        self.equations[new.number] = new

    def _nonlinear(self, command: Command) -> None:
        name, formula = definition(command)
        old = next((e for e in self.equations.values() if e.dependent == name), None)
        if old is None:
            raise command.error(f"An EQ command must first give {name} an equation number.")
        if old.regressors:
            self.note(command, f"The EQ command of {old.command.place} takes precedence.")
        else:
            self._accept(old, replace(old, nonlinear=formula), command)

    def _read_instruments(self, command: Command) -> None:
        for number, terms in equations.instrument_lists(self._file(command, "FILE", "FSR.DAT")):
            old = self.equations.get(number, Equation(number, command))
            self._accept(old, replace(old, instruments=terms), command)

    def _set_coefficients(self, _: Command) -> None:
        for line in self._source.table():
            words = line.text.replace(",", " ").split()
            if len(words) != 3:
                raise line.error("Expected a position, an equation and a value, or 0 to end.")
            position, equation, value = words
            what = "a whole number"
            c = Coefficient(line.integer(position, what), line.integer(equation, what))
            if self._applies(c, line):
                self.given[c] = line.number(value)

    def _constrain(self, command: Command) -> None:
        target, formula = assignment(command)
        if not isinstance(target, Coefficient) or formula.terms:
            raise command.error("A constraint sets one COEF(i,j) from others, with no variables.")
        if all(self._applies(c, command) for c in [target, *formula.coefficients]):
            self.constraints[target] = formula

    def _applies(self, c: Coefficient, command: Command) -> bool:
        if c.equation in self._refused:
            self.note(command, f"It is for a form of equation {c.equation} that is left out.")
        return c.equation not in self._refused

    def _exogenize(self, command: Command) -> None:
        name = command.option("VARIABLE").upper()
        if all(equation.dependent != name for equation in self.equations.values()):
            self.note(command, f"{name} is not on the left of a stochastic equation.")
            return
        aside = self.exogenous.setdefault(name, SetAside(command, set()))
        chosen = self.bank.everything if "DROP" in command.options else self.bank.sample
        if command.word == "EXOGENOUS":
            aside.rows.update(chosen)
        else:
            aside.rows.difference_update(chosen)

    # Estimation and solution

    def _choose_method(self, command: Command) -> None:
        self._method = command.word
        if "NSETS" in command.options:
            self.note(command, "Only the first of its samples is carried over.")

    def _estimate_listed(self, command: Command) -> None:
        if not self._method:
            raise command.error("EST must follow OLS, 2SLS, LAD or 2SLAD.")
        listed = list(equations.listed_numbers(command))
        if options := [word for word in command.options if word[:1].isalpha() and word != "PLOT"]:
            self.note(command, f"Its sample is carried over, but not {listing(options)}.")
        self.estimator = self._method
        for number in [n for n in self.equations if any(n in numbers for numbers in listed)]:
            self._estimate(number, command, least_squares=self._method in ("OLS", "LAD"))

    def _estimate_nonlinear(self, command: Command) -> None:
        number = command.integer(command.options.get("EQUATION", "1"), "the number of an equation")
        if number not in self.equations:
            self._pass_over(command, f"There is no equation {number}.")
            return
        if "FILESTART" in command.options:
            count = command.integer(command.option("NCOEF"), "the number of coefficients")
            starts = self._file(command, "FILESTART").numbers(count, command)
            self.given |= {Coefficient(k, number): value for k, value in enumerate(starts, 1)}
        self.estimator = command.word
        self._estimate(number, command, least_squares=command.word == "NLOLS")

    def _estimate(self, number: int, command: Command, least_squares: bool) -> None:
        equation = self.equations[number]
        series = self.bank.series
        names = dict.fromkeys(term.name for term in [*equation.terms, *equation.instruments])
        given = {c: self.given.pop(c) for c in list(self.given) if c.equation == number}
        given |= {c: self.value(c) for c in equation.borrowed}
        self.estimations[number] = Estimation(
            equation,
            command,
            self.bank.periods,
            self.bank.sample,
            least_squares,
            {name: series[name] for name in names if name in series},
            given,
        )

    def _estimate_system(self, command: Command) -> None:
        self.system_sample = self.bank.sample
        self.estimator = command.word
        others = [word for word in command.options if word in ("FILEFIXED", "FILEFSR", "SDIAG")]
        if others:
            self._pass_over(command, f"Its sample is carried over, but not {listing(others)}.")
        else:
            self._pass_over(command, "The model is estimated in a separate step.", harmless=True)

    def _add_factor(self, command: Command) -> None:
        name = command.option("VARIABLE").upper()
        rows = self.bank.sample
        amounts = self._source.numbers(len(rows), command)
        if all(equation.dependent != name for equation in self.equations.values()):
            self.note(command, f"{name} is not on the left of a stochastic equation.")
            return
        path = self.add_factors.setdefault(name, np.zeros(self.bank.periods.count))
        path[rows.start : rows.stop] = amounts

    def _track(self, command: Command) -> None:
        self.tracking = command if command.word == "CREATEU" else None

    def _solve(self, command: Command) -> None:
        reason = "The model is solved in a separate step."
        self.reported += self._pass_over(command, reason, harmless=True)
        past_data = self.extrapolated is not None and self.bank.sample.stop > self.extrapolated
        if "OUTSIDE" in command.options or past_data:
            self.forecast = command
