"""The criterion of least squares and of nonlinear two-stage least squares (Amemiya 1974).

    f = 1/2 sum_ij w_ij m_i'm_j,        m_i = Q_i'e_i

Q_i is an orthonormal basis of the instruments of equation i, or the identity for least squares.
Each equation may have a span of periods of its own if w is diagonal.

With w = S^-1 it is the criterion of SUR and of 3SLS. Where equations have different instruments,
3SLS needs a weight for each pair of moments: f = m'Vm/2, with the m_i stacked (Schmidt 1990).
"""

import numpy as np

from libc.math cimport fabs, sqrt
from libc.string cimport memcpy, memset
from scipy.linalg.cython_blas cimport dtrsv
from scipy.linalg.cython_lapack cimport dgeqp3, dgeqrf, dorgqr, dormqr

from fiml._core.dense cimport add_pair, add_symmetric, cross, dot, gram, multiply
from fiml._core.objective cimport Curvature, Equations, Slope, TapeObjective
from fiml._core.problem cimport Point, finite
from fiml._core.status cimport FLAT, NOT_FINITE, OK, Status
from fiml._core.tape cimport Tape
from fiml._core.workspace cimport Workspace

# A column of unit length adds nothing if what the others leave of it is shorter than this. The
# limit for instruments is wider because data that obey an identity obey it only to their digits.
cdef double REDUNDANT_INSTRUMENT = 1e-9
cdef double REDUNDANT_REGRESSOR = 1e-12
cdef int BLOCK = 34


cdef int pivoted_qr(
    int rows, int n, double* a, double tolerance, int* order, double* tau, double* work
) noexcept nogil:
    """LAPACK's dgeqp3 on A [rows, n]; returns the rank. work is [BLOCK * (n + 1)]."""
    cdef int info, rank = 0, room = BLOCK * (n + 1)
    memset(order, 0, n * sizeof(int))
    dgeqp3(&rows, &n, a, &rows, order, tau, work, &room, &info)
    while rank < min(rows, n) and fabs(a[<size_t>rank * rows + rank]) > tolerance:
        rank += 1
    return rank


def orthonormal(const double[:, ::1] series):
    """An orthonormal basis [rank, T] of the span of some finite series [*, T]."""
    cdef int n = series.shape[0], rows = series.shape[1], room = BLOCK * (n + 1)
    cdef int k, t, info, pivoting, rank = 0
    cdef double length
    result = np.empty((n, rows))
    cdef double[:, ::1] q = result
    cdef Workspace memory = Workspace()
    cdef double* tau = memory.doubles(n + room)
    cdef int* order = memory.ints(n)
    with nogil:
        # Pivoting is several times slower, and is needed only if a series is redundant.
        for pivoting in range(0 if BLOCK < n <= rows else 1, 2):
            for k in range(n):
                length = sqrt(dot(rows, &series[k, 0], &series[k, 0])) or 1.0
                for t in range(rows):
                    q[k, t] = series[k, t] / length
            if pivoting:
                rank = pivoted_qr(rows, n, &q[0, 0], REDUNDANT_INSTRUMENT, order, tau, tau + n)
            else:
                dgeqrf(&rows, &n, &q[0, 0], &rows, tau, tau + n, &room, &info)
                rank = 0
                while rank < n and fabs(q[rank, rank]) > 1e3 * REDUNDANT_INSTRUMENT:
                    rank += 1
                if rank == n:
                    break
        dorgqr(&rows, &rank, &rank, &q[0, 0], &rows, tau, tau + n, &room, &info)
    return result[:rank]


ctypedef struct Projection:
    int first, periods      # the equation's span on the tape
    int rank                # the length of m_i
    const double* basis     # [periods, rank], or NULL
    int start, stop         # the equation's columns


