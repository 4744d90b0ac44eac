from fiml._core.tape import Tape
from fiml._types import Floats, Ints

class Objective:
    size: int
    def __call__(self, x: Floats, order: int = 0) -> tuple[int, float, Floats, Floats, Floats]: ...

class Equations:
    linear: bool
    def __init__(
        self,
        residuals: Ints,
        slopes: Ints,
        curvatures: Ints,
        schedule: Ints,
        stages: list[int],
        linear: bool,
        members: Ints,
    ) -> None: ...

class TapeObjective(Objective):
    tape: Tape
    def hold(self, theta: Floats) -> None: ...
