from fiml._core.objective import Equations, TapeObjective
from fiml._types import Ints

class Stability:
    def __init__(self, equations: Equations, orders: Ints) -> None: ...
    def guard(self, function: TapeObjective, weight: float = 0.0) -> TapeObjective: ...

class Barrier(TapeObjective):
    weight: float
