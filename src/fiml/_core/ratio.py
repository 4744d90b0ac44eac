"""Earlier names of part of the core."""

from fiml._core.criteria import VarianceRatio

__all__ = ["VarianceRatio"]
