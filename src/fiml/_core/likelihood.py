"""Earlier names of part of the core."""

from fiml._core.criteria import FimlCriterion as Likelihood

__all__ = ["Likelihood"]
