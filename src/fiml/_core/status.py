"""Earlier names of part of the core."""

from fiml._core.base import Status

__all__ = ["Status"]
