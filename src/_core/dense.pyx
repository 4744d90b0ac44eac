"""Dense linear algebra.

Matrices are column-major with no padding, and a symmetric or triangular one is held in its lower
triangle. Large ones go to BLAS and LAPACK. Small ones are done here, because a call to those takes
longer than the work, and takes a lock that fits on other threads must wait for.
"""

import numpy as np

from libc.math cimport copysign, sqrt
from libc.string cimport memset
from scipy.linalg.cython_blas cimport ddot, dgemm, dsymv, dsyrk, dtrsm, dtrsv
from scipy.linalg.cython_lapack cimport dpotrf, dpotri, dsygst, dsytrd

# The order of a small matrix, and the multiplications in a small product.
cdef int SMALL = 24
cdef double LITTLE_WORK = 6000


cdef inline double short_dot(int n, const double* x, const double* y) noexcept nogil:
    cdef double[4] part = [0.0, 0.0, 0.0, 0.0]
    cdef int j, k
    for k in range(0, n - 3, 4):
        for j in range(4):
            part[j] += x[k + j] * y[k + j]
    for k in range(n - n % 4, n):
        part[0] += x[k] * y[k]
    return (part[0] + part[2]) + (part[1] + part[3])


cdef inline void add_scaled(int n, double weight, const double* x, double* y) noexcept nogil:
    cdef int k
    for k in range(n):
        y[k] += weight * x[k]


cdef double dot(int n, const double* x, const double* y) noexcept nogil:
    cdef int step = 1
    return short_dot(n, x, y) if n < 64 else ddot(&n, <double*>x, &step, <double*>y, &step)


cdef void gram(int rows, int n, double alpha, const double* a, double* out) noexcept nogil:
    """out [n, n] = alpha A'A, for A [rows, n]."""
    cdef double zero = 0.0
    cdef Py_ssize_t i, j
    if 0.5 * rows * n * n > LITTLE_WORK and n > 3:
        dsyrk(b"L", b"T", &n, &rows, &alpha, <double*>a, &rows, &zero, out, &n)
        return
    for j in range(n):
        for i in range(j, n):
            out[j * n + i] = alpha * dot(rows, a + i * rows, a + j * rows)


cdef void outer(int n, int columns, double alpha, const double* a, double* out) noexcept nogil:
    """out [n, n] = alpha AA', for A [n, columns]."""
    cdef double zero = 0.0
    cdef int j, k
    if 0.5 * columns * n * n > LITTLE_WORK:
        dsyrk(b"L", b"N", &n, &columns, &alpha, <double*>a, &n, &zero, out, &n)
        return
    memset(out, 0, n * n * sizeof(double))
    for j in range(n):
        for k in range(columns):
            add_scaled(n - j, alpha * a[k * n + j], a + k * n + j, out + j * n + j)


cdef void cross(
    int rows, int m, int n, const double* a, const double* b, double* out
) noexcept nogil:
    """out [m, n] = A'B, for A [rows, m] and B [rows, n]."""
    cdef double one = 1.0, zero = 0.0
    cdef Py_ssize_t i, j
    if n > 1 and <double>rows * m * n > LITTLE_WORK:
        dgemm(b"T", b"N", &m, &n, &rows, &one, <double*>a, &rows, <double*>b, &rows, &zero, out, &m)
        return
    for j in range(n):
        for i in range(m):
            out[j * m + i] = dot(rows, a + i * rows, b + j * rows)


cdef void multiply(
    int m, int inner, int n, const double* a, const double* b, double* out
) noexcept nogil:
    """out [m, n] = AB, for A [m, inner] and B [inner, n]."""
    cdef double one = 1.0, zero = 0.0
    cdef Py_ssize_t j, k
    if <double>m * inner * n > LITTLE_WORK:
        dgemm(b"N", b"N", &m, &n, &inner, &one, <double*>a, &m, <double*>b, &inner, &zero, out, &m)
        return
    memset(out, 0, <size_t>m * n * sizeof(double))
    for j in range(n):
        for k in range(inner):
            add_scaled(m, b[j * inner + k], a + k * m, out + j * m)


cdef void lower_times(
    int n, int stride, const double* a, const double* x, double* out
) noexcept nogil:
    cdef int j
    memset(out, 0, n * sizeof(double))
    for j in range(n):
        out[j] += short_dot(n - j, a + j * stride + j, x + j)
        add_scaled(n - j - 1, x[j], a + j * stride + j + 1, out + j + 1)


cdef void symmetric_times(int n, const double* a, const double* x, double* out) noexcept nogil:
    """out = Ax."""
    cdef double one = 1.0, zero = 0.0
    cdef int step = 1
    if n > SMALL:
        dsymv(b"L", &n, &one, <double*>a, &n, <double*>x, &step, &zero, out, &step)
    else:
        lower_times(n, n, a, x, out)


cdef int cholesky(int n, double* a) noexcept nogil:
    """A = LL' in place. Returns 0, or the order of the first minor that is not positive."""
    cdef int i, j, k, info = 0
    cdef double* column
    cdef double scale
    if n > SMALL:
        dpotrf(b"L", &n, a, &n, &info)
        return info
    for j in range(n):
        column = a + j * n + j
        for k in range(j):
            add_scaled(n - j, -a[k * n + j], a + k * n + j, column)
        if not column[0] > 0.0:
            return j + 1
        column[0] = sqrt(column[0])
        scale = 1.0 / column[0]
        for i in range(1, n - j):
            column[i] *= scale
    return 0


