from collections.abc import Sequence
from typing import NamedTuple

from fiml._core.determinant import Jacobian
from fiml._core.optimize import Objective
from fiml._core.recursion import Tape
from fiml._types import Floats, Ints

class PeriodScores(NamedTuple):
    status: int
    held: Floats
    moving: Floats
    weighted: Floats

class WeightedStep(NamedTuple):
    moved: float
    factor: Floats

class Minimum(NamedTuple):
    value: float
    status: int
    iterations: int

class Scan(NamedTuple):
    thetas: Floats
    criteria: list[float]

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

class Stability:
    def __init__(self, equations: Equations, orders: Ints) -> None: ...
    def guard(self, function: TapeObjective, weight: float = 0.0) -> TapeObjective: ...

class Barrier(TapeObjective):
    weight: float

class FimlCriterion(TapeObjective):
    jacobian: Jacobian
    def __init__(
        self,
        tape: Tape,
        equations: Equations,
        jacobian: Jacobian,
        theta: Floats,
        free: Ints,
        diagonal: bool = False,
        log_weights: float = 0.0,
    ) -> None: ...

class OuterProduct(TapeObjective):
    def __init__(self, likelihood: FimlCriterion, theta: Floats, free: Ints) -> None: ...
    def period_scores(self, x: Floats) -> PeriodScores: ...

class GeneralizedLeastSquares(TapeObjective):
    def __init__(
        self, likelihood: FimlCriterion, whole: Jacobian, schedule: Ints, theta: Floats, free: Ints
    ) -> None: ...

class Samples:
    def __init__(
        self, tape: Tape, spans: Sequence[tuple[int, int]], bases: list[Floats | None]
    ) -> None: ...

class LeastSquares(TapeObjective):
    rows: int
    def __init__(
        self, samples: Samples, equations: Equations, theta: Floats, free: Ints | list[int]
    ) -> None: ...
    def weigh(self, w: Floats) -> None: ...
    def weigh_moments(self, v: Floats) -> None: ...
    def moment_slopes(self, x: Floats) -> Floats: ...

class VarianceRatio(TapeObjective):
    def __init__(
        self,
        total: TapeObjective,
        explained: TapeObjective,
        periods: int,
        theta: Floats,
        free: Ints,
    ) -> None: ...

def solve_weighted(criterion: LeastSquares, x: Floats) -> WeightedStep | None: ...
def inverse_from(factor: Floats) -> None: ...
def solve_linear(samples: Samples, equations: Equations, theta: Floats, free: list[int]) -> int: ...
def minimize_squares(
    samples: Samples,
    equations: Equations,
    stability: Stability,
    theta: Floats,
    free: list[int],
    barrier: float,
    maxiter: int,
) -> Minimum: ...
def scan(
    samples: Samples,
    equations: Equations,
    stability: Stability,
    theta: Floats,
    bent: list[int],
    linear: list[int],
    points: Floats,
    slopes: bool,
) -> Scan: ...
