# The tape, and the filters that the C interface also offers.

cimport cython

from fiml._core.kernels cimport Series

ctypedef struct Instruction:
    int operation
    int out
    # The operands. A SUM adds terms a to b. A FILTER's terms a to b are its input, a series that
    # is 1 from the period in which it starts, and its coefficients; c is whether it starts steady.
    int a, b, c
    int reach               # how many periods before the sample are needed; -1 for all

ctypedef struct Term:
    int scalar, series      # either may be -1, for one

ctypedef struct Place:
    int row                 # a series' row, or -1 - k for scalar k
    int lag


cdef class Code:
    cdef const int[:, ::1] instructions
    cdef const int[:, ::1] terms
    cdef const double[::1] weights
    cdef const int[:, ::1] places
    cdef const double[::1] scalars
    cdef const int[::1] setup
    cdef readonly int nparameters, ninputs, nrows, reach
    cdef readonly bint recursive


@cython.final
cdef class Tape:
    cdef Code code
    cdef readonly int periods
    cdef int history        # how many periods before the sample a reach of -1 stands for
    cdef long long edition  # counts the changes of its inputs
    cdef double* theta      # [code.nparameters] the first of the scalars
    cdef long long moment   # counts those, the changes of theta, and the runs that keep no record
    cdef long long* computed  # [instructions] the moment at which `update_to` last ran each
    cdef Series* values     # [len(code.places)] each from the first period of the sample
    cdef void* storage

    cdef void refresh(self) noexcept nogil
    cdef void update_to(
        self, const double* theta, const int* schedule, Py_ssize_t count
    ) noexcept nogil
    cdef void run(self, const int* schedule, Py_ssize_t count) noexcept nogil
    cdef void run_period(self, const int* schedule, Py_ssize_t count, int period) noexcept nogil
    cdef void execute_all(self, const Instruction* step) noexcept nogil
    cdef void execute(self, const Instruction* step, int first, int n) noexcept nogil
    cdef void filter(self, const Instruction* step, int first, int n) noexcept nogil
    cdef void copy(self, int value, int first, int count, double* out) noexcept nogil
    cdef void copy_times(self, int value, double factor, double* out) noexcept nogil
    cdef double dot(self, int value, int first, int count, const double* x) noexcept nogil


cdef void rational_filter(
    int q, const double* b, int p, const double* a, Py_ssize_t n, const double* x, bint steady,
    double* y,
) noexcept nogil
cdef void residual_recursion(
    int p, const double* ar, int q, const double* ma, Py_ssize_t first, Py_ssize_t stop,
    double before, const double* u, double* e,
) noexcept nogil
