"""Two matrices that stand in for the Hessian (Calzolari and Panattoni 1985, section 2).

Each class here is the likelihood with its `hessian` replaced, so any gradient method can use it.
The notation is that of `fiml.pxi`.
"""

from collections import namedtuple

import numpy as np

from libc.string cimport memset

from fiml._core.base cimport NOT_FINITE, OK, Request, Status, finite
from fiml._core.determinant cimport Jacobian
from fiml._core.linalg cimport add_pair, gram, multiply

PeriodScores = namedtuple("PeriodScores", "status held moving weighted", module=__name__)


cdef class Approximation(TapeObjective):
    cdef FimlCriterion likelihood

    def __init__(self, FimlCriterion likelihood, theta, free):
        super().__init__(likelihood.tape, likelihood.equations, theta, free)
        self.likelihood = likelihood

    cdef Status evaluate(self, const double* x, Request* request) noexcept nogil:
        cdef Request first = Request(0.0, request.gradient, NULL, NULL)
        cdef Status status
        if request.hessian:
            status = self.approximate(x, &first, request.hessian)
        else:
            status = self.likelihood.evaluate(x, &first)
        request.value = first.value
        return status if status != OK or finite(self.size, request) else NOT_FINITE

    cdef Status approximate(self, const double* x, Request* first, double* out) noexcept nogil:
        """Evaluate the likelihood and its gradient into `first`, and the matrix into `out`."""
        return NOT_FINITE


cdef class OuterProduct(Approximation):
    """The matrix is their (7): the summed outer products of the scores (Berndt and others)."""

    cdef double* scores     # [T, n]

    def __init__(self, FimlCriterion likelihood, theta, free):
        super().__init__(likelihood, theta, free)
        self.scores = self.memory.doubles(<size_t>self.tape.periods * self.size)

    cdef Status approximate(self, const double* x, Request* first, double* out) noexcept nogil:
        cdef Py_ssize_t k, t, periods = self.tape.periods
        cdef double* score
        cdef const double* d
        cdef const double* w
        memset(self.scores, 0, periods * self.size * sizeof(double))
        self.likelihood.jacobian.scores = self.scores
        cdef Status status = self.likelihood.evaluate(x, first)
        self.likelihood.jacobian.scores = NULL
        if status == OK:
            for k in range(self.ncolumns):
                score = self.scores + self.columns[k].parameter * periods
                d = self.likelihood.d + k * periods
                w = self.likelihood.e + self.columns[k].equation * periods
                for t in range(periods):
                    score[t] -= w[t] * d[t]
            gram(periods, self.size, 1.0, self.scores, out)
        return status

    def period_scores(self, x):
        """Return the `PeriodScores` at x: the derivatives [n, T] of each period's log likelihood
        with S `held` and with S `moving` as x does, and the `weighted` innovations W [M, T]."""
        status = self(x, 2).status
        cdef Py_ssize_t k, t, j, periods = self.tape.periods, m = self.nequations
        cdef Py_ssize_t count = self.ncolumns
        cdef const double* w = self.likelihood.e
        cdef Slope one
        cdef double moved
        held = np.array(<double[:self.size, :periods]>self.scores)
        result = held.copy()
        weighted = np.array(<double[:m, :periods]>self.likelihood.e)
        cdef double[:, ::1] out = result
        cdef const double[:, ::1] e = self.tape.read(self.equations.residuals)
        cdef const double[:, ::1] de = np.array(<double[:count, :periods]>self.likelihood.d) @ e.T
        for k in range(count):
            one = self.columns[k]
            for t in range(periods):
                if not self.likelihood.jacobian.counts(t):
                    continue
                moved = 0.0
                for j in range(m):
                    if j == one.equation or not self.likelihood.diagonal:
                        moved += w[j * periods + t] * de[k, j]
                out[one.parameter, t] += (
                    w[one.equation * periods + t] * moved
                    - self.likelihood.c[one.equation * count + k]
                ) / self.likelihood.observations
        return PeriodScores(status, held, result, weighted)


cdef class GeneralizedLeastSquares(Approximation):
    """The matrix is Amemiya's (1977), their (5) and (6): G'(S^-1 x I)G, with G = D - E B'.

    B[k, j] is the mean over periods of the derivative of column k in the error of equation j. It
    comes from `whole`, a Jacobian on a `tape` of its own with one block: all of J, with the M
    equations as its `rows`, and as its slopes the derivatives of the columns in the endogenous
    variables. `schedule` brings that tape up to date.
    """

    cdef Jacobian whole
    cdef const int[::1] schedule
    cdef int* column_of     # [M, n] the column of each equation and parameter
    cdef double* b          # [M, K]
    cdef double* e          # [T, M]
    cdef double* g          # [T, K]
    cdef double* gg         # [K, K]

    def __init__(self, FimlCriterion likelihood, Jacobian whole, schedule, theta, free):
        super().__init__(likelihood, theta, free)
        cdef size_t k, m = self.nequations, periods = self.tape.periods
        self.whole, self.schedule = whole, schedule
        self.column_of = self.memory.ints(m * self.size)
        for k in range(self.ncolumns):
            self.column_of[self.columns[k].equation * self.size + self.columns[k].parameter] = k
        self.b = self.memory.doubles(m * self.ncolumns)
        self.e = self.memory.doubles(periods * m)
        self.gg = self.memory.doubles(<size_t>self.ncolumns * self.ncolumns)
        self.g = self.memory.doubles(periods * self.ncolumns)

    cdef Status approximate(self, const double* x, Request* first, double* out) noexcept nogil:
        cdef Py_ssize_t j, k, m = self.nequations, periods = self.tape.periods
        cdef Py_ssize_t n = self.size, count = self.ncolumns
        cdef Slope one, other
        cdef Status status = self.likelihood.evaluate(x, first)
        if status != OK:
            return status
        self.whole.tape.update_to(self.tape.theta, &self.schedule[0], self.schedule.shape[0])
        memset(self.b, 0, m * count * sizeof(double))
        status = self.whole.mean_responses(n, self.position, self.column_of, self.b)
        if status != OK:
            return status
        for j in range(m):
            self.tape.copy(self.equations.residuals[j], 0, periods, self.e + j * periods)
        # G [T, K] = D - E [T, M] B' [M, K]
        multiply(periods, m, count, self.e, self.b, self.g)
        for k in range(periods * count):
            self.g[k] = self.likelihood.d[k] - self.g[k]
        gram(periods, count, 1.0, self.g, self.gg)
        self.likelihood.invert()
        memset(out, 0, n * n * sizeof(double))
        for j in range(count):
            one = self.columns[j]
            for k in range(j, count):
                other = self.columns[k]
                add_pair(
                    n, out, one.parameter, other.parameter, j != k,
                    self.likelihood.precision[one.equation * m + other.equation]
                    * self.gg[j * count + k],
                )
        return OK
