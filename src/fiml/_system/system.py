"""A specification with its restrictions imposed, differentiated and compiled."""

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from fiml._errors import ModelError, listing
from fiml._language.specification import Equation, Relation, Specification
from fiml._symbolic.derivatives import Differentiator
from fiml._symbolic.graph import (
    PARAMETER,
    Graph,
    Lags,
    Node,
    Onset,
    SampleStart,
    lags_in,
    parameters_in,
)
from fiml._symbolic.printing import show
from fiml._symbolic.program import Evaluator, Linearization, Program
from fiml._symbolic.rearranging import current_series
from fiml._system import layout, polynomials, restrictions, structure, unobserved
from fiml._system.instruments import Instruments, InstrumentSet
from fiml._types import Floats

# An identity that holds to this share of its terms is not examined further.
_NEGLIGIBLE = 1e-6


class System:
    """It holds no data, so threads may share it.

    `lacking` are the endogenous variables that the data do not have. `pinned` are values that act
    as further restrictions. The vector theta holds the independent `parameters`.
    """

    def __init__(
        self,
        spec: Specification,
        lacking: Sequence[str] = (),
        pinned: Mapping[str, float] | None = None,
    ) -> None:
        self.spec = spec
        self.graph = Graph(spec.scope.graph)
        self.names = list(spec.scope.parameters)
        self._restrict_parameters(pinned or {})
        self.unobserved = unobserved.derive(self.graph, spec, list(lacking), self.restrict)
        self.in_parameters = Differentiator.in_parameters(self.graph)
        self._build_residuals()
        self._build_jacobian()
        self.instruments = Instruments(self.graph, spec, self.observe)
        self.polynomials = polynomials.stable_in(spec, self.restrict, self.position)
        self._compile()
        self._reads: dict[Onset, Lags] = {}
        self._evaluators: dict[tuple[Node, ...], Evaluator] = {}
        # The masks of free parameters that have passed the test of identification.
        self.identified: set[bytes] = set()
        # The orders of solution that have been compiled.
        self.plans: dict[Any, Any] = {}

    def restrict(self, nodes: Sequence[Node]) -> list[Node]:
        """In terms of the independent parameters."""
        return self.graph.substitute(nodes, self.dependent)

    def observe(self, nodes: Sequence[Node]) -> list[Node]:
        """In terms of the independent parameters and the series that the data have."""
        return self.graph.substitute(nodes, self.dependent, self.unobserved.explicit)

    def show(self, node: Node) -> str:
        return show(node, self.spec.scope.names)

    def show_plainly(self, node: Node) -> str:
        """One level further down than a name from `define`, which would hide the operation."""
        text = self.show(Node(node.op, node.args, node.data, node.flags))
        return text if text == self.show(node) else f"{self.show(node)} = {text}"

    def terms_of(self, equation: Equation) -> dict[str, Node | None]:
        """An equation's parameters as written, with what each multiplies on the right side."""
        slopes = {p.data: slope for p, slope in self.in_parameters(equation.right).items()}
        on_left = parameters_in(equation.left)
        held = set(parameters_in(equation.residual, *equation.error_coefficients))
        return {
            name: None if name in on_left else slopes.get(name)
            for name in self.names
            if name in held
        }

    def _restrict_parameters(self, pinned: Mapping[str, float]) -> None:
        g, spec = self.graph, self.spec
        pins = [
            Relation(
                g.parameter(name), g.number(value), g.zero, f"fixing {name} at {value:g}", None
            )
            for name, value in pinned.items()
        ]
        started = {name for name, start in spec.scope.parameters.items() if start is not None}
        self.dependent = restrictions.eliminate(g, [*pins, *spec.restrictions], started)
        self.parameters = [name for name in self.names if name not in self.dependent]
        self.position = {name: k for k, name in enumerate(self.parameters)}
        starts = [spec.scope.parameters[name] for name in self.parameters]
        # Theta as the model's text has it, and which of its elements the text gives.
        self.starting_values = (
            np.array([start or 0.0 for start in starts], dtype=float),
            np.array([start is not None for start in starts], dtype=bool),
        )

    def _build_residuals(self) -> None:
        g, equations = self.graph, self.spec.equations
        self.errors = self.observe([equation.residual for equation in equations])
        error_of = {equation.name: u for equation, u in zip(equations, self.errors, strict=True)}
        self.innovations = []
        for i, (equation, u) in enumerate(zip(equations, self.errors, strict=True)):
            carried = [
                (-1.0, g.multiply(self.restrict([coefficient])[0], g.lag(error_of[name], lag)))
                for coefficient, name, lag in equation.autoregression
            ]
            e = g.sum([(1.0, u), *carried])
            if moving_average := self.restrict(equation.moving_average):
                e = g.filter(e, g.series(SampleStart(i)), moving_average, False)
            self.innovations.append(e)
        structural = set(parameters_in(*self.errors))
        stochastic = set(parameters_in(*self.innovations))
        self.error_only = {self.position[name] for name in stochastic - structural}
        self.in_identities_only = [p for name, p in self.position.items() if name not in stochastic]
        self.identities = self.observe([identity.residual for identity in self.spec.identities])

    def _build_jacobian(self) -> None:
        spec = self.spec
        differentiate = Differentiator.in_current(self.graph, spec.endogenous)
        column = {name: j for j, name in enumerate(spec.endogenous)}
        rows = [
            {column[variable.data[0]]: slope for variable, slope in differentiate(residual).items()}
            for residual in self.restrict([relation.residual for relation in spec.relations])
        ]
        structure.pair(rows, spec.relations, spec.endogenous)
        lefts = (
            [column[name] for name in current_series(r.left) if name in column]
            for r in spec.relations
        )
        self.column_of = structure.nearest_matching(rows, [next(iter(left), -1) for left in lefts])
        # The variable that each relation determines: the one on its left, where that can be.
        self.explains = [spec.endogenous[j] for j in self.column_of]
        self.block_rows = structure.blocks(rows, self.column_of)
        entries = {(i, j): slope for i, row in enumerate(rows) for j, slope in row.items()}
        self.jacobian = dict(zip(entries, self.observe(list(entries.values())), strict=True))
        self.submatrices = layout.diagonal_blocks(self.jacobian, self.block_rows, self.column_of)

    def _compile(self) -> None:
        def expand(node: Node, signed: bool = False) -> layout.Expansion:
            return layout.Expansion(node, self.in_parameters, self.position, signed)

        self.expansions = [expand(e, signed=True) for e in self.innovations]
        entries = {
            node: expand(node) for part in self.submatrices for node in part.entries.values()
        }
        checks = [self._excess(identity) for identity in self.spec.identities]
        coefficients = {a: expand(a) for one in self.polynomials for a in one.coefficients}
        expanded = (*self.expansions, *entries.values(), *coefficients.values())
        outputs = [node for one in expanded for node in one.all_nodes()]
        self._check_parameters_matter(
            [*self.innovations, *self.jacobian.values(), *self.identities]
        )
        self.lefts = self.observe([equation.left for equation in self.spec.equations])
        reported = [*self.innovations, *self.errors, *self.lefts, *checks]
        instruments = [z for chosen in self.instruments.chosen for z in chosen]
        self.program = Program([*outputs, *reported, *instruments], self.parameters)
        program = self.program
        self.equations = layout.lay_out_equations(
            program, self.expansions, also=list(entries.values())
        )
        self.blocks = tuple(part.lay_out(program, entries) for part in self.submatrices)
        self.stability = polynomials.lay_out(self.polynomials, coefficients, program)
        self.lag_parameters = {p for one in self.polynomials for p in one.parameters}
        self.groups = [
            layout.Group(members, self.expansions, program, self.position, self.error_only)
            for members in self._sharing()
        ]
        self.largest_group = max(len(group.parameters) for group in self.groups)
        self.innovation_values = program.values(self.innovations)
        self.left_values = program.values(self.lefts)
        self.check_values = program.values(checks)
        self.estimated_identities = [bool(node.flags & PARAMETER) for node in self.identities]
        self.residual_schedule = program.schedule(reported)[0]
        self.instrument_sets = self.instruments.lay_out(program, pooled=False)
        self.lags = lags_in([*self.innovations, *self.identities, *entries])

    def _check_parameters_matter(self, nodes: list[Node]) -> None:
        if idle := set(self.parameters).difference(parameters_in(*nodes)):
            raise ModelError(
                f"Once the restrictions are imposed, nothing depends on {listing(sorted(idle))}."
            )

    def _excess(self, identity: Relation) -> Node:
        """Positive where the identity fails by more than a negligible share of its terms."""
        g = self.graph
        if identity in self.unobserved.origin.values():
            return g.zero
        left, right, residual = self.observe([identity.left, identity.right, identity.residual])
        terms = [
            (-_NEGLIGIBLE * abs(weight), g.call("abs", term))
            for side in (left, right)
            for weight, term in (
                zip(side.data, side.args, strict=True) if side.op == "sum" else [(1.0, side)]
            )
        ]
        return g.sum([(1.0, g.call("abs", residual)), *terms])

    def _sharing(self) -> list[list[int]]:
        """The equations, in groups that share no parameter with one another."""
        links: list[list[int]] = [[] for _ in self.expansions]
        first_user: dict[int, int] = {}
        for i, one in enumerate(self.expansions):
            for p, _ in one.first:
                other = first_user.setdefault(p, i)
                links[i].append(other)
                links[other].append(i)
        return sorted(structure.strong_components(links))

    @cached_property
    def index(self) -> "pd.Index[str]":
        return pd.Index(self.names)

    @cached_property
    def equation_lags(self) -> list[Lags]:
        """What each equation reads."""
        return [lags_in([e]) for e in self.innovations]

    @cached_property
    def instrumented_lags(self) -> list[Lags]:
        """What each equation reads, with its instruments."""
        pairs = zip(self.innovations, self.instruments.chosen, strict=True)
        return [lags_in([e, *instruments]) for e, instruments in pairs]

    @cached_property
    def prone_equations(self) -> list[str]:
        """Those with both a lagged left side and an autoregressive error. Such an equation often
        has two maxima, with the two coefficients swapped."""
        endogenous = set(self.spec.endogenous)
        return [
            equation.name
            for equation in self.spec.equations
            if equation.autoregression
            and any(
                high and name in endogenous and name in lags_in([equation.left])
                for name, (_, high) in lags_in([equation.right]).items()
            )
        ]

    @cached_property
    def pooled_instruments(self) -> list[InstrumentSet]:
        return self.instruments.lay_out(self.program, pooled=True)

    @cached_property
    def ratios(self) -> polynomials.Ratios:
        return polynomials.Ratios(self.spec, self.graph, self.restrict, self.parameters)

    @cached_property
    def whole_group(self) -> layout.Group:
        members = list(range(len(self.expansions)))
        return layout.Group(members, self.expansions, self.program, self.position, self.error_only)

    def by_parameter(self, values: Floats) -> Floats:
        """For each parameter, the least of some `values` over the equations that hold it."""
        result = np.full(len(self.parameters), values.max())
        for one, value in zip(self.expansions, values, strict=True):
            held = [p for p, _ in one.first]
            result[held] = np.minimum(result[held], value)
        return result

    @cached_property
    def responses(self) -> layout.Responses:
        in_current = Differentiator.in_current(self.graph, self.spec.endogenous)
        return layout.Responses(
            self.jacobian, self.expansions, in_current, self.spec.endogenous, self.parameters
        )

    def linearize(self, graph: Graph, nodes: Sequence[Node]) -> Linearization:
        """For expressions in parameters alone, which `graph` has made."""
        return Linearization(graph, graph.substitute(nodes, self.dependent), self.parameters)

    @cached_property
    def _expander(self) -> Linearization:
        return self.linearize(self.graph, [self.graph.parameter(name) for name in self.names])

    def reads(self, onset: Onset) -> Lags:
        """The series that must exist for a rational lag to start."""
        if onset not in self._reads:
            nodes = [self.graph.series(*read) for read in onset.reads]
            self._reads[onset] = lags_in(self.observe(nodes))
        return self._reads[onset]

    def scalars(self, nodes: Sequence[Node], theta: Floats) -> Floats:
        """The values of expressions in parameters alone, such as the coefficients of a lag."""
        key = tuple(nodes)
        if key not in self._evaluators:
            self._evaluators[key] = Evaluator(self.restrict(nodes), self.parameters)
        return self._evaluators[key](theta)[:, 0]

    def expand(self, theta: Floats) -> tuple[Floats, Floats]:
        """All the parameters in `names`, and their derivatives with respect to theta."""
        return self._expander(theta) if self.dependent else (theta, np.eye(len(theta)))
