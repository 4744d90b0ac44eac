"""The table of operations, in which each is declared once.

A new function needs a row here and a case in the core's tape. The parser, the derivatives, the
rearranging of equations, printing and the diagnosis of failures all read the row. `Operation`
explains the columns.
"""

import math
import operator
from collections.abc import Callable, Sequence

from fiml._core.recursion import Operation as Opcode
from fiml._symbolic.node import Binding, Builder, Node, Notation, Offered, Operation

# The rules that are too long for their rows.


def _sum_inverse(g: Builder, y: Node, k: int, value: Node) -> Node:
    others = [(-weight, term) for weight, term in zip(y.data, y.args, strict=True)]
    del others[k]
    return g.scale(1.0 / y.data[k], g.sum([(1.0, value), *others]))


def _product_derivative(g: Builder, y: Node, a: Node, b: Node, da: Node, db: Node) -> Node:
    if da is g.zero:
        return g.multiply(a, db)
    if db is g.zero:
        return g.multiply(da, b)
    return g.add(g.multiply(da, b), g.multiply(a, db))


def _quotient_derivative(g: Builder, y: Node, a: Node, b: Node, da: Node, db: Node) -> Node:
    if db is g.zero:
        return g.divide(da, b)
    return g.divide(g.subtract(da, g.multiply(y, db)), b)


def _quotient_inverse(g: Builder, y: Node, k: int, value: Node) -> Node:
    a, b = y.args
    return g.multiply(value, b) if k == 0 else g.divide(a, value)


def _power_shortcut(g: Builder, a: Node, b: Node) -> Node | None:
    if b is g.zero:
        return g.one
    return a if b is g.one else None


def _power_derivative(g: Builder, y: Node, a: Node, b: Node, da: Node, db: Node) -> Node:
    parts = []
    if da is not g.zero:
        lower = g.call(POWER, a, g.subtract(b, g.one))
        parts.append(g.multiply(g.multiply(b, lower), da))
    if db is not g.zero:
        parts.append(g.multiply(g.call(GUARDED_PRODUCT, y, g.call(LOG, a)), db))
    return g.add(*parts)


def _power_inverse(g: Builder, y: Node, k: int, value: Node) -> Node | None:
    """Only a base is solved for, and not under a whole power, where it may be negative."""
    _, exponent = y.args
    if k == 1 or (exponent.op is NUMBER and exponent.data % 1 == 0):
        return None
    return g.call(POWER, value, g.divide(g.one, exponent))


def _guarded_shortcut(g: Builder, a: Node, b: Node) -> Node | None:
    """A constant factor is taken outside, so that minus a regressor needs no row of its own."""
    if g.zero in (a, b):
        return g.zero
    if b.op is SUM and len(b.args) == 1:
        return g.scale(b.data[0], g.call(GUARDED_PRODUCT, a, b.args[0]))
    return None


def _filter_derivative(g: Builder, y: Node, *args_and_slopes: Node) -> Node:
    """From a(L) y = x it follows that a(L) dy = dx - da(L) y."""
    _, start, *denominator = y.args
    dx, _, *slopes = args_and_slopes[len(y.args) :]
    moved = [
        (-1.0, g.multiply(da, g.delay(y, lag)))
        for lag, da in enumerate(slopes, 1)
        if da is not g.zero
    ]
    return g.filter(g.sum([(1.0, dx), *moved]), start, denominator, y.data)


def _if_shortcut(g: Builder, condition: Node, a: Node, b: Node) -> Node | None:
    if condition.op is NUMBER:
        return a if condition.data else b
    return g.zero if a is g.zero and b is g.zero else None


def _comparison(sign: str, opcode: int, holds: Callable[[float, float], bool]) -> Operation:
    """Make the row of a comparison, which is 1 where it holds and otherwise 0."""
    return Operation(
        sign,
        arguments=2,
        opcode=opcode,
        fold=holds,
        derivative=lambda g, y, a, b, da, db: g.zero,
        notation=Notation(f"{{0}} {sign} {{1}}", Binding.COMPARISON, (Binding.SUM, Binding.SUM)),
        kinked=True,
        jumps=True,
    )


# The leaves. Their `data` are a value, a name and a `Read`.

NUMBER = Operation("number", arguments=0)
PARAMETER = Operation("parameter", arguments=0)
SERIES = Operation("series", arguments=0)

