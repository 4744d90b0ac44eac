"""The criterion of limited-information maximum likelihood, the least variance ratio.

    f = T/2 ln(e'e / e'Me),        M = I - P, with P the projection on the instruments

For a linear equation this is the LIML of Anderson and Rubin, and exp(2f/T) is its kappa. With
autoregressive errors it is Sargan's (1959) estimator.
"""

from libc.math cimport log

from fiml._core.base cimport NOT_FINITE, OK, Request, Status, finite


cdef class VarianceRatio(TapeObjective):
    """`total` is the `LeastSquares` e'e/2, and `explained` is e'Pe/2."""

    cdef TapeObjective total, explained
    cdef double periods
    cdef double* gradient   # [n] of `explained`
    cdef double* hessian    # [n, n]

    def __init__(self, TapeObjective total, TapeObjective explained, int periods, theta, free):
        super().__init__(total.tape, total.equations, theta, free)
        self.total, self.explained, self.periods = total, explained, periods
        self.gradient = self.memory.doubles(self.size)
        self.hessian = self.memory.doubles(<size_t>self.size * self.size)

    cdef Status evaluate(self, const double* x, Request* request) noexcept nogil:
        cdef Request part = Request(0.0, NULL, NULL, NULL)
        if request.gradient:
            part.gradient = self.gradient
        if request.hessian:
            part.hessian = self.hessian
        cdef Status status = self.total.evaluate(x, request)
        if status == OK:
            status = self.explained.evaluate(x, &part)
        if status != OK:
            return status
        cdef double whole = request.value, rest = request.value - part.value
        cdef double half = 0.5 * self.periods
        cdef double* g = request.gradient
        cdef Py_ssize_t i, j, at, n = self.size
        request.value = half * log(whole / rest)
        if request.hessian:
            for j in range(n):
                for i in range(j, n):
                    at = j * n + i
                    request.hessian[at] = half * (
                        request.hessian[at] / whole - g[i] * g[j] / (whole * whole)
                        - (request.hessian[at] - self.hessian[at]) / rest
                        + (g[i] - self.gradient[i]) * (g[j] - self.gradient[j]) / (rest * rest)
                    )
                    if request.metric:
                        request.metric[at] *= half / whole
        if request.gradient:
            for i in range(n):
                g[i] = half * (g[i] / whole - (g[i] - self.gradient[i]) / rest)
        return OK if finite(n, request) else NOT_FINITE
