cdef enum:
    # The highest order of a denominator on a tape.
    MAX_ORDER = 100

cdef void recurse(int p, const double* a, Py_ssize_t n, const double* x, double* y) noexcept nogil
cdef double steady_state(int p, const double* a, double x) noexcept nogil
cdef void rational_filter(
    int q, const double* b, int p, const double* a, Py_ssize_t n, const double* x, bint steady,
    double* y,
) noexcept nogil
cdef void residual_recursion(
    int p, const double* ar, int q, const double* ma, Py_ssize_t n, const double* u, double* e
) noexcept nogil
