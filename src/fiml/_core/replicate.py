"""Earlier names of part of the core."""

from fiml._core.solve import replicate

__all__ = ["replicate"]
