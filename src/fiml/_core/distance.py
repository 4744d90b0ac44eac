"""Earlier names of part of the core."""

from fiml._core.criteria import LeastSquares as Distance
from fiml._core.criteria import Samples

__all__ = ["Distance", "Samples"]
