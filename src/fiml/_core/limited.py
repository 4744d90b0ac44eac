"""Earlier names of part of the core."""

from fiml._core.criteria import minimize_squares as minimize
from fiml._core.criteria import scan, solve_linear

__all__ = ["minimize", "scan", "solve_linear"]
