"""These routines minimize a `LeastSquares` whose residuals are linear in its free parameters."""

from collections import namedtuple

import numpy as np

cimport cython
from libc.math cimport fabs, fma, sqrt
from libc.string cimport memcpy, memset

from fiml._core.base cimport FLAT, NOT_FINITE, OK, Request, Status, Workspace, finite
from fiml._core.linalg cimport (
    QR, add_scaled, cholesky, cholesky_inverse, cholesky_solve, dot, qr_factor, qr_regress,
    qr_work_size,
)

# A column of unit length adds nothing if what the others leave of it is shorter than this.
cdef double REDUNDANT = 1e-12
# The normal equations are trusted while each pivot keeps this share of its diagonal element.
cdef double SOUND_PIVOT = 1e-8
# The last step taken changes the criterion by no more than this share.
cdef double NEGLIGIBLE = 1e-18
# A solution by QR is corrected if rounding may have changed a coefficient by this share.
cdef double DOUBTFUL = 1e-9
cdef int MAX_REFINEMENTS = 8

WeightedStep = namedtuple("WeightedStep", "moved factor", module=__name__)


@cython.final
cdef class Regression:
    """It solves a problem with equal weights, by Householder's QR with column pivoting."""

    cdef LeastSquares criterion
    cdef QR qr
    cdef double* x          # [n]
    cdef double* scale      # [n] of each column of the slopes
    cdef double* y          # [qr.rows]

    def __cinit__(self, LeastSquares criterion not None):
        cdef size_t n = criterion.size, height = criterion.rows * criterion.nequations
        cdef double* room = criterion.memory.doubles(height * (n + 1) + 3 * n + qr_work_size(n))
        self.criterion = criterion
        self.y = room + height * n
        self.x = room + height * (n + 1)
        self.scale = self.x + n
        self.qr = QR(height, n, 0, room, self.x + 2 * n, criterion.memory.ints(n), self.x + 3 * n)

    cdef Status solve(self, double* theta, bint refine) noexcept nogil:
        """Move the free part of theta to the minimum, holding the rest. One step of refinement
        wins back the digits that a distant start would cost.

        It returns OK, NOT_FINITE, or FLAT if the minimum is not unique (it is then one of them).
        """
        cdef Request value_only = Request(0.0, NULL, NULL, NULL)
        memcpy(self.criterion.theta, theta, self.criterion.tape.code.nparameters * sizeof(double))
        self.criterion.pick(theta, self.x)
        if not self.triangularize():
            return NOT_FINITE
        self.step()
        if refine and self.qr.rank:
            self.criterion.linearize(self.x, &value_only)
            self.step()
            if self.qr.rank == self.qr.n and self.doubtful():
                self.criterion.linearize(self.x, &value_only)
                self.correct()
        self.criterion.place(self.x, theta)
        return OK if self.qr.rank == self.qr.n else FLAT

    cdef double minimum(self) noexcept nogil:
        """Return the criterion after `solve`."""
        cdef const double* rest = self.y + self.qr.rank
        return 0.5 * dot(self.qr.rows - self.qr.rank, rest, rest)

    cdef bint triangularize(self) noexcept nogil:
        """Factor the slopes, scaled. Return whether they and the residuals are finite."""
        cdef Py_ssize_t k, n = self.qr.n, height = self.qr.rows, rows = self.criterion.rows
        cdef Request request = Request(0.0, self.scale, NULL, NULL)
        cdef Slope column
        self.criterion.linearize(self.x, &request)
        memset(self.scale, 0, n * sizeof(double))
        for k in range(self.criterion.ncolumns):
            self.scale[self.criterion.columns[k].parameter] += (
                self.criterion.regressors[self.criterion.slot[k]].length
            )
        request.value = dot(height, self.criterion.m, self.criterion.m)
        if not finite(n, &request):
            return False
        for k in range(n):
            self.scale[k] = 1.0 / sqrt(self.scale[k] or 1.0)
        memset(self.qr.a, 0, n * height * sizeof(double))
        for k in range(self.criterion.ncolumns):
            column = self.criterion.columns[k]
            add_scaled(
                rows, column.sign * self.scale[column.parameter],
                self.criterion.g[self.criterion.slot[k]],
                self.qr.a + column.parameter * height + column.equation * rows,
            )
        qr_factor(&self.qr, REDUNDANT)
        return True

    cdef void step(self) noexcept nogil:
        """Subtract from x the regression of the moments on the slopes."""
        cdef int k, p
        memcpy(self.y, self.criterion.m, self.qr.rows * sizeof(double))
        qr_regress(&self.qr, self.y)
        for k in range(self.qr.rank):
            p = self.qr.order[k] - 1
            self.x[p] -= self.scale[p] * self.y[k]

    cdef bint doubtful(self) noexcept nogil:
        """QR's error grows with the residuals times the square of the condition number."""
        cdef Py_ssize_t k, n = self.qr.n
        cdef double pivot = self.qr.a[(n - 1) * (self.qr.rows + 1)]
        cdef double error = 1e-16 * sqrt(2.0 * self.minimum()) / (pivot * pivot)
        for k in range(n):
            if error * self.scale[k] > DOUBTFUL * fabs(self.x[k]):
                return True
        return False

    cdef void correct(self) noexcept nogil:
        """Remove that error by a step R'R s = -G'm, with G'm in twice the precision (Bjorck)."""
        cdef Py_ssize_t j, k, n = self.qr.n, height = self.qr.rows, rows = self.criterion.rows
        cdef const double* r = self.qr.a
        cdef double* gradient = self.qr.work
        cdef Slope column
        memset(gradient, 0, n * sizeof(double))
        for k in range(self.criterion.ncolumns):
            column = self.criterion.columns[k]
            gradient[column.parameter] += column.sign * self.scale[column.parameter] * precise_dot(
                rows, self.criterion.g[self.criterion.slot[k]],
                self.criterion.m + column.equation * rows,
            )
        for j in range(n):
            self.y[j] = gradient[self.qr.order[j] - 1] - dot(j, r + j * height, self.y)
            self.y[j] /= r[j * height + j]
        for j in range(n - 1, -1, -1):
            self.y[j] /= r[j * height + j]
            add_scaled(j, -self.y[j], r + j * height, self.y)
            self.x[self.qr.order[j] - 1] -= self.scale[self.qr.order[j] - 1] * self.y[j]


