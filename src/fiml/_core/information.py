"""Earlier names of part of the core."""

from fiml._core.criteria import GeneralizedLeastSquares, OuterProduct

__all__ = ["GeneralizedLeastSquares", "OuterProduct"]
