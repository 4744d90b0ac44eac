"""The criterion of least squares and of nonlinear two-stage least squares (Amemiya 1974).

    f = 1/2 sum_ij w_ij m_i'm_j,        m_i = Q_i'e_i

Q_i is an orthonormal basis of the instruments of equation i, or the identity for least squares.
Each equation may have a span of periods of its own if w is diagonal.

With w = S^-1 it is the criterion of SUR and of 3SLS. Where equations have different instruments,
3SLS needs a weight for each pair of moments: f = m'Vm/2, with the m_i stacked (Schmidt 1990).
With V the inverse of a robust variance of m, it is the criterion of GMM (Hansen 1982).
"""

import numpy as np

from libc.string cimport memcpy, memset

from fiml._core.base cimport NOT_FINITE, OK, Request, Status, Workspace, finite
from fiml._core.kernels cimport Columns, Series
from fiml._core.linalg cimport (
    add_pair, add_scaled, add_symmetric, cross, dot, gram, kernels, mirror, multiply, small,
)
from fiml._core.recursion cimport Tape

cdef enum:
    # Regressors with more rows than this are not copied whole for BLAS, but a panel at a time.
    LONG = 32768
    PANEL = 1024

ctypedef struct EquationSample:
    int first, periods      # the equation's span on the tape
    int rank                # the length of m_i
    const double* basis     # [periods, rank], or NULL

ctypedef struct Regressor:
    int value, equation     # the first equation that has it
    double* copy            # [rows] projected or padded; NULL if it is read where the tape has it
    double length           # squared, before projection


cdef class Samples:
    """Each equation of a system has a span (first, periods) on a tape, and a basis: an array
    [rank, periods], or None."""

    cdef Tape tape
    cdef list bases
    cdef Workspace memory
    cdef int count
    cdef EquationSample* each

    def __init__(self, Tape tape not None, list spans, list bases):
        cdef const double[:, ::1] basis
        cdef EquationSample* one
        cdef int i
        self.tape = tape
        self.bases = bases[:]
        self.memory = Workspace()
        self.count = len(spans)
        self.each = <EquationSample*>self.memory.take(self.count * sizeof(EquationSample))
        if len(bases) != self.count:
            raise ValueError("the bases do not fit the spans")
        for i in range(self.count):
            one = &self.each[i]
            one.first, one.periods = spans[i]
            one.rank = one.periods
            if not 0 <= one.first < one.first + one.periods <= tape.periods:
                raise ValueError("a span lies outside the tape")
            if bases[i] is not None:
                if not i or bases[i] is not bases[i - 1]:
                    basis = bases[i]
                if basis.shape[1] != one.periods or not basis.shape[0]:
                    raise ValueError("a basis does not fit its span")
                one.rank = basis.shape[0]
                one.basis = &basis[0, 0]


cdef LeastSquares least_squares_for(
    Samples samples, Equations equations, const double* theta, list free
):
    cdef LeastSquares criterion = LeastSquares.__new__(LeastSquares)
    criterion.bind(samples.tape, equations, theta, free)
    criterion.attach(samples)
    return criterion


