from enum import IntEnum

from fiml._core.tape import Tape
from fiml._types import Floats, Ints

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
    def __call__(self, theta: Floats, shocks: Floats, horizon: int) -> tuple[int, Floats]: ...
    def last_moves(self) -> Floats: ...
