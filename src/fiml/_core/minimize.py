"""Earlier names of part of the core."""

from fiml._core.optimize import GRADIENTS, SEARCHES
from fiml._core.optimize import Minimizer as Run

__all__ = ["GRADIENTS", "SEARCHES", "Run"]