cdef void cholesky_inverse(int n, double* a) noexcept nogil:
    """Overwrite L with the whole of (LL')^-1."""
    cdef int i, j, k, info = 0
    cdef double total
    if n > SMALL:
        dpotri(b"L", &n, a, &n, &info)
    else:
        # X = L^-1 in place, by columns from the last; then X'X, by columns from the first.
        for j in range(n - 1, -1, -1):
            a[j * n + j] = 1.0 / a[j * n + j]
            for i in range(n - 1, j, -1):
                total = 0.0
                for k in range(j + 1, i + 1):
                    total += a[k * n + i] * a[j * n + k]
                a[j * n + i] = -total * a[j * n + j]
        for j in range(n):
            for i in range(j, n):
                a[j * n + i] = short_dot(n - i, a + i * n + i, a + j * n + i)
    mirror(n, a)


cdef void triangular_solve(int n, const double* lower, bint transposed, double* x) noexcept nogil:
    """Overwrite x with L^-1 x, or with L'^-1 x."""
    cdef int j, step = 1
    cdef char trans = c"T" if transposed else c"N"
    if n > SMALL:
        dtrsv(b"L", &trans, b"N", &n, <double*>lower, &n, x, &step)
    elif transposed:
        for j in range(n - 1, -1, -1):
            x[j] -= short_dot(n - j - 1, lower + j * n + j + 1, x + j + 1)
            x[j] /= lower[j * n + j]
    else:
        for j in range(n):
            x[j] /= lower[j * n + j]
            add_scaled(n - j - 1, -x[j], lower + j * n + j + 1, x + j + 1)


cdef void cholesky_solve(int n, const double* lower, double* x) noexcept nogil:
    """Overwrite x with (LL')^-1 x."""
    triangular_solve(n, lower, False, x)
    triangular_solve(n, lower, True, x)


cdef void divide_right(
    int rows, int n, const double* lower, bint transposed, double* b
) noexcept nogil:
    """Overwrite B [rows, n] with B L^-1, or with B L'^-1."""
    cdef double scale = 1.0
    cdef char trans = c"T" if transposed else c"N"
    cdef Py_ssize_t i, j, k, turn
    if 0.5 * rows * n * n > LITTLE_WORK:
        dtrsm(b"R", b"L", &trans, b"N", &rows, &n, &scale, <double*>lower, &n, b, &rows)
        return
    for turn in range(n):
        j = turn if transposed else n - 1 - turn
        for k in range(0 if transposed else j + 1, j if transposed else n):
            add_scaled(rows, -lower[min(j, k) * n + max(j, k)], b + k * rows, b + j * rows)
        scale = 1.0 / lower[j * n + j]
        for i in range(rows):
            b[j * rows + i] *= scale


cdef void mirror(Py_ssize_t n, double* a) noexcept nogil:
    """Copy the lower triangle to the upper."""
    cdef Py_ssize_t i, j
    for j in range(n):
        for i in range(j + 1, n):
            a[i * n + j] = a[j * n + i]


cdef void tridiagonalize(
    int n, double* a, const double* lower, double* diagonal, double* off, double* tau,
    double* work, int room,
) noexcept nogil:
    """L^-1 A L'^-1 = Q T Q', with T tridiagonal. A and tau are left holding the reflectors of Q, as
    LAPACK's dsytrd leaves them. work is [room], at least n."""
    cdef int i, j, m, info, one = 1
    cdef double* v
    cdef double head, rest, along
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
        head, rest = v[0], short_dot(m - 1, v + 1, v + 1)
        off[j], tau[j] = head, 0.0
        if rest > 0.0:
            off[j] = -copysign(sqrt(head * head + rest), head)
            tau[j], v[0] = 1.0 - head / off[j], 1.0
            for i in range(1, m):
                v[i] /= head - off[j]
            # The rest of A becomes A - tau (vw' + wv'), with w = Av - tau/2 (v'Av) v.
            lower_times(m, n, v + n, v, work)
            along = short_dot(m, v, work)
            add_scaled(m, -0.5 * tau[j] * along, v, work)
            for i in range(m):
                add_scaled(m - i, -tau[j] * work[i], v + i, v + (i + 1) * n + i)
                add_scaled(m - i, -tau[j] * v[i], work + i, v + (i + 1) * n + i)


cdef void rotate(
    int n, const double* a, const double* tau, bint transposed, double* x
) noexcept nogil:
    """Overwrite x with Qx or Q'x, for the Q of `tridiagonalize`."""
    cdef Py_ssize_t j, turn
    cdef double along
    for turn in range(n - 1):
        j = turn if transposed else n - 2 - turn
        along = tau[j] * (x[j + 1] + dot(n - j - 2, a + j * n + j + 2, x + j + 2))
        x[j + 1] -= along
        add_scaled(n - j - 2, -along, a + j * n + j + 2, x + j + 2)


def inverse(matrix):
    """The inverse of a symmetric matrix; all NaN unless it is positive definite."""
    result = np.array(matrix, dtype=float, order="C")
    cdef double[:, ::1] a = result
    cdef int failed, n = a.shape[0]
    if a.shape[1] != n:
        raise ValueError("the matrix is not square")
    with nogil:
        failed = cholesky(n, &a[0, 0])
        if not failed:
            cholesky_inverse(n, &a[0, 0])
    if failed:
        result.fill(np.nan)
    return result
