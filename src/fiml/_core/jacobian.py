"""Earlier names of part of the core."""

from fiml._core.determinant import Block, Jacobian

__all__ = ["Block", "Jacobian"]
