"""Householder's QR factorization, with column pivoting (Businger and Golub 1965)."""

import numpy as np

from libc.math cimport copysign, fabs, isfinite, sqrt
from libc.string cimport memmove, memset
from scipy.linalg.cython_blas cimport dgemm
from scipy.linalg.cython_lapack cimport dgeqp3, dlapmt, dorgqr, dpstrf

from fiml._core.base cimport Workspace

# A series of unit length adds nothing to a basis if what the others leave of it is shorter than
# this. It is wide because data that obey an identity obey it only to their digits.
cdef double REDUNDANT = 1e-9
# A squared length that is kept up by subtraction is measured again once it has fallen so far.
cdef double CANCELLED = 1e-6
# Cross-products can be trusted with a series of which the others leave this squared length.
cdef double DISTINCT = 1e-10
cdef int BLOCK = 34


cdef size_t qr_work_size(int n) noexcept nogil:
    return BLOCK * (<size_t>n + 1)


cdef void qr_factor(QR* qr, double tolerance) noexcept nogil:
    """The columns should be of length 1 or less. The rank is the number of pivots that exceed the
    tolerance, and the factors are complete only so far."""
    cdef int info, room = qr_work_size(qr.n)
    if small(qr.rows, qr.n):
        factor_small(qr, tolerance)
        return
    memset(qr.order, 0, qr.n * sizeof(int))
    dgeqp3(&qr.rows, &qr.n, qr.a, &qr.rows, qr.order, qr.tau, qr.work, &room, &info)
    qr.rank = 0
    while qr.rank < min(qr.rows, qr.n) and fabs(qr.a[qr.rank * (<size_t>qr.rows + 1)]) > tolerance:
        qr.rank += 1


cdef void factor_small(QR* qr, double tolerance) noexcept nogil:
    cdef Py_ssize_t j, k, t, best, n = qr.n, rows = qr.rows
    # The squared length of what is left of each column, and its value when last measured.
    cdef double* left = qr.work
    cdef double* measured = qr.work + n
    cdef double* v
    cdef double* y
    cdef double length, scale
    for k in range(n):
        left[k] = measured[k] = dot(rows, qr.a + k * rows, qr.a + k * rows)
        qr.order[k] = k + 1
    qr.rank = 0
    for j in range(min(rows, n)):
        best = j
        for k in range(j + 1, n):
            best = k if left[k] > left[best] else best
        if best != j:
            v, y = qr.a + j * rows, qr.a + best * rows
            for t in range(rows):
                v[t], y[t] = y[t], v[t]
            left[best], measured[best] = left[j], measured[j]
            qr.order[j], qr.order[best] = qr.order[best], qr.order[j]
        v = qr.a + j * rows + j
        length = -copysign(sqrt(dot(rows - j, v, v)), v[0])
        if not fabs(length) > tolerance:
            return
        qr.tau[j], scale = 1.0 - v[0] / length, 1.0 / (v[0] - length)
        for t in range(1, rows - j):
            v[t] *= scale
        v[0], qr.rank = length, j + 1
        for k in range(j + 1, n):
            y = qr.a + k * rows + j
            reflect(rows - j, v, qr.tau[j], y)
            left[k] -= y[0] * y[0]
            if left[k] < CANCELLED * measured[k]:
                left[k] = measured[k] = dot(rows - j - 1, y + 1, y + 1)


cdef void qr_regress(const QR* qr, double* y) noexcept nogil:
    """Overwrite the start of y [rows] with its coefficients on the first `rank` pivot columns."""
    cdef Py_ssize_t j, rows = qr.rows
    for j in range(qr.rank):
        reflect(rows - j, qr.a + j * rows + j, qr.tau[j], y + j)
    for j in range(qr.rank - 1, -1, -1):
        y[j] /= qr.a[j * rows + j]
        add_scaled(j, -y[j], qr.a + j * rows, y)


