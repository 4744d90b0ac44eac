# The table of loops that run across periods, and the data that they work on.

cdef extern from "lanes.h" nogil:
    enum:
        LANES "FIML_LANES"

ctypedef struct Series:
    # One value for each period: at[t * step]. A step of 0 is a value that never changes.
    const double* at
    Py_ssize_t step

ctypedef struct Plan:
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
    double* work            # [n]
    double* logdet          # [1]
    double* sign            # [1]
    double* strain          # [1] at most 1 where the pivot order was safe; may be NaN

ctypedef struct Kernels:
    void (*fill)(int n, double* out, double value) noexcept nogil
    void (*add_scaled)(int n, double* out, double weight, const double* x) noexcept nogil
    void (*product)(int n, double* out, const double* a, const double* b) noexcept nogil
    void (*quotient)(int n, double* out, const double* a, const double* b) noexcept nogil
    void (*factor)(
        const Plan* plan, const Series* entries, int first, int count, Factors* factors
    ) noexcept nogil
    void (*solve)(const Plan* plan, const Factors* factors, int top, double* x) noexcept nogil
    void (*cross_traces)(
        int width, int count, const double* b, int stride, const int* row, double* out
    ) noexcept nogil

cdef const Kernels* kernels() noexcept nogil
