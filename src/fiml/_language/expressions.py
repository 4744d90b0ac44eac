"""Expressions are parsed straight into the graph.

sum      = product {("+" | "-") product}
product  = signed {("*" | "/") signed}
signed   = {"+" | "-"} atom [("^" | "**") signed]
atom     = number | name ["(" lag ")"] | function "(" arguments ")" | "(" sum ")"
             | "[" sum "]" atom
"""

import functools
import math
from dataclasses import dataclass, field

from fiml._data.labels import is_period
from fiml._errors import ModelError, suggestion
from fiml._language.lag_operators import LagTerm, Ratio, lag_operator
from fiml._language.tokens import Statement, Token
from fiml._symbolic import operations as ops
from fiml._symbolic.graph import TIME, Calendar, Graph, Node, Source
from fiml._symbolic.node import Offered, Operation

MAX_NESTING = 100
SIGNS = {"+": 1.0, "-": -1.0}

_CALENDAR = ("pulse", "step", "trend")
# Those that are not in the table of operations are written out as lags and series.
FUNCTIONS = (*ops.FUNCTIONS, "lag", "diff", "dlog", *_CALENDAR)


@dataclass
class Scope:
    """A scope says what names mean. Any other name is a series."""

    graph: Graph
    parameters: dict[str, float | None] = field(default_factory=dict)
    defines: dict[str, Node] = field(default_factory=dict)
    # Where each series and calendar term first appears, and the user's names for nodes.
    mentions: dict[Source, Token] = field(default_factory=dict)
    names: dict[Node, str] = field(default_factory=dict)
    presample: str = "steady"
    lags: list[LagTerm] = field(default_factory=list)
    # The parameters that `presample estimate` adds.
    states: list[str] = field(default_factory=list)


