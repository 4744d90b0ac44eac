"""The second derivatives, in the parameters, of one weighted sum of a solution.

Method
    Let v stand for all that a row reads: unknowns and states at their lags, and parameters.
    Differentiating r(v) = 0 twice, and weighting by the multipliers m = J'^-1 w, gives

        w' d2z = - sum over periods and rows of  m dv' (d2r/dv2) dv

    So no second derivative of the solution is formed. The terms are gathered for each unknown of
    each period, which leaves one product of thin matrices for the period.
"""

cimport cython
from libc.string cimport memcpy, memset

from fiml._core.base cimport Workspace
from fiml._core.linalg cimport add_scaled, kernels

ctypedef struct PathBend:
    # A second derivative of a row. The columns after those of the stack are the parameters.
    int column, lag, other, other_lag
    int row, value


cdef void add_lower_product(
    int n, int count, double alpha, const double* a, const double* b, double* out
) noexcept nogil:
    """Add alpha AB' to the lower triangle of out [n, n], for A and B [n, count]."""
    cdef Py_ssize_t j
    for j in range(0, n, 4):
        kernels().multiply(
            n - j, min(4, n - j), out + j * n + j, n, 1.0, alpha, count, a + j, n, b + j, n, 1
        )


@cython.final
cdef class PathCurvature:
    """`bends` [*, 6] are as `PathBend`, in order of column. `free` gives each lane's parameter."""

    cdef Path path
    cdef Stack stack
    cdef Workspace memory
    cdef const int[:, ::1] bends
    cdef int lanes
    cdef int* lane_of       # [size + nparameters] for a free parameter; otherwise -1
    cdef double* sums       # [size, lanes] the terms of each unknown that has any
    cdef double* slopes     # [size, lanes] its first derivatives

    def __init__(self, Path path not None, bends, const int[::1] free):
        cdef int k, size = path.stack.size
        self.path, self.stack, self.bends, self.lanes = path, path.stack, bends, free.shape[0]
        self.memory = Workspace()
        self.sums = self.memory.doubles(<size_t>size * self.lanes)
        self.slopes = self.memory.doubles(<size_t>size * self.lanes)
        self.lane_of = self.memory.ints(size + path.tape.code.nparameters)
        for k in range(size + path.tape.code.nparameters):
            self.lane_of[k] = -1
        for k in range(self.lanes):
            self.lane_of[size + free[k]] = k

    cdef void add_to(self, double* hessian) noexcept nogil:
        """Add to the lower triangle, once the path has its derivatives and its multipliers."""
        cdef const PathBend* bends = <const PathBend*>&self.bends[0, 0]
        cdef size_t lanes = self.lanes, length = lanes * sizeof(double)
        cdef int t, k, column, last, count
        cdef double weight
        for t in range(self.stack.since, self.stack.stop):
            count, last = 0, -1
            for k in range(self.bends.shape[0]):
                weight = self.weight(&bends[k], t + bends[k].lag)
                if weight == 0.0:
                    continue
                column = bends[k].column
                if column >= self.stack.size:
                    self.add_term(&bends[k], t, weight, hessian + self.lane_of[column] * lanes)
                    continue
                if column != last:
                    memset(self.sums + count * lanes, 0, length)
                    memcpy(self.slopes + count * lanes, self.path.row(t, column, lanes), length)
                    count, last = count + 1, column
                self.add_term(&bends[k], t + bends[k].lag, weight, self.sums + (count - 1) * lanes)
            add_lower_product(lanes, count, 1.0, self.sums, self.slopes, hessian)

    cdef inline bint moves(self, int t, int column) noexcept nogil:
        if column >= self.stack.size:
            return self.lane_of[column] >= 0
        return self.stack.moves(t, column)

    cdef inline double weight(self, const PathBend* bend, int t) noexcept nogil:
        """Return minus a second derivative in period t, times the multiplier of its row."""
        if not (
            self.stack.moves(t, bend.row) and self.moves(t - bend.lag, bend.column)
            and self.moves(t - bend.other_lag, bend.other)
        ):
            return 0.0
        return -self.path.effect(bend.row, bend.value, t)

    cdef inline void add_term(
        self, const PathBend* bend, int t, double weight, double* out
    ) noexcept nogil:
        """Add to out [lanes] the derivatives of a bend's other column, times a weight."""
        if bend.other >= self.stack.size:
            out[self.lane_of[bend.other]] += weight
        else:
            add_scaled(
                self.lanes, weight, self.path.row(t - bend.other_lag, bend.other, self.lanes), out
            )
