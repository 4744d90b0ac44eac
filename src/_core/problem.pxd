# All that an optimizer knows of the function that it minimizes.

from fiml._core.status cimport Status

ctypedef struct Point:
    # A request and its answer. An array that is NULL is not wanted.
    double value
    double* gradient        # [n]
    double* hessian         # [n, n] lower triangle, column-major; only with the gradient
    double* metric          # [n, n] likewise; positive semidefinite; only with the Hessian

ctypedef struct Iterate:
    # What an optimizer reports before its first step and after each one.
    double value
    double gradient         # the length of the gradient, scaled by the method's own matrix
    double step             # the length of the last step
    double definite         # whether the method's matrix is positive definite (1) or not (0)

ctypedef Status (*Function)(void* context, const double* x, Point* point) noexcept nogil
ctypedef Status (*Observer)(void* context, const double* x, const Iterate* state) noexcept nogil

ctypedef struct Problem:
    int n
    Function evaluate       # any status but OK means that there is no value at x
    Observer observe        # any status but OK stops the optimizer
    void* context


cdef inline bint fatal(Status status) noexcept nogil:
    """Whether an optimizer must stop, rather than try a shorter step."""
    return status in (Status.NO_MEMORY, Status.INTERRUPTED, Status.BOUNDARY)


cdef inline bint finite(Py_ssize_t n, const Point* point) noexcept nogil:
    """Whether all that was asked for is finite."""
    cdef double column, total = 0.0 * point.value
    cdef Py_ssize_t i, j
    for j in range(n if point.gradient else 0):
        column = 0.0 * point.gradient[j]
        for i in range(j, n if point.hessian else 0):
            column += 0.0 * point.hessian[j * n + i]
        total += column
    return total == 0.0