class Parser:
    """`owner` names the equation, identity or definition that the expression belongs to."""

    def __init__(self, statement: Statement, scope: Scope, owner: str = "") -> None:
        self._statement = statement
        self._scope = scope
        self._graph = scope.graph
        self._owner = owner
        self._depth = 0
        self._in_brackets = False

    def expression(self) -> Node:
        s = self._statement
        first = self._product()
        terms = [(1.0, first)]
        while s.peek().text in SIGNS:
            sign = SIGNS[s.take().text]
            terms.append((sign, self._product()))
        return self._graph.sum(terms) if len(terms) > 1 else first

    def sides(self) -> tuple[Node, Node]:
        """Read `left = right`, to the end of the statement."""
        left = self.expression()
        self._statement.expect("=")
        return left, self.rest()

    def rest(self) -> Node:
        node = self.expression()
        if not self._statement.done():
            raise self._statement.unexpected("an operator or the end of the statement")
        return node

    def _product(self) -> Node:
        s = self._statement
        node = self._signed()
        while s.peek().text in ("*", "/"):
            sign = s.take()
            other = self._signed()
            if sign.text == "*":
                node = self._graph.multiply(node, other)
            elif other is self._graph.zero:
                raise sign.error("this divides by zero.")
            else:
                node = self._graph.divide(node, other)
        return node

    def _signed(self) -> Node:
        s = self._statement
        self._descend()
        sign = 1.0
        while s.peek().text in SIGNS:
            sign *= SIGNS[s.take().text]
        node = self._atom()
        if s.peek().text == "(":
            hint = "" if self._in_brackets else ", or lag(..., 1) to lag an expression"
            raise s.peek().error(f"expected an operator before '('. Write * to multiply{hint}.")
        if s.accept("^") or s.accept("**"):
            node = self._graph.call(ops.POWER, node, self._signed())
        self._depth -= 1
        return self._graph.scale(sign, node)

    def _atom(self) -> Node:
        s = self._statement
        token = s.peek()
        if self._in_brackets and s.accept("L"):
            return lag_operator(self._graph)
        if token.text == "[" and not self._in_brackets:
            return self._lag_term()
        if token.kind == "number":
            return self._graph.number(number(s))
        if token.kind == "name":
            s.take()
            known = token.text in self._scope.parameters or token.text in self._scope.defines
            called = token.text in FUNCTIONS and not known and s.accept("(")
            node = self._call(token) if called else self._named(token)
            if self._in_brackets and node.flags & TIME:
                raise token.error(
                    f"{token.text} cannot be used like this inside square brackets, which hold"
                    " only L, parameters and numbers."
                    + suggestion(token.text, self._scope.parameters)
                )
            return node
        if s.accept("("):
            node = self.expression()
            self._close(token)
            return node
        raise s.unexpected("a number, a name or '('")

    def _close(self, opening: Token, closing: str = ")") -> None:
        if self._statement.done():
            raise opening.error("this bracket is never closed.")
        self._statement.expect(closing)

    def ratio(self) -> Ratio:
        """Read a lag operator in its square brackets."""
        s = self._statement
        opening = s.peek()
        start = s.mark()
        s.expect("[")
        self._in_brackets = True
        node = self.expression()
        self._in_brackets = False
        self._close(opening, "]")
        return Ratio.of(self._graph, node, opening, s.text(start))

    def _lag_term(self) -> Node:
        s = self._statement
        scope = self._scope
        ratio = self.ratio()
        s.accept("*")
        token = s.peek()
        start = s.mark()
        self._descend()
        operand = self._atom()
        self._depth -= 1
        if not operand.flags & TIME:
            raise token.error("a lag operator applies to a series, and this is a constant.")
        if s.peek().text in ("^", "**"):
            raise s.peek().error(
                "use round brackets to show whether the lag or the power is first."
            )
        node = ratio.apply(self._graph, operand, steady=scope.presample == "steady")
        if scope.presample == "estimate" and ratio.denominator:
            taken = sum(name.startswith(f"{self._owner}.eta") for name in scope.states)
            names = [f"{self._owner}.eta{taken + k}" for k in range(ratio.order)]
            scope.states += names
            scope.parameters |= {name: scope.parameters.get(name) for name in names}
            node = self._graph.add(node, ratio.transient(self._graph, operand, names))
        scope.lags.append(LagTerm(self._owner, ratio, operand, s.text(start), node))
        if ratio.denominator:
            scope.names.setdefault(node, f"{ratio.text} {s.text(start)}")
        return node

    def _descend(self) -> None:
        self._depth += 1
        if self._depth > MAX_NESTING:
            token = self._statement.peek()
            raise token.error(f"the expression is nested more than {MAX_NESTING} deep.")

    def _named(self, token: Token) -> Node:
        scope = self._scope
        name = token.text
        if name in scope.parameters:
            if self._statement.peek().text == "(":
                raise token.error(f"{name} is a parameter, so it has no lags. Is a * missing?")
            return self._graph.parameter(name)
        lag = self._lag_suffix(token)
        if name not in scope.defines:
            scope.mentions.setdefault(name, token)
            return self._lagged(self._graph.series(name), lag, token)
        node = self._lagged(scope.defines[name], lag, token)
        if node.args:
            scope.names.setdefault(node, f"{name}(-{lag})" if lag else name)
        return node

    def _lag_suffix(self, name: Token) -> int:
        s = self._statement
        if not s.accept("("):
            return 0
        backward = s.accept("-")
        if not backward:
            s.accept("+")
        if s.peek().kind != "number" or s.peek(1).text != ")":
            if name.text == "ln":
                hint = " Write log for the natural logarithm."
            else:
                hint = suggestion(name.text, FUNCTIONS)
            raise name.error(
                f"{name.text} is not a function, and a lag is written {name.text}(-1).{hint}"
            )
        periods = s.integer("a whole number of periods")
        s.take()
        if periods and not backward:
            raise name.error(
                f"{name.text}({periods}) is a lead, and leads are not allowed."
                f" A lag is written {name.text}(-{periods})."
            )
        return periods

    def _lagged(self, node: Node, periods: int, token: Token) -> Node:
        try:
            return self._graph.lag(node, periods)
        except ModelError as error:
            raise token.error(str(error)) from None

    def _call(self, function: Token) -> Node:
        name = function.text
        if name in _CALENDAR:
            term = Calendar(name, self._period(function))
            self._scope.mentions.setdefault(term, function)
            return self._graph.series(term)
        first = self.expression()
        if name in ops.FUNCTIONS:
            return self._operation(function, ops.FUNCTIONS[name], first)
        if name == "lag":
            return self._lag_call(function, first)
        self._arguments(function, first, most=1)
        level = self._graph.call(ops.LOG, first) if name == "dlog" else first
        return self._graph.subtract(level, self._lagged(level, 1, function))

    def _arguments(self, function: Token, first: Node, most: int | None) -> list[Node]:
        """Read on from the first argument to the closing bracket."""
        args = [first]
        while self._statement.accept(","):
            args.append(self.expression())
        self._close(function)
        if most is not None and len(args) > most:
            raise function.error(f"{function.text} has too many arguments.")
        return args

    def _operation(self, function: Token, op: Operation, first: Node) -> Node:
        if op.offered is Offered.CHAIN:
            args = self._arguments(function, first, most=None)
            if len(args) < 2:
                raise function.error(f"{op.name} needs at least two arguments.")
            return functools.reduce(functools.partial(self._graph.call, op), args)
        args = self._arguments(function, first, most=op.arguments)
        if len(args) != op.arguments:
            raise function.error(f"{op.name} needs {op.arguments} arguments.")
        return self._graph.call(op, *args)

    def _lag_call(self, function: Token, operand: Node) -> Node:
        s = self._statement
        s.expect(",")
        if s.peek().text == "-":
            raise s.peek().error("a negative lag is a lead, and leads are not allowed.")
        lagged = self._lagged(operand, s.integer("a whole number of periods"), function)
        self._arguments(function, lagged, most=1)
        return lagged

    def _period(self, function: Token) -> str:
        s = self._statement
        first = s.peek()
        start = s.mark()
        while not s.done() and s.peek().text != ")":
            s.take()
        text = s.text(start)
        self._close(function)
        if not is_period(text) or text.startswith("-"):
            raise first.error(f"{function.text} needs a period, such as 1931 or 1964Q4.")
        return text


def number(statement: Statement) -> float:
    token = statement.peek()
    if token.kind != "number":
        raise statement.unexpected("a number")
    if not math.isfinite(float(token.text)):
        raise token.error(f"{token.text} is too large a number.")
    return float(statement.take().text)
