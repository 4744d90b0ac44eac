"""Expressions are parsed straight into the graph.

expression = sum [("<" | "<=" | ">" | ">=" | "==" | "!=") sum]
sum        = product {("+" | "-") product}
product    = signed {("*" | "/") signed}
signed     = {"+" | "-"} atom [("^" | "**") signed]
atom       = number | name ["(" lag ")"] | function "(" arguments ")" | "(" expression ")"
               | "[" sum "]" atom
"""

import math

from fiml._errors import suggestion
from fiml._language import habits
from fiml._language.functions import FUNCTIONS, Call, is_call, lagged
from fiml._language.lag_operators import LagTerm, Ratio, lag_operator
from fiml._language.scope import Scope
from fiml._language.tokens import Statement, Token
from fiml._symbolic import operations as ops
from fiml._symbolic.graph import TIME, Node
from fiml._symbolic.printing import dated

MAX_NESTING = 100
SIGNS = {"+": 1.0, "-": -1.0}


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
        left = self.sum()
        if s.peek().text not in ops.COMPARISONS:
            return left
        sign = s.take()
        node = self._graph.call(ops.COMPARISONS[sign.text], left, self.sum())
        if s.peek().text in ops.COMPARISONS:
            raise s.peek().error(
                "comparisons cannot be chained. Write (a < x)*(x < b) where both must hold."
            )
        if self._in_brackets and node.flags & TIME:
            raise sign.error("L cannot be compared with anything.")
        return node

    def sum(self) -> Node:
        """Read an expression, but stop at a comparison that is not in brackets."""
        s = self._statement
        first = self._product()
        terms = [(1.0, first)]
        while s.peek().text in SIGNS:
            sign = SIGNS[s.take().text]
            terms.append((sign, self._product()))
        return self._graph.sum(terms) if len(terms) > 1 else first

    def sides(self) -> tuple[Node, Node]:
        """Read `left = right`, to the end of the statement."""
        left = self.sum()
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
        if token.kind in ("name", "quoted"):
            known = token.text in self._scope.parameters or token.text in self._scope.defines
            if not known and is_call([s.peek(k) for k in range(5)]):
                node = Call(s, self._scope, self._owner, self.expression).read()
            else:
                node = self._named(s.take())
            if self._in_brackets and node.flags & TIME:
                raise token.error(
                    f"{token.text} cannot be used like this inside square brackets, which hold"
                    " only L, parameters and numbers."
                    + suggestion(token.text, self._scope.parameters)
                )
            return node
        if s.accept("("):
            node = self.expression()
            s.close_bracket(token)
            return node
        raise s.unexpected("a number, a name or '('")

    def ratio(self) -> Ratio:
        """Read a lag operator in its square brackets."""
        s = self._statement
        opening = s.peek()
        start = s.mark()
        s.expect("[")
        self._in_brackets = True
        node = self.expression()
        self._in_brackets = False
        s.close_bracket(opening, "]")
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
        name = token.name
        if token.kind == "quoted" and (name in scope.parameters or name in scope.defines):
            kind = "a parameter" if name in scope.parameters else "a definition"
            raise token.error(f"backquotes are for series, and {name} is {kind}.")
        if name in scope.parameters:
            if self._statement.peek().text == "(":
                raise token.error(f"{name} is a parameter, so it has no lags. Is a * missing?")
            return self._graph.parameter(name)
        lag = self._lag_suffix(token)
        if name not in scope.defines:
            scope.mentions.setdefault(name, token)
            return lagged(self._graph, self._graph.series(name), lag, token)
        node = lagged(self._graph, scope.defines[name], lag, token)
        if node.args:
            scope.names.setdefault(node, dated(name, lag))
        return node

    def _lag_suffix(self, name: Token) -> int:
        """Read the (-1) or (+1) after a name, if there is one. A lead is a negative lag."""
        s = self._statement
        if not s.accept("("):
            return 0
        sign = s.take().text if s.peek().text in SIGNS else ""
        is_process = not sign and name.text.lower() in ("ar", "ma") and s.peek().text != "0"
        if s.peek().kind != "number" or s.peek(1).text != ")" or is_process:
            raise name.error(habits.no_such_function(name.text, FUNCTIONS))
        periods = s.integer("a whole number of periods")
        s.take()
        if periods and not sign:
            raise name.error(
                f"{name.text}({periods}) needs a sign. Write {name.text}(-{periods}) for a lag,"
                f" or {name.text}(+{periods}) for a lead."
            )
        return periods if sign == "-" else -periods


def number(statement: Statement) -> float:
    token = statement.peek()
    if token.kind != "number":
        raise statement.unexpected("a number")
    if not math.isfinite(float(token.text)):
        raise token.error(f"{token.text} is too large a number.")
    return float(statement.take().text)
