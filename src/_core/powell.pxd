from fiml._core.problem cimport Problem
from fiml._core.status cimport Status

cdef size_t work_size(int n) noexcept nogil
cdef Status minimize(
    const Problem* problem, double* x, int maxiter, double xtol, double* work
) noexcept nogil
