"""The criterion of limited-information maximum likelihood, the least variance ratio.

    f = T/2 ln(e'e / e'Me),        M = I - P, with P the projection on the instruments

For a linear equation this is the LIML of Anderson and Rubin, and exp(2f/T) is its kappa. With
autoregressive errors it is Sargan's (1959) estimator.
"""

from libc.math cimport log

from fiml._core.objective cimport TapeObjective
from fiml._core.problem cimport Point, finite
from fiml._core.status cimport NOT_FINITE, OK, Status


cdef class VarianceRatio(TapeObjective):
    """`total` is the `Distance` e'e/2, and `explained` is e'Pe/2."""

    cdef TapeObjective total, explained
    cdef double periods
    cdef double* gradient   # [n] of `explained`
    cdef double* hessian    # [n, n]

    def __init__(self, TapeObjective total, TapeObjective explained, int periods, theta, free):
        super().__init__(total.tape, total.equations, theta, free)
        self.total, self.explained, self.periods = total, explained, periods
        self.gradient = self.memory.doubles(self.size)
        self.hessian = self.memory.doubles(<size_t>self.size * self.size)

    cdef Status evaluate(self, const double* x, Point* point) noexcept nogil:
        cdef Point part = Point(0.0, NULL, NULL, NULL)
        if point.gradient:
            part.gradient = self.gradient
        if point.hessian:
            part.hessian = self.hessian
        cdef Status status = self.total.evaluate(x, point)
        if status == OK:
            status = self.explained.evaluate(x, &part)
        if status != OK:
            return status
        cdef double whole = point.value, rest = point.value - part.value, half = 0.5 * self.periods
        cdef double* g = point.gradient
        cdef Py_ssize_t i, j, at, n = self.size
        point.value = half * log(whole / rest)
        for j in range(n if point.hessian else 0):
            for i in range(j, n):
                at = j * n + i
                point.hessian[at] = half * (
                    point.hessian[at] / whole - g[i] * g[j] / (whole * whole)
                    - (point.hessian[at] - self.hessian[at]) / rest
                    + (g[i] - self.gradient[i]) * (g[j] - self.gradient[j]) / (rest * rest)
                )
                if point.metric:
                    point.metric[at] *= half / whole
        for i in range(n if g else 0):
            g[i] = half * (g[i] / whole - (g[i] - self.gradient[i]) / rest)
        return OK if finite(n, point) else NOT_FINITE
