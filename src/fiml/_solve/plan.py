"""Orders a model's equations for solution, and compiles them."""

import itertools
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from fiml._core.solver import Order
from fiml._errors import FimlError, ModelError
from fiml._symbolic.derivatives import Differentiator
from fiml._symbolic.graph import PARAMETER, Graph, Node, Shock, below, lags_in
from fiml._symbolic.program import Program, integers
from fiml._symbolic.rearranging import peel
from fiml._system import structure
from fiml._system.system import System

_PAST = ("lag", "delay")


class Closure(NamedTuple):
    """How the unknowns differ from the model's endogenous variables."""

    exogenized: frozenset[str] = frozenset()
    # (target, instrument): the first takes its values from the data, and the second is solved for.
    swaps: tuple[tuple[str, str], ...] = ()


class Plan:
    """`names` are the unknowns in order of solution, and `rows` the relations that go with them.

    The system must be one whose data lack no variable. A plan holds no data.
    """

    def __init__(self, system: System, closure: Closure) -> None:
        self.system, self._graph = system, Graph(system.graph)
        g, spec = self._graph, system.spec
        replaced = dict(closure.swaps)
        rows = [i for i, name in enumerate(system.explains) if name not in closure.exogenized]
        preferred = [replaced.get(system.explains[i], system.explains[i]) for i in rows]
        if not rows:
            raise FimlError(
                "Every endogenous variable is exogenized, so there is nothing to solve."
            )
        every = [*system.innovations, *system.identities]
        self._shocks = [g.series(Shock(i)) for i in range(len(every))]
        residuals = [g.subtract(every[i], self._shocks[i]) for i in rows]
        self._slopes = Differentiator.in_current(g, preferred)
        column = {g.series(name): j for j, name in enumerate(preferred)}
        incidence = [[column[leaf] for leaf in self._slopes(r)] for r in residuals]
        try:
            structure.pair(incidence, [spec.relations[i] for i in rows], preferred)
        except ModelError as error:
            raise FimlError(f"The model cannot be solved for these variables. {error}") from None
        column_of = structure.nearest_matching(incidence, range(len(rows)))
        self.groups = structure.blocks(incidence, column_of)
        ordered = [k for group in self.groups for k in group]
        self.rows = [rows[k] for k in ordered]
        self.names = [preferred[column_of[k]] for k in ordered]
        self.residuals = [residuals[k] for k in ordered]
        self.variables = [g.series(name) for name in self.names]
        self.nexts = [
            self._next(r, name) for r, name in zip(self.residuals, self.names, strict=True)
        ]
        self.lags = lags_in(self.residuals)
        sizes = np.cumsum([0, *map(len, self.groups)]).tolist()
        self.spans = [range(a, b) for a, b in itertools.pairwise(sizes)]
        self._compile()

    def _next(self, residual: Node, name: str) -> Node:
        """The equation solved for the variable; or, if it cannot be, a Newton step towards that."""
        g, variable = self._graph, self._graph.series(name)
        node, value = peel(g, residual, name)
        if node is variable:
            return value
        return g.subtract(variable, g.divide(g.subtract(node, value), self._slopes(node)[variable]))

    def entries(self, group: range) -> dict[tuple[int, int], Node]:
        """The Jacobian of a group; empty for a lone unknown that its equation gives outright."""
        if len(group) == 1 and self.variables[group[0]] not in self._in_period(
            self.nexts[group[0]]
        ):
            return {}
        column = {self.variables[k]: j for j, k in enumerate(group)}
        return {
            (i, column[leaf]): slope
            for i, k in enumerate(group)
            for leaf, slope in self._slopes(self.residuals[k]).items()
            if leaf in column
        }

    def _in_period(self, node: Node) -> list[Node]:
        return below([node], children=lambda n: () if n.op in _PAST else n.args)

    def _compile(self) -> None:
        jacobians = [self.entries(group) for group in self.spans]
        outputs = [*self.variables, *self._shocks, *self.residuals, *self.nexts]
        outputs += [node for entries in jacobians for node in entries.values()]
        self.program = program = Program(outputs, self.system.parameters)
        level = self._levels(outputs)
        value, schedule, settled = program.value, [], set[Node]()

        def part(nodes: Iterable[Node]) -> int:
            schedule.extend(program.instructions(nodes).tolist())
            return len(schedule)

        def now(roots: Iterable[Node]) -> list[Node]:
            """What they need computed in the period itself."""
            found = below(
                roots,
                children=lambda n: () if n.op in _PAST or n in settled else program.operands(n),
            )
            return [node for node in found if node in level and node not in settled]

        unknowns, groups, pattern = [], [], list[tuple[int, int, int]]()
        for b, (group, entries) in enumerate(zip(self.spans, jacobians, strict=True)):
            residuals = [self.residuals[k] for k in group] if entries else []
            once = [
                n
                for n in now([*residuals, *entries.values(), *(self.nexts[k] for k in group)])
                if level[n] < b
            ]
            settled.update(once)
            iterated = now(residuals)
            marks = (
                len(schedule),
                part(once),
                part(iterated),
                part(set(now(entries.values())).difference(iterated)),
            )
            groups.append((group[0], len(group), not entries, *marks, len(pattern), len(entries)))
            pattern += [(i, j, value[node]) for (i, j), node in entries.items()]
            for k in group:
                places = (value[nodes[k]] for nodes in (self.variables, self.residuals, self.nexts))
                unknowns.append((*places, len(schedule), part(now([self.nexts[k]]))))

        stateful = [
            n.args[0] if n.op in _PAST else n
            for n in level
            if n.op in (*_PAST, "filter") and n in value
        ]
        settled.clear()
        fixed = [node for node in value if node not in level and node.flags & PARAMETER]
        self.order = Order(
            integers(unknowns, 5),
            integers(groups, 9),
            integers(pattern, 3).T.copy(),
            np.array(schedule, dtype=np.intc),
            program.schedule([*fixed, *stateful])[0],
            program.instructions(now(stateful)),
            program.values(self._shocks),
        )

    def _levels(self, outputs: list[Node]) -> dict[Node, int]:
        """For each node that changes as the model is solved, the last group whose current unknowns
        it holds, or -1."""
        level = {self.variables[k]: b for b, group in enumerate(self.spans) for k in group}
        changing = {*self.names, *(shock.data[0] for shock in self._shocks)}
        for node in below(outputs):
            if node.op == "series" and node.data[0] in changing:
                level.setdefault(node, -1)
            elif inner := [level[arg] for arg in node.args if arg in level]:
                level[node] = -1 if node.op in _PAST else max(inner)
        return level
