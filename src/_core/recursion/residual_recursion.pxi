"""The residual recursion."""


cdef void residual_recursion(
    int p, const double* ar, int q, const double* ma, Py_ssize_t n, const double* u, double* e
) noexcept nogil:
    """The innovations e [n] of u = ar[0] u(-1) + ... + e + ma[0] e(-1) + ...

    u is [p + n]: it starts p periods before e. Innovations before e[0] are zero.
    """
    cdef Py_ssize_t t
    cdef int k
    for t in range(n):
        e[t] = u[p + t]
        for k in range(1, p + 1):
            e[t] -= ar[k - 1] * u[p + t - k]
    finish(q, ma, 0, n, 0.0, e)
