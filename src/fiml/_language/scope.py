"""What the names of a model mean."""

from dataclasses import dataclass, field

from fiml._language.almon import Almon
from fiml._language.lag_operators import LagTerm
from fiml._language.tokens import Token
from fiml._symbolic.graph import Graph, Node, Source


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
    # The Almon lags, by the name of their weights.
    almon: dict[str, Almon] = field(default_factory=dict)
    # The parameters that `presample estimate` adds.
    states: list[str] = field(default_factory=list)