cdef double precise_dot(int n, const double* x, const double* y) noexcept nogil:
    """Return x'y, carrying the rounding of every product and sum (Ogita, Rump and Oishi 2005)."""
    cdef double product, before, added, total = 0.0, lost = 0.0
    cdef int k
    for k in range(n):
        # A plain product might be fused with the sum.
        product = fma(x[k], y[k], 0.0)
        before = total
        total += product
        added = total - before
        lost += fma(x[k], y[k], -product) + (before - (total - added)) + (product - added)
    return total + lost


def solve_weighted(LeastSquares criterion not None, double[::1] x):
    """Solve a problem with any weights, by the normal equations. They are factored once, and the
    solution is refined from the residuals until what is left of the step is negligible.

    It overwrites x, and returns how far x moved in standard errors and the Cholesky factor, for
    `inverse_from`. If the equations are too ill-conditioned, it leaves x and returns None.
    """
    cdef Py_ssize_t k, n = criterion.size
    if x.shape[0] != n:
        raise ValueError("the starting point does not fit the objective")
    factor = np.empty((n, n))
    cdef double[:, ::1] lower = factor
    cdef Workspace memory = Workspace()
    cdef double* trial = memory.doubles(3 * n)
    cdef double* step = trial + n
    cdef Request request = Request(0.0, trial + 2 * n, &lower[0, 0], NULL)
    cdef double decrement, first = 0.0
    cdef bint sound, settled = False
    with nogil:
        memcpy(trial, &x[0], n * sizeof(double))
        sound = criterion.evaluate(trial, &request) == OK
        sound = sound and factor_soundly(criterion, request.hessian, step)
    if not sound:
        return None
    request.hessian = NULL
    with nogil:
        for k in range(MAX_REFINEMENTS):
            memcpy(step, request.gradient, n * sizeof(double))
            cholesky_solve(n, &lower[0, 0], step)
            decrement = dot(n, step, request.gradient)
            if k == 0:
                first = decrement
            add_scaled(n, -1.0, step, trial)
            settled = decrement <= NEGLIGIBLE * (first + request.value)
            if settled or criterion.evaluate(trial, &request) != OK:
                break
    if not settled:
        return None
    memcpy(&x[0], trial, n * sizeof(double))
    return WeightedStep(sqrt(max(first, 0.0)), factor)


cdef bint factor_soundly(LeastSquares criterion, double* matrix, double* sizes) noexcept nogil:
    """Pivots are judged against the columns before projection, which may leave only noise of one.
    sizes [n] starts at zero."""
    cdef Py_ssize_t k, n = criterion.size
    cdef Slope column
    if not criterion.stacked:
        for k in range(criterion.ncolumns):
            column = criterion.columns[k]
            sizes[column.parameter] += (
                criterion.w[column.equation * (criterion.nequations + 1)]
                * criterion.regressors[criterion.slot[k]].length
            )
    for k in range(n):
        sizes[k] = max(sizes[k], matrix[k * n + k])
    if cholesky(n, matrix):
        return False
    for k in range(n):
        if not matrix[k * n + k] * matrix[k * n + k] > SOUND_PIVOT * sizes[k]:
            return False
    return True


def inverse_from(double[:, ::1] factor):
    """Overwrite that factor with the inverse of the matrix."""
    if factor.shape[0] != factor.shape[1]:
        raise ValueError("the matrix is not square")
    with nogil:
        cholesky_inverse(factor.shape[0], &factor[0, 0])
