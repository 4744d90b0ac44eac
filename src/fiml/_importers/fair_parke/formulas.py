"""Arithmetic as the Fair-Parke program writes it: parsed, evaluated on series, and written out."""

import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from fiml._errors import FimlError
from fiml._importers.fair_parke.source import NAME, NUMBER, Command, to_float
from fiml._importers.translation import number_text
from fiml._types import Floats

MAX_NESTING = 60

_FUNCTIONS = {"LOG": np.log, "EXP": np.exp, "ABS": np.abs, "negate": np.negative}
_OPERATORS = {"+": np.add, "-": np.subtract, "*": np.multiply, "/": np.divide, "**": np.power}
_TOKEN = re.compile(
    rf"""\s*(?:
        COEF\s*\(\s*(?P<position>[0-9]{{1,6}})\s*,\s*(?P<equation>[0-9]{{1,6}})\s*\)
      | (?P<function>LOG|EXP|ABS)(?=\s*\()
      | (?P<name>{NAME})(?:\s*\(\s*(?P<shift>[-+]?\s*[0-9]{{1,4}})\s*\))?
      | (?P<number>{NUMBER})
      | (?P<sign>\*\*|\S))""",
    re.VERBOSE,
)


class Term(NamedTuple):
    """A variable. A negative lag is a lead."""

    name: str
    lag: int = 0

    def __str__(self) -> str:
        return f"{self.name}({-self.lag:+d})" if self.lag else self.name


# The program writes X(99) for the present value of X as it was expected in the period before.
EXPECTED_NOW = -99


class Coefficient(NamedTuple):
    position: int
    equation: int

    def __str__(self) -> str:
        return f"COEF({self.position},{self.equation})"


Token = Term | Coefficient | float | str


def tokens_of(text: str) -> list[Token]:
    found: list[Token] = []
    for match in _TOKEN.finditer(text):
        if match["position"]:
            found.append(Coefficient(int(match["position"]), int(match["equation"])))
        elif match["name"]:
            found.append(Term(match["name"], -int((match["shift"] or "0").replace(" ", ""))))
        elif match["number"]:
            found.append(to_float(match["number"]))
        else:
            found.append(match["function"] or match["sign"])
    return found


def model_name(name: str) -> str:
    """Names in a job are in upper case, so this cannot give one that is taken."""
    return name.replace("$", "_s")


def shifted(values: Floats, lag: int, rows: range) -> Floats:
    result = np.full(len(rows), np.nan)
    first = max(rows.start - lag, 0)
    stop = min(rows.stop - lag, len(values))
    if first < stop:
        result[first + lag - rows.start : stop + lag - rows.start] = values[first:stop]
    return result


@dataclass(frozen=True)
class Formula:
    """The right side of a command: its tokens as written, and in the order of evaluation."""

    tokens: tuple[Token, ...]
    postfix: tuple[Token, ...]
    command: Command

    @cached_property
    def terms(self) -> list[Term]:
        return list(dict.fromkeys(t for t in self.tokens if isinstance(t, Term)))

    @cached_property
    def coefficients(self) -> list[Coefficient]:
        return list(dict.fromkeys(t for t in self.tokens if isinstance(t, Coefficient)))

    def evaluate(
        self, series: Mapping[str, Floats], coefficient: Callable[[Coefficient], float], rows: range
    ) -> Floats:
        """A value is missing where an operand is, or where the result is undefined."""
        stack: list[Any] = []
        missing = np.zeros(len(rows), dtype=bool)
        with np.errstate(all="ignore"):
            for token in self.postfix:
                if isinstance(token, Term):
                    stack.append(shifted(series.get(token.name, np.empty(0)), token.lag, rows))
                elif isinstance(token, Coefficient):
                    stack.append(coefficient(token))
                elif isinstance(token, float):
                    stack.append(token)
                elif token in _FUNCTIONS:
                    stack[-1] = _FUNCTIONS[token](stack[-1])
                else:
                    stack[-2:] = [_OPERATORS[token](*stack[-2:])]
                missing |= ~np.isfinite(stack[-1])
        return np.where(missing, np.nan, stack[0])

    def text(self, term: Callable[[Term], str], coefficient: Callable[[Coefficient], str]) -> str:
        """Write it in the model language, whose operators bind as Fortran's do."""
        pieces = []
        after_operand = False
        for token in self.tokens:
            if isinstance(token, Term):
                pieces.append(term(token))
            elif isinstance(token, Coefficient):
                pieces.append(coefficient(token))
            elif isinstance(token, float):
                pieces.append(number_text(token))
            elif token in "+-" and after_operand:
                pieces.append(f" {token} ")
            else:
                pieces.append("^" if token == "**" else token.lower())
            after_operand = not isinstance(token, str) or token == ")"
        return "".join(pieces)


def assignment(command: Command) -> tuple[Token, Formula]:
    """Read the two sides of `X = ...`."""
    tokens = tokens_of(command.rest)
    if tokens[1:2] != ["="]:
        raise command.error("Expected a name, an = sign and an expression.")
    target, _, *right = tokens
    return target, Formula(tuple(right), _Parser(right, command).parse(), command)


def definition(command: Command) -> tuple[str, Formula]:
    target, formula = assignment(command)
    if not isinstance(target, Term) or target.lag:
        raise command.error("The left side must be the name of a variable, with no lag.")
    return target.name, formula


class _Parser:
    def __init__(self, tokens: list[Token], command: Command) -> None:
        # The next token is the last of these, and "" marks the end.
        self._left: list[Token] = ["", *reversed(tokens)]
        self._command = command
        self._postfix: list[Token] = []

    def parse(self) -> tuple[Token, ...]:
        self._sum(0)
        if self._left[-1] != "":
            raise self._unexpected("an operator or a semicolon")
        return tuple(self._postfix)

    def _unexpected(self, wanted: str) -> FimlError:
        found = "the end" if self._left[-1] == "" else f"'{self._left[-1]}'"
        return self._command.error(f"Expected {wanted}, but found {found}.")

    def _accept(self, *signs: str) -> Token | None:
        return self._left.pop() if self._left[-1] in signs else None

    def _sum(self, depth: int) -> None:
        self._product(depth)
        while sign := self._accept("+", "-"):
            self._product(depth)
            self._postfix.append(sign)

    def _product(self, depth: int) -> None:
        self._signed(depth)
        while sign := self._accept("*", "/"):
            self._signed(depth)
            self._postfix.append(sign)

    def _signed(self, depth: int) -> None:
        if depth > MAX_NESTING:
            raise self._command.error(f"The expression is nested more than {MAX_NESTING} deep.")
        sign = self._accept("+", "-")
        self._atom(depth)
        if self._accept("**"):
            self._signed(depth + 1)
            self._postfix.append("**")
        if sign == "-":
            self._postfix.append("negate")

    def _atom(self, depth: int) -> None:
        token = self._left[-1]
        if token == np.inf:
            raise self._command.error("A number is too large.")
        if not isinstance(token, str):
            self._postfix.append(self._left.pop())
            if isinstance(token, Term) and self._left[-1] == "(":
                raise self._command.error(
                    f"{token.name} is not a function (LOG, EXP or ABS), and a lag is written"
                    f" {token.name}(-1)."
                )
            return
        function = self._accept("LOG", "EXP", "ABS")
        if not self._accept("("):
            raise self._unexpected("a number, a name or '('")
        self._sum(depth + 1)
        if not self._accept(")"):
            raise self._unexpected("')'")
        if function:
            self._postfix.append(function)
