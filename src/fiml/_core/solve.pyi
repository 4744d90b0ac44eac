from enum import IntEnum
from typing import NamedTuple

from fiml._core.criteria import TapeObjective
from fiml._core.recursion import Tape
from fiml._types import Floats, Ints

class Solved(NamedTuple):
    status: int
    values: Floats

class Replications(NamedTuple):
    statuses: Ints
    x: Floats
    covariances: Floats
    llf: Floats

class Method(IntEnum):
    AUTO = ...
    NEWTON = ...
    GAUSS_SEIDEL = ...

class Order:
    def __init__(
        self,
        unknowns: Ints,
        groups: Ints,
        pattern: Ints,
        schedule: Ints,
        whole: Ints,
        closing: Ints,
        shocks: Ints,
    ) -> None: ...

class Solver:
    method: Method
    size: int
    periods: int
    failed_period: int
    failed_group: int
    def __init__(
        self,
        tape: Tape,
        order: Order,
        actual: Floats,
        typical: Floats,
        damping: Floats,
        method: Method,
        tolerance: float,
        maxiter: int,
    ) -> None: ...
    def __call__(self, theta: Floats, shocks: Floats, horizon: int) -> Solved: ...
    def forecasts(self, theta: Floats, shocks: Floats, horizon: int) -> Solved: ...
    def last_moves(self) -> Floats: ...

DRAWS_ABREAST: int

class Abreast:
    def __init__(self, solver: Solver, theta: Floats, shocks: Floats) -> None: ...
    def __call__(self, errors: Floats, rows: Ints, out: Floats) -> list[int]: ...

class Gradient(NamedTuple):
    parameters: Floats
    inputs: Floats

class Stack:
    unknowns: int
    size: int
    failed_period: int
    def __init__(
        self,
        tape: Tape,
        unknowns: int,
        size: int,
        current: Ints,
        lagged: Ints,
        lead_in: int,
        remembers: bool,
    ) -> None: ...

class Path:
    stack: Stack
    def __init__(
        self, stack: Stack, variables: Ints, in_parameters: Ints, in_inputs: Ints, ninputs: int
    ) -> None: ...
    def set(self, value: int, series: Floats) -> None: ...
    def move_to(self, theta: Floats, path: Floats, first: int, stop: int) -> None: ...
    def read(self, values: Ints) -> Floats: ...
    def factor(self) -> int: ...
    def solve(self, b: Floats) -> Floats: ...
    def forward(self, dtheta: Floats, dx: Floats) -> Floats: ...
    def backward(self, weights: Floats) -> Gradient: ...

class PathCurvature:
    def __init__(self, path: Path, bends: Ints, free: Ints) -> None: ...

class SimulatedErrors(TapeObjective):
    def __init__(
        self,
        solver: Solver,
        curvature: PathCurvature,
        explained: Ints,
        counts: Ints,
        horizon: int,
        diagonal: bool,
        likelihood: TapeObjective,
        leash: Floats,
        shrinkage: float,
    ) -> None: ...
    def errors(self) -> Floats: ...
    def information(self) -> Floats: ...
    def influences(self) -> Floats: ...

def replicate(
    solver: Solver,
    likelihood: TapeObjective,
    feeds: Ints,
    theta: Floats,
    shocks: Floats,
    start: Floats,
    maxiter: int,
) -> Replications: ...

class StackedNewton:
    def __init__(
        self,
        stack: Stack,
        variables: Ints,
        residuals: Ints,
        for_residuals: Ints,
        for_slopes: Ints,
        typical: Floats,
        ahead: int,
        tolerance: float,
        maxiter: int,
    ) -> None: ...
    def furthest(self) -> tuple[int, int]: ...

def extended_path(
    newton: StackedNewton,
    theta: Floats,
    start: Floats,
    inputs: Ints,
    known: Floats,
    news: Floats,
    actual: Floats,
    horizon: int,
) -> Solved: ...

class Expected(NamedTuple):
    status: int
    origin: int
    values: Floats
    slopes: Floats

def form_expectations(
    newton: StackedNewton,
    path: Path,
    theta: Floats,
    directions: Floats,
    actual: Floats,
    leads: Ints,
    past: int,
    origins: int,
    horizon: int,
) -> Expected: ...
def overwrite(tape: Tape, inputs: Ints, series: Floats, first: int) -> None: ...
