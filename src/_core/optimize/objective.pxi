"""An `Objective` is a function to minimize, and a `Callback` makes one of a Python function."""

from collections import namedtuple

import numpy as np

from libc.math cimport isfinite

from fiml._core.base cimport (
    INTERRUPTED, NOT_FINITE, NO_MEMORY, OK, Request, Status, finite, order_of,
)
from fiml._core.linalg cimport mirror

Evaluation = namedtuple("Evaluation", "status value gradient hessian metric", module=__name__)


cdef class Objective:
    """It is a function of `size` numbers. It owns work arrays, and serves one thread at a time."""

    cdef Status evaluate(self, const double* x, Request* request) noexcept nogil:
        """Answer the request at x. Any status but OK means that there is no value there."""
        return NOT_FINITE

    cdef Status anchor_at(self, const double* x) noexcept nogil:
        """Keep from now on to the part of the domain that holds x, if it has separate parts."""
        return OK

    cdef void drop_anchor(self) noexcept nogil:
        """Undo `anchor_at`."""

    cdef bint can_raise_barrier(self) noexcept nogil:
        """Return whether the domain has a barrier at its boundary that has no weight as yet."""
        return False

    cdef void set_barrier(self, double weight, long patience) noexcept nogil:
        """Set the barrier's weight, and how many points beyond it make the status BOUNDARY."""

    def anchor(self, const double[::1] x):
        """Keep from now on to the side of det J = 0 that x is on, and return the status at x.

        A function that has no Jacobian is not evaluated.
        """
        if x.shape[0] != self.size:
            raise ValueError(f"expected {self.size} values, not {x.shape[0]}")
        cdef Status status
        with nogil:
            status = self.anchor_at(&x[0])
        if status == NO_MEMORY:
            raise MemoryError
        return status

    def __call__(self, const double[::1] x, int order=0):
        """Return the `Evaluation` at x, with derivatives up to `order`."""
        cdef Py_ssize_t n = self.size
        if x.shape[0] != n:
            raise ValueError(f"expected {n} values, not {x.shape[0]}")
        result = np.zeros((2 * n + 1 if order == 2 else 1, n))
        cdef double[:, ::1] out = result
        cdef Request request = Request(0.0, NULL, NULL, NULL)
        cdef Status status
        if order >= 1:
            request.gradient = &out[0, 0]
        if order == 2:
            request.hessian = &out[1, 0]
            request.metric = &out[n + 1, 0]
        with nogil:
            status = self.evaluate(&x[0], &request)
            if order == 2:
                mirror(n, request.hessian)
                mirror(n, request.metric)
        if self.interrupt is not None:
            self.interrupt.reraise(status)
        if status == NO_MEMORY:
            raise MemoryError
        # A named tuple's own constructor is Python, and would show in a cheap evaluation.
        return tuple.__new__(
            Evaluation, (status, request.value, result[0], result[1:n + 1], result[n + 1:])
        )


cdef class Callback(Objective):
    """`function(x, order)` returns the value and its first `order` derivatives, in a sequence.

    The derivatives are not read if the value is not finite. An exception interrupts the run, and
    is kept in `error` for the caller to raise. If it `has_metric`, that follows the Hessian.
    """

    cdef object function
    cdef bint has_metric
    cdef public object error

    def __init__(self, function, int size, bint has_metric=False):
        self.function, self.size, self.has_metric = function, size, has_metric

    cdef Status evaluate(self, const double* x, Request* request) noexcept nogil:
        with gil:
            try:
                return OK if self.call(x, request) else NOT_FINITE
            except BaseException as error:
                self.error = error
                return INTERRUPTED

    cdef bint call(self, const double* x, Request* request) except -1:
        cdef int n = self.size
        point = np.array(<double[:n]><double*>x) if n else np.empty(0)
        answer = self.function(point, order_of(request))
        request.value = answer[0]
        if not isfinite(request.value) or not n:
            return isfinite(request.value)
        if request.gradient:
            np.asarray(<double[:n]>request.gradient)[:] = answer[1]
        if request.hessian:
            np.asarray(<double[:n, :n]>request.hessian)[:] = answer[2]
        if request.metric:
            np.asarray(<double[:n, :n]>request.metric)[:] = (
                answer[3] if self.has_metric else np.eye(n)
            )
        return finite(n, request)
