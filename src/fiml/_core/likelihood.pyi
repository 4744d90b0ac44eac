from fiml._core.jacobian import Jacobian
from fiml._core.objective import Equations, TapeObjective
from fiml._core.tape import Tape
from fiml._types import Floats, Ints

class Likelihood(TapeObjective):
    jacobian: Jacobian
    def __init__(
        self, tape: Tape, equations: Equations, jacobian: Jacobian, theta: Floats, free: Ints
    ) -> None: ...
