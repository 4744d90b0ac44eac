from fiml._core.objective import Equations, TapeObjective
from fiml._core.solver import Solver
from fiml._core.tape import Tape
from fiml._types import Floats, Ints

class SimulatedErrors(TapeObjective):
    def __init__(
        self,
        solver: Solver,
        explained: Ints,
        horizon: int,
        metric: Floats,
        tape: Tape,
        equations: Equations,
        theta: Floats,
        free: Ints,
    ) -> None: ...
    def influences(self) -> Floats: ...
