from fiml._core.objective import TapeObjective
from fiml._types import Floats, Ints

class VarianceRatio(TapeObjective):
    def __init__(
        self,
        total: TapeObjective,
        explained: TapeObjective,
        periods: int,
        theta: Floats,
        free: Ints,
    ) -> None: ...
