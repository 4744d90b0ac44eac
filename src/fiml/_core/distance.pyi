from fiml._core.objective import Equations, TapeObjective
from fiml._core.tape import Tape
from fiml._types import Floats, Ints

def orthonormal(series: Floats) -> Floats: ...

class Distance(TapeObjective):
    rows: int
    def __init__(
        self,
        tape: Tape,
        equations: Equations,
        theta: Floats,
        free: Ints,
        spans: list[tuple[int, int]],
        bases: list[Floats | None],
    ) -> None: ...
    def weigh(self, w: Floats) -> None: ...
    def weigh_moments(self, v: Floats) -> None: ...
    def solve_linear(self, theta: Floats) -> int: ...
