"""Earlier names of part of the core."""

from fiml._core.criteria import inverse_from, solve_weighted

__all__ = ["inverse_from", "solve_weighted"]
