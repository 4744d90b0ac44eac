"""The criterion of Fair's full-information dynamic estimator (1976, section 3.6).

    f = N/2 ln det(V'V / N)

V holds the N periods' errors of a solution of the model, in the variables that the stochastic
equations explain. Its derivatives are central differences of whole solutions. The Hessian is the
Gauss-Newton matrix plus a symmetric rank-one estimate of the rest, from the gradients seen so far.
"""

import numpy as np

from libc.math cimport fabs, log, sqrt
from libc.string cimport memcpy, memset
from scipy.linalg.cython_blas cimport dtrmm

from fiml._core.base cimport NOT_FINITE, OK, SINGULAR_SIGMA, Request, Status, finite
from fiml._core.criteria cimport Equations, TapeObjective
from fiml._core.linalg cimport (
    cholesky, cross, divide_right, dot, gram, symmetric_times, triangular_solve,
)
from fiml._core.recursion cimport Tape

# The step of a difference, and the shortest move that is learnt from, in standard errors.
cdef double DIFFERENCE = 1e-3
cdef double INFORMATIVE = 1e-6


cdef class SimulatedErrors(TapeObjective):
    """`explained` are the unknowns of `solver` that make up V, and `horizon` is as it has it.

    `metric` sizes the first differences. The tape and the equations serve only a `Barrier`.
    """

    cdef Solver solver
    cdef const int[::1] explained
    cdef int horizon, first, count
    cdef bint seen
    cdef double* root       # [n, n] R, where RR' is the last Gauss-Newton matrix
    cdef double* spare      # [n, n]
    cdef double* path       # [G, T] the solution at x
    cdef double* shifted    # [G, T] the solution nearby
    cdef double* v          # [N, M] V L'^-1, where LL' = V'V/N
    cdef double* s          # [M, M] L
    cdef double* d          # [N, M, n] the derivatives of V, times L'^-1
    cdef double* rest       # [n, n]
    cdef double* last       # [2, n] x and the gradient when the Hessian was last asked for
    cdef double* work       # [n]

    def __init__(
        self, Solver solver, explained, int horizon, const double[:, ::1] metric,
        Tape tape, Equations equations, theta, free,
    ):
        super().__init__(tape, equations, theta, free)
        self.solver, self.explained, self.horizon = solver, explained, horizon
        self.interrupt = solver.interrupt
        self.first = max(horizon - 1, 0)
        self.count = solver.periods - self.first
        cdef size_t n = self.size, m = self.explained.shape[0]
        if not metric.shape[0] == metric.shape[1] == self.size or self.count < 1:
            raise ValueError("the metric or the horizon does not fit")
        self.root, self.spare = self.memory.doubles(n * n), self.memory.doubles(n * n)
        self.work = self.memory.doubles(n)
        if n:
            self.renew_root(&metric[0, 0])
        self.path = self.memory.doubles(<size_t>solver.size * solver.periods)
        self.shifted = self.memory.doubles(<size_t>solver.size * solver.periods)
        self.v = self.memory.doubles(self.count * m)
        self.s = self.memory.doubles(m * m)
        self.d = self.memory.doubles(self.count * m * n)
        self.rest = self.memory.doubles(n * n)
        self.last = self.memory.doubles(2 * n)

    def influences(self):
        """Return each period's part of the last gradient, [n, N]."""
        cdef int m = self.explained.shape[0]
        v = np.asarray(<double[:m, :self.count]>self.v)
        return (np.asarray(<double[:self.size, :m, :self.count]>self.d) * v).sum(axis=1)

    cdef Status evaluate(self, const double* x, Request* request) noexcept nogil:
        cdef Py_ssize_t i, k, t, m = self.explained.shape[0], count = self.count
        self.place(x, self.theta)
        cdef Status status = self.solver.solve(
            self.theta, self.horizon, &self.solver.actual[0, 0], self.path
        )
        if status != OK:
            return status
        for i in range(m):
            k = self.explained[i]
            for t in range(count):
                self.v[i * count + t] = (
                    self.solver.actual[k, self.first + t]
                    - self.path[k * self.solver.periods + self.first + t]
                )
        gram(count, m, 1.0 / count, self.v, self.s)
        if cholesky(m, self.s):
            return SINGULAR_SIGMA
        request.value = 0.0
        for i in range(m):
            request.value += count * log(self.s[i * m + i])
        if request.gradient:
            status = self.differentiate(x)
            if status != OK:
                return status
            divide_right(count, m, self.s, True, self.v)
            cross(count * m, self.size, 1, self.d, self.v, request.gradient)
        if request.hessian:
            self.set_hessian(x, request)
        return OK if finite(self.size, request) else NOT_FINITE

    cdef Status differentiate(self, const double* x) noexcept nogil:
        """Take differences along the columns of R'^-1, each one standard error long, so that
        collinear regressors do not magnify the error of the differences."""
        cdef Py_ssize_t i, k, t, p, at, side, m = self.explained.shape[0], count = self.count
        cdef int n = self.size, rows = count * m
        cdef const double* guess = self.path
        cdef const double* row
        cdef double* column
        cdef double weight = 0.5 / DIFFERENCE
        cdef Status status
        if self.horizon > 1:
            guess = &self.solver.actual[0, 0]
        for p in range(n):
            memset(self.work, 0, n * sizeof(double))
            self.work[p] = DIFFERENCE
            triangular_solve(n, self.root, True, self.work)
            column = self.d + p * rows
            for side in range(2):
                for k in range(self.tape.code.nparameters):
                    at = self.position[k]
                    if at >= 0:
                        self.theta[k] = x[at] + (self.work[at] if side else -self.work[at])
                status = self.solver.solve(self.theta, self.horizon, guess, self.shifted)
                if status != OK:
                    return status
                for i in range(m):
                    row = self.shifted + self.explained[i] * self.solver.periods + self.first
                    for t in range(count):
                        at = i * count + t
                        column[at] = column[at] - row[t] if side else row[t]
            divide_right(count, m, self.s, True, column)
        # D [N M, n] = (the differences) R' / (2 DIFFERENCE)
        dtrmm(b"R", b"L", b"T", b"N", &rows, &n, &weight, self.root, &n, self.d, &rows)
        return OK

    cdef void renew_root(self, const double* metric) noexcept nogil:
        cdef Py_ssize_t k, n = self.size
        memcpy(self.spare, metric, n * n * sizeof(double))
        for k in range(n):
            self.spare[k * n + k] = self.spare[k * n + k] * (1.0 + 1e-10) or 1.0
        if not cholesky(n, self.spare):
            self.root, self.spare = self.spare, self.root

    cdef void set_hessian(self, const double* x, Request* request) noexcept nogil:
        cdef Py_ssize_t i, j, n = self.size
        cdef double* move = self.last
        cdef double* missed = self.last + n
        cdef double length, along, spread = 0.0
        gram(self.count * self.explained.shape[0], n, 1.0, self.d, request.hessian)
        self.renew_root(request.hessian)
        if request.metric:
            memcpy(request.metric, request.hessian, n * n * sizeof(double))
        if self.seen:
            for i in range(n):
                move[i] = x[i] - move[i]
                missed[i] = request.gradient[i] - missed[i]
            symmetric_times(n, request.hessian, move, self.work)
            length = sqrt(dot(n, move, self.work))
            for i in range(n):
                missed[i] -= self.work[i]
            symmetric_times(n, self.rest, move, self.work)
            for i in range(n):
                missed[i] -= self.work[i]
                spread += missed[i] * missed[i] / request.hessian[i * n + i]
            along = dot(n, missed, move)
            if length > INFORMATIVE and fabs(along) > 1e-4 * length * sqrt(spread):
                for j in range(n):
                    for i in range(j, n):
                        self.rest[j * n + i] += missed[i] * missed[j] / along
        for j in range(n):
            for i in range(j, n):
                request.hessian[j * n + i] += self.rest[j * n + i]
        memcpy(self.last, x, n * sizeof(double))
        memcpy(self.last + n, request.gradient, n * sizeof(double))
        self.seen = True
