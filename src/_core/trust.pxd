from fiml._core.problem cimport Problem
from fiml._core.status cimport Status

cdef size_t work_size(int n) noexcept nogil
cdef Status minimize(
    const Problem* problem, double* x, int maxiter, double radius, double enough, double* work
) noexcept nogil
cdef void final_hessian(int n, const double* work, double* out) noexcept nogil
