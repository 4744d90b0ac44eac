"""Earlier names of part of the core."""

from fiml._core.linalg import instruction_set as chosen
from fiml._core.linalg import instruction_sets as available

__all__ = ["available", "chosen"]
