from fiml._core.barrier import Stability
from fiml._core.distance import Samples
from fiml._core.objective import Equations
from fiml._types import Floats

def solve_linear(samples: Samples, equations: Equations, theta: Floats, free: list[int]) -> int: ...
def minimize(
    samples: Samples,
    equations: Equations,
    stability: Stability,
    theta: Floats,
    free: list[int],
    barrier: float,
    maxiter: int,
) -> tuple[float, int, int]: ...
def scan(
    samples: Samples,
    equations: Equations,
    stability: Stability,
    theta: Floats,
    bent: list[int],
    linear: list[int],
    points: Floats,
    slopes: bool,
) -> tuple[Floats, list[float]]: ...
