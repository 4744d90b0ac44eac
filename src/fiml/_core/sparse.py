"""Earlier names of part of the core."""

from fiml._core.determinant import log_determinants

__all__ = ["log_determinants"]
