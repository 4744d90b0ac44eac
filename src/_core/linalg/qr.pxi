"""Householder's QR factorization, with column pivoting (Businger and Golub 1965)."""

import numpy as np

from libc.math cimport fabs, isfinite, sqrt
from libc.string cimport memmove, memset
from scipy.linalg.cython_blas cimport dgemm
from scipy.linalg.cython_lapack cimport dgeqp3, dlapmt, dorgqr, dpstrf

from fiml._core.base cimport Workspace

# A series of unit length adds nothing to a basis if what the others leave of it is shorter than
# this. It is wide because data that obey an identity obey it only to their digits.
cdef double REDUNDANT = 1e-9
# Cross-products can be trusted with a series of which the others leave this squared length.
cdef double DISTINCT = 1e-10
cdef int BLOCK = 34


cdef size_t qr_work_size(int n) noexcept nogil:
    return BLOCK * (<size_t>n + 1)


cdef void qr_factor(QR* qr, double tolerance) noexcept nogil:
    """Factor AP = QR. The columns should be of length 1 or less, and the rank is the number of
    pivots that exceed the tolerance."""
    cdef int info, room = qr_work_size(qr.n)
    qr.rank = 0
    if qr.rows == 0 or qr.n == 0:
        return
    memset(qr.order, 0, qr.n * sizeof(int))
    dgeqp3(&qr.rows, &qr.n, qr.a, &qr.rows, qr.order, qr.tau, qr.work, &room, &info)
    while qr.rank < min(qr.rows, qr.n) and fabs(qr.a[qr.rank * (<size_t>qr.rows + 1)]) > tolerance:
        qr.rank += 1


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
    if qr.rank > 0:
        dorgqr(&qr.rows, &qr.rank, &qr.rank, qr.a, &qr.rows, qr.tau, qr.work, &room, &info)


cdef int by_products(QR* qr, double* square) noexcept nogil:
    """Move to the front those columns that are plainly independent, make them orthonormal, and take
    their parts out of the others. Return how many they are. square is [n, n].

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
    if rest > 0:
        for _ in range(2):
            cross(rows, count, rest, qr.a, others, square)
            dgemm(
                b"N", b"N", &rows, &rest, &count, &minus, qr.a, &rows, square, &count, &one, others,
                &rows,
            )
    return count


cdef orthonormalize(series):
    """Overwrite some series [n, T]. Return the rows that are a basis, or None for series that are
    not all finite."""
    cdef double[:, ::1] q = series
    cdef Workspace memory = Workspace()
    cdef int done = 0, n = q.shape[0], rows = q.shape[1], room = qr_work_size(n)
    cdef QR qr = QR(rows, n, 0, &q[0, 0], memory.doubles(n), memory.ints(n), memory.doubles(room))
    cdef double* square = NULL
    if 4 < n <= rows and (n > BLOCK or not small(rows, n)):
        square = memory.doubles(<size_t>n * n)
    cdef double scale
    cdef Py_ssize_t k, t
    for k in range(n):
        scale = dot(rows, &q[k, 0], &q[k, 0])
        if not isfinite(scale) and not np.isfinite(series[k]).all():
            return None
        scale = 1.0 / sqrt(scale or 1.0)
        for t in range(rows):
            q[k, t] *= scale
    with nogil:
        if square:
            done = by_products(&qr, square)
            qr.a = qr.a + <size_t>done * rows
            qr.n = n - done
        qr_factor(&qr, REDUNDANT)
        qr_expand(&qr)
    return series if done + qr.rank == n else series[:done + qr.rank]


def orthonormal(series):
    """Return an orthonormal basis [rank, T] of the span of some series [*, T]. It is empty unless
    they are all finite."""
    copy = np.array(series, dtype=float, order="C")
    basis = orthonormalize(copy)
    return copy[:0] if basis is None else basis
