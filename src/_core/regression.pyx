"""Minimizes a `Distance` whose residuals are linear in its free parameters."""

import numpy as np

cimport cython
from libc.math cimport sqrt
from libc.string cimport memcpy, memset

from fiml._core cimport qr
from fiml._core.dense cimport add_scaled, cholesky, cholesky_inverse, cholesky_solve, dot
from fiml._core.objective cimport Objective, Slope
from fiml._core.problem cimport Point, finite
from fiml._core.status cimport FLAT, NOT_FINITE, OK
from fiml._core.workspace cimport Workspace

# A column of unit length adds nothing if what the others leave of it is shorter than this.
cdef double REDUNDANT = 1e-12
# The normal equations are trusted while each pivot keeps this share of its diagonal element.
cdef double SOUND_PIVOT = 1e-8
# The last step taken changes the criterion by no more than this share.
cdef double NEGLIGIBLE = 1e-18
cdef int MAX_REFINEMENTS = 8


@cython.final
cdef class Regression:
    """For equal weights, by Householder's QR with column pivoting."""

    def __cinit__(self, Distance distance not None):
        cdef size_t n = distance.size, height = distance.rows * distance.nequations
        cdef double* room = distance.memory.doubles(height * (n + 1) + 3 * n + qr.work_size(n))
        self.distance, self.y, self.x = distance, room + height * n, room + height * (n + 1)
        self.scale = self.x + n
        self.qr = QR(height, n, 0, room, self.x + 2 * n, distance.memory.ints(n), self.x + 3 * n)

    cdef Status solve(self, double* theta, bint refine) noexcept nogil:
        """Move the free part of theta to the minimum, holding the rest. One step of refinement
        wins back the digits that a distant start would cost.

        Returns OK, NOT_FINITE, or FLAT if the minimum is not unique (it is then one of them).
        """
        cdef Point value_only = Point(0.0, NULL, NULL, NULL)
        memcpy(self.distance.theta, theta, self.distance.tape.code.nparameters * sizeof(double))
        self.distance.pick(theta, self.x)
        if not self.triangularize():
            return NOT_FINITE
        self.step()
        if refine and self.qr.rank:
            self.distance.linearize(self.x, &value_only)
            self.step()
        self.distance.place(self.x, theta)
        return OK if self.qr.rank == self.qr.n else FLAT

    cdef double minimum(self) noexcept nogil:
        """The criterion after `solve`."""
        cdef const double* rest = self.y + self.qr.rank
        return 0.5 * dot(self.qr.rows - self.qr.rank, rest, rest)

    cdef bint triangularize(self) noexcept nogil:
        """Factor the slopes, scaled. Returns whether they and the residuals are finite."""
        cdef Py_ssize_t k, n = self.qr.n, height = self.qr.rows, rows = self.distance.rows
        cdef Point request = Point(0.0, self.scale, NULL, NULL)
        cdef Slope column
        self.distance.linearize(self.x, &request)
        memset(self.scale, 0, n * sizeof(double))
        for k in range(self.distance.ncolumns):
            self.scale[self.distance.columns[k].parameter] += (
                self.distance.regressors[self.distance.slot[k]].length
            )
        request.value = dot(height, self.distance.m, self.distance.m)
        if not finite(n, &request):
            return False
        for k in range(n):
            self.scale[k] = 1.0 / sqrt(self.scale[k] or 1.0)
        memset(self.qr.a, 0, n * height * sizeof(double))
        for k in range(self.distance.ncolumns):
            column = self.distance.columns[k]
            add_scaled(
                rows, column.sign * self.scale[column.parameter],
                self.distance.g[self.distance.slot[k]],
                self.qr.a + column.parameter * height + column.equation * rows,
            )
        qr.factor(&self.qr, REDUNDANT)
        return True

    cdef void step(self) noexcept nogil:
        """Subtract from x the regression of the moments on the slopes."""
        cdef int k, p
        memcpy(self.y, self.distance.m, self.qr.rows * sizeof(double))
        qr.regress(&self.qr, self.y)
        for k in range(self.qr.rank):
            p = self.qr.order[k] - 1
            self.x[p] -= self.scale[p] * self.y[k]


def solve_weighted(Distance distance not None, double[::1] x):
    """For any weights, by the normal equations. They are factored once, and the solution is refined
    from the residuals until what is left of the step is negligible.

    Overwrites x, and returns how far it moved in standard errors and the Cholesky factor, for
    `inverse_from`. If the equations are too ill-conditioned, it leaves x and returns None.
    """
    cdef Py_ssize_t k, n = distance.size
    if x.shape[0] != n:
        raise ValueError("the starting point does not fit the objective")
    factor = np.empty((n, n))
    cdef double[:, ::1] lower = factor
    cdef Workspace memory = Workspace()
    cdef double* trial = memory.doubles(3 * n)
    cdef double* step = trial + n
    cdef Point point = Point(0.0, trial + 2 * n, &lower[0, 0], NULL)
    cdef double decrement, first = 0.0
    cdef bint sound, settled = False
    with nogil:
        memcpy(trial, &x[0], n * sizeof(double))
        sound = (<Objective>distance).evaluate(trial, &point) == OK
        sound = sound and factor_soundly(distance, point.hessian, step)
        point.hessian = NULL
        for k in range(MAX_REFINEMENTS if sound else 0):
            memcpy(step, point.gradient, n * sizeof(double))
            cholesky_solve(n, &lower[0, 0], step)
            decrement = dot(n, step, point.gradient)
            first = first if k else decrement
            add_scaled(n, -1.0, step, trial)
            settled = decrement <= NEGLIGIBLE * (first + point.value)
            if settled or (<Objective>distance).evaluate(trial, &point) != OK:
                break
    if not settled:
        return None
    memcpy(&x[0], trial, n * sizeof(double))
    return sqrt(max(first, 0.0)), factor


cdef bint factor_soundly(Distance distance, double* matrix, double* sizes) noexcept nogil:
    """Pivots are judged against the columns before projection, which may leave only noise of one.
    sizes [n] starts at zero."""
    cdef Py_ssize_t k, n = distance.size
    cdef Slope column
    for k in range(0 if distance.stacked else distance.ncolumns):
        column = distance.columns[k]
        sizes[column.parameter] += (
            distance.w[column.equation * (distance.nequations + 1)]
            * distance.regressors[distance.slot[k]].length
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
