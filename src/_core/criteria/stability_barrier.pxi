"""A barrier keeps lag denominators stable and moving averages invertible.

The roots of a(z) = 1 + a_1 z + ... + a_p z^p lie outside the unit circle if and only if the
Schur-Cohn matrix M = AA' - BB' is positive definite. With S the p by p shift matrix,
A = I + sum_j a_j S^j and B = sum_j a_j S^(p-j).

A `Barrier` refuses every other point. With a weight it also adds -weight ln det M, which rises
without limit at the boundary. Lowering the weight towards zero leads an optimizer to the best
stable point, even where that is on the boundary.
"""

from libc.math cimport log
from libc.string cimport memset

from fiml._core.base cimport BOUNDARY, OK, UNSTABLE, Request, Status
from fiml._core.linalg cimport add_pair, add_symmetric, cholesky, cholesky_inverse, multiply
from fiml._core.optimize cimport Objective


cdef class Stability:
    """The "residuals" of `equations` are the coefficients a_j of one polynomial after another, and
    `orders` are their lengths. It never changes."""

    cdef Equations equations
    cdef const int[::1] orders
    cdef int highest

    def __init__(self, Equations equations not None, const int[::1] orders):
        self.equations = equations
        self.orders = orders
        self.highest = max(orders, default=0)

    cdef bint concerns(self, TapeObjective function) noexcept:
        """Return whether the function's free parameters can reach an unstable point."""
        cdef const Slope* slopes = <const Slope*>&self.equations.slopes[0, 0]
        cdef Py_ssize_t k
        for k in range(self.equations.slopes.shape[0]):
            if function.position[slopes[k].parameter] >= 0:
                return True
        return False

    cpdef TapeObjective guard(self, TapeObjective function, double weight=0.0):
        """Return the function, within a `Barrier` of that weight if it needs one."""
        if not self.concerns(function):
            return function
        cdef Barrier barrier = Barrier.__new__(Barrier)
        barrier.wrap(function, self)
        barrier.weight = weight
        return barrier


