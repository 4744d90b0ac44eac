"""Earlier names of part of the core."""

from fiml._core.criteria import Barrier, Stability

__all__ = ["Barrier", "Stability"]
