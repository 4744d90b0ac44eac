"""The concentrated likelihood of a simultaneous system, with its exact gradient and Hessian.

The function is minus the log likelihood (Fair 1976, (3.6); Calzolari and Panattoni 1985, (2)):

    f = TM/2 (1 + ln 2 pi) + T/2 ln det S - sum_t ln |det J_t|,        S = E'E / T

Column k of D is the derivative of the innovations of equation i(k) in parameter p(k). With
W = E S^-1 and C = D'W, the term in S contributes

    to the gradient, at p(k):         C[k, i(k)]
    to the Hessian, at p(k), p(l):    S^-1[i(k), i(l)] (D'D - C S C' / T)[k, l]
                                      - C[k, i(l)] C[l, i(k)] / T

and W_i' (d2 e_i / dp dq) for each second derivative. The metric is the part S^-1 D'D alone.

Weights and omitted periods come in with the innovations: each is times the root of its weight, and
zero in an omitted period. T counts the other periods, and f loses half the sum of ln(weight).

If the innovations are taken to be uncorrelated, S keeps only its diagonal. The Hessian then has no
terms across equations, and within one it has (D'D)[k, l] / S[i, i] - 2 C[k, i] C[l, i] / T.
"""

from libc.math cimport M_PI, isfinite, log
from libc.string cimport memcpy, memset

from fiml._core.base cimport NOT_FINITE, OK, SINGULAR_SIGMA, Request, Status, finite
from fiml._core.determinant cimport Jacobian
from fiml._core.linalg cimport (
    add_pair, add_symmetric, cholesky, cholesky_inverse, cross, divide_right, dot, gram, outer,
)
from fiml._core.recursion cimport Tape

# S is singular if the other equations' errors explain all but this share of one's variance.
cdef double UNEXPLAINED = 1e-13


