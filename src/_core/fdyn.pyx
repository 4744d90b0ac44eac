"""The criterion of Fair's full-information dynamic estimator (1976, section 3.6).

    f = N/2 ln det(V'V / N)

V holds the N periods' errors of a solution of the model, in the variables that the stochastic
equations explain. Its derivatives are central differences of whole solutions. The Hessian is the
Gauss-Newton matrix plus a symmetric rank-one estimate of the rest, from the gradients seen so far.
"""

import numpy as np

from libc.math cimport fabs, log, sqrt
from libc.string cimport memcpy

from fiml._core.dense cimport cholesky, cross, divide_right, dot, gram, symmetric_times
from fiml._core.objective cimport Equations, TapeObjective
from fiml._core.problem cimport Point, finite
from fiml._core.solver cimport Solver
from fiml._core.status cimport NOT_FINITE, OK, SINGULAR_SIGMA, Status
from fiml._core.tape cimport Tape

# The step of a difference, and the shortest move that is learnt from, in standard errors.
cdef double DIFFERENCE = 1e-3
cdef double INFORMATIVE = 1e-3


cdef class SimulatedErrors(TapeObjective):
    """`explained` are the unknowns of `solver` that make up V, and `horizon` is as it has it.

    `steps` are the first differences, one for each free parameter. The tape and the equations
    serve only a `Barrier`.
    """

    cdef Solver solver
    cdef const int[::1] explained
    cdef int horizon, first, count
    cdef bint seen
    cdef double* steps      # [n]
    cdef double* path       # [G, T] the solution at x
    cdef double* shifted    # [G, T] the solution nearby
    cdef double* v          # [N, M] V L'^-1, where LL' = V'V/N
    cdef double* s          # [M, M] L
    cdef double* d          # [N, M, n] the derivatives of V, times L'^-1
    cdef double* rest       # [n, n]
    cdef double* last       # [2, n] x and the gradient when the Hessian was last asked for
    cdef double* work       # [n]

    def __init__(
        self, Solver solver, explained, int horizon, const double[::1] steps,
        Tape tape, Equations equations, theta, free,
    ):
        super().__init__(tape, equations, theta, free)
        self.solver, self.explained, self.horizon = solver, explained, horizon
        self.first = max(horizon - 1, 0)
        self.count = solver.periods - self.first
        cdef size_t n = self.size, m = self.explained.shape[0]
        if <size_t>steps.shape[0] != n or self.count < 1:
            raise ValueError("the steps or the horizon do not fit")
        self.steps, self.work = self.memory.doubles(n), self.memory.doubles(n)
        memcpy(self.steps, &steps[0], n * sizeof(double))
        self.path = self.memory.doubles(<size_t>solver.size * solver.periods)
        self.shifted = self.memory.doubles(<size_t>solver.size * solver.periods)
        self.v, self.s = self.memory.doubles(self.count * m), self.memory.doubles(m * m)
        self.d = self.memory.doubles(self.count * m * n)
        self.rest, self.last = self.memory.doubles(n * n), self.memory.doubles(2 * n)

    def influences(self):
        """Each period's part of the last gradient, [n, N]."""
        cdef int m = self.explained.shape[0]
        v = np.asarray(<double[:m, :self.count]>self.v)
        return (np.asarray(<double[:self.size, :m, :self.count]>self.d) * v).sum(axis=1)

    cdef Status evaluate(self, const double* x, Point* point) noexcept nogil:
        cdef Py_ssize_t i, k, t, m = self.explained.shape[0], count = self.count
        for k in range(self.tape.code.nparameters):
            if self.position[k] >= 0:
                self.theta[k] = x[self.position[k]]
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
        point.value = 0.0
        for i in range(m):
            point.value += count * log(self.s[i * m + i])
        if point.gradient:
            status = self.differentiate()
            if status != OK:
                return status
            divide_right(count, m, self.s, True, self.v)
            cross(count * m, self.size, 1, self.d, self.v, point.gradient)
        if point.hessian:
            self.set_hessian(x, point)
        return OK if finite(self.size, point) else NOT_FINITE

    cdef Status differentiate(self) noexcept nogil:
        cdef Py_ssize_t i, k, t, p, at, side, m = self.explained.shape[0], count = self.count
        cdef const double* guess = self.path
        cdef const double* row
        cdef double* column
        cdef double held, weight
        cdef Status status
        if self.horizon > 1:
            guess = &self.solver.actual[0, 0]
        for k in range(self.tape.code.nparameters):
            p = self.position[k]
            if p < 0:
                continue
            held, column = self.theta[k], self.d + p * m * count
            for side in range(2):
                self.theta[k] = held + (self.steps[p] if side else -self.steps[p])
                status = self.solver.solve(self.theta, self.horizon, guess, self.shifted)
                self.theta[k] = held
                if status != OK:
                    return status
                weight = 0.5 / self.steps[p]
                for i in range(m):
                    row = self.shifted + self.explained[i] * self.solver.periods + self.first
                    for t in range(count):
                        at = i * count + t
                        column[at] = (column[at] - row[t]) * weight if side else row[t]
            divide_right(count, m, self.s, True, column)
            weight = dot(count * m, column, column)
            if weight > 0.0:
                self.steps[p] = DIFFERENCE / sqrt(weight)
        return OK

    cdef void set_hessian(self, const double* x, Point* point) noexcept nogil:
        cdef Py_ssize_t i, j, n = self.size
        cdef double* move = self.last
        cdef double* missed = self.last + n
        cdef double length, along, spread = 0.0
        gram(self.count * self.explained.shape[0], n, 1.0, self.d, point.hessian)
        if point.metric:
            memcpy(point.metric, point.hessian, n * n * sizeof(double))
        if self.seen:
            for i in range(n):
                move[i] = x[i] - move[i]
                missed[i] = point.gradient[i] - missed[i]
            symmetric_times(n, point.hessian, move, self.work)
            length = sqrt(dot(n, move, self.work))
            for i in range(n):
                missed[i] -= self.work[i]
            symmetric_times(n, self.rest, move, self.work)
            for i in range(n):
                missed[i] -= self.work[i]
                spread += missed[i] * missed[i] / point.hessian[i * n + i]
            along = dot(n, missed, move)
            if length > INFORMATIVE and fabs(along) > 1e-4 * length * sqrt(spread):
                for j in range(n):
                    for i in range(j, n):
                        self.rest[j * n + i] += missed[i] * missed[j] / along
        for j in range(n):
            for i in range(j, n):
                point.hessian[j * n + i] += self.rest[j * n + i]
        memcpy(self.last, x, n * sizeof(double))
        memcpy(self.last + n, point.gradient, n * sizeof(double))
        self.seen = True
