"""A specification with its restrictions imposed, differentiated and compiled."""

from collections.abc import Mapping, Sequence
from functools import cached_property

import numpy as np
import pandas as pd

from fiml._errors import ModelError, listing
from fiml._language.specification import Equation, Relation, Specification
from fiml._symbolic.derivatives import Differentiator
from fiml._symbolic.graph import PARAMETER, Graph, Node, Source, lags_in, parameters_in
from fiml._symbolic.printing import show
from fiml._symbolic.program import Evaluator, Program
from fiml._system import layout, restrictions, structure, unobserved
from fiml._system.terms import Terms
from fiml._types import Floats

Lags = dict[Source, tuple[int, int]]

# An identity that holds to this share of its terms is not examined further.
_NEGLIGIBLE = 1e-6


class System:
    """It never changes, so threads may share it.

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
        self._build_instruments()
        self._compile()

    def restrict(self, nodes: Sequence[Node]) -> list[Node]:
        """In terms of the independent parameters."""
        return self.graph.substitute(nodes, self.dependent)

    def observe(self, nodes: Sequence[Node]) -> list[Node]:
        """In terms of the independent parameters and the series that the data have."""
        return self.graph.substitute(nodes, self.dependent, self.unobserved.explicit)

    def show(self, node: Node) -> str:
        return show(node, self.spec.scope.names)

    def terms_of(self, equation: Equation) -> dict[str, Node | None]:
        """An equation's parameters as written, with what each multiplies on the right side."""
        slopes = {p.data: slope for p, slope in self.in_parameters(equation.right).items()}
        on_left = parameters_in(equation.left)
        coefficients = [term[0] for term in equation.autoregression]
        held = set(parameters_in(equation.residual, *coefficients))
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

    def _build_residuals(self) -> None:
        g, equations = self.graph, self.spec.equations
        self.errors = self.observe([equation.residual for equation in equations])
        error_of = {equation.name: u for equation, u in zip(equations, self.errors, strict=True)}
        self.innovations = []
        for equation, u in zip(equations, self.errors, strict=True):
            coefficients = self.restrict([term[0] for term in equation.autoregression])
            carried = [
                (-1.0, g.multiply(coefficient, g.lag(error_of[name], lag)))
                for coefficient, (_, name, lag) in zip(
                    coefficients, equation.autoregression, strict=True
                )
            ]
            self.innovations.append(g.sum([(1.0, u), *carried]))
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
        self.column_of = structure.pair(rows, spec.relations, spec.endogenous)
        self.block_rows = structure.blocks(rows, self.column_of)
        entries = {(i, j): slope for i, row in enumerate(rows) for j, slope in row.items()}
        self.jacobian = dict(zip(entries, self.observe(list(entries.values())), strict=True))
        self.submatrices = layout.diagonal_blocks(self.jacobian, self.block_rows, self.column_of)

    def _build_instruments(self) -> None:
        g, spec = self.graph, self.spec
        sides = [side for relation in spec.relations for side in (relation.left, relation.right)]
        self.terms = Terms(g, sides, spec.endogenous)
        defaulted = any(equation.instruments is None for equation in spec.equations)
        common = self.terms.predetermined(*sides) if defaulted else []
        # Default instruments start with those that come from the equation itself.
        self.instruments: list[list[Node]] = []
        self.own_instruments: list[list[Node]] = []
        for equation in spec.equations:
            own = self._own_instruments(equation) if equation.instruments is None else []
            chosen = own + common if equation.instruments is None else equation.instruments
            self.own_instruments.append(self._usable(own))
            self.instruments.append(self._usable(chosen))

    def _own_instruments(self, equation: Equation) -> list[Node]:
        g, by_name = self.graph, {other.name: other for other in self.spec.equations}
        own = [g.one, *self.terms.predetermined(equation.left, equation.right)]
        for _, name, lag in equation.autoregression:
            source = by_name[name]
            own += [g.lag(term, lag) for term in self.terms.observed(source.left, source.right)]
        return own

    def _usable(self, nodes: list[Node]) -> list[Node]:
        return [node for node in dict.fromkeys(self.observe(nodes)) if not node.flags & PARAMETER]

    def _compile(self) -> None:
        def expand(node: Node) -> layout.Expansion:
            return layout.Expansion(node, self.in_parameters, self.position)

        self.expansions = [expand(e) for e in self.innovations]
        entries = {
            node: expand(node) for part in self.submatrices for node in part.entries.values()
        }
        checks = [self._excess(identity) for identity in self.spec.identities]
        outputs = [n for one in (*self.expansions, *entries.values()) for n in one.all_nodes()]
        self._check_parameters_matter(
            [*self.innovations, *self.jacobian.values(), *self.identities]
        )
        self.lefts = self.observe([equation.left for equation in self.spec.equations])
        reported = [*self.innovations, *self.errors, *self.lefts, *checks]
        instruments = [z for chosen in self.instruments for z in chosen]
        self.program = Program([*outputs, *reported, *instruments], self.parameters)
        program = self.program
        self.equations = layout.lay_out_equations(program, self.expansions, list(entries.values()))
        self.blocks = tuple(part.lay_out(program, entries) for part in self.submatrices)
        self.groups = [
            layout.Group(members, self.expansions, program, self.position)
            for members in self._sharing()
        ]
        self.innovation_values = program.values(self.innovations)
        self.error_values = program.values(self.errors)
        self.left_values = program.values(self.lefts)
        self.check_values = program.values(checks)
        self.residual_schedule = program.schedule(reported)[0]
        self.instrument_values = [program.values(chosen) for chosen in self.instruments]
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
        """What each equation reads, with its instruments."""
        return [lags_in([e, *z]) for e, z in zip(self.innovations, self.instruments, strict=True)]

    @cached_property
    def _expander(self) -> tuple[Evaluator, list[tuple[int, int]]]:
        nodes = self.restrict([self.graph.parameter(name) for name in self.names])
        slopes = {
            (k, self.position[parameter.data]): slope
            for k, node in enumerate(nodes)
            for parameter, slope in self.in_parameters(node).items()
        }
        return Evaluator([*nodes, *slopes.values()], self.parameters), list(slopes)

    def expand(self, theta: Floats) -> tuple[Floats, Floats]:
        """All the parameters in `names`, and their derivatives with respect to theta."""
        if not self.dependent:
            return theta, np.eye(len(theta))
        evaluate, places = self._expander
        values = evaluate(theta)[:, 0]
        slopes = np.zeros((len(self.names), len(theta)))
        if places:
            slopes[tuple(zip(*places, strict=True))] = values[len(self.names) :]
        return values[: len(self.names)], slopes
