"""Earlier names of part of the core."""

from fiml._core.linalg import orthonormal
from fiml._core.recursion import basis_on

__all__ = ["basis_on", "orthonormal"]
