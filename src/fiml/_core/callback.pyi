from collections.abc import Callable, Sequence
from typing import Any

from fiml._core.objective import Objective
from fiml._types import Floats

class Callback(Objective):
    error: BaseException | None
    def __init__(self, function: Callable[[Floats, int], Sequence[Any]], size: int) -> None: ...
