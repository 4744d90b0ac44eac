"""The filters of `fiml.h`: those of `fiml._core.recursion`, with their arguments checked."""

from fiml._core.recursion cimport rational_filter, residual_recursion
from fiml.capi cimport (
    FIML_BAD_ARGUMENT, FIML_NO_VALUE, FIML_OK, FIML_STEADY, FIML_ZERO, fiml_error, fiml_presample,
    fiml_status,
)


cdef fiml_status filter_series(
    size_t nb, const double* b, size_t na, const double* a, fiml_presample presample,
    size_t n, const double* x, double* y, fiml_error* error,
) noexcept nogil:
    if (
        outside("nb", nb, 1, LONGEST, error) or outside("na", na, 1, LONGEST, error)
        or outside("n", n, 0, LONGEST, error) or (n and null("y", y, error))
        or bad_input("b", nb, b, n, y, error) or bad_input("a", na, a, n, y, error)
        or bad_input("x", n, x, n, y, error)
    ):
        return FIML_BAD_ARGUMENT
    if a[0] != 1.0:
        return fail(error, FIML_BAD_ARGUMENT, "a[0] must be 1, not %g.", a[0])
    if presample != FIML_ZERO and presample != FIML_STEADY:
        return fail(error, FIML_BAD_ARGUMENT, "presample must be FIML_ZERO or FIML_STEADY.")
    if not n:
        return FIML_OK
    rational_filter(<int>nb - 1, b, <int>na - 1, a + 1, n, x, presample == FIML_STEADY, y)
    cdef double at_one = 0.0
    cdef size_t k
    for k in range(na):
        at_one += a[k]
    if presample == FIML_STEADY and at_one == 0.0 and not first_not_finite(1, y):
        return fail(
            error, FIML_NO_VALUE, "The denominator has a unit root, so there is no steady state."
        )
    return examine(n, y, error)


cdef fiml_status residuals(
    size_t p, const double* ar, size_t q, const double* ma, size_t n, const double* u, double* e,
    fiml_error* error,
) noexcept nogil:
    if (
        outside("p", p, 0, LONGEST, error) or outside("q", q, 0, LONGEST, error)
        or outside("n", n, p, LONGEST, error) or (n > p and null("e", e, error))
        or bad_input("ar", p, ar, n - p, e, error) or bad_input("ma", q, ma, n - p, e, error)
        or bad_input("u", n, u, n - p, e, error)
    ):
        return FIML_BAD_ARGUMENT
    if n > p:
        residual_recursion(<int>p, ar, <int>q, ma, 0, n - p, 0.0, u + p, e)
    return examine(n - p, e, error)


cdef bint bad_input(
    const char* name, size_t n, const double* x, size_t nout, const double* out, fiml_error* error
) noexcept nogil:
    return bad_numbers(name, n, x, error) or overlaps(name, n, x, nout, out, error)


cdef fiml_status examine(size_t n, const double* out, fiml_error* error) noexcept nogil:
    cdef size_t k = first_not_finite(n, out)
    if k < n:
        return fail(error, FIML_NO_VALUE, "The output overflows at element %zu.", k)
    return FIML_OK
