"""A linear map, kept as the row operations that Gaussian elimination made.

Purpose
    Each operation replaces a row of an array by a weighted sum of rows, perhaps itself among them:

        x[target] = sum_k weight[k] x[source[k]]

    Replayed in order, they solve a linear system for as many right sides as a row has lanes.
    Transposed and replayed from the last to the first, they solve the transposed system.
"""

from libc.stdlib cimport free, realloc

from fiml._core.base cimport NOT_FINITE, NO_MEMORY, OK, Status
from fiml._core.kernels cimport Columns
from fiml._core.linalg cimport kernels

cdef enum:
    # The terms that are summed in one pass over the lanes.
    TERMS_AT_ONCE = 64

ctypedef struct RowOperation:
    int target
    int terms               # how many it has

ctypedef struct Mark:
    # A place in the list: so many operations come before it, with so many terms.
    Py_ssize_t operations, terms

ctypedef struct RowOperations:
    RowOperation* operations
    int* source
    double* weight
    Mark end, room
    Status status           # NO_MEMORY or NOT_FINITE, once an operation could not be kept


cdef void clear_operations(RowOperations* kept) noexcept nogil:
    kept.end = Mark(0, 0)
    kept.status = OK


cdef void free_operations(RowOperations* kept) noexcept nogil:
    free(kept.operations)
    free(kept.source)
    free(kept.weight)


cdef bint grow(void** array, size_t size) noexcept nogil:
    cdef void* grown = realloc(array[0], size)
    if grown:
        array[0] = grown
    return grown != NULL


cdef void begin_operation(RowOperations* kept, int target) noexcept nogil:
    """Start an operation. If its target is among its sources, that term must come first."""
    cdef Py_ssize_t room = 2 * kept.room.operations + 256
    if kept.end.operations == kept.room.operations:
        if not grow(<void**>&kept.operations, room * sizeof(RowOperation)):
            kept.status = NO_MEMORY
            return
        kept.room.operations = room
    kept.operations[kept.end.operations] = RowOperation(target, 0)
    kept.end.operations += 1


cdef inline void add_term(RowOperations* kept, double weight, int source) noexcept nogil:
    """Add a term to the last operation, unless its weight is zero."""
    cdef Py_ssize_t room = 2 * kept.room.terms + 1024
    if weight == 0.0 or kept.status != OK:
        return
    if 0.0 * weight != 0.0:
        kept.status = NOT_FINITE
        return
    if kept.end.terms == kept.room.terms:
        if not (
            grow(<void**>&kept.source, room * sizeof(int))
            and grow(<void**>&kept.weight, room * sizeof(double))
        ):
            kept.status = NO_MEMORY
            return
        kept.room.terms = room
    kept.source[kept.end.terms], kept.weight[kept.end.terms] = source, weight
    kept.end.terms += 1
    kept.operations[kept.end.operations - 1].terms += 1


cdef void replay(const RowOperations* kept, Mark start, Py_ssize_t lanes, double* x) noexcept nogil:
    """Apply the operations from `start` on to x [rows, lanes]."""
    cdef const int* source = kept.source + start.terms
    cdef const double* weight = kept.weight + start.terms
    cdef RowOperation operation
    cdef double total
    cdef Py_ssize_t i
    cdef int k
    for i in range(start.operations, kept.end.operations):
        operation = kept.operations[i]
        if lanes == 1:
            total = 0.0
            for k in range(operation.terms):
                total += weight[k] * x[source[k]]
            x[operation.target] = total
        else:
            sum_rows(operation, source, weight, lanes, x)
        source += operation.terms
        weight += operation.terms


cdef inline void sum_rows(
    RowOperation operation, const int* source, const double* weight, Py_ssize_t lanes, double* x
) noexcept nogil:
    cdef const double* rows[TERMS_AT_ONCE]
    cdef Columns columns = Columns(NULL, 0, &rows[0])
    cdef double* out = x + operation.target * lanes
    cdef int k, count, done = 0
    while True:
        count = min(operation.terms - done, <int>TERMS_AT_ONCE)
        for k in range(count):
            rows[k] = x + source[done + k] * lanes
        kernels().combine(lanes, out, done > 0, 0.0, 1.0, count, weight + done, 1, &columns)
        done += count
        if done == operation.terms:
            return


cdef void replay_transposed(const RowOperations* kept, double* x) noexcept nogil:
    """Apply the transpose of the whole map to x [rows]."""
    cdef Py_ssize_t i, k, stop = kept.end.terms
    cdef RowOperation operation
    cdef double amount
    for i in range(kept.end.operations - 1, -1, -1):
        operation = kept.operations[i]
        amount = x[operation.target]
        x[operation.target] = 0.0
        for k in range(stop - operation.terms, stop):
            x[kept.source[k]] += kept.weight[k] * amount
        stop -= operation.terms
