from fiml._core.likelihood import Likelihood
from fiml._core.solver import Solver
from fiml._types import Floats, Ints

def replicate(
    solver: Solver,
    likelihood: Likelihood,
    feeds: Ints,
    theta: Floats,
    shocks: Floats,
    start: Floats,
    maxiter: int,
) -> tuple[Ints, Floats, Floats, Floats]: ...
