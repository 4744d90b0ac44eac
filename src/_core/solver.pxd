cimport cython

from fiml._core.interrupt cimport Interrupt
from fiml._core.sparse cimport Sparse
from fiml._core.status cimport Status
from fiml._core.tape cimport Tape
from fiml._core.vector cimport Series
from fiml._core.workspace cimport Workspace

cpdef enum Method:
    AUTO
    NEWTON
    GAUSS_SEIDEL

ctypedef struct Unknown:
    int value               # the variable itself, an input of the tape
    int residual            # of its equation
    int next                # a better value, from its equation alone
    int start, stop         # the part of the schedule that computes `next`

ctypedef struct Group:
    # Unknowns that must be found together.
    int first, size
    int explicit            # a lone unknown whose `next` is exact
    # Parts of the schedule: once in a period; for the residuals; for the Jacobian.
    int once, residuals, jacobian, stop
    int entry, entries      # its columns of the pattern


cdef class Order:
    cdef const int[:, ::1] unknowns
    cdef const int[:, ::1] groups
    cdef const int[:, ::1] pattern
    cdef const int[::1] schedule
    cdef const int[::1] whole
    cdef const int[::1] closing
    cdef const int[::1] shocks


@cython.final
cdef class Solver:
    cdef Tape tape
    cdef Order order
    cdef Workspace memory
    cdef Interrupt interrupt
    cdef const Unknown* unknowns
    cdef const Group* groups
    cdef readonly int size, periods
    cdef const double[:, ::1] actual
    cdef const double[::1] typical
    cdef const double[::1] damping
    cdef Method method
    cdef double tolerance
    cdef int maxiter
    cdef Sparse* matrices   # one for each group
    cdef Series* entries    # one for each column of the pattern
    cdef double* before     # [size] the unknowns before a step
    cdef double* step       # [size]
    cdef double* correction  # [size]
    cdef double* scale      # [size]
    cdef double* moves      # [size] the last change of each unknown, relative to its size
    cdef readonly int failed_period, failed_group

    cdef Status solve(
        self, const double* theta, int horizon, const double* guess, double* out
    ) noexcept nogil
    cdef void set_shocks(self, int count, const double* shocks) noexcept nogil
    cdef double* variable(self, int k, int t) noexcept nogil
    cdef void run(self, int start, int stop, int t) noexcept nogil
    cdef Status solve_period(self, int t, const double* guess) noexcept nogil
    cdef Status solve_group(self, int g, int t, const double* guess) noexcept nogil
    cdef bint start_from(self, const Group* group, int t, const double* guess) noexcept nogil
    cdef void measure(self, const Group* group, int t) noexcept nogil
    cdef bint residuals(self, const Group* group, int t, double* out) noexcept nogil
    cdef double size_of(self, const Group* group, const double* step) noexcept nogil
    cdef bint rounding(self, const Group* group, int t, const double* step) noexcept nogil
    cdef Status newton(self, int g, int t) noexcept nogil
    cdef Status gauss_seidel(
        self, const Group* group, int t, double damping, int sweeps
    ) noexcept nogil
