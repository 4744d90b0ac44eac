"""Rational lags, y = b(L)/a(L) x (Wall 1976, (2.1) to (2.3)).

b(L) = b[0] + b[1] L + ... + b[q] L^q, and a(L) = 1 + a[0] L + ... + a[p - 1] L^p.

The derivatives of w = x/a(L) obey the same recursion, a(L) dw = dx - sum_k da[k - 1] L^k w, and
start by the same rule. So a tape differentiates a lag, to any order, with `residual_recursion`.
"""

from collections import namedtuple

import numpy as np

from libc.math cimport isfinite

cdef enum:
    # The highest order of a denominator on a tape.
    MAX_ORDER = 100
    # The periods filtered at a time, so that both passes over them stay in the cache.
    STRETCH = 1024

Filtered = namedtuple("Filtered", "values finite", module=__name__)


cdef double steady_state(int p, const double* a, double x) noexcept nogil:
    """Return x / a(1), the output if the input has always been x."""
    cdef double total = 1.0
    cdef int k
    for k in range(p):
        total += a[k]
    return x / total if x != 0.0 else 0.0


cdef void rational_filter(
    int q, const double* b, int p, const double* a, Py_ssize_t n, const double* x, bint steady,
    double* y,
) noexcept nogil:
    """Set y [n] to b(L)/a(L) x. The two must not overlap.

    Before x[0], both were zero; or, if `steady`, x was x[0] and y was at its steady state.
    """
    cdef double weight, before = x[0] if steady and n else 0.0, gain = 0.0
    cdef Py_ssize_t t, stop, first = 0
    cdef int k
    for k in range(q + 1):
        gain += b[k]
    while first < n:
        stop = min(first + STRETCH, n)
        weight = b[0]
        for t in range(first, stop):
            y[t] = weight * x[t]
        for k in range(1, q + 1):
            weight = b[k]
            for t in range(first, min(k, stop)):
                y[t] += weight * before
            for t in range(max(first, k), stop):
                y[t] += weight * x[t - k]
        residual_recursion(0, NULL, p, a, first, stop, steady_state(p, a, gain * before), y, y)
        first = stop


def lag_filter(const double[::1] b, const double[::1] a, const double[::1] x, bint steady):
    """Return b(L)/a(L) x, where a[0] is 1, and whether all of it is finite."""
    cdef Py_ssize_t t, first = 0, n = x.shape[0]
    cdef bint all_finite = True
    if not b.shape[0] or not a.shape[0]:
        raise ValueError("a polynomial is empty")
    result = np.empty(n)
    cdef double[::1] y = result
    with nogil:
        rational_filter(b.shape[0] - 1, &b[0], a.shape[0] - 1, &a[0] + 1, n, &x[0], steady, &y[0])
        # A recursion carries whatever is not finite to its end.
        if a.shape[0] > 1:
            first = max(n - 1, 0)
        for t in range(first, n):
            all_finite &= isfinite(y[t]) != 0
    # A named tuple's own constructor is Python, and takes a fifth as long as a short series does.
    return tuple.__new__(Filtered, (result, all_finite))