cdef class FimlCriterion(TapeObjective):
    """This is f, for M equations, K columns and T periods, of which the Jacobian says which count.

    `log_weights` is the sum of the weights' logarithms, over equations and those periods.
    """

    cdef readonly Jacobian jacobian
    cdef int periods, observations
    cdef bint diagonal
    cdef double log_weights
    cdef double* e          # [T, M] the innovations; for derivatives, W = E S^-1
    cdef double* s          # [M, M] the Cholesky factor of S
    cdef double* precision  # [M, M] S^-1
    cdef double* d          # [T, K] the columns
    cdef double* c          # [K, M] D'W
    cdef double* sc         # [K, M] C L, where LL' = S
    cdef double* dd         # [K, K] D'D
    cdef double* csc        # [K, K] C S C' / T

    def __init__(
        self, Tape tape, Equations equations, Jacobian jacobian not None, theta, free,
        bint diagonal=False, double log_weights=0.0,
    ):
        super().__init__(tape, equations, theta, free)
        cdef size_t periods = tape.periods, m = self.nequations, k = self.ncolumns
        self.jacobian, self.periods = jacobian, periods
        self.observations = jacobian.observations
        self.diagonal, self.log_weights = diagonal, log_weights
        self.e = self.memory.doubles(periods * m)
        self.s, self.precision = self.memory.doubles(m * m), self.memory.doubles(m * m)
        self.d = self.memory.doubles(periods * k)
        self.c, self.sc = self.memory.doubles(k * m), self.memory.doubles(k * m)
        self.dd, self.csc = self.memory.doubles(k * k), self.memory.doubles(k * k)

    cdef Status evaluate(self, const double* x, Request* request) noexcept nogil:
        cdef Py_ssize_t n = self.size
        self.advance(x, request)
        if request.gradient:
            memset(request.gradient, 0, n * sizeof(double))
        if request.hessian:
            memset(request.hessian, 0, n * n * sizeof(double))
        if request.metric:
            memset(request.metric, 0, n * n * sizeof(double))
        cdef Status status = self.concentrate(request)
        if status == OK:
            status = self.jacobian.subtract_from(request, n, self.position)
        if status != OK:
            return status
        if request.gradient:
            self.add_gradient(request.gradient)
        if request.hessian:
            self.add_hessian(request.hessian, request.metric)
        return OK if finite(n, request) else NOT_FINITE

    cdef Status anchor_at(self, const double* x) noexcept nogil:
        """Refuse from now on any point at which a det J_t has another sign than at x."""
        cdef Request value_only = Request(0.0, NULL, NULL, NULL)
        self.jacobian.set_anchor(False)
        cdef Status status = self.evaluate(x, &value_only)
        self.jacobian.set_anchor(status == OK)
        return status

    cdef void drop_anchor(self) noexcept nogil:
        self.jacobian.set_anchor(False)

    cdef Status concentrate(self, Request* request) noexcept nogil:
        """Factor S, and set the value to all but the Jacobian term."""
        cdef Py_ssize_t i, m = self.nequations, periods = self.periods
        cdef double* variance = self.precision
        cdef const double* e
        for i in range(m):
            self.tape.copy(self.equations.residuals[i], 0, periods, self.e + i * periods)
        # S [M, M] = E'E / T
        if self.diagonal:
            memset(self.s, 0, m * m * sizeof(double))
            for i in range(m):
                e = self.e + i * periods
                self.s[i * m + i] = dot(periods, e, e) / self.observations
        else:
            gram(periods, m, 1.0 / self.observations, self.e, self.s)
        for i in range(m):
            variance[i] = self.s[i * m + i]
            if not isfinite(variance[i]):
                return NOT_FINITE
        if cholesky(m, self.s):
            return SINGULAR_SIGMA
        request.value = 0.5 * (self.observations * m * (1.0 + log(2.0 * M_PI)) - self.log_weights)
        for i in range(m):
            if self.s[i * m + i] ** 2 <= UNEXPLAINED * variance[i]:
                return SINGULAR_SIGMA
            request.value += self.observations * log(self.s[i * m + i])
        return OK

    cdef void add_gradient(self, double* gradient) noexcept nogil:
        cdef Py_ssize_t k, m = self.nequations, periods = self.periods, count = self.ncolumns
        cdef Slope column
        if self.stale(COLUMNS):
            for k in range(count):
                column = self.columns[k]
                self.tape.copy_times(column.value, column.sign, self.d + k * periods)
        # C L [K, M] = D' (E L'^-1), then C = (C L) L^-1 and W = (E L'^-1) L^-1
        divide_right(periods, m, self.s, True, self.e)
        cross(periods, count, m, self.d, self.e, self.sc)
        memcpy(self.c, self.sc, count * m * sizeof(double))
        divide_right(count, m, self.s, False, self.c)
        divide_right(periods, m, self.s, False, self.e)
        for k in range(count):
            gradient[self.columns[k].parameter] += self.c[self.columns[k].equation * count + k]

    cdef void invert(self) noexcept nogil:
        """Set the precision S^-1 from the factor of S."""
        memcpy(self.precision, self.s, <size_t>self.nequations * self.nequations * sizeof(double))
        cholesky_inverse(self.nequations, self.precision)

    cdef void add_hessian(self, double* hessian, double* metric) noexcept nogil:
        cdef int m = self.nequations, count = self.ncolumns, n = self.size
        cdef double weight, term, share = 1.0 / self.observations
        cdef Py_ssize_t j, k, at
        cdef Slope one, other
        cdef Curvature bend
        self.invert()
        # D'D [K, K], and C S C' / T [K, K] = (C L)(C L)' / T
        if self.stale(PRODUCTS):
            gram(self.periods, count, 1.0, self.d, self.dd)
        outer(count, m, share, self.sc, self.csc)
        for j in range(count):
            one = self.columns[j]
            for k in range(j, count):
                other = self.columns[k]
                at = j * count + k
                weight = self.precision[one.equation * m + other.equation]
                term = share * self.c[other.equation * count + j] * self.c[one.equation * count + k]
                if not self.diagonal:
                    term = weight * (self.dd[at] - self.csc[at]) - term
                elif one.equation == other.equation:
                    term = weight * self.dd[at] - 2.0 * term
                else:
                    break
                add_pair(n, hessian, one.parameter, other.parameter, j != k, term)
                if metric:
                    add_pair(
                        n, metric, one.parameter, other.parameter, j != k, weight * self.dd[at]
                    )
        for k in range(self.nbends):
            bend = self.bends[k]
            add_symmetric(
                n, hessian, bend.parameter, bend.other,
                self.tape.dot(
                    bend.value, 0, self.periods, self.e + <Py_ssize_t>bend.equation * self.periods
                ),
            )
