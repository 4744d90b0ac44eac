"""Householder's QR factorization, with column pivoting (Businger and Golub 1965)."""

import numpy as np

from libc.math cimport copysign, fabs, isfinite, sqrt
from libc.string cimport memcpy, memset
from scipy.linalg.cython_lapack cimport dgeqp3, dgeqrf, dorgqr

from fiml._core.dense cimport add_scaled, dot, small
from fiml._core.tape cimport Tape
from fiml._core.workspace cimport Workspace

# A series of unit length adds nothing to a basis if what the others leave of it is shorter than
# this. It is wide because data that obey an identity obey it only to their digits.
cdef double REDUNDANT = 1e-9
# A squared length that is kept up by subtraction is measured again once it has fallen so far.
cdef double CANCELLED = 1e-6
cdef int BLOCK = 34


cdef size_t work_size(int n) noexcept nogil:
    return BLOCK * (<size_t>n + 1)


cdef inline void reflect(int length, const double* v, double tau, double* y) noexcept nogil:
    """Overwrite y with (I - tau vv')y, taking v[0] as 1."""
    cdef double along = tau * (y[0] + dot(length - 1, v + 1, y + 1))
    y[0] -= along
    add_scaled(length - 1, -along, v + 1, y + 1)


cdef void factor(QR* qr, double tolerance) noexcept nogil:
    """The columns should be of length 1 or less. The rank is the number of pivots that exceed the
    tolerance, and the factors are complete only so far."""
    cdef int info, room = work_size(qr.n)
    if small(qr.rows, qr.n):
        factor_small(qr, tolerance)
        return
    memset(qr.order, 0, qr.n * sizeof(int))
    dgeqp3(&qr.rows, &qr.n, qr.a, &qr.rows, qr.order, qr.tau, qr.work, &room, &info)
    count_pivots(qr, tolerance)


cdef void count_pivots(QR* qr, double tolerance) noexcept nogil:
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


cdef void regress(const QR* qr, double* y) noexcept nogil:
    """Overwrite the start of y [rows] with its coefficients on the first `rank` pivot columns."""
    cdef Py_ssize_t j, rows = qr.rows
    for j in range(qr.rank):
        reflect(rows - j, qr.a + j * rows + j, qr.tau[j], y + j)
    for j in range(qr.rank - 1, -1, -1):
        y[j] /= qr.a[j * rows + j]
        add_scaled(j, -y[j], qr.a + j * rows, y)


cdef void expand(QR* qr) noexcept nogil:
    """Overwrite the first `rank` columns of A with those of Q."""
    cdef int info, room = work_size(qr.n)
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


cdef orthonormalize(series):
    """Overwrite some series [n, T]. Returns the rows that are a basis, or None for series that are
    not all finite."""
    cdef double[:, ::1] q = series
    cdef Workspace memory = Workspace()
    cdef int info, n = q.shape[0], rows = q.shape[1], room = work_size(n)
    cdef size_t size = <size_t>n * rows
    cdef QR qr = QR(rows, n, 0, &q[0, 0], memory.doubles(n), memory.ints(n), memory.doubles(room))
    # LAPACK is several times slower if it pivots, and need do so only if a series is redundant.
    cdef double* spare = memory.doubles(size) if BLOCK < n <= rows and not small(rows, n) else NULL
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
        if spare:
            memcpy(spare, qr.a, size * sizeof(double))
            dgeqrf(&rows, &n, qr.a, &rows, qr.tau, qr.work, &room, &info)
            count_pivots(&qr, 1e3 * REDUNDANT)
            if qr.rank < n:
                memcpy(qr.a, spare, size * sizeof(double))
        if qr.rank < n:
            factor(&qr, REDUNDANT)
        expand(&qr)
    return series if qr.rank == n else series[:qr.rank]


def orthonormal(series):
    """An orthonormal basis [rank, T] of the span of some series [*, T]. It is empty unless they
    are all finite."""
    copy = np.array(series, dtype=float, order="C")
    basis = orthonormalize(copy)
    return copy[:0] if basis is None else basis


def basis_on(Tape tape, const int[::1] values, int first, int periods):
    """The same for some values over a span of a tape; None unless they are all finite."""
    if not 0 <= first <= first + periods <= tape.periods:
        raise ValueError("the span lies outside the tape")
    series = np.empty((values.shape[0], periods))
    cdef double[:, ::1] out = series
    cdef Py_ssize_t k
    for k in range(values.shape[0]):
        tape.copy(values[k], first, periods, &out[k, 0])
    return orthonormalize(series)