cdef void qr_expand(QR* qr) noexcept nogil:
    """Overwrite the first `rank` columns of A with those of Q."""
    cdef int info, room = qr_work_size(qr.n)
    cdef Py_ssize_t j, k, t, rows = qr.rows
    cdef double* v
    cdef double tau
    if not small(qr.rows, qr.n):
        dorgqr(&qr.rows, &qr.rank, &qr.rank, qr.a, &qr.rows, qr.tau, qr.work, &room, &info)
        return
    for j in range(qr.rank - 1, -1, -1):
        v, tau = qr.a + j * rows + j, qr.tau[j]
        for k in range(j + 1, qr.rank):
            reflect(rows - j, v, tau, qr.a + k * rows + j)
        for t in range(1, rows - j):
            v[t] *= -tau
        v[0] = 1.0 - tau
        memset(v - j, 0, j * sizeof(double))


cdef int by_products(QR* qr, double* square) noexcept nogil:
    """Move to the front those columns that are plainly independent, make them orthonormal, and take
    their parts out of the others. Returns how many they are. square is [n, n].

    Method: Cholesky's QR, done twice. It reads a long matrix a few times, where reflections would
    read it once for each column.
    """
    cdef int j, count, rest, info, forward = 1, rows = qr.rows, n = qr.n
    cdef double one = 1.0, minus = -1.0, tolerance = DISTINCT
    gram(rows, n, 1.0, qr.a, square)
    dpstrf(b"L", &n, square, &n, qr.order, &count, &tolerance, qr.work, &info)
    if not count:
        return 0
    dlapmt(<bint*>&forward, &rows, &n, qr.a, &rows, qr.order)
    for j in range(count):
        memmove(square + <size_t>j * count, square + <size_t>j * n, count * sizeof(double))
    divide_right(rows, count, square, True, qr.a)
    gram(rows, count, 1.0, qr.a, square)
    if cholesky(count, square):
        return 0
    divide_right(rows, count, square, True, qr.a)
    cdef double* others = qr.a + <size_t>count * rows
    rest = n - count
    for _ in range(2 if rest else 0):
        cross(rows, count, rest, qr.a, others, square)
        dgemm(
            b"N", b"N", &rows, &rest, &count, &minus, qr.a, &rows, square, &count, &one, others,
            &rows,
        )
    return count


cdef orthonormalize(series):
    """Overwrite some series [n, T]. Returns the rows that are a basis, or None for series that are
    not all finite."""
    cdef double[:, ::1] q = series
    cdef Workspace memory = Workspace()
    cdef int done = 0, n = q.shape[0], rows = q.shape[1], room = qr_work_size(n)
    cdef QR qr = QR(rows, n, 0, &q[0, 0], memory.doubles(n), memory.ints(n), memory.doubles(room))
    cdef double* square = NULL
    if 4 < n <= rows and (n > BLOCK or not small(rows, n)):
        square = memory.doubles(<size_t>n * n)
    cdef double scale, total = 0.0
    cdef Py_ssize_t k, t
    for k in range(n):
        scale = dot(rows, &q[k, 0], &q[k, 0])
        for t in range(0 if isfinite(scale) else rows):
            total += 0.0 * q[k, t]
        scale = 1.0 / sqrt(scale or 1.0)
        for t in range(rows):
            q[k, t] *= scale
    if total != 0.0:
        return None
    with nogil:
        if square:
            done = by_products(&qr, square)
            qr.a, qr.n = qr.a + <size_t>done * rows, n - done
        qr_factor(&qr, REDUNDANT)
        qr_expand(&qr)
    return series if done + qr.rank == n else series[:done + qr.rank]


def orthonormal(series):
    """An orthonormal basis [rank, T] of the span of some series [*, T]. It is empty unless they
    are all finite."""
    copy = np.array(series, dtype=float, order="C")
    basis = orthonormalize(copy)
    return copy[:0] if basis is None else basis
