"""The determinants of `fiml.h`: `sparse_determinant`, behind a handle that owns its pattern."""

from cpython.pythread cimport (
    WAIT_LOCK, PyThread_acquire_lock, PyThread_release_lock, PyThread_type_lock,
)
from libc.stdint cimport SIZE_MAX, int64_t
from libc.stdlib cimport calloc, free, qsort
from libc.string cimport memcpy

from fiml._core.base cimport NO_MEMORY, OK, Status
from fiml._core.determinant cimport Sparse, sparse_close, sparse_logdet, sparse_open
from fiml._core.kernels cimport LANES, Series
from fiml.capi cimport (
    FIML_BAD_ARGUMENT, FIML_NO_VALUE, FIML_OK, fiml_error, fiml_sparse, fiml_status,
)

cdef extern from "pythread.h" nogil:
    # They use the system's allocator, so they need no GIL.
    PyThread_type_lock allocate_lock "PyThread_allocate_lock"()
    void free_lock "PyThread_free_lock"(PyThread_type_lock lock)

ctypedef struct SparseHandle:
    size_t count
    int* pattern            # [2, count] the rows, then the columns
    Series* entries         # [count]
    Sparse narrow, wide     # for one matrix at a time, and for LANES
    PyThread_type_lock lock


cdef fiml_status sparse_new(
    size_t n, size_t count, const int* rows, const int* columns, fiml_sparse** sparse,
    fiml_error* error,
) noexcept nogil:
    if null("sparse", sparse, error):
        return FIML_BAD_ARGUMENT
    sparse[0] = NULL
    if (
        outside("n", n, 1, LONGEST, error) or outside("count", count, 0, LONGEST, error)
        or (count and (null("rows", rows, error) or null("columns", columns, error)))
    ):
        return FIML_BAD_ARGUMENT
    cdef fiml_status status = check_pattern(<int>n, count, rows, columns, error)
    if status != FIML_OK:
        return status
    if count < n:
        return fail(error, FIML_NO_VALUE, "The pattern is singular: it has an empty row.")
    cdef SparseHandle* handle = <SparseHandle*>calloc(1, sizeof(SparseHandle))
    if not handle or not fill_handle(handle, <int>n, count, rows, columns):
        sparse_free(<fiml_sparse*>handle)
        return no_memory(error)
    sparse[0] = <fiml_sparse*>handle
    return FIML_OK


cdef bint fill_handle(
    SparseHandle* handle, int n, size_t count, const int* rows, const int* columns
) noexcept nogil:
    """Return whether there was enough memory."""
    cdef int* own = <int*>calloc(2 * count, sizeof(int))
    handle.count = count
    handle.pattern = own
    handle.entries = <Series*>calloc(count, sizeof(Series))
    handle.lock = allocate_lock()
    if not own or not handle.entries or not handle.lock:
        return False
    memcpy(own, rows, count * sizeof(int))
    memcpy(own + count, columns, count * sizeof(int))
    return (
        sparse_open(&handle.narrow, n, <int>count, own, own + count, 1) == OK
        and sparse_open(&handle.wide, n, <int>count, own, own + count, LANES) == OK
    )


cdef void sparse_free(fiml_sparse* sparse) noexcept nogil:
    cdef SparseHandle* handle = <SparseHandle*>sparse
    if not handle:
        return
    sparse_close(&handle.narrow)
    sparse_close(&handle.wide)
    if handle.lock:
        free_lock(handle.lock)
    free(handle.pattern)
    free(handle.entries)
    free(handle)


cdef int compare_places(const void* a, const void* b) noexcept nogil:
    cdef int64_t one = (<const int64_t*>a)[0], other = (<const int64_t*>b)[0]
    return <int>(one > other) - <int>(one < other)


cdef fiml_status check_pattern(
    int n, size_t count, const int* rows, const int* columns, fiml_error* error
) noexcept nogil:
    cdef fiml_status status = FIML_OK
    cdef size_t k
    for k in range(count):
        if not (0 <= rows[k] < n and 0 <= columns[k] < n):
            return fail(
                error, FIML_BAD_ARGUMENT, "Entry %zu, at (%d, %d), is outside a matrix of %d rows.",
                k, rows[k], columns[k], n,
            )
    cdef int64_t* places = <int64_t*>calloc(count + 1, sizeof(int64_t))
    if not places:
        return no_memory(error)
    for k in range(count):
        places[k] = <int64_t>rows[k] * n + columns[k]
    qsort(places, count, sizeof(int64_t), compare_places)
    for k in range(1, count):
        if places[k] == places[k - 1]:
            status = fail(
                error, FIML_BAD_ARGUMENT, "The place (%d, %d) is listed twice.",
                <int>(places[k] // n), <int>(places[k] % n),
            )
            break
    free(places)
    return status


cdef fiml_status logdets(
    fiml_sparse* sparse, size_t count, size_t nmatrices, const double* values, double* logdet,
    double* sign, fiml_error* error,
) noexcept nogil:
    cdef SparseHandle* handle = <SparseHandle*>sparse
    if null("sparse", sparse, error) or outside("count", count, handle.count, handle.count, error):
        return FIML_BAD_ARGUMENT
    cdef size_t most = min(<size_t>LONGEST, SIZE_MAX // sizeof(double) // count)
    cdef size_t size = count * nmatrices, nsigns = nmatrices if sign else 0
    if (
        outside("nmatrices", nmatrices, 0, most, error)
        or (nmatrices and null("logdet", logdet, error))
        or bad_numbers("values", size, values, error)
        or overlaps("values", size, values, nmatrices, logdet, error)
        or overlaps("values", size, values, nsigns, sign, error)
        or overlaps("logdet", nmatrices, logdet, nsigns, sign, error)
    ):
        return FIML_BAD_ARGUMENT
    if not nmatrices:
        return FIML_OK
    cdef int failed = 0
    PyThread_acquire_lock(handle.lock, WAIT_LOCK)
    cdef Status status = factor_all(handle, <int>nmatrices, values, logdet, sign, &failed)
    PyThread_release_lock(handle.lock)
    if status == NO_MEMORY:
        return no_memory(error)
    if status == OK:
        failed = <int>first_not_finite(nmatrices, logdet)
        if failed == <int>nmatrices:
            return FIML_OK
    return fail(
        error, FIML_NO_VALUE, "Matrix %d is singular, or too badly scaled to factor.", failed
    )


cdef Status factor_all(
    SparseHandle* handle, int nmatrices, const double* values, double* logdet, double* sign,
    int* failed,
) noexcept nogil:
    cdef Sparse* matrix = &handle.wide if nmatrices > 1 else &handle.narrow
    cdef double[LANES] unwanted
    cdef Status status = OK
    cdef int first = 0
    cdef size_t k
    for k in range(handle.count):
        handle.entries[k] = Series(values + k * nmatrices, 1)
    while status == OK and first < nmatrices:
        status = sparse_logdet(
            matrix, handle.entries, first, min(<int>LANES, nmatrices - first), logdet + first,
            sign + first if sign else &unwanted[0], NULL, failed,
        )
        first += LANES
    return status