cdef class Distance(TapeObjective):
    """`spans` is (first, periods) for each equation, and `bases` an array [rank, periods] or None.

    w starts as the identity.
    """

    cdef list bases
    cdef Projection* projections
    cdef const double[:, ::1] v
    cdef bint stacked       # whether v stands in for w
    cdef readonly int rows  # the greatest rank; shorter vectors are padded with zeros
    cdef double* w          # [M, M]
    cdef double* m          # [rows, M]
    cdef double* wm         # [rows, M] m w
    cdef double* g          # [rows, K] the projected columns
    cdef double* lengths    # [K] the squared length of each column before projection
    cdef double* gg         # [K, K]
    cdef double* raw        # [T, the most columns of one equation]

    def __init__(self, Tape tape, Equations equations, theta, free, spans, list bases):
        super().__init__(tape, equations, theta, free)
        cdef size_t m = self.nequations, k = self.ncolumns
        cdef const double[:, ::1] basis
        cdef Projection* one
        cdef int i, stop = 0, widest = 1
        self.bases = bases
        self.projections = <Projection*>self.memory.take(m * sizeof(Projection))
        self.w = self.memory.doubles(m * m)
        for i in range(self.nequations):
            one = &self.projections[i]
            one.first, one.periods = spans[i]
            one.rank = one.periods
            if not 0 <= one.first < one.first + one.periods <= tape.periods:
                raise ValueError("a span lies outside the tape")
            if bases[i] is not None:
                basis = bases[i]
                if basis.shape[1] != one.periods or not basis.shape[0]:
                    raise ValueError("a basis does not fit its span")
                one.rank, one.basis = basis.shape[0], &basis[0, 0]
            one.start = stop
            while stop < self.ncolumns and self.columns[stop].equation == i:
                stop += 1
            one.stop = stop
            self.rows, widest = max(self.rows, one.rank), max(widest, one.stop - one.start)
            self.w[i * m + i] = 1.0
        self.m, self.wm = self.memory.doubles(self.rows * m), self.memory.doubles(self.rows * m)
        self.g, self.gg = self.memory.doubles(self.rows * k), self.memory.doubles(k * k)
        self.lengths = self.memory.doubles(k)
        self.raw = self.memory.doubles(<size_t>tape.periods * widest)

    def weigh(self, const double[:, ::1] w):
        if not w.shape[0] == w.shape[1] == self.nequations:
            raise ValueError("the weights do not fit the equations")
        memcpy(self.w, &w[0, 0], w.shape[0] * w.shape[1] * sizeof(double))

    def weigh_moments(self, const double[:, ::1] v):
        """Use V [M * rows, M * rows], which is symmetric."""
        if not v.shape[0] == v.shape[1] == self.nequations * self.rows:
            raise ValueError("the weights do not fit the moments")
        self.v, self.stacked = v, True

    cdef void project(self, const Projection* one, int count, double* out) noexcept nogil:
        """Project the first `count` columns of self.raw into out [rows, count]."""
        cdef Py_ssize_t k
        if one.basis and one.rank == self.rows:
            cross(one.periods, one.rank, count, one.basis, self.raw, out)
            return
        for k in range(count):
            if one.basis:
                cross(one.periods, one.rank, 1, one.basis, self.raw + k * one.periods, out)
            else:
                memcpy(out, self.raw + k * one.periods, one.periods * sizeof(double))
            out += self.rows

    cdef void linearize(self, const double* x, const Point* point) noexcept nogil:
        """Set m, and g if the gradient is wanted."""
        cdef const Projection* one
        cdef double* column
        cdef Py_ssize_t i, k
        cdef bint slopes = point.gradient != NULL and self.stale(0)
        self.advance(x, point)
        for i in range(self.nequations):
            one = &self.projections[i]
            self.tape.copy(self.equations.residuals[i], one.first, one.periods, self.raw)
            self.project(one, 1, self.m + i * self.rows)
            if slopes:
                for k in range(one.start, one.stop):
                    column = self.raw + (k - one.start) * one.periods
                    self.tape.copy(self.columns[k].value, one.first, one.periods, column)
                    self.lengths[k] = dot(one.periods, column, column)
                self.project(one, one.stop - one.start, self.g + <Py_ssize_t>one.start * self.rows)

    cdef Status evaluate(self, const double* x, Point* point) noexcept nogil:
        cdef Py_ssize_t k, n = self.size, rows = self.rows
        self.linearize(x, point)
        if self.stacked:
            multiply(self.v.shape[0], self.v.shape[0], 1, &self.v[0, 0], self.m, self.wm)
        else:
            multiply(rows, self.nequations, self.nequations, self.m, self.w, self.wm)
        point.value = 0.5 * dot(rows * self.nequations, self.m, self.wm)
        if point.gradient:
            memset(point.gradient, 0, n * sizeof(double))
            for k in range(self.ncolumns):
                point.gradient[self.columns[k].parameter] += dot(
                    rows, self.g + k * rows, self.wm + self.columns[k].equation * rows
                )
        if point.hessian:
            self.set_products(point.hessian)
            if point.metric:
                memcpy(point.metric, point.hessian, n * n * sizeof(double))
            self.add_bends(point.hessian)
        return OK if finite(n, point) else NOT_FINITE

    cdef void set_products(self, double* out) noexcept nogil:
        """The Gauss-Newton matrix."""
        cdef Py_ssize_t j, k, n = self.size, m = self.nequations, count = self.ncolumns
        cdef Slope one, other
        cdef double weight
        memset(out, 0, n * n * sizeof(double))
        if self.stacked:
            self.set_stacked_products()
        elif self.stale(1):
            gram(self.rows, count, 1.0, self.g, self.gg)
        for j in range(count):
            one = self.columns[j]
            for k in range(j, count):
                other = self.columns[k]
                weight = 1.0 if self.stacked else self.w[one.equation * m + other.equation]
                add_pair(
                    n, out, one.parameter, other.parameter, j != k, weight * self.gg[j * count + k]
                )

    cdef void set_stacked_products(self) noexcept nogil:
        """gg[k, j] = g_k'V[i(k), i(j)] g_j. The moments in self.m are lost."""
        cdef Py_ssize_t j, k, rows = self.rows, count = self.ncolumns
        for j in range(count):
            multiply(
                self.v.shape[0], rows, 1, &self.v[self.columns[j].equation * rows, 0],
                self.g + j * rows, self.m,
            )
            for k in range(j, count):
                self.gg[j * count + k] = dot(
                    rows, self.g + k * rows, self.m + self.columns[k].equation * rows
                )

    cdef void add_bends(self, double* hessian) noexcept nogil:
        cdef const Projection* one
        cdef const double* weighted = NULL
        cdef Curvature bend
        cdef int k, current = -1
        for k in range(self.nbends):
            bend = self.bends[k]
            one = &self.projections[bend.equation]
            if bend.equation != current:
                current = bend.equation
                weighted = self.wm + <Py_ssize_t>current * self.rows
                if one.basis:
                    multiply(one.periods, one.rank, 1, one.basis, weighted, self.raw)
                    weighted = self.raw
            add_symmetric(
                self.size, hessian, bend.parameter, bend.other,
                self.tape.dot(bend.value, one.first, one.periods, weighted),
            )

    def solve_linear(self, double[::1] theta):
        """Move the free part of theta to the minimum for equal weights, holding the rest. The
        residuals must be linear in it.

        Method: Householder QR with column pivoting, and one step of refinement.
        Returns OK, NOT_FINITE, or FLAT if the minimum is not unique (it is then one of them).
        """
        if theta.shape[0] != self.tape.code.nparameters:
            raise ValueError("the parameters do not fit the code")
        cdef Py_ssize_t k, n = self.size, height = self.rows * self.nequations
        cdef Workspace memory = Workspace()
        cdef double* work = memory.doubles((height + BLOCK + 3) * (n + 1))
        cdef int* order = memory.ints(n)
        cdef double* scale = work + height * n
        cdef Point values_only = Point(0.0, NULL, NULL, NULL)
        cdef int rank
        cdef double* x = memory.doubles(n)
        with nogil:
            for k in range(theta.shape[0]):
                self.theta[k] = theta[k]
                if self.position[k] >= 0:
                    x[self.position[k]] = theta[k]
            rank = self.triangularize(x, work, scale, order)
            if rank > 0:
                self.step(x, work, scale, order, rank)
                self.linearize(x, &values_only)
                self.step(x, work, scale, order, rank)
            for k in range(theta.shape[0]):
                if self.position[k] >= 0:
                    theta[k] = x[self.position[k]]
        return NOT_FINITE if rank < 0 else OK if rank == n else FLAT

    cdef int triangularize(
        self, const double* x, double* a, double* scale, int* order
    ) noexcept nogil:
        """Factor the slopes, scaled, in A, which starts at zero. Returns the rank, or -1 if they
        or the residuals are not finite. The scalars of the reflectors follow `scale`."""
        cdef int n = self.size, height = self.rows * self.nequations
        cdef double* column
        cdef Py_ssize_t k, t, p
        cdef Point request = Point(0.0, scale, NULL, NULL)
        self.linearize(x, &request)
        for k in range(self.ncolumns):
            scale[self.columns[k].parameter] += self.lengths[k]
        request.value = dot(height, self.m, self.m)
        if not finite(n, &request):
            return -1
        if not n:
            return 0
        for p in range(n):
            scale[p] = 1.0 / sqrt(scale[p] or 1.0)
        for k in range(self.ncolumns):
            p = self.columns[k].parameter
            column = a + p * height + self.columns[k].equation * self.rows
            for t in range(self.rows):
                column[t] = scale[p] * self.g[k * self.rows + t]
        return pivoted_qr(height, n, a, REDUNDANT_REGRESSOR, order, scale + n, scale + 2 * n)

    cdef void step(self, double* x, double* a, double* scale, int* order, int rank) noexcept nogil:
        """Subtract from x the regression of m on the slopes. m is lost."""
        cdef int k, info, one = 1, n = self.size, height = self.rows * self.nequations
        dormqr(
            b"L", b"T", &height, &one, &rank, a, &height, scale + n, self.m, &height, scale + 2 * n,
            &one, &info,
        )
        dtrsv(b"U", b"N", b"N", &rank, a, &height, self.m, &one)
        for k in range(rank):
            x[order[k] - 1] -= scale[order[k] - 1] * self.m[k]
