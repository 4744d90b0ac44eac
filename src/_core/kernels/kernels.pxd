# The table of loops that run across periods, and the data that they work on.

cdef extern from "simd_elementwise.h" nogil:
    enum:
        LANES "FIML_LANES"
        SIDES "FIML_SIDES"

cdef extern from "columns.h" nogil:
    ctypedef struct Columns "fiml_columns":
        const double* first
        Py_ssize_t stride
        const double** each

ctypedef struct Series:
    # One value for each period: at[t * step]. A step of 0 is a value that never changes.
    const double* at
    Py_ssize_t step

ctypedef struct PivotOrder:
    # A pivot order with its scaling and fill. Rows and columns are numbered in pivot order.
    int n
    int* row_position       # [n] where each of the caller's rows went
    int* column_position    # [n] where each of the caller's columns went
    double* row_scale       # [n] by the caller's numbering; powers of two
    double* column_scale    # [n] likewise
    int* start              # [n + 1] row i of L + U is slots start[i] to start[i + 1]
    int* diagonal           # [n] the slot of each pivot
    int* column             # [start[n]] the column of each slot, rising within a row
    int* source             # [start[n]] the caller's entry in each slot, or -1 for fill
    double* scale           # [start[n]] the factor by which that entry is scaled
    double log_scale        # ln |det| of the matrix less ln |det| of the scaled matrix
    double sign             # the sign of the two permutations

ctypedef struct Factors:
    # The factors of `width` matrices at once. Every item is `width` doubles.
    int width               # 1 or LANES
    double* lu              # [start[n]] L below the diagonal, U above, 1/pivot on it
    double* work            # [n, SIDES]
    double* logdet          # [1]
    double* sign            # [1]
    double* strain          # [1] at most 1 where the pivot order was safe; may be NaN

ctypedef struct Place:
    # Element (a, b) of a matrix is item `column` of place a plus `row` of place b.
    Py_ssize_t column, row

ctypedef struct Kernels:
    int width               # the doubles in a register
    double (*dot)(int n, const double* x, const double* y) noexcept nogil
    # out [m, n] = alpha A'B. If a is b, much of what is above the diagonal is left as it was.
    void (*cross)(
        int rows, int m, int n, double alpha, const Columns* a, const Columns* b, double* out,
        Py_ssize_t stride,
    ) noexcept nogil
    # out [n] = keep out + alpha (constant + Xw), for X [n, count] and the weights `step` apart.
    # If keep is zero, out is not read.
    void (*combine)(
        int n, double* out, double keep, double constant, double alpha, int count,
        const double* weights, Py_ssize_t step, const Columns* x,
    ) noexcept nogil
    # out [m, n] = keep out + alpha AB, for A [m, count] and B[k, j] at b + k step + j next.
    void (*multiply)(
        int m, int n, double* out, Py_ssize_t stride, double keep, double alpha, int count,
        const double* a, Py_ssize_t a_stride, const double* b, Py_ssize_t step, Py_ssize_t next,
    ) noexcept nogil
    void (*fill)(int n, double* out, double value) noexcept nogil
    void (*add_scaled)(int n, double* out, double weight, const double* x) noexcept nogil
    void (*product)(int n, double* out, const double* a, const double* b) noexcept nogil
    void (*quotient)(int n, double* out, const double* a, const double* b) noexcept nogil
    void (*extremes)(int n, const double* x, double* least, double* greatest) noexcept nogil
    void (*factor)(
        const PivotOrder* order, const Series* entries, int first, int count, Factors* factors
    ) noexcept nogil
    void (*solve)(
        const PivotOrder* order, const Factors* factors, int top, double* x
    ) noexcept nogil
    void (*solve_several)(
        const PivotOrder* order, const Factors* factors, int top, double* x
    ) noexcept nogil
    void (*cross_traces)(
        int width, int count, const double* slopes, const double* inverse, const Place* places,
        double* out,
    ) noexcept nogil
