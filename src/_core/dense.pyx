"""Dense linear algebra.

Matrices are column-major with no padding, and a symmetric or triangular one is held in its lower
triangle; what lies above that may be overwritten. Large ones go to BLAS and LAPACK. Those that fit
in the cache are done by `kernels`, which neither copies them first nor takes a lock that fits on
other threads must wait for.
"""

import numpy as np

from libc.math cimport copysign, isfinite, sqrt
from libc.string cimport memcpy, memset
from scipy.linalg.cython_blas cimport dgemm, dsymv, dsyrk, dtrsm, dtrsv
from scipy.linalg.cython_lapack cimport dpotrf, dpotri, dsygst, dsytrd

from fiml._core.vector cimport Columns, Kernels, kernels

cdef const Kernels* fast = kernels()
# The order of a small square matrix, and the elements of a small one of any shape. The plain build
# gives way sooner, since BLAS may have found wider registers.
cdef int SMALL = 160 if fast.width > 2 else 32
cdef double FEW = 65536 if fast.width > 2 else 4096
# Below this length a loop is over before a call would have begun.
cdef int SHORT = 12


cdef bint small(int rows, int n) noexcept nogil:
    return n < 4 or (n <= SMALL and <double>rows * n <= FEW)


cdef double dot(int n, const double* x, const double* y) noexcept nogil:
    cdef double total = 0.0
    cdef int k
    if n >= SHORT:
        return fast.dot(n, x, y)
    for k in range(n):
        total += x[k] * y[k]
    return total


cdef void add_scaled(int n, double weight, const double* x, double* y) noexcept nogil:
    cdef int k
    if n >= SHORT:
        fast.add_scaled(n, y, weight, x)
        return
    for k in range(n):
        y[k] += weight * x[k]


cdef inline void update(
    int n, double* y, double keep, double alpha, int count, const double* a, Py_ssize_t stride,
    const double* x, Py_ssize_t step,
) noexcept nogil:
    """y [n] = keep y + alpha Ax, for A [n, count]."""
    cdef Columns columns = Columns(a, stride, NULL)
    fast.combine(n, y, keep, 0.0, alpha, count, x, step, &columns)


cdef void gram(int rows, int n, double alpha, const double* a, double* out) noexcept nogil:
    """out [n, n] = alpha A'A, for A [rows, n]."""
    cdef double zero = 0.0
    cdef Columns columns = Columns(a, rows, NULL)
    if small(rows, n):
        fast.cross(rows, n, n, alpha, &columns, &columns, out, n)
    else:
        dsyrk(b"L", b"T", &n, &rows, &alpha, <double*>a, &rows, &zero, out, &n)


cdef void outer(int n, int columns, double alpha, const double* a, double* out) noexcept nogil:
    """out [n, n] = alpha AA', for A [n, columns]."""
    cdef double zero = 0.0
    cdef Py_ssize_t j
    if not small(columns, n):
        dsyrk(b"L", b"N", &n, &columns, &alpha, <double*>a, &n, &zero, out, &n)
        return
    for j in range(0, n, 4):
        fast.multiply(
            n - j, min(4, n - j), out + j * n + j, n, 0.0, alpha, columns, a + j, n, a + j, n, 1
        )


cdef void cross(
    int rows, int m, int n, const double* a, const double* b, double* out
) noexcept nogil:
    """out [m, n] = A'B, for A [rows, m] and B [rows, n]."""
    cdef double one = 1.0, zero = 0.0
    cdef Columns left = Columns(a, rows, NULL), right = Columns(b, rows, NULL)
    if n == 1 or small(rows, max(m, n)):
        fast.cross(rows, m, n, 1.0, &left, &right, out, m)
    else:
        dgemm(b"T", b"N", &m, &n, &rows, &one, <double*>a, &rows, <double*>b, &rows, &zero, out, &m)


cdef void multiply(
    int m, int inner, int n, const double* a, const double* b, double* out
) noexcept nogil:
    """out [m, n] = AB, for A [m, inner] and B [inner, n]."""
    cdef double one = 1.0, zero = 0.0
    if small(m, inner):
        fast.multiply(m, n, out, m, 0.0, 1.0, inner, a, m, b, 1, inner)
    else:
        dgemm(b"N", b"N", &m, &n, &inner, &one, <double*>a, &m, <double*>b, &inner, &zero, out, &m)


cdef void symmetric_times(int n, const double* a, const double* x, double* out) noexcept nogil:
    """out = Ax."""
    cdef double one = 1.0, zero = 0.0
    cdef int j, step = 1
    if n > SMALL:
        dsymv(b"L", &n, &one, <double*>a, &n, <double*>x, &step, &zero, out, &step)
        return
    memset(out, 0, n * sizeof(double))
    for j in range(n):
        out[j] += dot(n - j, a + j * n + j, x + j)
        add_scaled(n - j - 1, x[j], a + j * n + j + 1, out + j + 1)


cdef inline bint zeros(int n, const double* x) noexcept nogil:
    cdef bint found = True
    cdef int k
    for k in range(n):
        found &= x[k] == 0.0
    return found


