"""Checks on arguments. Each returns whether it found a fault, and reports it."""

from libc.math cimport isfinite
from libc.stdint cimport uintptr_t

from fiml.capi cimport FIML_BAD_ARGUMENT, FIML_NO_MEMORY, fiml_error, fiml_status

cdef extern from * nogil:
    """
    #include <stdarg.h>
    #include "fiml.h"

    #ifdef __GNUC__
    __attribute__((format(printf, 3, 4)))
    #endif
    static inline fiml_status fiml_fail(
        fiml_error *error, fiml_status status, const char *format, ...)
    {
        va_list arguments;
        va_start(arguments, format);
        if (error)
            vsnprintf(error->message, sizeof error->message, format, arguments);
        va_end(arguments);
        return status;
    }
    """
    # Writes the message, if one is wanted, and returns the status.
    fiml_status fail "fiml_fail"(fiml_error* error, fiml_status status, const char* format, ...)

cdef enum:
    # The core counts in ints, and some routines need twice a count. A negative number that was
    # passed as a size is far above this.
    LONGEST = 1000000000


cdef inline fiml_status no_memory(fiml_error* error) noexcept nogil:
    return fail(error, FIML_NO_MEMORY, "There is not enough memory.")


cdef inline bint null(const char* name, const void* pointer, fiml_error* error) noexcept nogil:
    if not pointer:
        fail(error, FIML_BAD_ARGUMENT, "%s is NULL.", name)
    return not pointer


cdef inline bint outside(
    const char* name, size_t n, size_t least, size_t most, fiml_error* error
) noexcept nogil:
    if least <= n <= most:
        return False
    if least == most:
        fail(error, FIML_BAD_ARGUMENT, "%s must be %zu, not %zu.", name, least, n)
    else:
        fail(error, FIML_BAD_ARGUMENT, "%s must be from %zu to %zu, not %zu.", name, least, most, n)
    return True


cdef inline bint bad_index(size_t k, size_t n, fiml_error* error) noexcept nogil:
    if k >= n:
        fail(error, FIML_BAD_ARGUMENT, "k is %zu, but there are %zu parameters.", k, n)
    return k >= n


cdef inline size_t first_not_finite(size_t n, const double* x) noexcept nogil:
    """Return the place of the first number that is not finite, or n if there is none."""
    cdef size_t k = 0
    while k < n and isfinite(x[k]):
        k += 1
    return k


cdef inline bint bad_numbers(
    const char* name, size_t n, const double* x, fiml_error* error
) noexcept nogil:
    if n and null(name, x, error):
        return True
    cdef size_t k = first_not_finite(n, x)
    if k < n:
        fail(error, FIML_BAD_ARGUMENT, "%s[%zu] is not finite.", name, k)
    return k < n


cdef inline bint overlaps(
    const char* name, size_t n, const double* x, size_t nout, const double* out, fiml_error* error
) noexcept nogil:
    cdef uintptr_t one = <uintptr_t>x, other = <uintptr_t>out
    if n and nout and one < other + nout * sizeof(double) and other < one + n * sizeof(double):
        fail(error, FIML_BAD_ARGUMENT, "An output overlaps %s.", name)
        return True
    return False
