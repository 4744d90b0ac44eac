"""The keywords of `Model.solve`."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from fiml._errors import FimlError, suggestion, whole_number
from fiml._solve.solution_order import Closure
from fiml._system.system import System
from fiml._types import Sample


@dataclass(frozen=True)
class Assumptions:
    """The keywords of `Model.solve`, whose docstring describes them."""

    sample: Sample | None = None
    dynamic: bool | int = True
    exogenize: Iterable[str] | str = ()
    swap: Mapping[str, str] | None = None
    add_factors: Any = None
    method: str = "auto"
    damping: float | Mapping[str, float] = 1.0
    tol: float = 1e-10
    maxiter: int = 1000

    @classmethod
    def of(cls, keywords: Mapping[str, Any]) -> "Assumptions":
        for name in keywords:
            if name not in cls.__annotations__:
                raise FimlError(
                    f"There is no option {name} for solving."
                    + suggestion(name, cls.__annotations__)
                )
        return cls(**keywords)

    @property
    def horizon(self) -> int:
        """How many periods ahead each forecast looks. Zero means one dynamic solution."""
        if isinstance(self.dynamic, bool | np.bool_):
            return 0 if self.dynamic else 1
        return whole_number("dynamic, if it is not True or False,", self.dynamic, 1)

    def closure(self, system: System) -> Closure:
        """Check `exogenize` and `swap` against the model."""
        endogenous = system.spec.endogenous
        mentioned = system.spec.scope.mentions
        exogenous = [name for name in mentioned if isinstance(name, str) and name not in endogenous]
        if isinstance(self.exogenize, str):
            exogenized = [self.exogenize]
        else:
            exogenized = list(self.exogenize or ())
        if not isinstance(self.swap or {}, Mapping):
            raise FimlError("swap maps each target to its instrument, as in {'RS': 'AG'}.")
        swaps = dict(self.swap or {})
        _require_among([*exogenized, *swaps], endogenous, "endogenous")
        _require_among(list(swaps.values()), exogenous, "exogenous")
        return Closure(frozenset(exogenized), tuple(sorted(swaps.items())))


def _require_among(names: list[str], allowed: list[str], kind: str) -> None:
    for name in names:
        if name not in allowed:
            raise FimlError(
                f"{name} is not an {kind} variable of the model." + suggestion(name, allowed)
            )
        if names.count(name) > 1:
            raise FimlError(f"{name} is named twice in exogenize and swap.")