cdef int cholesky(int n, double* a) noexcept nogil:
    """A = LL' in place. Returns 0, or the order of the first minor that is not positive."""
    cdef int i, j, k, wide, info = 0
    cdef double* column
    cdef const double* row
    cdef double scale
    if n > SMALL:
        dpotrf(b"L", &n, a, &n, &info)
        return info
    for j in range(n):
        # Four columns at a time lose their parts along all earlier ones, then along one another.
        column, k = a + j * n + j, j % 4
        if k:
            update(n - j, column, 1.0, -1.0, k, column - k * n, n, column - k * n, n)
        elif j:
            wide = min(4, n - j)
            while k < j and zeros(wide, a + k * n + j):
                k += 1
            row = a + k * n + j
            fast.multiply(n - j, wide, column, n, 1.0, -1.0, j - k, row, n, row, n, 1)
        if not column[0] > 0.0:
            return j + 1
        column[0] = sqrt(column[0])
        scale = 1.0 / column[0]
        for i in range(1, n - j):
            column[i] *= scale
    return 0


cdef void invert_lower(int n, double* a) noexcept nogil:
    """Overwrite L with X = L^-1, zeros and all, by four columns at a time from the last."""
    cdef int i, j, top, high, first = (n - 1) // 4 * 4, stop = n
    cdef double[4 * 32] part
    cdef double* column
    while stop > 0:
        # The rows below the four become X L, by stretches from the bottom.
        top = n
        while top > stop:
            high = min(32, top - stop)
            top -= high
            fast.multiply(
                high, 4, part, 32, 0.0, 1.0, top + high - stop, a + stop * n + top, n,
                a + first * n + stop, 1, n,
            )
            for j in range(4):
                memcpy(a + (first + j) * n + top, &part[32 * j], high * sizeof(double))
        for j in range(stop - 1, first - 1, -1):
            column = a + j * n
            memset(column, 0, j * sizeof(double))
            column[j] = 1.0 / column[j]
            for i in range(j + 1, stop):
                part[i - j - 1], column[i] = column[i], 0.0
            update(
                n - j - 1, column + j + 1, -column[j], -column[j], stop - j - 1, column + n + j + 1,
                n, part, 1,
            )
        first, stop = first - 4, first


cdef void cholesky_inverse(int n, double* a) noexcept nogil:
    """Overwrite L with the whole of (LL')^-1."""
    cdef int i, j, top, high, info = 0
    cdef double[16] part
    cdef Columns left, right
    if n > SMALL:
        dpotri(b"L", &n, a, &n, &info)
        mirror(n, a)
        return
    invert_lower(n, a)
    # X'X, four rows at a time. They go above the diagonal, where X is no longer read.
    for top in range(0, n, 4):
        high = min(4, n - top)
        left, right = Columns(a + top, n, NULL), Columns(a + top * n + top, n, NULL)
        fast.cross(n - top, top, high, 1.0, &left, &right, a + top * n, n)
        fast.cross(n - top, high, high, 1.0, &right, &right, part, 4)
        for j in range(high):
            for i in range(j, high):
                a[(top + i) * n + top + j] = part[4 * j + i]
    for j in range(n):
        for i in range(j + 1, n):
            a[j * n + i] = a[i * n + j]


cdef void triangular_solve(int n, const double* lower, bint transposed, double* x) noexcept nogil:
    """Overwrite x with L^-1 x, or with L'^-1 x."""
    cdef int j, step = 1
    cdef char trans = c"T" if transposed else c"N"
    if n > SMALL:
        dtrsv(b"L", &trans, b"N", &n, <double*>lower, &n, x, &step)
    elif transposed:
        for j in range(n - 1, -1, -1):
            x[j] -= dot(n - j - 1, lower + j * n + j + 1, x + j + 1)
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
    cdef Py_ssize_t j
    if not small(rows, n):
        dtrsm(b"R", b"L", &trans, b"N", &rows, &n, &scale, <double*>lower, &n, b, &rows)
    elif transposed:
        for j in range(n):
            scale = 1.0 / lower[j * n + j]
            update(rows, b + j * rows, scale, -scale, j, b, rows, lower + j, n)
    else:
        for j in range(n - 1, -1, -1):
            scale = 1.0 / lower[j * n + j]
            update(
                rows, b + j * rows, scale, -scale, n - j - 1, b + (j + 1) * rows, rows,
                lower + j * n + j + 1, 1,
            )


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


def products(const double[:, ::1] series):
    """The sums of squares and products [n, n] of some series [n, T]."""
    result = np.empty((series.shape[0], series.shape[0]))
    cdef double[:, ::1] out = result
    with nogil:
        gram(series.shape[1], series.shape[0], 1.0, &series[0, 0], &out[0, 0])
        mirror(series.shape[0], &out[0, 0])
    return result


def surely_finite(const double[:, ::1] series):
    """True only if all of them are finite. It is False too for numbers whose squares overflow."""
    cdef Py_ssize_t k
    for k in range(series.shape[0]):
        if not isfinite(dot(series.shape[1], &series[k, 0], &series[k, 0])):
            return False
    return True
