from fiml._core.objective import Equations, TapeObjective
from fiml._types import Floats, Ints

class Barrier(TapeObjective):
    weight: float
    patience: int
    def __init__(
        self, inner: TapeObjective, equations: Equations, orders: Ints, theta: Floats, free: Ints
    ) -> None: ...
