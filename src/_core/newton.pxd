from fiml._core.problem cimport Problem
from fiml._core.status cimport Status

cdef enum Search:
    PARABOLA
    LADDER

ctypedef struct Settings:
    Search search
    int maxiter
    double gtol             # stop when g'M^-1 g is no larger
    double xtol             # stop when no element of x changes by a larger share of itself
    double accuracy         # PARABOLA: the relative tolerance on the step

cdef size_t work_size(int n) noexcept nogil
cdef Status minimize(
    const Problem* problem, const Settings* settings, double* x, double* work
) noexcept nogil
