from fiml._core.status cimport Status
from fiml._core.vector cimport Factors, Plan, Series

cdef enum:
    MAX_PLANS = 8

ctypedef struct Sparse:
    int n, count
    const int* row          # [count] the pattern; the caller keeps it alive
    const int* column       # [count]
    Plan[MAX_PLANS] plans   # the most recently useful first
    int nplans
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
