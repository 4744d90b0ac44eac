"""Parses expressions straight into the graph.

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
from fiml._symbolic.graph import TIME, Calendar, Graph, Node, Source

MAX_NESTING = 100

_CALENDAR = ("pulse", "step", "trend")
FUNCTIONS = ("log", "exp", "sqrt", "abs", "min", "max", "lag", "diff", "dlog", *_CALENDAR)


@dataclass
class Scope:
    """What names mean. Any other name is a series."""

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
        self._statement, self._scope, self._graph = statement, scope, scope.graph
        self._owner, self._depth, self._in_brackets = owner, 0, False

    def expression(self) -> Node:
        s = self._statement
        terms = [(1.0, self._product())]
        while s.peek().text in ("+", "-"):
            sign = 1.0 if s.take().text == "+" else -1.0
            terms.append((sign, self._product()))
        return self._graph.sum(terms) if len(terms) > 1 else terms[0][1]

    def sides(self) -> tuple[Node, Node]:
        """`left = right`, to the end of the statement."""
        left = self.expression()
        self._statement.expect("=")
        return left, self.rest()

    def rest(self) -> Node:
        node = self.expression()
        if not self._statement.done():
            raise self._statement.unexpected("an operator or the end of the statement")
        return node

    def _product(self) -> Node:
        s, g = self._statement, self._graph
        node = self._signed()
        while s.peek().text in ("*", "/"):
            sign, other = s.take(), self._signed()
            if sign.text == "/" and other is g.zero:
                raise sign.error("this divides by zero.")
            node = g.multiply(node, other) if sign.text == "*" else g.divide(node, other)
        return node

    def _signed(self) -> Node:
        s = self._statement
        self._descend()
        sign = 1.0
        while s.peek().text in ("+", "-"):
            sign *= 1.0 if s.take().text == "+" else -1.0
        node = self._atom()
        if s.peek().text == "(" and self._in_brackets:
            raise s.peek().error("expected an operator before '('. Write * to multiply.")
        if s.peek().text == "(":
            raise s.peek().error(
                "expected an operator before '('. Write * to multiply, or lag(..., 1) to lag an"
                " expression."
            )
        if s.accept("^") or s.accept("**"):
            node = self._graph.call("power", node, self._signed())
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
        """`[...]`."""
        s = self._statement
        opening, start = s.peek(), s.mark()
        s.expect("[")
        self._in_brackets = True
        node = self.expression()
        self._in_brackets = False
        self._close(opening, "]")
        return Ratio.of(self._graph, node, opening, s.text(start))

    def _lag_term(self) -> Node:
        s, scope = self._statement, self._scope
        ratio = self.ratio()
        s.accept("*")
        token, start = s.peek(), s.mark()
        self._descend()
        operand = self._atom()
        self._depth -= 1
        if not operand.flags & TIME:
            raise token.error("a lag operator applies to a series, and this is a constant.")
        if s.peek().text in ("^", "**"):
            raise s.peek().error(
                "use round brackets to show whether the lag or the power is first."
            )
        node = ratio.apply(self._graph, operand, scope.presample == "steady")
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
        scope, name = self._scope, token.text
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
        signed = s.peek().text in ("+", "-")
        if s.peek(signed).kind != "number" or s.peek(signed + 1).text != ")":
            hint = " Write log for the natural logarithm." * (name.text == "ln")
            raise name.error(
                f"{name.text} is not a function, and a lag is written {name.text}(-1)."
                + (hint or suggestion(name.text, FUNCTIONS))
            )
        backward = signed and s.take().text == "-"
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
        s, g, name = self._statement, self._graph, function.text
        if name in _CALENDAR:
            term = Calendar(name, self._period(function))
            self._scope.mentions.setdefault(term, function)
            return g.series(term)
        args = [self.expression()]
        if name == "lag":
            s.expect(",")
            if s.peek().text == "-":
                raise s.peek().error("a negative lag is a lead, and leads are not allowed.")
            args[0] = self._lagged(args[0], s.integer("a whole number of periods"), function)
        while s.accept(","):
            args.append(self.expression())
        self._close(function)
        if name in ("min", "max"):
            if len(args) < 2:
                raise function.error(f"{name} needs at least two arguments.")
            return functools.reduce(functools.partial(g.call, name), args)
        if len(args) > 1:
            raise function.error(f"{name} has too many arguments.")
        if name in ("diff", "dlog"):
            level = args[0] if name == "diff" else g.call("log", args[0])
            return g.subtract(level, self._lagged(level, 1, function))
        return args[0] if name == "lag" else g.call(name, args[0])

    def _period(self, function: Token) -> str:
        s = self._statement
        first, start = s.peek(), s.mark()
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
