"""Earlier names of part of the core."""

from fiml._core.solve import Method, Order, Solver

__all__ = ["Method", "Order", "Solver"]
