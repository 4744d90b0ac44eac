"""Cholesky's factorization A = LL', and the solves and the inverse that use it."""

import numpy as np

from libc.math cimport NAN, sqrt
from libc.string cimport memcpy, memset
from scipy.linalg.cython_blas cimport dtrsm, dtrsv
from scipy.linalg.cython_lapack cimport dpotrf, dpotri

from fiml._core.kernels cimport Columns


cdef inline bint zeros(int n, const double* x) noexcept nogil:
    cdef bint found = True
    cdef int k
    for k in range(n):
        found &= x[k] == 0.0
    return found


cdef int cholesky(int n, double* a) noexcept nogil:
    """Factor A = LL' in place. Return 0, or the order of the first minor that is not positive."""
    cdef int i, j, k, wide, info = 0
    cdef double* column
    cdef const double* row
    cdef double scale
    if n > SMALL:
        dpotrf(b"L", &n, a, &n, &info)
        return info
    for j in range(n):
        # Four columns at a time lose their parts along all earlier ones, then along one another.
        column = a + j * n + j
        k = j % 4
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
                part[i - j - 1] = column[i]
                column[i] = 0.0
            update(
                n - j - 1, column + j + 1, -column[j], -column[j], stop - j - 1, column + n + j + 1,
                n, part, 1,
            )
        stop = first
        first -= 4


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


cdef void invert_definite(int n, double* a) noexcept nogil:
    """Overwrite a symmetric matrix with its inverse, or with NaN unless it is positive definite."""
    cdef Py_ssize_t k
    if cholesky(n, a) == 0:
        cholesky_inverse(n, a)
        return
    for k in range(<Py_ssize_t>n * n):
        a[k] = NAN


def inverse(matrix):
    """Return the inverse of a symmetric matrix. It is all NaN unless that is positive definite."""
    result = np.array(matrix, dtype=float, order="C")
    cdef double[:, ::1] a = result
    if a.shape[1] != a.shape[0]:
        raise ValueError("the matrix is not square")
    with nogil:
        invert_definite(a.shape[0], &a[0, 0])
    return result
