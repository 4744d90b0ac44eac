"""What a solution solves for, and the relations that it must satisfy.

A relation may give way to another in some periods: to `y = its data` where y is exogenized, or to a
terminal condition after the sample. That is written into the graph, as a choice by a `switch`
series. So neither the solvers nor the derivatives of a solution have any code for it.
"""

from typing import NamedTuple

from fiml._errors import FimlError
from fiml._symbolic import operations as ops
from fiml._symbolic.graph import LEAD, Graph, Lags, Node, Read, Shock, below, lags_in
from fiml._system.residuals import innovation_of
from fiml._system.system import System

# The number of a relation that is none of the model's.
ADDED = -1


class Held(NamedTuple):
    """A relation is set aside and a variable is taken from the data, in all periods or `partly`."""

    relation: int
    variable: str
    partly: bool


class Swap(NamedTuple):
    """The target is taken from the data, and the instrument is solved for.

    If the instrument is an add factor, `relation` is the one that it is added to.
    """

    target: str
    instrument: str
    relation: int | None
    partly: bool


class Closure(NamedTuple):
    """How the unknowns differ from the model's endogenous variables.

    If it `remembers`, each lead is one more unknown, so that a past period keeps what it expected.
    """

    held: tuple[Held, ...] = ()
    swaps: tuple[Swap, ...] = ()
    remembers: bool = False


def switch(name: str) -> str:
    """The series that is 1 where a variable is taken from the data. No model can spell it."""
    return f"`{name}` is given"


def given(name: str) -> str:
    """The series that keeps the data on a variable that is also solved for."""
    return f"`{name}` as given"


def expectations(system: System) -> dict[str, tuple[str, int]]:
    """The series for each lead of the data that the model holds, with the source and the lag."""
    residuals = system.residuals
    leads = below([*residuals.errors, *residuals.identities], LEAD)
    reads = [node.data for node in leads if node.op is ops.SERIES]
    return {_expected(read): read for read in reads if isinstance(read.source, str)}


def _expected(lead: Read) -> str:
    return f"`{lead.source}` expected {-lead.lag} ahead"


def carries_expectations(system: System) -> bool:
    """Whether an error process or a rational lag reads the leads of an earlier period."""
    residuals = system.residuals
    equations = system.spec.equations
    lagged = {term.equation for equation in equations for term in equation.autoregression}
    errors = zip(equations, residuals.errors, strict=True)
    if any(u.flags & LEAD for equation, u in errors if equation.name in lagged):
        return True
    with_leads = below([*residuals.innovations, *residuals.identities], LEAD)
    return any(node.op is ops.FILTER for node in with_leads)


class Choice(NamedTuple):
    """A residual that is `on` where the series `switch` is 1, and `off` where it is 0."""

    switch: Node
    on: Node
    off: Node


class ClosedModel:
    """The relations of a closure, as nodes of `graph`.

    Attributes
    ----------
    residuals, rows, unknowns
        Each relation's left side minus its right, its number in the model or `ADDED`, and the
        unknown that it would rather determine.
    shocks
        What is added to the right side of each of the model's relations.
    choices
        The parts of the residuals that switch.
    lags
        What the model's own relations read from the data.
    """

    def __init__(self, graph: Graph, system: System, closure: Closure) -> None:
        self._graph = graph
        self._system = system
        self.choices: dict[Node, Choice] = {}
        every = [*system.residuals.innovations, *system.residuals.identities]
        self.shocks = [graph.series(Shock(i)) for i in range(len(every))]
        dropped = {one.relation: one.variable for one in closure.held if not one.partly}
        self.rows = [i for i in range(len(every)) if i not in dropped]
        if not self.rows:
            raise FimlError(
                "Every endogenous variable is exogenized, so there is nothing to solve."
            )
        self.lags: Lags = lags_in(every[i] for i in self.rows)
        if closure.remembers:
            every = self._with_expectations()

        residuals = {i: graph.subtract(every[i], self.shocks[i]) for i in self.rows}
        for swap in closure.swaps:
            if swap.relation in residuals:
                added = graph.series(swap.instrument)
                residuals[swap.relation] = graph.subtract(residuals[swap.relation], added)
        for relation, variable, partly in closure.held:
            if partly:
                residuals[relation] = self._choose(
                    switch(variable), self._gap(variable), residuals[relation]
                )
        self.residuals = list(residuals.values())
        self.unknowns = self._unknowns(dropped, closure)
        for target, instrument, _, partly in closure.swaps:
            if partly:
                self.rows.append(ADDED)
                self.unknowns.append(instrument)
                self.residuals.append(
                    self._choose(switch(target), self._gap(target), self._gap(instrument))
                )
        if closure.remembers:
            for name, (source, lag) in expectations(system).items():
                if source in self.lags and self.lags[source].shortest <= lag:
                    self.rows.append(ADDED)
                    self.unknowns.append(name)
                    lead = graph.series(source, lag)
                    self.residuals.append(graph.subtract(graph.series(name), lead))

    def _with_expectations(self) -> list[Node]:
        """The innovations and the identities, with a series in the place of each lead."""
        graph = self._graph
        system = self._system
        residuals = system.residuals
        new: dict[Node, Node] = {}
        for node in below([*residuals.errors, *residuals.identities], LEAD):
            if node.op is not ops.SERIES:
                new[node] = graph.rebuild(node, [new.get(arg, arg) for arg in node.args])
            elif isinstance(node.data.source, str):
                new[node] = graph.series(_expected(node.data))
        equations = system.spec.equations
        error_of = {e.name: new.get(u, u) for e, u in zip(equations, residuals.errors, strict=True)}
        innovations = [
            innovation_of(graph, system.parameters, i, equation, error_of)
            for i, equation in enumerate(equations)
        ]
        return innovations + [new.get(identity, identity) for identity in residuals.identities]

    def _unknowns(self, dropped: dict[int, str], closure: Closure) -> list[str]:
        explains = self._system.jacobian.explains
        taken = set(dropped.values())
        # A relation whose own variable is exogenized gets one that another has left free.
        freed = [explains[i] for i in dropped if explains[i] not in taken]
        names = [freed.pop() if explains[i] in taken else explains[i] for i in self.rows]
        replaced = {swap.target: swap.instrument for swap in closure.swaps if not swap.partly}
        return [replaced.get(name, name) for name in names]

    def _gap(self, name: str) -> Node:
        return self._graph.subtract(self._graph.series(name), self._graph.series(given(name)))

    def _choose(self, series: str, on: Node, off: Node) -> Node:
        choice = Choice(self._graph.series(series), on, off)
        node = choose(self._graph, choice)
        self.choices[node] = choice
        return node


def choose(graph: Graph, choice: Choice) -> Node:
    """The node of a choice. The branch that is not taken may be undefined."""
    return graph.call(ops.IF, choice.switch, choice.on, choice.off)
