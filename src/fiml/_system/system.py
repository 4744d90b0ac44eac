"""A specification with its restrictions imposed, differentiated and compiled."""

from collections.abc import Mapping, Sequence
from functools import cached_property

from fiml._errors import ModelError, listing
from fiml._language.specification import Equation, Relation, Specification
from fiml._symbolic import operations as ops
from fiml._symbolic.derivatives import Differentiator
from fiml._symbolic.graph import Graph, Node, RootWeight, parameters_in
from fiml._symbolic.printing import show
from fiml._system import expected, polynomials, unobserved
from fiml._system.expansion import Expansion
from fiml._system.groups import EquationGroup, sharing
from fiml._system.instruments import Instruments, InstrumentSet
from fiml._system.jacobian import Responses, SymbolicJacobian
from fiml._system.parameters import Parameters
from fiml._system.reads import Reads
from fiml._system.residuals import Residuals
from fiml._system.tape_map import Expansions, Reported, TapeMap

# An identity that holds to this share of its terms is not examined further.
_NEGLIGIBLE = 1e-6


class System:
    """A system holds no data and never changes, so threads may share it.

    `lacking` are the endogenous variables that the data do not have. `pinned` are values that act
    as further restrictions. `expansions` are the innovations with their derivatives.

    `leads` are those of the endogenous variables. A system reads them from the data, unless it is
    the `expecting` variant of an `actual` one, and so has their `tangents` in their place.
    """

    def __init__(
        self,
        spec: Specification,
        lacking: Sequence[str] = (),
        pinned: Mapping[str, float] | None = None,
        actual: "System | None" = None,
    ) -> None:
        self.spec = spec
        self.lacking = lacking
        self._pinned = pinned
        self._actual = actual
        self.expects = actual is not None
        self.leads = expected.leads_in(spec)
        self.is_weighted = False
        self.graph = graph = Graph(spec.scope.graph)
        self.parameters = parameters = Parameters(graph, spec, pinned or {})
        foreseen = self.leads if self.expects else []
        self.tangents = expected.Tangents(graph, foreseen, parameters.independent)
        self.unobserved = unobserved.derive(
            graph, spec, list(lacking), lambda nodes: parameters.restrict(list(self._expect(nodes)))
        )
        self.residuals = Residuals(graph, spec, parameters, self.observe)
        self.jacobian = SymbolicJacobian(graph, spec, parameters, self.observe)
        self.instruments = Instruments(graph, spec, self.observe)
        self.polynomials = polynomials.stable_in(spec, parameters)
        self._require_parameters_to_matter()

        self._differentiate = Differentiator.in_parameters(graph)
        self._compile()
        entries = [node for part in self.jacobian.submatrices for node in part.entries.values()]
        selectors = [self.observe([one.node for one in e.selectors]) for e in spec.equations]
        self.reads = Reads(
            graph, self.residuals, entries, self.instruments.chosen, selectors, self.observe
        )

    def _compile(self) -> None:
        expansions = self._expand()
        self.expansions = expansions.innovations
        self.tape_map = TapeMap(
            self.parameters.independent,
            expansions,
            self._reported(),
            self.jacobian.submatrices,
            self.polynomials,
        )
        shared = sharing(self.expansions, self.parameters)
        self.groups = [self._group(members) for members in shared]

    @cached_property
    def weighted(self) -> "System":
        """The system for a sample whose periods are weighted or left out.

        Its `expansions` are of each innovation times the root of its weight. The rest is shared.
        """
        other = object.__new__(System)
        for name, value in list(vars(self).items()):
            if not isinstance(getattr(System, name, None), cached_property):
                setattr(other, name, value)
        other.is_weighted = True
        System._compile(other)
        return other

    @cached_property
    def expecting(self) -> "System":
        """The system in which expectations stand for the leads of the endogenous variables."""
        return System(self.spec, self.lacking, self._pinned, self)

    @property
    def actual(self) -> "System":
        """The system that reads those leads from the data."""
        return self._actual or self

    def _expect(self, nodes: Sequence[Node]) -> Sequence[Node]:
        return expected.replaced(self.graph, nodes, self.tangents.nodes) if self.expects else nodes

    def weigh(self, node: Node, equation: int) -> Node:
        """An expression treated as an equation's innovation is. Where a period is left out, it is
        zero even if the expression has no value."""
        if not self.is_weighted:
            return node
        return self.graph.call(ops.GUARDED_PRODUCT, self.graph.series(RootWeight(equation)), node)

    def observe(self, nodes: Sequence[Node]) -> list[Node]:
        """Write expressions in the independent parameters and the series that the data have."""
        nodes = self._expect(nodes)
        return self.graph.substitute(nodes, self.parameters.dependent, self.unobserved.explicit)

    def show(self, node: Node) -> str:
        """An expression in the model language, with the user's own names for its parts."""
        leads = {tangent: str(lead) for lead, tangent in self.tangents.nodes.items()}
        return show(node, self.spec.scope.names | leads if leads else self.spec.scope.names)

    def show_plainly(self, node: Node) -> str:
        """As `show`, but a name from `define` is opened once, so that the operation is seen."""
        named = self.show(node)
        opened = self.show(Node(node.op, node.args, node.data, node.flags))
        return named if opened == named else f"{named} = {opened}"

    def terms_of(self, equation: Equation) -> dict[str, Node | None]:
        """An equation's parameters as written, with what each multiplies on the right side."""
        slopes = {p.data: slope for p, slope in self._differentiate(equation.right).items()}
        on_left = parameters_in(equation.left)
        held = set(parameters_in(equation.residual, *equation.error_coefficients))
        place = self._declared
        return {
            name: None if name in on_left else slopes.get(name)
            for name in sorted(place.keys() & held, key=place.__getitem__)
        }

    @cached_property
    def _declared(self) -> dict[str, int]:
        return {name: k for k, name in enumerate(self.parameters.names)}

    @cached_property
    def whole_group(self) -> EquationGroup:
        """All the equations as one group."""
        return self._group(list(range(len(self.expansions))))

    @cached_property
    def largest_group(self) -> int:
        """The most parameters that any group has."""
        return max(len(group.parameters) for group in self.groups)

    @cached_property
    def instrument_sets(self) -> list[InstrumentSet]:
        return self.instruments.locate(self.tape_map.program, pooled=False)

    @cached_property
    def pooled_instruments(self) -> list[InstrumentSet]:
        return self.instruments.locate(self.tape_map.program, pooled=True)

    @cached_property
    def ratios(self) -> polynomials.Ratios:
        return polynomials.Ratios(self.spec, self.graph, self.parameters)

    @cached_property
    def responses(self) -> Responses:
        count = len(self.expansions)
        entries = self.jacobian.entries.items()
        return Responses(
            self.graph,
            {(i, j): self.weigh(node, i) if i < count else node for (i, j), node in entries},
            self.expansions,
            self.spec.endogenous,
            self.parameters.independent,
        )

    def _require_parameters_to_matter(self) -> None:
        residuals = self.residuals
        used = parameters_in(
            *residuals.innovations, *self.jacobian.entries.values(), *residuals.identities
        )
        if idle := set(self.parameters.independent).difference(used):
            raise ModelError(
                f"Once the restrictions are imposed, nothing depends on {listing(sorted(idle))}."
            )

    def _expand(self) -> Expansions:
        def expand(node: Node, signed: bool = False) -> Expansion:
            return Expansion(node, self._differentiate, self.parameters.position, signed)

        entries = [node for part in self.jacobian.submatrices for node in part.entries.values()]
        coefficients = [node for one in self.polynomials for node in one.coefficients]
        return Expansions(
            [
                expand(self.weigh(e, i), signed=True)
                for i, e in enumerate(self.residuals.innovations)
            ],
            {node: expand(node) for node in entries},
            {node: expand(node) for node in coefficients},
        )

    def _reported(self) -> Reported:
        lefts = self.observe([equation.left for equation in self.spec.equations])
        supplying = set(self.unobserved.origin.values())
        parts = [
            part for one in self.spec.identities for part in (one.left, one.right, one.residual)
        ]
        observed = dict(zip(parts, self.observe(parts), strict=True))
        return Reported(
            errors=self.residuals.errors,
            lefts=lefts,
            weighted_lefts=[self.weigh(left, i) for i, left in enumerate(lefts)],
            identity_checks=[
                self.graph.zero
                if identity in supplying
                else self._identity_check(identity, observed)
                for identity in self.spec.identities
            ],
            instruments=self.instruments.all_nodes,
        )

    def _identity_check(self, identity: Relation, observed: dict[Node, Node]) -> Node:
        """An expression that is positive where the identity fails by more than a small share."""
        graph = self.graph
        left, right, residual = (
            observed[n] for n in (identity.left, identity.right, identity.residual)
        )
        terms = [(1.0, graph.call(ops.ABS, residual))]
        for side in (left, right):
            parts = zip(side.data, side.args, strict=True) if side.op is ops.SUM else [(1.0, side)]
            for weight, part in parts:
                terms.append((-_NEGLIGIBLE * abs(weight), graph.call(ops.ABS, part)))
        return graph.sum(terms)

    def _group(self, members: list[int]) -> EquationGroup:
        program = self.tape_map.program
        error_only = self.residuals.error_only
        return EquationGroup(members, self.expansions, program, self.parameters, error_only)
