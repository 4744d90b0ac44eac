"""Earlier names of part of the core."""

from fiml._core.criteria import Equations, TapeObjective
from fiml._core.optimize import Objective

__all__ = ["Equations", "Objective", "TapeObjective"]
