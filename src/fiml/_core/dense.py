"""Earlier names of part of the core."""

from fiml._core.linalg import inverse, products, surely_finite

__all__ = ["inverse", "products", "surely_finite"]
