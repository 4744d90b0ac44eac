"""A Python function as an `Objective`."""

import numpy as np

from libc.math cimport isfinite

from fiml._core.objective cimport Objective
from fiml._core.problem cimport Point, finite
from fiml._core.status cimport INTERRUPTED, NOT_FINITE, OK, Status


cdef class Callback(Objective):
    """`function(x, order)` returns the value and its first `order` derivatives, in a sequence.

    The derivatives are not read if the value is not finite. An exception interrupts the run, and
    is kept in `error` for the caller to raise.
    """

    cdef object function
    cdef public object error

    def __init__(self, function, int size):
        self.function, self.size = function, size

    cdef Status evaluate(self, const double* x, Point* point) noexcept nogil:
        with gil:
            try:
                return OK if self.call(x, point) else NOT_FINITE
            except BaseException as error:
                self.error = error
                return INTERRUPTED

    cdef bint call(self, const double* x, Point* point) except -1:
        cdef int n = self.size, order = 2 if point.hessian else 1 if point.gradient else 0
        answer = self.function(np.array(<double[:n]><double*>x), order)
        point.value = answer[0]
        if not isfinite(point.value):
            return False
        if point.gradient:
            np.asarray(<double[:n]>point.gradient)[:] = answer[1]
        if point.hessian:
            np.asarray(<double[:n, :n]>point.hessian)[:] = answer[2]
        if point.metric:
            np.asarray(<double[:n, :n]>point.metric)[:] = np.eye(n)
        return finite(n, point)
