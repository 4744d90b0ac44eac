"""Stochastic equations, as EQ, MODEQ, NLEQ and READFSR specify them."""

import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

from fiml._fair_parke.formulas import Coefficient, Formula, Term, tokens_of
from fiml._fair_parke.source import Command, Source

MAX_ORDER = 50

_RHO = re.compile(r"(?<![\w$])RHO ?= ?(\S*)")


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
        """Those of the equation itself, without the instruments."""
        return [
            Term(self.dependent),
            *(self.nonlinear.terms if self.nonlinear else self.regressors),
        ]

    @property
    def positions(self) -> list[int]:
        """Of its own coefficients, without those of the errors."""
        if self.nonlinear:
            own = (c for c in self.nonlinear.coefficients if c.equation == self.number)
            return sorted(c.position for c in own)
        return list(range(1, len(self.regressors) + 1))

    def parameter(self, name: str, position: int) -> str | None:
        """A coefficient's name if the equation is called `name`. Those of the errors are last."""
        if position in self.positions:
            return f"{name}_{position}"
        lag = position - max(self.positions, default=0)
        return f"{name}.ar{lag}" if 1 <= lag <= self.order else None

    def right_side(
        self, term: Callable[[Term], str], coefficient: Callable[[Coefficient], str]
    ) -> str:
        if self.nonlinear:
            return self.nonlinear.text(term, coefficient)
        return " + ".join(
            f"{coefficient(Coefficient(k, self.number))}*{term(regressor)}".removesuffix("*1")
            for k, regressor in enumerate(self.regressors, 1)
        )


def equation_number(command: Command) -> int:
    return command.integer(command.rest.partition(" ")[0], "the number of an equation")


def _parts(command: Command) -> tuple[list[list[Term]], list[list[Term]] | None, int | None]:
    """The variables, the instruments and RHO. Each list is cut where it has a minus sign."""
    text = command.rest.partition(" ")[2]
    order = None
    if match := _RHO.search(text):
        order = command.integer(match[1], "the order of RHO")
        if order > MAX_ORDER:
            raise command.error(f"RHO can be at most {MAX_ORDER}.")
    lists: list[list[list[Term]]] = [[[]]]
    for token in tokens_of(_RHO.sub(" ", text).replace(",", " ")):
        if token == Term("FSR") and len(lists) == 1:
            lists.append([[]])
        elif token == "-" and command.word == "MODEQ" and len(lists[-1]) == 1:
            lists[-1].append([])
        elif isinstance(token, Term):
            lists[-1][-1].append(token)
        else:
            raise command.error(
                f"Expected a variable, but found '{token}'. Is a semicolon missing?"
            )
    return lists[0], lists[1] if len(lists) > 1 else None, order


def specified(equation: Equation, command: Command) -> Equation:
    """After EQ. Instruments stay unless it lists new ones."""
    [variables], instruments, order = _parts(command)
    if variables:
        if variables[0].lag:
            raise command.error("The left side cannot have a lag.")
        equation = Equation(
            equation.number, command, variables[0].name, tuple(variables[1:]), equation.instruments
        )
    if instruments:
        equation = replace(equation, instruments=tuple(instruments[0]))
    return equation if order is None else replace(equation, order=order)


def modified(equation: Equation, command: Command) -> Equation:
    """After MODEQ."""

    def change(terms: tuple[Term, ...], lists: list[list[Term]]) -> tuple[Term, ...]:
        dropped = lists[1] if len(lists) > 1 else []
        return tuple(term for term in dict.fromkeys([*terms, *lists[0]]) if term not in dropped)

    variables, instruments, order = _parts(command)
    return replace(
        equation,
        regressors=change(equation.regressors, variables),
        instruments=change(equation.instruments, instruments or [[]]),
        order=equation.order if order is None else order,
    )


def instrument_lists(source: Source) -> Iterator[tuple[int, tuple[Term, ...]]]:
    """READFSR: for each equation its number, then a name and a lag to a line, then END."""
    while (heading := source.line()) and heading.word != ";":
        number, terms = equation_number(heading), []
        while (line := source.line()) and line.word.rstrip(";") != "END":
            tokens = tokens_of(f"{line.word}({line.rest})" if line.rest else line.word)
            if len(tokens) != 1 or not isinstance(tokens[0], Term):
                raise line.error("Expected a variable and perhaps its lag, such as Y -1.")
            terms.append(tokens[0])
        yield number, tuple(terms)


def listed_numbers(command: Command) -> Iterator[range]:
    """The equations of `EST 1,3-6 9`."""
    for word in re.sub(" ?- ?", "-", command.rest).replace(",", " ").split():
        if word[0].isdigit():
            ends = [command.integer(end, "the number of an equation") for end in word.split("-", 1)]
            yield range(ends[0], ends[-1] + 1)
