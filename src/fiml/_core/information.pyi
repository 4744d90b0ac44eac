from fiml._core.jacobian import Jacobian
from fiml._core.likelihood import Likelihood
from fiml._core.objective import TapeObjective
from fiml._types import Floats, Ints

class OuterProduct(TapeObjective):
    def __init__(self, likelihood: Likelihood, theta: Floats, free: Ints) -> None: ...
    def period_scores(self, x: Floats) -> tuple[int, Floats, Floats, Floats]: ...

class GeneralizedLeastSquares(TapeObjective):
    def __init__(
        self, likelihood: Likelihood, whole: Jacobian, schedule: Ints, theta: Floats, free: Ints
    ) -> None: ...
