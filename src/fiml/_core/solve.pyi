from enum import IntEnum
from typing import NamedTuple

from fiml._core.criteria import (
    Equations,
    TapeObjective,
)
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
    def last_moves(self) -> Floats: ...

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

def replicate(
    solver: Solver,
    likelihood: TapeObjective,
    feeds: Ints,
    theta: Floats,
    shocks: Floats,
    start: Floats,
    maxiter: int,
) -> Replications: ...
