"""Almon's (1965) lag, whose weights lie on a polynomial.

Every weight is a parameter. A few are left free, and restrictions give the others by Lagrange's
interpolation. So the lag needs nothing of its own in any estimator, test or solution.
"""

import math
from typing import NamedTuple

from fiml._language.lag_operators import MAX_NUMERATOR, Ratio
from fiml._language.tokens import Statement, Token
from fiml._symbolic.graph import Graph, Node

MAX_DEGREE = 20
# How many ends each word ties to zero.
_TIES = {"": 0, "near": 1, "far": 1, "both": 2}
FORM = "pdl(w, x, 8, 2), with a name for the weights, a series, the longest lag and the degree"


class Almon(NamedTuple):
    """The weights of lags 0 to `longest`. `ends` is near, far, both or empty."""

    name: str
    longest: int
    degree: int
    ends: str

    @classmethod
    def read(cls, name: Token, s: Statement) -> "Almon":
        """Read the arguments that follow the operand."""
        numbers = []
        for what in ("the longest lag", "the degree"):
            if not s.accept(","):
                raise s.unexpected(f"a comma and {what}, as in {FORM}")
            numbers.append(s.integer(f"{what}, a whole number"))
        longest, degree = numbers
        ends = ""
        if s.accept(","):
            if s.peek().text not in ("near", "far", "both"):
                raise s.unexpected("near, far or both")
            ends = s.take().text
        if longest > MAX_NUMERATOR or degree > MAX_DEGREE:
            raise name.error(
                f"pdl takes lags up to {MAX_NUMERATOR:,}, and a degree up to {MAX_DEGREE}."
            )
        if degree < _TIES[ends]:
            raise name.error(
                f"a polynomial of degree {degree} that is tied to zero by `{ends}` is zero"
                " everywhere. Raise the degree."
            )
        if degree > longest + _TIES[ends]:
            raise name.error(
                f"lags 0 to {longest} cannot determine a polynomial of degree {degree}. The longest"
                f" lag comes before the degree, as in {FORM}."
            )
        return cls(name.text, longest, degree, ends)

    @property
    def weights(self) -> list[str]:
        return [f"{self.name}.lag{k}" for k in range(self.longest + 1)]

    @property
    def text(self) -> str:
        """The restrictions, in words."""
        text = f"{self.name}.lag0 to {self.weights[-1]} lie on a polynomial of degree {self.degree}"
        if zeros := " and ".join(f"lag {k}" for k in self._zeros()):
            text += f" that is zero at {zeros}"
        return text

    def ratio(self, graph: Graph, token: Token) -> Ratio:
        numerator = [graph.parameter(name) for name in self.weights]
        text = f"[{self.name}.lag0 + ... + {self.weights[-1]}*L^{self.longest}]"
        return Ratio(numerator, [], token, text)

    def interpolated(self, graph: Graph) -> dict[Node, Node]:
        """Each weight that is not free, in terms of those that are."""
        weights = [graph.parameter(name) for name in self.weights]
        knots = self._knots()

        def lagrange(knot: int, lag: int) -> float:
            return math.prod((lag - other) / (knot - other) for other in knots if other != knot)

        free = sorted(set(knots).difference(self._zeros()))
        return {
            weight: graph.sum((lagrange(knot, lag), weights[knot]) for knot in free)
            for lag, weight in enumerate(weights)
            if lag not in free
        }

    def _zeros(self) -> list[int]:
        near = [-1] if self.ends in ("near", "both") else []
        far = [self.longest + 1] if self.ends in ("far", "both") else []
        return near + far

    def _knots(self) -> list[int]:
        """The lags that fix the polynomial. Each is as far as can be from those before it (Leja's
        order), which keeps the interpolation well conditioned."""
        knots = self._zeros()
        while len(knots) <= self.degree:
            distances = [
                math.prod(abs(lag - knot) for knot in knots) for lag in range(self.longest + 1)
            ]
            knots.append(distances.index(max(distances)))
        return knots


def find(statement: Statement) -> list[tuple[Token, Almon]]:
    """The Almon lags in a statement, each with the token that names it.

    They are found before any expression is read, since their weights may be named anywhere.
    """
    found = []
    tokens = statement.tokens
    for k, token in enumerate(tokens[:-3]):
        if token.text != "pdl":
            continue
        bracket, name, comma = tokens[k + 1 : k + 4]
        if bracket.text == "(" and name.kind == "name" and comma.text == ",":
            rest = Statement(name)
            rest.tokens = tokens[_end_of_argument(tokens, k + 4) :]
            found.append((name, Almon.read(name, rest)))
    return found


def _end_of_argument(tokens: list[Token], start: int) -> int:
    depth = 0
    for k in range(start, len(tokens)):
        if depth == 0 and tokens[k].text in (",", ")"):
            return k
        depth += (tokens[k].text == "(") - (tokens[k].text == ")")
    return len(tokens) - 1
