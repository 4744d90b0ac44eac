from typing import NamedTuple

from fiml._core.recursion import Tape
from fiml._types import Floats, Ints, Mask

class LogDeterminants(NamedTuple):
    status: int
    logdets: Floats
    signs: Floats
    analyses: int

class Reversal(NamedTuple):
    block: int
    period: int

def log_determinants(n: int, row: Ints, column: Ints, values: Floats) -> LogDeterminants: ...

class Block:
    size: int
    varies: bool
    estimated: bool
    def __init__(
        self,
        size: int,
        pattern: Ints,
        varies: bool,
        columns: Ints,
        rows: Ints,
        slopes: Ints,
        curvatures: Ints,
    ) -> None: ...

class Jacobian:
    failed_block: int
    failed_period: int
    analyses: int
    observations: int
    def __init__(
        self,
        tape: Tape,
        blocks: tuple[Block, ...],
        endpoints: bool = False,
        kept: Mask | None = None,
    ) -> None: ...
    def anchor(self, on: bool = True) -> None: ...
    def first_reversal(self) -> Reversal | None: ...
