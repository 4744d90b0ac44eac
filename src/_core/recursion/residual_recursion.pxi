"""The residual recursion (Wall 1976, (2.2) and footnote 9).

Purpose
    Find the innovations e of an error process, given its errors u:

        e[t] = u[t] - ar[0] u[t-1] - ... - ar[p-1] u[t-p] - ma[0] e[t-1] - ... - ma[q-1] e[t-q]

    A tape's FILTER calls it for every moving average in a fit, and so does `fiml_residuals` in the
    C interface. With p = 0 it divides u by a polynomial, so it also serves the rational lags.

Arguments
    p, ar        the autoregression, [p]
    q, ma        the moving average, [q]
    first, stop  the periods to compute; e[0] to e[first - 1] must be known already
    before       the value of e before period 0, which Wall sets to zero
    u            the errors, from period first - p; they may be e itself if p is 0
    e            receives the innovations

Method
    One pass takes out the autoregression, and a second runs the moving average forwards.
"""

cdef enum:
    # In a moving average of at least this order, the terms from lag RECENT + 1 on are added as
    # one dot product. The later ones were stored too recently to be loaded as a vector.
    LONG_ORDER = 12
    RECENT = 4


cdef void residual_recursion(
    int p, const double* ar, int q, const double* ma, Py_ssize_t first, Py_ssize_t stop,
    double before, const double* u, double* e,
) noexcept nogil:
    cdef Py_ssize_t t, inside = min(max(first, q), stop)
    cdef double total, last
    cdef int k
    if p > 0 or q == 0:
        for t in range(first, stop):
            e[t] = u[t]
            for k in range(1, p + 1):
                e[t] -= ar[k - 1] * u[t - k]
        u = e

    # The first q periods reach back before period 0.
    for t in range(first, inside):
        e[t] = u[t]
        for k in range(1, q + 1):
            e[t] -= ma[k - 1] * (e[t - k] if t >= k else before)
    if q == 0 or inside == stop:
        return

    cdef double[MAX_ORDER] older
    cdef int recent = RECENT if LONG_ORDER <= q <= MAX_ORDER else q
    for k in range(q - recent):
        older[k] = ma[q - 1 - k]

    # Each period waits for the one before, so that term comes last and stays in a register.
    last = e[inside - 1]
    for t in range(inside, stop):
        total = u[t]
        if recent < q:
            total -= fast.dot(q - recent, older, e + t - q)
        for k in range(recent, 1, -1):
            total -= ma[k - 1] * e[t - k]
        last = total - ma[0] * last
        e[t] = last
