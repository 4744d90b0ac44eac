"""Runs the optimizers on an `Objective`, and logs their iterations."""

import numpy as np

from libc.stdlib cimport free, realloc
from libc.string cimport memcpy

from fiml._core cimport trust
from fiml._core.interrupt cimport Interrupt
from fiml._core.objective cimport Objective
from fiml._core.problem cimport Iterate, Point, Problem
from fiml._core.status cimport NO_MEMORY, OK, Status
from fiml._core.workspace cimport Workspace

cdef enum:
    # The fields of an `Iterate`, and the count of evaluations.
    LOGGED = 5


cdef class Run:
    """One minimization. Each method overwrites x with its last point and returns a status."""

    cdef Objective objective
    cdef Interrupt interrupt
    cdef Problem problem
    cdef double* log
    cdef Py_ssize_t length, capacity
    cdef readonly long evaluations

    def __init__(self, Objective objective):
        self.objective, self.interrupt = objective, Interrupt()
        self.problem = Problem(objective.size, evaluate, record, <void*>self)

    def __dealloc__(self):
        free(self.log)

    def trust_region(self, double[::1] x, int maxiter, double radius):
        cdef Workspace memory = self.prepare(x)
        cdef double* work = memory.doubles(trust.work_size(self.problem.n))
        cdef Status status
        with nogil:
            status = trust.minimize(&self.problem, &x[0], maxiter, radius, work)
        self.interrupt.reraise(status)
        return status

    cdef Workspace prepare(self, double[::1] x):
        if x.shape[0] != self.problem.n or not self.problem.n:
            raise ValueError("the starting point does not fit the objective")
        return Workspace()

    def history(self):
        """A row for each iteration: value, gradient, step, definite, evaluations, then x."""
        result = np.empty((self.length, LOGGED + self.problem.n))
        cdef double[:, ::1] out = result
        if self.length:
            memcpy(&out[0, 0], self.log, self.length * out.shape[1] * sizeof(double))
        return result

    cdef Status ask(self, const double* x, Point* point) noexcept nogil:
        cdef Status status = self.interrupt.poll()
        self.evaluations += 1
        return self.objective.evaluate(x, point) if status == OK else status

    cdef Status append(self, const double* x, const Iterate* state) noexcept nogil:
        cdef Py_ssize_t width = LOGGED + self.problem.n
        cdef double* row
        if self.length == self.capacity:
            row = <double*>realloc(self.log, (2 * self.length + 16) * width * sizeof(double))
            if not row:
                return NO_MEMORY
            self.log, self.capacity = row, 2 * self.length + 16
        row = self.log + self.length * width
        memcpy(row, state, sizeof(Iterate))
        row[LOGGED - 1] = self.evaluations
        memcpy(row + LOGGED, x, self.problem.n * sizeof(double))
        self.length += 1
        return OK


cdef Status evaluate(void* run, const double* x, Point* point) noexcept nogil:
    return (<Run>run).ask(x, point)


cdef Status record(void* run, const double* x, const Iterate* state) noexcept nogil:
    return (<Run>run).append(x, state)
