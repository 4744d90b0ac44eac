"""The keywords of `Model.solve`."""

import numbers
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from fiml._core.solve import Method
from fiml._errors import FimlError, choose, listing, suggestion, warn, whole_number
from fiml._types import Floats, Sample

_METHODS = {"auto": Method.AUTO, "newton": Method.NEWTON, "gauss-seidel": Method.GAUSS_SEIDEL}


class Iteration(NamedTuple):
    """How to iterate, as the core's solver takes it. `damping` has a share for each unknown."""

    damping: Floats
    method: Method
    tolerance: float
    maxiter: int


@dataclass(frozen=True)
class Assumptions:
    """The keywords of `Model.solve`, whose docstring describes them."""

    sample: Sample | None = None
    dynamic: bool | int = True
    exogenize: Iterable[str] | Mapping[str, Any] = ()
    swap: Mapping[str, Any] | None = None
    add_factors: Any = None
    method: str = "auto"
    damping: float | Mapping[str, float] = 1.0
    tol: float = 1e-10
    maxiter: int = 1000
    terminal: str = "data"
    surprises: Any = None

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

    def iteration(self, unknowns: list[str], columns: list[str], stacked: bool) -> Iteration:
        """Check the keywords that only affect how a solution with these columns is found."""
        if not (isinstance(self.tol, numbers.Real) and 0 < self.tol < 1):
            raise FimlError(f"tol must lie between 0 and 1, not {self.tol!r}.")
        damping = self._shares(unknowns, columns)
        method = _METHODS[choose("method", self.method, _METHODS)]
        if stacked and method == Method.GAUSS_SEIDEL:
            raise FimlError(
                "Gauss-Seidel cannot take leads: all periods are solved together, by Newton's"
                " method. Leave method out."
            )
        if (stacked or method == Method.NEWTON) and (damping != 1).any():
            warn("damping is for Gauss-Seidel, and has no effect on Newton's method.")
        maxiter = min(whole_number("maxiter", self.maxiter, 1), 2**31 - 1)
        return Iteration(damping, method, self.tol, maxiter)

    def _shares(self, unknowns: list[str], columns: list[str]) -> Floats:
        damping = self.damping
        if not isinstance(damping, Mapping):
            damping = dict.fromkeys(unknowns, damping)
        solved = set(columns)
        for name, share in damping.items():
            if name not in solved:
                raise FimlError(f"damping: {name} is not solved for." + suggestion(name, columns))
            if not (isinstance(share, numbers.Real) and 0 < share < 2):
                raise FimlError(
                    "damping is the share of each step that is taken, above 0 and below 2, not"
                    f" {share!r}."
                )
        if idle := set(damping).difference(unknowns):
            warn(f"damping has no effect on {listing(sorted(idle))}, as the data give the values.")
        return np.array([damping.get(name, 1.0) for name in unknowns], dtype=float)
