"""Stochastic equations, as EQ, MODEQ, NLEQ and READFSR specify them."""

import re
from collections.abc import Callable, Collection, Iterator
from dataclasses import dataclass, field, replace

from fiml._importers.fair_parke.formulas import Coefficient, Formula, Term, tokens_of
from fiml._importers.fair_parke.source import Command, Source

MAX_ORDER = 50

_RHO = re.compile(r"(?<![\w$])RHO ?= ?(?P<order>\S*)")


@dataclass(frozen=True)
class Equation:
    number: int
    command: Command
    dependent: str = ""
    regressors: tuple[Term, ...] = ()
    instruments: tuple[Term, ...] = ()
    order: int = 0
    nonlinear: Formula | None = None

    @property
    def terms(self) -> list[Term]:
        """These are the equation's own variables, without the instruments."""
        right = self.nonlinear.terms if self.nonlinear else self.regressors
        return [Term(self.dependent), *right]

    @property
    def borrowed(self) -> list[Coefficient]:
        """A nonlinear equation may hold these coefficients of other equations."""
        if not self.nonlinear:
            return []
        return [c for c in self.nonlinear.coefficients if c.equation != self.number]

    @property
    def positions(self) -> list[int]:
        """Its own coefficients have these positions. Those of the errors are not among them."""
        if self.nonlinear:
            own = (c for c in self.nonlinear.coefficients if c.equation == self.number)
            return sorted(c.position for c in own)
        return list(range(1, len(self.regressors) + 1))

    def parameter(self, name: str, position: int) -> str | None:
        """Name a coefficient, if the equation is called `name`. Those of the errors are last."""
        if position in self.positions:
            return f"{name}_{position}"
        lag = position - max(self.positions, default=0)
        return f"{name}.ar{lag}" if 1 <= lag <= self.order else None

    def right_side(
        self,
        term: Callable[[Term], str],
        coefficient: Callable[[Coefficient], str],
        without: Collection[Coefficient] = (),
    ) -> str:
        if self.nonlinear:
            return self.nonlinear.text(term, coefficient)
        return " + ".join(
            f"{coefficient(Coefficient(k, self.number))}*{term(regressor)}".removesuffix("*1")
            for k, regressor in enumerate(self.regressors, 1)
            if Coefficient(k, self.number) not in without
        )


def equation_number(command: Command) -> int:
    number, _, _ = command.rest.partition(" ")
    return command.integer(number, "the number of an equation")


@dataclass
class _List:
    """A list of variables. In MODEQ, those after a minus sign are dropped."""

    added: list[Term] = field(default_factory=list)
    dropped: list[Term] = field(default_factory=list)

    def applied_to(self, terms: tuple[Term, ...]) -> tuple[Term, ...]:
        return tuple(t for t in dict.fromkeys([*terms, *self.added]) if t not in self.dropped)


def _parts(command: Command) -> tuple[_List, _List | None, int | None]:
    """Read the variables, the instruments and RHO."""
    _, _, text = command.rest.partition(" ")
    order = None
    if match := _RHO.search(text):
        order = command.integer(match["order"], "the order of RHO")
        if order > MAX_ORDER:
            raise command.error(f"RHO can be at most {MAX_ORDER}.")
    current = variables = _List()
    instruments = None
    filling = current.added
    for token in tokens_of(_RHO.sub(" ", text).replace(",", " ")):
        if token == Term("FSR") and instruments is None:
            current = instruments = _List()
            filling = current.added
        elif token == "-" and command.word == "MODEQ" and filling is current.added:
            filling = current.dropped
        elif isinstance(token, Term):
            filling.append(token)
        else:
            raise command.error(
                f"Expected a variable, but found '{token}'. Is a semicolon missing?"
            )
    return variables, instruments, order


def specified(equation: Equation, command: Command) -> Equation:
    """Return the equation after EQ. Its instruments stay unless new ones are listed."""
    variables, instruments, order = _parts(command)
    if variables.added:
        left, *right = variables.added
        if left.lag:
            raise command.error("The left side cannot have a lag.")
        equation = Equation(equation.number, command, left.name, tuple(right), equation.instruments)
    if instruments:
        equation = replace(equation, instruments=tuple(instruments.added))
    return equation if order is None else replace(equation, order=order)


def modified(equation: Equation, command: Command) -> Equation:
    """Return the equation after MODEQ."""
    variables, instruments, order = _parts(command)
    return replace(
        equation,
        regressors=variables.applied_to(equation.regressors),
        instruments=(instruments or _List()).applied_to(equation.instruments),
        order=equation.order if order is None else order,
    )


def instrument_lists(source: Source) -> Iterator[tuple[int, tuple[Term, ...]]]:
    """READFSR has for each equation its number, then a name and a lag to a line, then END."""
    while (heading := source.line()) and heading.word != ";":
        number = equation_number(heading)
        terms = []
        while (line := source.line()) and line.word.rstrip(";") != "END":
            tokens = tokens_of(f"{line.word}({line.rest})" if line.rest else line.word)
            if len(tokens) != 1 or not isinstance(tokens[0], Term):
                raise line.error("Expected a variable and perhaps its lag, such as Y -1.")
            terms.append(tokens[0])
        yield number, tuple(terms)


def listed_numbers(command: Command) -> Iterator[range]:
    """Yield the equations of `EST 1,3-6 9`."""
    for word in re.sub(" ?- ?", "-", command.rest).replace(",", " ").split():
        if word[0].isdigit():
            ends = [command.integer(end, "the number of an equation") for end in word.split("-", 1)]
            yield range(ends[0], ends[-1] + 1)