cdef class LeastSquares(TapeObjective):
    """This is f. The weights w start as the identity."""

    cdef Samples samples
    cdef EquationSample* own        # [M]
    cdef readonly int rows  # the greatest rank; shorter vectors are padded with zeros
    cdef double* w          # [M, M]
    cdef bint equal         # whether w is a multiple of the identity
    cdef const double[:, ::1] v
    cdef bint stacked       # whether v stands in for w
    cdef double* m          # [rows, M]
    cdef double* wm         # [rows, M] m w
    # Equations often share a column, which is then projected and multiplied only once.
    cdef int nregressors
    cdef Regressor* regressors
    cdef int* slot          # [K] the regressor of each column
    cdef const double** g   # [nregressors] each as projected, [rows], without its sign
    cdef double* gg         # [nregressors, nregressors]
    cdef double* panel      # [PANEL + nregressors, nregressors] if they are LONG, or else NULL
    cdef double* raw        # [T, the most regressors that one equation projects]

    def __init__(self, Samples samples not None, Equations equations, theta, free):
        super().__init__(samples.tape, equations, theta, free)
        self.attach(samples)

    cdef int attach(self, Samples samples) except -1:
        cdef size_t i, m = self.nequations
        self.samples = samples
        self.own = <EquationSample*>self.memory.take(m * sizeof(EquationSample))
        for i in range(m):
            if not 0 <= self.equations.members[i] < samples.count:
                raise ValueError("an equation has no sample")
            self.own[i] = samples.each[self.equations.members[i]]
            self.rows = max(self.rows, self.own[i].rank)
        self.w = self.memory.doubles(m * m)
        self.m, self.wm = self.memory.doubles(self.rows * m), self.memory.doubles(self.rows * m)
        self.weigh_equally(1.0)
        return self.find_regressors()

    cdef int find_regressors(self) except -1:
        """List the distinct pairs of a column's value and its sample, and make room for them."""
        cdef size_t k, u, count = 0, copies = 0, in_equation = 0, widest = 1
        cdef Slope column
        cdef const EquationSample* one
        cdef const EquationSample* other
        cdef Regressor* found = <Regressor*>self.memory.take(self.ncolumns * sizeof(Regressor))
        self.regressors = found
        self.slot = self.memory.ints(self.ncolumns)
        for k in range(self.ncolumns):
            column = self.columns[k]
            one = &self.own[column.equation]
            u = 0
            while u < count:
                if found[u].value == column.value:
                    other = &self.own[found[u].equation]
                    if one.first == other.first and one.periods == other.periods:
                        if one.basis == other.basis:
                            break
                u += 1
            self.slot[k] = u
            if u == count:
                if not u or found[u - 1].equation != column.equation:
                    in_equation = 0
                in_equation += 1
                if one.basis:
                    widest = max(widest, in_equation)
                found[u] = Regressor(column.value, column.equation, NULL, 0.0)
                count += 1

        # BLAS needs them side by side.
        cdef bint scattered = small(self.rows, count)
        if self.rows > LONG and not scattered:
            scattered = True
            self.panel = self.memory.doubles((PANEL + count) * count)
        cdef Series series
        self.nregressors = count
        self.g = <const double**>self.memory.take(count * sizeof(double*))
        for u in range(count):
            one = &self.own[found[u].equation]
            series = self.tape.values[found[u].value]
            if scattered and series.step and not one.basis and one.periods == self.rows:
                self.g[u] = series.at + one.first
            else:
                copies += 1
        cdef double* room = self.memory.doubles(copies * self.rows)
        for u in range(count):
            if not self.g[u]:
                self.g[u] = found[u].copy = room
                room += self.rows
        self.gg = self.memory.doubles(count * count)
        self.raw = self.memory.doubles(self.tape.periods * widest)
        return 0

    cdef void weigh_equally(self, double weight) noexcept nogil:
        cdef Py_ssize_t i
        memset(self.w, 0, <size_t>self.nequations * self.nequations * sizeof(double))
        self.equal = True
        for i in range(self.nequations):
            self.w[i * (self.nequations + 1)] = weight

    def weigh(self, const double[:, ::1] w):
        if not w.shape[0] == w.shape[1] == self.nequations:
            raise ValueError("the weights do not fit the equations")
        memcpy(self.w, &w[0, 0], w.shape[0] * w.shape[1] * sizeof(double))
        self.equal = False

    def weigh_moments(self, const double[:, ::1] v):
        """Use V [M * rows, M * rows], which is symmetric."""
        if not v.shape[0] == v.shape[1] == self.nequations * self.rows:
            raise ValueError("the weights do not fit the moments")
        self.v = v
        self.stacked = True

    def moment_slopes(self, x):
        """Return the derivatives [n, M * rows] of the stacked m_i at x."""
        self(x, 1)
        result = np.zeros((self.size, self.nequations * self.rows))
        cdef double[:, ::1] out = result
        cdef Slope column
        cdef Py_ssize_t k
        for k in range(self.ncolumns):
            column = self.columns[k]
            add_scaled(
                self.rows, column.sign, self.g[self.slot[k]],
                &out[column.parameter, column.equation * self.rows],
            )
        return result

    cdef const double* series(self, int value, const EquationSample* sample) noexcept nogil:
        """Return a value over a sample: where the tape has it, or in self.raw if it is constant."""
        if self.tape.values[value].step:
            return self.tape.values[value].at + sample.first
        self.tape.copy(value, sample.first, sample.periods, self.raw)
        return self.raw

    cdef double squares(self, const double* x) noexcept nogil:
        """Return the sum of the squared residuals, neither projected nor weighted."""
        cdef Request value_only = Request(0.0, NULL, NULL, NULL)
        cdef const double* e
        cdef double total = 0.0
        cdef int i
        self.advance(x, &value_only)
        for i in range(self.nequations):
            e = self.series(self.equations.residuals[i], &self.own[i])
            total += dot(self.own[i].periods, e, e)
        return total

    cdef void linearize(self, const double* x, const Request* request) noexcept nogil:
        """Set m, and g if the gradient is wanted."""
        cdef const EquationSample* one
        cdef const double* e
        cdef Py_ssize_t i
        self.advance(x, request)
        for i in range(self.nequations):
            one = &self.own[i]
            e = self.series(self.equations.residuals[i], one)
            if one.basis:
                cross(one.periods, one.rank, 1, one.basis, e, self.m + i * self.rows)
            else:
                memcpy(self.m + i * self.rows, e, one.periods * sizeof(double))
        if request.gradient != NULL and self.stale(COLUMNS):
            self.project_regressors()

    cdef void project_regressors(self) noexcept nogil:
        """Project those of one equation together, unless they must be padded."""
        cdef Regressor* regressor
        cdef const EquationSample* one
        cdef const double* values
        cdef Py_ssize_t u, waiting = 0
        for u in range(self.nregressors):
            regressor = &self.regressors[u]
            one = &self.own[regressor.equation]
            values = self.g[u]
            if one.basis:
                values = self.raw + waiting * one.periods
                waiting += 1
            if regressor.copy:
                self.tape.copy(regressor.value, one.first, one.periods, <double*>values)
            regressor.length = dot(one.periods, values, values)
            if waiting and (
                one.rank < self.rows or u + 1 == self.nregressors
                or self.regressors[u + 1].equation != regressor.equation
            ):
                cross(
                    one.periods, one.rank, waiting, one.basis, self.raw,
                    self.regressors[u + 1 - waiting].copy,
                )
                waiting = 0

    cdef Status evaluate(self, const double* x, Request* request) noexcept nogil:
        cdef Py_ssize_t k, n = self.size, rows = self.rows
        self.linearize(x, request)
        if self.stacked:
            multiply(self.v.shape[0], self.v.shape[0], 1, &self.v[0, 0], self.m, self.wm)
        elif self.equal:
            multiply(rows * self.nequations, 1, 1, self.m, self.w, self.wm)
        else:
            multiply(rows, self.nequations, self.nequations, self.m, self.w, self.wm)
        request.value = 0.5 * dot(rows * self.nequations, self.m, self.wm)
        if request.gradient:
            memset(request.gradient, 0, n * sizeof(double))
            for k in range(self.ncolumns):
                request.gradient[self.columns[k].parameter] += self.columns[k].sign * dot(
                    rows, self.g[self.slot[k]], self.wm + self.columns[k].equation * rows
                )
        if request.hessian:
            memset(request.hessian, 0, n * n * sizeof(double))
            if self.stacked:
                self.add_stacked_products(request.hessian)
            else:
                self.add_products(request.hessian)
            if request.metric:
                memcpy(request.metric, request.hessian, n * n * sizeof(double))
            self.add_bends(request.hessian)
        return OK if finite(n, request) else NOT_FINITE

    cdef void add_products(self, double* out) noexcept nogil:
        """Add the Gauss-Newton matrix."""
        cdef Py_ssize_t j, k, n = self.size, count = self.nregressors
        cdef Columns g = Columns(NULL, 0, self.g)
        cdef Slope one, other
        cdef const double* weights
        cdef const double* products
        if self.stale(PRODUCTS):
            if self.panel:
                self.multiply_by_panels()
            elif small(self.rows, count):
                kernels().cross(self.rows, count, count, 1.0, &g, &g, self.gg, count)
            else:
                gram(self.rows, count, 1.0, self.g[0], self.gg)
            mirror(count, self.gg)
        for j in range(self.ncolumns):
            one = self.columns[j]
            weights = self.w + one.equation * self.nequations
            products = self.gg + self.slot[j] * count
            for k in range(j, self.ncolumns):
                other = self.columns[k]
                if self.equal and other.equation != one.equation:
                    break
                add_pair(
                    n, out, one.parameter, other.parameter, j != k,
                    one.sign * other.sign * weights[other.equation] * products[self.slot[k]],
                )

    cdef void multiply_by_panels(self) noexcept nogil:
        """Set the lower triangle of gg to the products of the regressors."""
        cdef Py_ssize_t u, rows, first = 0, count = self.nregressors
        cdef double* part = self.panel + PANEL * count
        memset(self.gg, 0, count * count * sizeof(double))
        while first < self.rows:
            rows = min(<Py_ssize_t>PANEL, self.rows - first)
            for u in range(count):
                memcpy(self.panel + u * rows, self.g[u] + first, rows * sizeof(double))
            gram(rows, count, 1.0, self.panel, part)
            add_scaled(count * count, 1.0, part, self.gg)
            first += rows

    cdef void add_stacked_products(self, double* out) noexcept nogil:
        """Add it from the terms g_k'V[i(k), i(j)] g_j. The moments in self.m are lost."""
        cdef Py_ssize_t j, k, rows = self.rows
        cdef Slope one, other
        for j in range(self.ncolumns):
            one = self.columns[j]
            multiply(
                self.v.shape[0], rows, 1, &self.v[one.equation * rows, 0], self.g[self.slot[j]],
                self.m,
            )
            for k in range(j, self.ncolumns):
                other = self.columns[k]
                add_pair(
                    self.size, out, one.parameter, other.parameter, j != k,
                    one.sign * other.sign
                    * dot(rows, self.g[self.slot[k]], self.m + other.equation * rows),
                )

    cdef void add_bends(self, double* hessian) noexcept nogil:
        cdef const EquationSample* one
        cdef const double* weighted = NULL
        cdef Curvature bend
        cdef int k, current = -1
        for k in range(self.nbends):
            bend = self.bends[k]
            one = &self.own[bend.equation]
            if bend.equation != current:
                current = bend.equation
                weighted = self.wm + <Py_ssize_t>current * self.rows
                if one.basis:
                    multiply(one.periods, one.rank, 1, one.basis, weighted, self.raw)
                    weighted = self.raw
            add_symmetric(
                self.size, hessian, bend.parameter, bend.other,
                self.tape.dot(bend.value, one.first, one.periods, weighted),
            )
