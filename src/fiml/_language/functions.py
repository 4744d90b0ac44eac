"""The functions of the language.

Some are rows of the table of operations. The others are written out here, as lags and series.
"""

import functools
from collections.abc import Callable, Sequence

from fiml._data.labels import is_period
from fiml._errors import ModelError
from fiml._language.almon import FORM, Almon
from fiml._language.lag_operators import LagTerm
from fiml._language.scope import Scope
from fiml._language.tokens import Statement, Token
from fiml._symbolic import operations as ops
from fiml._symbolic.derivatives import Differentiator
from fiml._symbolic.graph import MAX_LAG, TIME, Calendar, Graph, Node
from fiml._symbolic.node import Offered

_MONTHS = 12
# Before a bracket these names are always functions, so exp(-1) is a number. Any other name may be
# that of a series, so sin(-1) is a lag.
_RESERVED = frozenset(
    ("log", "exp", "sqrt", "abs", "min", "max", "lag", "diff", "dlog", "pulse", "step", "trend")
)


def is_call(tokens: Sequence[Token]) -> bool:
    """Whether some tokens start with a call of a function, and not with a series and its lag."""
    name, *rest = tokens
    texts = [token.text for token in rest[:4]]
    if name.text not in FUNCTIONS or texts[:1] != ["("]:
        return False
    if name.text in _RESERVED:
        return True
    match texts[1:]:
        case ["-" | "+", periods, ")"]:
            return not periods.isdigit()
        case [periods, ")", *_]:
            return bool(periods.strip("0"))
    return True


def is_function(tokens: Sequence[Token]) -> bool:
    """Whether the first of some tokens is a reserved name, or starts a call."""
    return tokens[0].text in _RESERVED or is_call(tokens)


def lagged(graph: Graph, node: Node, periods: int, token: Token) -> Node:
    """Lag a node, and blame the token if that is too far."""
    try:
        return graph.lag(node, periods)
    except ModelError as error:
        raise token.error(str(error)) from None


