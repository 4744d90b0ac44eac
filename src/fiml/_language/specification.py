"""What the text of a model says, as nodes of a graph."""

from dataclasses import dataclass, field
from typing import NamedTuple

from fiml._language.scope import Scope
from fiml._language.tokens import Token
from fiml._symbolic.graph import Node
from fiml._types import Sample

_SHOWN = 60


@dataclass(eq=False)
class Relation:
    """An identity or a restriction: left = right."""

    left: Node
    right: Node
    residual: Node
    text: str
    token: Token | None

    @property
    def label(self) -> str:
        """A message refers to the relation by this."""
        text = self.text if len(self.text) <= _SHOWN else self.text[: _SHOWN - 3] + "..."
        return f"{self.token.text} {text} (line {self.token.line})" if self.token else text


class LaggedError(NamedTuple):
    """One term of an autoregression: `coefficient` times an equation's error at some lag."""

    coefficient: Node
    equation: str
    lag: int


class Selector(NamedTuple):
    """The expression of a `weights` or an `omit` statement."""

    node: Node
    text: str
    token: Token

    @property
    def label(self) -> str:
        return f"`{self.token.text}: {self.text}` (line {self.token.line})"


@dataclass(eq=False)
class Equation(Relation):
    """A stochastic equation. Its `residual` is the error u."""

    name: str
    # u is e, plus these lagged errors, plus a moving average of e.
    autoregression: list[LaggedError] = field(default_factory=list)
    moving_average: list[Node] = field(default_factory=list)
    error_text: str = ""
    # None means the default instruments, and an empty list means least squares.
    instruments: list[Node] | None = None
    sample: Sample | None = None
    weights: Selector | None = None
    omissions: list[Selector] = field(default_factory=list)

    @property
    def label(self) -> str:
        return f"equation {self.name}"

    @property
    def selectors(self) -> list[Selector]:
        """The statements that say what each period counts for."""
        return [*self.omissions, self.weights] if self.weights else self.omissions

    @property
    def error_coefficients(self) -> list[Node]:
        return [*(term.coefficient for term in self.autoregression), *self.moving_average]


@dataclass(eq=False)
class Specification:
    scope: Scope
    equations: list[Equation] = field(default_factory=list)
    identities: list[Relation] = field(default_factory=list)
    restrictions: list[Relation] = field(default_factory=list)
    # Inequalities, each turned so that left <= right.
    bounds: list[Relation] = field(default_factory=list)
    endogenous: list[str] = field(default_factory=list)
    sample: Sample | None = None
    # The keywords of the statements that the text has.
    stated: frozenset[str] = frozenset()

    @property
    def selects(self) -> bool:
        """Whether the model weights or omits periods."""
        return "weights" in self.stated or "omit" in self.stated

    @property
    def relations(self) -> list[Relation]:
        """The rows of the Jacobian."""
        return [*self.equations, *self.identities]
