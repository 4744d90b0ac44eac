"""A node of an expression, and the form in which its operation is declared."""

import enum
import itertools
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol

_ids = itertools.count()


class Node:
    """A node applies `op` to `args`, and its `flags` say what it depends on.

    The operation's row in `operations.py` says what `data` holds.
    """

    __slots__ = ("args", "data", "flags", "id", "op")

    def __init__(self, op: "Operation", args: tuple["Node", ...], data: Any, flags: int) -> None:
        self.op = op
        self.args = args
        self.data = data
        self.flags = flags
        self.id = next(_ids)


class Builder(Protocol):
    """The rules of an operation make their nodes with these methods of a `Graph`."""

    zero: Node
    one: Node

    def number(self, value: float) -> Node: ...
    def sum(self, terms: Iterable[tuple[float, Node]]) -> Node: ...
    def add(self, *nodes: Node) -> Node: ...
    def subtract(self, a: Node, b: Node) -> Node: ...
    def scale(self, weight: float, node: Node) -> Node: ...
    def multiply(self, a: Node, b: Node) -> Node: ...
    def divide(self, a: Node, b: Node) -> Node: ...
    def call(self, op: "Operation", *args: Node) -> Node: ...
    def lag(self, node: Node, periods: int) -> Node: ...
    def delay(self, filtered: Node, periods: int) -> Node: ...
    def filter(self, x: Node, start: Node, denominator: Sequence[Node], steady: bool) -> Node: ...


class Offered(enum.Enum):
    """How a user writes an operation by its name."""

    NEVER = enum.auto()  # It has a sign of its own, or only the library makes it.
    FUNCTION = enum.auto()
    CHAIN = enum.auto()  # f(a, b, c) is f(f(a, b), c).


class Binding(enum.IntEnum):
    """How tightly a printed expression holds together."""

    COMPARISON = enum.auto()
    SUM = enum.auto()
    PRODUCT = enum.auto()
    POWER = enum.auto()
    ATOM = enum.auto()


class Notation(NamedTuple):
    """An argument goes into the `template` in brackets if it binds less than its place `needs`."""

    template: str
    binds: Binding
    needs: tuple[Binding, ...]


@dataclass(frozen=True, eq=False, repr=False, slots=True)
class Operation:
    """One row of the table in `operations.py`. Compare operations with `is`.

    In the rules, `g` is a `Builder` and `y` is the node, whose arguments are a, b, ...
    """

    name: str
    # None stands for any number.
    arguments: int | None
    offered: Offered = Offered.NEVER
    # The core's instruction. Leaves and lags need none.
    opcode: int | None = None
    # fold(a, b, ...) is the value when all the arguments are numbers.
    fold: Callable[..., float] | None = None
    # shortcut(g, a, b, ...) is a simpler node of the same value, if there is one.
    shortcut: Callable[..., Node | None] | None = None
    # derivative(g, y, a, b, ..., da, db, ...) is dy.
    derivative: Callable[..., Node] | None = None
    # inverse(g, y, k, value) is what argument k must be for y to equal value, if that is unique.
    inverse: Callable[[Builder, Node, int, Node], Node | None] | None = None
    # Without one, it prints as name(a, b, ...).
    notation: Notation | None = None
    # Whether the value or the slope can jump.
    kinked: bool = False
    # Whether the value itself can jump, which no derivative shows.
    jumps: bool = False
    # The argument to blame when finite arguments give no finite value.
    limited_argument: int | None = None
    # Whether it is its argument, read `data` periods earlier.
    looks_back: bool = False

    def __repr__(self) -> str:
        return self.name

    def __eq__(self, other: object) -> bool:
        """An operation also equals its name."""
        return other is self or (isinstance(other, str) and other == self.name)

    __hash__ = object.__hash__
