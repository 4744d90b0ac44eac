from fiml._core.status cimport Status
from fiml._core.vector cimport Plan

cdef Status analyse(
    int n, int count, const int* row, const int* column, const double* value, Plan* plan
) noexcept nogil
cdef void release(Plan* plan) noexcept nogil
