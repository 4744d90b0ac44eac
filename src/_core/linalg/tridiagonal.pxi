"""Householder's reduction of a pair of symmetric matrices to one tridiagonal matrix."""

from libc.math cimport copysign, sqrt
from libc.string cimport memcpy
from scipy.linalg.cython_lapack cimport dsygst, dsytrd


cdef void tridiagonalize(
    int n, double* a, const double* lower, double* diagonal, double* off, double* tau,
    double* work, int room,
) noexcept nogil:
    """L^-1 A L'^-1 = Q T Q', with T tridiagonal. A and tau are left holding the reflectors of Q, as
    LAPACK's dsytrd leaves them. work is [room], at least 2n."""
    cdef int i, j, m, info, one = 1
    cdef double* v
    cdef double head, rest
    if n > SMALL:
        dsygst(&one, b"L", &n, a, &n, <double*>lower, &n, &info)
        dsytrd(b"L", &n, a, &n, diagonal, off, tau, work, &room, &info)
        return
    mirror(n, a)
    divide_right(n, n, lower, True, a)
    for j in range(n):
        for i in range(j):
            a[j * n + i], a[i * n + j] = a[i * n + j], a[j * n + i]
    divide_right(n, n, lower, True, a)
    for j in range(n):
        diagonal[j], v, m = a[j * n + j], a + j * n + j + 1, n - j - 1
        if not m:
            break
        head, rest = v[0], dot(m - 1, v + 1, v + 1)
        off[j], tau[j] = head, 0.0
        if rest > 0.0:
            off[j] = -copysign(sqrt(head * head + rest), head)
            tau[j], v[0] = 1.0 - head / off[j], 1.0
            for i in range(1, m):
                v[i] /= head - off[j]
            # The rest of A becomes A - tau (vw' + wv'), with w = Av - tau/2 (v'Av) v.
            update(m, work, 0.0, 1.0, m, v + n, n, v, 1)
            add_scaled(m, -0.5 * tau[j] * dot(m, v, work), v, work)
            memcpy(work + m, v, m * sizeof(double))
            fast.multiply(m, m, v + n, n, 1.0, -tau[j], 2, work, m, work + m, -m, 1)


cdef void rotate(
    int n, const double* a, const double* tau, bint transposed, double* x
) noexcept nogil:
    """Overwrite x with Qx or Q'x, for the Q of `tridiagonalize`."""
    cdef Py_ssize_t j, turn
    for turn in range(n - 1):
        j = turn if transposed else n - 2 - turn
        reflect(n - j - 1, a + j * n + j + 1, tau[j], x + j + 1)
