from fiml._core.tape import Tape
from fiml._types import Ints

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
    def __init__(self, tape: Tape, blocks: tuple[Block, ...], endpoints: bool = False) -> None: ...
    def anchor(self, on: bool = True) -> None: ...
    def first_reversal(self) -> tuple[int, int] | None: ...
