"""Earlier names of part of the core."""

from fiml._core.solve import SimulatedErrors

__all__ = ["SimulatedErrors"]
