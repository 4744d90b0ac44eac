"""Products of dense vectors and matrices."""

import numpy as np

from libc.math cimport isfinite
from libc.string cimport memset
from scipy.linalg.cython_blas cimport dgemm, dsymv, dsyrk

from fiml._core.kernels cimport Columns

# The order of a small square matrix, and the elements of a small one of any shape. The plain build
# gives way sooner, since BLAS may have found wider registers.
cdef int SMALL = 160 if fast.width > 2 else 32
cdef double FEW = 65536 if fast.width > 2 else 4096
# Below this length a loop is over before a call would have begun.
cdef int SHORT = 12
# BLAS would take longer to copy a large matrix than to multiply it by so few columns. The kernels
# take it in strips, each of which stays in the cache until all those columns have met it.
cdef int THIN = 12 if fast.width > 2 else 1
cdef int STRIP = 8


cdef bint small(int rows, int n) noexcept nogil:
    """Return whether a matrix [rows, n] is for the kernels, and not for BLAS."""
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
    """Set y [n] = keep y + alpha Ax, for A [n, count]."""
    cdef Columns columns = Columns(a, stride, NULL)
    fast.combine(n, y, keep, 0.0, alpha, count, x, step, &columns)


cdef void gram(int rows, int n, double alpha, const double* a, double* out) noexcept nogil:
    """Set out [n, n] = alpha A'A, for A [rows, n]."""
    cdef double zero = 0.0
    cdef Columns columns = Columns(a, rows, NULL)
    if small(rows, n):
        fast.cross(rows, n, n, alpha, &columns, &columns, out, n)
    else:
        dsyrk(b"L", b"T", &n, &rows, &alpha, <double*>a, &rows, &zero, out, &n)


cdef void outer(int n, int columns, double alpha, const double* a, double* out) noexcept nogil:
    """Set out [n, n] = alpha AA', for A [n, columns]."""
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
    """Set out [m, n] = A'B, for A [rows, m] and B [rows, n]."""
    cdef double one = 1.0, zero = 0.0
    cdef Columns left = Columns(a, rows, NULL), right = Columns(b, rows, NULL)
    cdef int first = 0
    if n == 1 or small(rows, max(m, n)):
        fast.cross(rows, m, n, 1.0, &left, &right, out, m)
    elif n <= THIN and small(rows, n):
        while first < m:
            left.first = a + <Py_ssize_t>first * rows
            fast.cross(rows, min(STRIP, m - first), n, 1.0, &left, &right, out + first, m)
            first += STRIP
    else:
        dgemm(b"T", b"N", &m, &n, &rows, &one, <double*>a, &rows, <double*>b, &rows, &zero, out, &m)


cdef void multiply(
    int m, int inner, int n, const double* a, const double* b, double* out
) noexcept nogil:
    """Set out [m, n] = AB, for A [m, inner] and B [inner, n]."""
    cdef double one = 1.0, zero = 0.0
    if small(m, inner):
        fast.multiply(m, n, out, m, 0.0, 1.0, inner, a, m, b, 1, inner)
    else:
        dgemm(b"N", b"N", &m, &n, &inner, &one, <double*>a, &m, <double*>b, &inner, &zero, out, &m)


cdef void symmetric_times(int n, const double* a, const double* x, double* out) noexcept nogil:
    """Set out = Ax."""
    cdef double one = 1.0, zero = 0.0
    cdef int j, step = 1
    if n > SMALL:
        dsymv(b"L", &n, &one, <double*>a, &n, <double*>x, &step, &zero, out, &step)
        return
    memset(out, 0, n * sizeof(double))
    for j in range(n):
        out[j] += dot(n - j, a + j * n + j, x + j)
        add_scaled(n - j - 1, x[j], a + j * n + j + 1, out + j + 1)


cdef void mirror(Py_ssize_t n, double* a) noexcept nogil:
    """Copy the lower triangle to the upper."""
    cdef Py_ssize_t i, j
    for j in range(n):
        for i in range(j + 1, n):
            a[i * n + j] = a[j * n + i]


def products(const double[:, ::1] series):
    """Return the sums of squares and products [n, n] of some series [n, T]."""
    result = np.empty((series.shape[0], series.shape[0]))
    cdef double[:, ::1] out = result
    with nogil:
        gram(series.shape[1], series.shape[0], 1.0, &series[0, 0], &out[0, 0])
        mirror(series.shape[0], &out[0, 0])
    return result


def surely_finite(const double[:, ::1] series):
    """Return whether all the series are finite, and their squares too."""
    cdef Py_ssize_t k
    for k in range(series.shape[0]):
        if not isfinite(dot(series.shape[1], &series[k, 0], &series[k, 0])):
            return False
    return True