class Call:
    """A call reads a function's name and its arguments. `expression` reads one of those."""

    def __init__(
        self, statement: Statement, scope: Scope, owner: str, expression: Callable[[], Node]
    ) -> None:
        self._statement = statement
        self._scope = scope
        self._graph = scope.graph
        self._owner = owner
        self._expression = expression
        self._function = statement.take()
        self._name = self._function.text

    def read(self) -> Node:
        s = self._statement
        s.expect("(")
        node = FUNCTIONS[self._name](self)
        if s.peek().text == ",":
            raise self._function.error(f"{self._name} has too many arguments.")
        s.close_bracket(self._function)
        return node

    def operation(self) -> Node:
        op = ops.FUNCTIONS[self._name]
        args = [self._expression()]
        chained = op.offered is Offered.CHAIN
        while (chained or len(args) != op.arguments) and self._statement.accept(","):
            args.append(self._expression())
        if self._statement.peek().text == "=" and op is ops.IF:
            raise self._statement.peek().error("a single = is no condition. Write == to compare.")
        if len(args) < (op.arguments or 0):
            self._statement.close_bracket(self._function)
            needed = "at least two" if chained else op.arguments
            raise self._function.error(f"{op.name} needs {needed} arguments.")
        if chained:
            return functools.reduce(functools.partial(self._graph.call, op), args)
        if op is ops.IF and Differentiator.in_parameters(self._graph)(args[0]):
            # So every jump that a parameter can move is a comparison.
            args[0] = self._graph.call(ops.NOT_EQUAL, args[0], self._graph.zero)
        return self._graph.call(op, *args)

    def shift(self) -> Node:
        """Read lag(x, k) or lead(x, k)."""
        s = self._statement
        operand = self._expression()
        s.expect(",")
        if s.peek().text == "-":
            other = "lead" if self._name == "lag" else "lag"
            raise s.peek().error(
                f"a negative {self._name} is a {other}. Write {other}(..., {s.peek(1).text})."
            )
        periods = s.integer("a whole number of periods")
        return self._lag(operand, periods if self._name == "lag" else -periods)

    def difference(self) -> Node:
        """Read diff(x), diff(x, n), or the same of dlog."""
        level = self._expression()
        if self._name == "dlog":
            level = self._graph.call(ops.LOG, level)
        periods = self._count() if self._statement.peek().text == "," else 1
        return self._graph.subtract(level, self._lag(level, periods))

    def moving(self) -> Node:
        """Read movsum(x, n) or movavg(x, n)."""
        operand = self._expression()
        periods = self._count()
        total = self._graph.add(*(self._lag(operand, k) for k in range(periods)))
        return self._graph.scale(1 / periods if self._name == "movavg" else 1.0, total)

    def calendar(self) -> Node:
        """Read pulse, step or trend, of a period."""
        return self._term(self._name, self._period(")"))

    def between(self) -> Node:
        first = self._period(",", ")")
        if not self._statement.accept(","):
            raise self._function.error("between needs two periods, as in between(2020Q2, 2021Q4).")
        return self._term("between", f"{first}, {self._period(',', ')')}")

    def season(self) -> Node:
        token = self._statement.peek()
        number = self._statement.integer("the number of a quarter or a month")
        if not 1 <= number <= _MONTHS:
            raise token.error("a season is a quarter from 1 to 4, or a month from 1 to 12.")
        return self._term("season", str(number))

    def almon(self) -> Node:
        """Read pdl(w, x, n, degree), whose weights have been declared by now."""
        s = self._statement
        name = s.take()
        if name.kind != "name" or not s.accept(","):
            raise self._function.error(f"an Almon lag is written {FORM}.")
        start = s.mark()
        operand = self._expression()
        text = s.text(start)
        if not operand.flags & TIME:
            raise self._function.error("pdl applies to a series, and this is a constant.")
        almon = Almon.read(name, s)
        if self._scope.almon.get(name.text) != almon:
            raise self._function.error("pdl belongs in an equation, an identity or a definition.")
        ratio = almon.ratio(self._graph, self._function)
        node = ratio.apply(self._graph, operand, steady=False)
        self._scope.lags.append(LagTerm(self._owner, ratio, operand, text, node))
        return node

    def _term(self, kind: str, period: str) -> Node:
        term = Calendar(kind, period)
        self._scope.mentions.setdefault(term, self._function)
        return self._graph.series(term)

    def _lag(self, node: Node, periods: int) -> Node:
        return lagged(self._graph, node, periods, self._function)

    def _count(self) -> int:
        """Read a comma and a number of periods."""
        s = self._statement
        if not s.accept(","):
            raise s.unexpected(f"a comma and a number of periods, as in {self._name}(x, 4)")
        token = s.peek()
        periods = s.integer("a whole number of periods")
        if not 1 <= periods <= MAX_LAG:
            raise token.error(f"{self._name} takes from 1 to {MAX_LAG:,} periods.")
        return periods

    def _period(self, *ends: str) -> str:
        """Read a period, up to one of some signs."""
        s = self._statement
        first = s.peek()
        start = s.mark()
        while not s.done() and s.peek().text not in ends:
            s.take()
        text = s.text(start)
        if s.done():
            s.close_bracket(self._function)
        if not is_period(text) or text.startswith("-"):
            raise first.error(f"{self._name} needs a period, such as 1931 or 1964Q4.")
        return text


FUNCTIONS: dict[str, Callable[[Call], Node]] = {
    **dict.fromkeys(ops.FUNCTIONS, Call.operation),
    "lag": Call.shift,
    "lead": Call.shift,
    "diff": Call.difference,
    "dlog": Call.difference,
    "movavg": Call.moving,
    "movsum": Call.moving,
    "pulse": Call.calendar,
    "step": Call.calendar,
    "trend": Call.calendar,
    "between": Call.between,
    "season": Call.season,
    "pdl": Call.almon,
}
