"""Groups of equations that share parameters, which single-equation methods estimate together."""

from typing import NamedTuple

from fiml._symbolic import operations as ops
from fiml._symbolic.graph import PARAMETER, below, jumps_in
from fiml._symbolic.program import Program
from fiml._system import structure
from fiml._system.expansion import Expansion, locate_equations
from fiml._system.parameters import Parameters
from fiml._types import Mask


class Split(NamedTuple):
    """Some parameters of a group: all, those of the equations, and those of the errors alone."""

    free: list[int]
    structural: list[int]
    errors: list[int]


class EquationGroup:
    """`members` are the numbers of the equations, and `parameters` their places in theta.

    A group is `recursive` if it has a rational lag or a moving average. `compared` are the
    parameters that a comparison holds, and the `slopeless` among them act in no other way.
    """

    def __init__(
        self,
        members: list[int],
        innovations: list[Expansion],
        program: Program,
        parameters: Parameters,
        error_only: set[int],
    ) -> None:
        self.members = members
        self.equations = locate_equations(program, innovations, members)
        # For each parameter, those that its slopes depend on.
        self._entangled: dict[int, set[int]] = {}
        for i in members:
            for p, slope in innovations[i].slopes.items():
                self._entangled.setdefault(p, set()).update(parameters.positions_in(slope))
        compared = {p for i in members for p in compared_in(innovations[i], parameters)}
        self.compared = sorted(compared)
        self.slopeless = compared - self._entangled.keys()
        for p in compared:
            self._entangled.setdefault(p, set()).add(p)
        self.parameters = sorted(self._entangled)
        nodes = below((innovations[i].node for i in members), PARAMETER)
        self.recursive = any(node.op is ops.FILTER for node in nodes)
        self._error_only = error_only
        self._splits: dict[bytes, Split] = {}
        self._linear: dict[tuple[int, ...], list[int]] = {}

    def split(self, mask: Mask) -> Split:
        """Its parameters that are in the mask. The lists are shared, and must not be changed."""
        key = mask.tobytes()
        if key not in self._splits:
            free = [p for p in self.parameters if mask[p]]
            structural = [p for p in free if p not in self._error_only]
            errors = [p for p in free if p in self._error_only]
            self._splits[key] = Split(free, structural, errors)
        return self._splits[key]

    def is_linear_in(self, free: list[int]) -> bool:
        return (self.equations.linear and not self.compared) or len(self.linear_among(free)) == len(
            free
        )

    def linear_among(self, free: list[int]) -> list[int]:
        """As many of `free` as the innovations are linear in when the rest are held."""
        key = tuple(free)
        if key not in self._linear:
            linear: list[int] = []
            for p in free:
                if p not in self._entangled[p] and self._entangled[p].isdisjoint(linear):
                    linear.append(p)
            self._linear[key] = linear
        return self._linear[key]


def compared_in(innovation: Expansion, parameters: Parameters) -> list[int]:
    """The places in theta of the parameters that an innovation's comparisons hold."""
    return parameters.positions_in(*jumps_in(innovation.node))


def sharing(innovations: list[Expansion], parameters: Parameters) -> list[list[int]]:
    """The numbers of the equations, in lists that share no parameter with one another."""
    links: list[list[int]] = [[] for _ in innovations]
    first_user: dict[int, int] = {}
    for i, innovation in enumerate(innovations):
        for p in (*innovation.slopes, *compared_in(innovation, parameters)):
            other = first_user.setdefault(p, i)
            links[i].append(other)
            links[other].append(i)
    return sorted(structure.strong_components(links))
