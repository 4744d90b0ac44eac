from fiml._core.objective import Equations, TapeObjective
from fiml._core.tape import Tape
from fiml._types import Floats, Ints

class Samples:
    def __init__(
        self, tape: Tape, spans: list[tuple[int, int]], bases: list[Floats | None]
    ) -> None: ...

class Distance(TapeObjective):
    rows: int
    def __init__(
        self, samples: Samples, equations: Equations, theta: Floats, free: Ints | list[int]
    ) -> None: ...
    def weigh(self, w: Floats) -> None: ...
    def weigh_moments(self, v: Floats) -> None: ...
