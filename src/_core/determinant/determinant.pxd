# Sparse determinants, and the Jacobian term of the likelihood.

from fiml._core.base cimport Request, Status, Workspace
from fiml._core.kernels cimport Factors, PivotOrder, Place, Series
from fiml._core.recursion cimport Tape

cdef enum:
    MAX_ORDERS = 8

ctypedef struct Sparse:
    int n, count
    const int* row          # [count] the pattern; the caller keeps it alive
    const int* column       # [count]
    PivotOrder[MAX_ORDERS] orders   # the most recently useful first
    int norders
    long analyses           # how many pivot orders have been chosen
    Factors factors
    int slots               # how many items factors.lu holds
    void* storage           # the block behind factors
    double* one_matrix      # [count]

ctypedef struct Inverse:
    # Asks for the elements (column[a], row[b]) of the inverse of each matrix.
    int ncolumns, nrows
    const int* column       # [ncolumns]
    const int* row          # [nrows]
    double* out             # [ncolumns, nrows, width]

cdef Status sparse_open(
    Sparse* matrix, int n, int count, const int* row, const int* column, int width
) noexcept nogil
cdef void sparse_close(Sparse* matrix) noexcept nogil
cdef Status sparse_logdet(
    Sparse* matrix, const Series* entries, int first, int count,
    double* logdet, double* sign, const Inverse* inverse, int* failed,
) noexcept nogil
cdef void sparse_solve(const Sparse* matrix, double* x) noexcept nogil

ctypedef struct EntrySlope:
    int column, row         # places in the block's `columns` and `rows`
    int parameter, value

ctypedef struct EntryCurvature:
    int column, row
    int parameter, other, value

ctypedef struct Visit:
    int first, count        # consecutive periods that are factored at once

ctypedef struct Determinant:
    # One block, bound to a tape.
    Sparse matrix
    Series* entries         # [matrix.count]
    Inverse inverse
    int nslopes, ncurvatures
    const EntrySlope* slopes
    const EntryCurvature* curvatures
    Place* places           # [nslopes] in the inverse
    double* slope_values    # [nslopes, width] in the periods that were last factored
    double* traces          # [nslopes, nslopes]
    int nvisits
    Visit* visits           # [nvisits]
    double weight           # how many periods each lane stands for
    double* sign            # [periods] of det, where visited
    double* anchor          # [periods] the signs that must be kept
    bint estimated
    double logdet           # the sum over periods
    long long edition       # with no parameter, the edition of the tape that logdet is good for


cdef class Jacobian:
    cdef Tape tape
    cdef tuple blocks
    cdef Workspace memory
    cdef Determinant* determinants
    cdef int count
    cdef bint anchored
    cdef const unsigned char[::1] kept      # [T] whether each period counts; None if all do
    cdef readonly int observations          # how many do
    cdef readonly int failed_block, failed_period
    cdef double* scores     # [T, n] if not NULL, each period's part of the gradient is added

    cdef bint counts(self, Py_ssize_t period) noexcept nogil
    cdef void plan_visits(self, Determinant* block, bint varies, bint endpoints) noexcept nogil
    cdef void set_anchor(self, bint on) noexcept nogil
    cdef Status subtract_from(self, Request* request, int n, const int* position) noexcept nogil
    cdef Status visit(
        self, Determinant* block, Request* request, int n, const int* position
    ) noexcept nogil
    cdef void add_scores(
        self, const Determinant* block, int first, int count, const int* position
    ) noexcept nogil
    cdef Status mean_responses(
        self, int n, const int* position, const int* column_of, double* out
    ) noexcept nogil
