"""Compiles all that estimation reads into one program, and records where on its tape each is."""

from typing import NamedTuple

from fiml._symbolic.graph import Node
from fiml._symbolic.program import Program
from fiml._system import polynomials
from fiml._system.expansion import Expansion, locate_equations
from fiml._system.jacobian import Submatrix
from fiml._system.polynomials import Polynomial


class Expansions(NamedTuple):
    """All that is differentiated in the parameters."""

    innovations: list[Expansion]
    jacobian_entries: dict[Node, Expansion]
    lag_coefficients: dict[Node, Expansion]


class Reported(NamedTuple):
    """The expressions that are only read. An identity's check is positive where it fails."""

    errors: list[Node]
    lefts: list[Node]
    weighted_lefts: list[Node]
    identity_checks: list[Node]
    instruments: list[Node]


class TapeMap:
    """`equations`, `blocks` and `stability` are what the core's criteria take.

    `innovations`, `lefts` and `identity_checks` are places on the tape, which `residual_schedule`
    brings up to date. In a weighted system the innovations are weighted, as are `weighted_lefts`.
    """

    def __init__(
        self,
        parameters: list[str],
        expansions: Expansions,
        reported: Reported,
        submatrices: list[Submatrix],
        stable: list[Polynomial],
    ) -> None:
        entries = list(expansions.jacobian_entries.values())
        expanded = [*expansions.innovations, *entries, *expansions.lag_coefficients.values()]
        derivatives = [node for expansion in expanded for node in expansion.all_nodes()]
        innovations = [expansion.node for expansion in expansions.innovations]
        residuals = [*innovations, *reported.errors, *reported.lefts, *reported.identity_checks]
        residuals += reported.weighted_lefts
        program = Program([*derivatives, *residuals, *reported.instruments], parameters)

        self.program = program
        self.equations = locate_equations(program, expansions.innovations, also=entries)
        self.blocks = tuple(
            part.locate(program, expansions.jacobian_entries) for part in submatrices
        )
        self.stability = polynomials.locate(stable, expansions.lag_coefficients, program)
        self.innovations = program.values(innovations)
        self.lefts = program.values(reported.lefts)
        self.weighted_lefts = program.values(reported.weighted_lefts)
        self.identity_checks = program.values(reported.identity_checks)
        self.residual_schedule = program.schedule(residuals).instructions
