from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

from fiml._types import Floats

class Evaluation(NamedTuple):
    status: int
    value: float
    gradient: Floats
    hessian: Floats
    metric: Floats

class Objective:
    size: int
    def __call__(self, x: Floats, order: int = 0) -> Evaluation: ...
    def anchor(self, x: Floats) -> int: ...

class Callback(Objective):
    error: BaseException | None
    def __init__(
        self, function: Callable[[Floats, int], Sequence[Any]], size: int, has_metric: bool = False
    ) -> None: ...

GRADIENTS: dict[str, int]

SEARCHES: dict[str, int]

class Minimizer:
    evaluations: int
    barrier: float
    hessian: Floats | None
    inverse_hessian: Floats | None
    confirm: bool
    gradient: Floats | None
    beaten: bool
    def __init__(
        self,
        objective: Objective,
        scale: float = 1.0,
        offset: float = 0.0,
        units: Floats | None = None,
        observer: Callable[[Floats, float], object] | None = None,
    ) -> None: ...
    def trust_region(self, x: Floats, maxiter: int, radius: float, enough: float = 0.0) -> int: ...
    def marquardt(
        self, x: Floats, maxiter: int, linear: list[int], observations: float, squares: bool
    ) -> int: ...
    def dfp(
        self,
        x: Floats,
        maxiter: int,
        gradient: str = "forward",
        dtol: float = ...,
        xtol: float = ...,
        floor: float = ...,
    ) -> int: ...
    def shanno(
        self,
        x: Floats,
        maxiter: int,
        gradient: str = "exact",
        dtol: float = ...,
        xtol: float = ...,
        accuracy: float = ...,
        t: float = ...,
    ) -> int: ...
    def rank_one(
        self,
        x: Floats,
        maxiter: int,
        gradient: str = "exact",
        dtol: float = ...,
        xtol: float = ...,
        accuracy: float = ...,
    ) -> int: ...
    def powell(self, x: Floats, maxiter: int, xtol: float = ...) -> int: ...
    def gradient_method(
        self,
        x: Floats,
        maxiter: int,
        search: str = "quadratic",
        gtol: float = ...,
        xtol: float = ...,
        accuracy: float = ...,
    ) -> int: ...
    def history(self) -> Floats: ...
