"""Orders a model's equations for solution, and compiles them (Fair 1976, section 3.5)."""

import itertools
import threading
from collections.abc import Iterable
from functools import cached_property
from weakref import WeakKeyDictionary

import numpy as np

from fiml._core.solve import Order
from fiml._errors import FimlError, ModelError
from fiml._language.specification import Relation
from fiml._solve.closure import ADDED, Choice, ClosedModel, Closure, choose
from fiml._symbolic import operations as ops
from fiml._symbolic.derivatives import Differentiator
from fiml._symbolic.graph import CURRENT, PARAMETER, Graph, Node, below
from fiml._symbolic.program import Program, integers
from fiml._symbolic.rearranging import peel
from fiml._system import structure
from fiml._system.jacobian import Entries
from fiml._system.system import System


class SolutionOrder:
    """The unknowns of a system that lacks no variable, in order of solution. It holds no data.

    Attributes
    ----------
    names, variables, rows, labels
        The unknowns, their nodes, and the numbers and labels of the relations that go with them.
    residuals, updates
        Each relation's left side minus its right, and the better value that it gives its unknown.
    blocks
        The ranges of unknowns that must be found together.
    lags, shocks
        What the relations read from the data, and what is added to each of the model's relations.
    program, compiled
        The code, and what the core's solver needs to know of it.
    """

    def __init__(self, system: System, closure: Closure) -> None:
        self.graph = graph = Graph(system.graph)
        self.closure = closure
        closed = ClosedModel(graph, system, closure)
        rows, preferred, residuals = closed.rows, closed.unknowns, closed.residuals
        self.shocks = closed.shocks
        self.lags = closed.lags
        self._choices = closed.choices

        self._slopes = Differentiator.in_current(graph, preferred)
        column = {graph.series(name): j for j, name in enumerate(preferred)}
        incidence = [[column[leaf] for leaf in self._slopes(residual)] for residual in residuals]
        model_relations = system.spec.relations
        relations = [
            _added_relation(graph, name) if i == ADDED else model_relations[i]
            for i, name in zip(rows, preferred, strict=True)
        ]
        try:
            structure.pair(incidence, relations, preferred, range(len(preferred)))
            for k in (preferred.index(swap.instrument) for swap in closure.swaps if swap.partly):
                # While a swap is on, its relation holds only the target.
                swapped = [*incidence]
                swapped[k] = [j for j in incidence[k] if j != k]
                structure.pair(swapped, relations, preferred)
        except ModelError as error:
            raise FimlError(f"The model cannot be solved for these variables. {error}") from None
        column_of = structure.nearest_matching(incidence, range(len(rows)))
        # A comparison has no slope, but its unknowns must still be found first.
        read = [
            [column[node] for node in below([residual], CURRENT) if node in column]
            for residual in residuals
        ]
        blocks = structure.blocks(read, column_of)
        ordered = [k for block in blocks for k in block]

        self.rows = [rows[k] for k in ordered]
        self.labels = [relations[k].label for k in ordered]
        self.names = [preferred[column_of[k]] for k in ordered]
        self.residuals = [residuals[k] for k in ordered]
        self.variables = [graph.series(name) for name in self.names]
        ends = itertools.accumulate(map(len, blocks), initial=0)
        self.blocks = [range(first, stop) for first, stop in itertools.pairwise(ends)]
        self._parameters = system.parameters.independent
        self._compiling = threading.Lock()

    @cached_property
    def updates(self) -> list[Node]:
        return list(map(self._update, self.residuals, self.names))

    @property
    def program(self) -> Program:
        with self._compiling:
            return self._code[0]

    @property
    def compiled(self) -> Order:
        with self._compiling:
            return self._code[1]

    def _update(self, residual: Node, name: str) -> Node:
        """The equation solved for the variable; or, if it cannot be, a Newton step towards that."""
        graph = self.graph
        variable = graph.series(name)
        if choice := self._choices.get(residual):
            branches = choice.on, choice.off
            if all(variable in self._slopes(branch) for branch in branches):
                on, off = (self._update(branch, name) for branch in branches)
                return choose(graph, Choice(choice.switch, on, off))
        node, value = peel(graph, residual, name)
        if node is variable:
            return value
        step = graph.divide(graph.subtract(node, value), self._slopes(node)[variable])
        return graph.subtract(variable, step)

    def jacobian(self, block: range) -> Entries:
        """The Jacobian of a block. It is empty for a lone unknown that is given outright."""
        if len(block) == 1:
            [k] = block
            read = below([self.updates[k]], children=lambda n: () if n.op.looks_back else n.args)
            if self.variables[k] not in read:
                return {}
        column = {self.variables[k]: j for j, k in enumerate(block)}
        return {
            (i, column[leaf]): slope
            for i, k in enumerate(block)
            for leaf, slope in self._slopes(self.residuals[k]).items()
            if leaf in column
        }

    @cached_property
    def _code(self) -> tuple[Program, Order]:
        """It is compiled on demand, since a model with leads seldom needs it."""
        jacobians = [self.jacobian(block) for block in self.blocks]
        outputs = [*self.variables, *self.shocks, *self.residuals, *self.updates]
        outputs += [node for entries in jacobians for node in entries.values()]
        program = Program(outputs, self._parameters)
        value = program.value
        level = self._levels(outputs)
        schedule = _Schedule(program, level)

        # The rows of these three tables are the core's structures of the same names.
        unknowns, blocks = [], []
        pattern: list[tuple[int, int, int]] = []
        for number, (block, entries) in enumerate(zip(self.blocks, jacobians, strict=True)):
            residuals = [self.residuals[k] for k in block] if entries else []
            needed = [*residuals, *entries.values(), *(self.updates[k] for k in block)]
            once = [node for node in schedule.in_period(needed) if level[node] < number]
            schedule.settled.update(once)
            for_residuals = schedule.in_period(residuals)
            for_jacobian = set(schedule.in_period(entries.values())).difference(for_residuals)
            marks = [len(schedule.instructions)]
            marks += [schedule.add(part) for part in (once, for_residuals, for_jacobian)]
            blocks.append(
                (block.start, len(block), not entries, *marks, len(pattern), len(entries))
            )
            pattern += [(i, j, value[node]) for (i, j), node in entries.items()]
            for k in block:
                places = value[self.variables[k]], value[self.residuals[k]], value[self.updates[k]]
                start = len(schedule.instructions)
                unknowns.append(
                    (*places, start, schedule.add(schedule.in_period([self.updates[k]])))
                )

        # These are what later periods read, and what changes only with the parameters.
        carried = []
        for node in level:
            if node in value and node.op.looks_back:
                carried.append(node.args[0])
            elif node in value and node.op is ops.FILTER:
                carried.append(node)
        fixed = [node for node in value if node not in level and node.flags & PARAMETER]
        schedule.settled.clear()
        return program, Order(
            integers(unknowns, 5),
            integers(blocks, 9),
            integers(pattern, 3).T.copy(),
            np.array(schedule.instructions, dtype=np.intc),
            program.schedule([*fixed, *carried]).instructions,
            program.instructions(schedule.in_period(carried)),
            program.values(self.shocks),
        )

    def _levels(self, outputs: list[Node]) -> dict[Node, int]:
        """For each node that changes as the model is solved, the last block that it waits for.

        That is the last whose current unknowns it holds, or -1 if it holds none.
        """
        level = {self.variables[k]: number for number, b in enumerate(self.blocks) for k in b}
        changing = {*self.names, *(shock.data.source for shock in self.shocks)}
        for node in below(outputs):
            if node.op is ops.SERIES and node.data.source in changing:
                level.setdefault(node, -1)
            elif inner := [level[arg] for arg in node.args if arg in level]:
                level[node] = -1 if node.op.looks_back else max(inner)
        return level