cdef class Barrier(TapeObjective):
    """A polynomial that has no free parameter is not examined.

    After `patience` refusals the status is BOUNDARY, which stops an optimizer.
    """

    cdef TapeObjective inner
    cdef const int[::1] orders
    cdef public double weight
    cdef long patience
    cdef double* a          # [p + 1]
    cdef double* w          # [p, p] M, then its inverse W
    cdef double* slope      # [p, p] dM/da_j
    cdef double* products   # [p, p, p] W dM/da_j

    cdef int wrap(self, TapeObjective inner, Stability stability) except -1:
        cdef size_t p = stability.highest
        self.bind(inner.tape, stability.equations, inner.theta, inner.free)
        self.inner = inner
        self.orders = stability.orders
        self.patience = -1
        self.interrupt = inner.interrupt
        self.a = self.memory.doubles(p + 1)
        self.w, self.slope = self.memory.doubles(p * p), self.memory.doubles(p * p)
        self.products = self.memory.doubles(p * p * p)
        return 0

    def hold(self, theta):
        super().hold(theta)
        self.inner.hold(theta)

    cdef Status evaluate(self, const double* x, Request* request) noexcept nogil:
        if not self.admits(x):
            self.patience -= 1
            return BOUNDARY if self.patience == 0 else UNSTABLE
        cdef Status status = (<Objective>self.inner).evaluate(x, request)
        if status == OK and self.weight:
            self.advance(x, request)
            self.add_all(request)
        return status

    cdef Status anchor_at(self, const double* x) noexcept nogil:
        return self.inner.anchor_at(x) if self.admits(x) else UNSTABLE

    cdef void drop_anchor(self) noexcept nogil:
        self.inner.drop_anchor()

    cdef bint can_raise_barrier(self) noexcept nogil:
        return self.weight == 0.0

    cdef void set_barrier(self, double weight, long patience) noexcept nogil:
        self.weight = weight
        self.patience = patience

    cdef bint admits(self, const double* x) noexcept nogil:
        cdef Request unused = Request(0.0, NULL, NULL, NULL)
        self.advance(x, &unused)
        return self.add_all(&unused)

    cdef bint add_all(self, Request* request) noexcept nogil:
        """Add the barrier to the point. Return whether every polynomial is stable."""
        cdef int k, j, p, start, stop = 0, first = 0
        for k in range(self.orders.shape[0]):
            p = self.orders[k]
            start = stop
            while stop < self.ncolumns and self.columns[stop].equation < first + p:
                stop += 1
            if start < stop:
                self.a[0] = 1.0
                for j in range(p):
                    self.a[j + 1] = self.tape.values[self.equations.residuals[first + j]].at[0]
                if not self.factor(p, request):
                    return False
                if request.gradient:
                    self.add_derivatives(p, first, start, stop, request)
            first += p
        return True

    cdef bint factor(self, int p, Request* request) noexcept nogil:
        """Factor M and add the barrier's value. Return whether M is positive definite."""
        cdef int i, j, k
        memset(self.w, 0, p * p * sizeof(double))
        for j in range(p):
            for i in range(j, p):
                for k in range(j + 1):
                    self.w[j * p + i] += (
                        self.a[i - k] * self.a[j - k] - self.a[p - i + k] * self.a[p - j + k]
                    )
        if cholesky(p, self.w):
            return False
        for j in range(p):
            if not self.w[j * p + j] > 0.0:
                return False
            if self.weight:
                request.value -= 2.0 * self.weight * log(self.w[j * p + j])
        return True

    cdef double first_derivative(self, int p, int lag) noexcept nogil:
        """Return the derivative of -ln det M in a[lag], and leave W dM/da in self.products."""
        cdef double* out = self.products + (lag - 1) * p * p
        cdef double trace = 0.0, term
        cdef int i, j
        memset(self.slope, 0, p * p * sizeof(double))
        for j in range(p):
            for i in range(p):
                term = 0.0
                if 0 <= i - lag <= j:
                    term += self.a[j - i + lag]
                if 0 <= i - (p - lag) <= j:
                    term -= self.a[i + lag - j]
                self.slope[j * p + i] += term
                self.slope[i * p + j] += term
        multiply(p, p, p, self.w, self.slope, out)
        for i in range(p):
            trace += out[i * p + i]
        return -trace

    cdef double second_derivative(self, int p, int one, int other) noexcept nogil:
        """Return that in a[one] and a[other], after `first_derivative` in both."""
        cdef const double* x = self.products + (one - 1) * p * p
        cdef const double* y = self.products + (other - 1) * p * p
        cdef double total = 0.0
        cdef int i, j
        for i in range(p):
            for j in range(p):
                total += x[j * p + i] * y[i * p + j]
        for i in range(p - max(one, other)):
            total -= 2.0 * self.w[(i + one) * p + i + other]
        for i in range(min(one, other)):
            total += 2.0 * self.w[(i + p - one) * p + i + p - other]
        return total

    cdef void add_derivatives(
        self, int p, int first, int start, int stop, Request* request
    ) noexcept nogil:
        """Add those of one polynomial. Its coefficients start at `first`, and its columns are
        `start` to `stop`."""
        cdef Slope one, other
        cdef Curvature bend
        cdef double term, size
        cdef int j, k
        cholesky_inverse(p, self.w)
        for k in range(start, stop):
            one = self.columns[k]
            size = self.weight * one.sign * self.tape.values[one.value].at[0]
            term = self.first_derivative(p, one.equation - first + 1)
            request.gradient[one.parameter] += size * term
            if not request.hessian:
                continue
            for j in range(start, k + 1):
                other = self.columns[j]
                term = self.second_derivative(
                    p, one.equation - first + 1, other.equation - first + 1
                )
                term *= size * other.sign * self.tape.values[other.value].at[0]
                add_pair(self.size, request.hessian, one.parameter, other.parameter, j != k, term)
        if not request.hessian:
            return
        for k in range(self.nbends):
            bend = self.bends[k]
            if first <= bend.equation < first + p:
                term = self.first_derivative(p, bend.equation - first + 1)
                add_symmetric(
                    self.size, request.hessian, bend.parameter, bend.other,
                    self.weight * term * self.tape.values[bend.value].at[0],
                )
