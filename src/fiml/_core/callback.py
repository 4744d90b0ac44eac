"""Earlier names of part of the core."""

from fiml._core.optimize import Callback

__all__ = ["Callback"]