# Arithmetic.

# `data` holds the weights. A sum may be very long, so `derivatives.py` and `printing.py` take it
# term by term.
SUM = Operation("sum", arguments=None, opcode=Opcode.SUM, inverse=_sum_inverse)
PRODUCT = Operation(
    "product",
    arguments=2,
    opcode=Opcode.PRODUCT,
    derivative=_product_derivative,
    inverse=lambda g, y, k, value: g.divide(value, y.args[1 - k]),
    notation=Notation("{0}*{1}", Binding.PRODUCT, needs=(Binding.PRODUCT, Binding.PRODUCT)),
)
QUOTIENT = Operation(
    "quotient",
    arguments=2,
    opcode=Opcode.QUOTIENT,
    derivative=_quotient_derivative,
    inverse=_quotient_inverse,
    notation=Notation("{0}/{1}", Binding.PRODUCT, needs=(Binding.PRODUCT, Binding.POWER)),
    limited_argument=1,
)
POWER = Operation(
    "power",
    arguments=2,
    opcode=Opcode.POWER,
    fold=math.pow,
    shortcut=_power_shortcut,
    derivative=_power_derivative,
    inverse=_power_inverse,
    notation=Notation("{0}^{1}", Binding.POWER, needs=(Binding.ATOM, Binding.ATOM)),
    limited_argument=0,
)

# The functions of the language.

LOG = Operation(
    "log",
    arguments=1,
    offered=Offered.FUNCTION,
    opcode=Opcode.LOG,
    fold=math.log,
    derivative=lambda g, y, a, da: g.divide(da, a),
    inverse=lambda g, y, k, value: g.call(EXP, value),
    limited_argument=0,
)
EXP: Operation = Operation(
    "exp",
    arguments=1,
    offered=Offered.FUNCTION,
    opcode=Opcode.EXP,
    fold=math.exp,
    derivative=lambda g, y, a, da: g.multiply(y, da),
    inverse=lambda g, y, k, value: g.call(LOG, value),
)
SQRT = Operation(
    "sqrt",
    arguments=1,
    offered=Offered.FUNCTION,
    opcode=Opcode.SQRT,
    fold=math.sqrt,
    derivative=lambda g, y, a, da: g.scale(0.5, g.divide(da, y)),
    limited_argument=0,
)
ABS = Operation(
    "abs",
    arguments=1,
    offered=Offered.FUNCTION,
    opcode=Opcode.ABS,
    fold=abs,
    derivative=lambda g, y, a, da: g.multiply(g.call(SIGN, a), da),
    kinked=True,
)
MIN = Operation(
    "min",
    arguments=2,
    offered=Offered.CHAIN,
    opcode=Opcode.MINIMUM,
    fold=min,
    derivative=lambda g, y, a, b, da, db: g.call(SELECT, g.subtract(b, a), da, db),
    kinked=True,
)
MAX = Operation(
    "max",
    arguments=2,
    offered=Offered.CHAIN,
    opcode=Opcode.MAXIMUM,
    fold=max,
    derivative=lambda g, y, a, b, da, db: g.call(SELECT, g.subtract(a, b), da, db),
    kinked=True,
)
SIN = Operation(
    "sin",
    arguments=1,
    offered=Offered.FUNCTION,
    opcode=Opcode.SIN,
    fold=math.sin,
    derivative=lambda g, y, a, da: g.multiply(g.call(COS, a), da),
)
COS: Operation = Operation(
    "cos",
    arguments=1,
    offered=Offered.FUNCTION,
    opcode=Opcode.COS,
    fold=math.cos,
    derivative=lambda g, y, a, da: g.scale(-1.0, g.multiply(g.call(SIN, a), da)),
)
ATAN = Operation(
    "atan",
    arguments=1,
    offered=Offered.FUNCTION,
    opcode=Opcode.ATAN,
    fold=math.atan,
    derivative=lambda g, y, a, da: g.divide(da, g.add(g.one, g.multiply(a, a))),
)
TANH = Operation(
    "tanh",
    arguments=1,
    offered=Offered.FUNCTION,
    opcode=Opcode.TANH,
    fold=math.tanh,
    derivative=lambda g, y, a, da: g.multiply(g.subtract(g.one, g.multiply(y, y)), da),
)
NORMAL_CDF = Operation(
    "normcdf",
    arguments=1,
    offered=Offered.FUNCTION,
    opcode=Opcode.NORMAL_CDF,
    fold=lambda a: 0.5 * math.erfc(-a / math.sqrt(2)),
    derivative=lambda g, y, a, da: g.multiply(g.call(NORMAL_PDF, a), da),
)
NORMAL_PDF: Operation = Operation(
    "normpdf",
    arguments=1,
    offered=Offered.FUNCTION,
    opcode=Opcode.NORMAL_PDF,
    fold=lambda a: math.exp(-0.5 * a * a) / math.sqrt(2 * math.pi),
    derivative=lambda g, y, a, da: g.scale(-1.0, g.multiply(g.multiply(a, y), da)),
)

