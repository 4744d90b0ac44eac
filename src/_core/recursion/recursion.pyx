"""Expressions, rational lags and error processes, evaluated over all periods."""

from fiml._core.kernels cimport Kernels
from fiml._core.linalg cimport kernels

cdef const Kernels* fast = kernels()

include "residual_recursion.pxi"
include "lag_filter.pxi"
include "operations.pxi"
include "tape.pxi"