def _added_relation(graph: Graph, name: str) -> Relation:
    """What messages call a relation that the closure adds."""
    return Relation(graph.zero, graph.zero, graph.zero, f"the condition on {name}", None)


class _Schedule:
    """The instructions of one period. The `settled` nodes have already been computed in it."""

    def __init__(self, program: Program, level: dict[Node, int]) -> None:
        self.instructions: list[int] = []
        self.settled: set[Node] = set()
        self._program = program
        self._level = level

    def add(self, nodes: Iterable[Node]) -> int:
        """Append the instructions for some nodes, and return where they end."""
        self.instructions += self._program.instructions(nodes).tolist()
        return len(self.instructions)

    def in_period(self, roots: Iterable[Node]) -> list[Node]:
        """What must still be computed, in the period itself, to give these nodes."""

        def operands(node: Node) -> Iterable[Node]:
            if node.op.looks_back or node in self.settled:
                return ()
            return self._program.operands(node)

        found = below(roots, children=operands)
        return [node for node in found if node in self._level and node not in self.settled]


_COMPILED: WeakKeyDictionary[System, dict[Closure, SolutionOrder]] = WeakKeyDictionary()


def order_for(system: System, closure: Closure) -> SolutionOrder:
    """The order of solution, which is compiled once for each system and closure."""
    known = _COMPILED.setdefault(system, {})
    if closure not in known:
        known[closure] = SolutionOrder(system, closure)
    return known[closure]