# Conditions.

GREATER = _comparison(">", Opcode.GREATER, operator.gt)
GREATER_EQUAL = _comparison(">=", Opcode.GREATER_EQUAL, operator.ge)
LESS = _comparison("<", Opcode.LESS, operator.lt)
LESS_EQUAL = _comparison("<=", Opcode.LESS_EQUAL, operator.le)
EQUAL = _comparison("==", Opcode.EQUAL, operator.eq)
NOT_EQUAL = _comparison("!=", Opcode.NOT_EQUAL, operator.ne)
# It is b where a is not zero, and otherwise c. Its derivatives choose in the same way, so the
# branch that is not taken may be undefined.
IF: Operation = Operation(
    "if",
    arguments=3,
    offered=Offered.FUNCTION,
    opcode=Opcode.CHOICE,
    shortcut=_if_shortcut,
    derivative=lambda g, y, a, b, c, da, db, dc: g.call(IF, a, db, dc),
    kinked=True,
)

# The operations that only derivatives need.

# It is 1 where a >= 0, and otherwise -1.
SIGN: Operation = Operation(
    "sign", arguments=1, opcode=Opcode.SIGN, derivative=lambda g, y, a, da: g.zero, kinked=True
)
# It is b where a >= 0, and otherwise c.
SELECT: Operation = Operation(
    "select",
    arguments=3,
    opcode=Opcode.SELECT,
    shortcut=lambda g, a, b, c: b if b is c else None,
    derivative=lambda g, y, a, b, c, da, db, dc: g.call(SELECT, a, db, dc),
    kinked=True,
)
# It is 0 where a = 0, even if b is not finite, and otherwise a*b.
GUARDED_PRODUCT: Operation = Operation(
    "guarded",
    arguments=2,
    opcode=Opcode.GUARDED_PRODUCT,
    shortcut=_guarded_shortcut,
    derivative=lambda g, y, a, b, da, db: g.add(
        g.call(GUARDED_PRODUCT, da, b), g.call(GUARDED_PRODUCT, a, db)
    ),
    notation=PRODUCT.notation,
)

# The operations across periods. The methods of `Graph` that have their names define them.

# `data` is the number of periods, here and in a delay. It is positive: only series have leads.
LAG = Operation(
    "lag",
    arguments=1,
    derivative=lambda g, y, a, da: g.lag(da, y.data),
    notation=Notation("lag({0}, {data})", Binding.ATOM, needs=(Binding.SUM,)),
    looks_back=True,
)
DELAY = Operation(
    "delay",
    arguments=1,
    derivative=lambda g, y, a, da: g.delay(da, y.data),
    notation=LAG.notation,
    looks_back=True,
)
# The arguments are the input, the start and the denominator. `data` is whether it starts steady.
FILTER = Operation(
    "filter",
    arguments=None,
    opcode=Opcode.FILTER,
    derivative=_filter_derivative,
    notation=Notation("[1/(...)] {0}", Binding.PRODUCT, needs=(Binding.ATOM,)),
)

OPERATIONS = {row.name: row for row in list(globals().values()) if isinstance(row, Operation)}
FUNCTIONS = {name: row for name, row in OPERATIONS.items() if row.offered is not Offered.NEVER}
COMPARISONS = {sign: row for sign, row in OPERATIONS.items() if row.jumps}


def faulty_argument(op: Operation, values: Sequence[float]) -> int | None:
    """The first argument that matters and is not finite. A branch not taken does not matter."""
    places: Sequence[int] = range(len(values))
    if op is IF:
        places = (0, 1 if values[0] else 2)
    return next((k for k in places if not math.isfinite(values[k])), None)
