"""What the text of a model says, as nodes of a graph."""

from dataclasses import dataclass, field

from fiml._language.expressions import Scope
from fiml._language.tokens import Token
from fiml._symbolic.graph import Node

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
        """How a message refers to it."""
        text = self.text if len(self.text) <= _SHOWN else self.text[: _SHOWN - 3] + "..."
        return f"{self.token.text} {text} (line {self.token.line})" if self.token else text


@dataclass(eq=False)
class Equation(Relation):
    """A stochastic equation. Its `residual` is the error u."""

    name: str
    # u is e, plus these (coefficient, equation, lag) in lagged u, plus a moving average of e.
    autoregression: list[tuple[Node, str, int]] = field(default_factory=list)
    moving_average: list[Node] = field(default_factory=list)
    error_text: str = ""
    # None means the default instruments, and an empty list means least squares.
    instruments: list[Node] | None = None
    sample: tuple[str, str] | None = None

    @property
    def label(self) -> str:
        return f"equation {self.name}"

    @property
    def error_coefficients(self) -> list[Node]:
        return [*(term[0] for term in self.autoregression), *self.moving_average]


@dataclass(eq=False)
class Specification:
    scope: Scope
    equations: list[Equation] = field(default_factory=list)
    identities: list[Relation] = field(default_factory=list)
    restrictions: list[Relation] = field(default_factory=list)
    endogenous: list[str] = field(default_factory=list)
    sample: tuple[str, str] | None = None

    @property
    def relations(self) -> list[Relation]:
        """The rows of the Jacobian."""
        return [*self.equations, *self.identities]
