"""Earlier names of part of the core."""

from fiml._core.recursion import lag_filter as apply

__all__ = ["apply"]
