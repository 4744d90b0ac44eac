from fiml._core.problem cimport Point
from fiml._core.sparse cimport Inverse, Sparse
from fiml._core.status cimport Status
from fiml._core.tape cimport Tape
from fiml._core.vector cimport Series
from fiml._core.workspace cimport Workspace

ctypedef struct EntrySlope:
    int column, row         # places in the block's `columns` and `rows`
    int parameter, value

ctypedef struct EntryCurvature:
    int column, row
    int parameter, other, value


cdef class Block:
    cdef readonly int size
    cdef readonly bint varies, estimated
    cdef const int[:, ::1] pattern
    cdef const int[::1] columns
    cdef const int[::1] rows
    cdef const int[:, ::1] slopes
    cdef const int[:, ::1] curvatures


ctypedef struct Determinant:
    # One block, bound to a tape.
    Sparse matrix
    Series* entries         # [matrix.count]
    Inverse inverse
    int nslopes, ncurvatures
    const EntrySlope* slopes
    const EntryCurvature* curvatures
    int* slope_row          # [nslopes]
    double* products        # [nslopes, inverse.nrows, width] slope times inverse
    double* traces          # [nslopes, nslopes]
    int visits, spacing     # the periods visited: `visits` groups of lanes, `spacing` apart
    double weight           # how many periods each lane stands for
    double* sign            # [periods] of det, where visited
    double* anchor          # [periods] the signs that must be kept
    bint estimated, known
    double logdet           # the sum over periods; kept if the block holds no parameter


cdef class Jacobian:
    cdef Tape tape
    cdef tuple blocks
    cdef Workspace memory
    cdef Determinant* determinants
    cdef int count
    cdef bint anchored
    cdef readonly int failed_block, failed_period
    cdef double* scores     # [T, n] if not NULL, each period's part of the gradient is added

    cdef void set_anchor(self, bint on) noexcept nogil
    cdef void forget(self) noexcept nogil
    cdef Status subtract_from(self, Point* point, int n, const int* position) noexcept nogil
    cdef Status visit(
        self, Determinant* block, Point* point, int n, const int* position
    ) noexcept nogil
    cdef void add_scores(
        self, const Determinant* block, int first, int count, const int* position
    ) noexcept nogil
    cdef Status mean_responses(
        self, int n, const int* position, const int* column_of, double* out
    ) noexcept nogil
