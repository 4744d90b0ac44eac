"""Log-determinants of many sparse matrices that share a pattern (Fair 1976, section 3.4).

Method: a pivot order is chosen for one matrix (`markowitz`) and applied to LANES periods at once
(`kernels/sparse_lu`). The factorization reports, for each period, whether the order was safe. A
period for which it was not tries the other orders in store, and failing those gets a new one.
"""

from collections import namedtuple

import numpy as np

from libc.stdint cimport uintptr_t
from libc.stdlib cimport free, malloc
from libc.string cimport memset

from fiml._core.base cimport NO_MEMORY, OK, Status, Workspace
from fiml._core.kernels cimport LANES, SIDES, Factors, PivotOrder, Series
from fiml._core.linalg cimport kernels

LogDeterminants = namedtuple("LogDeterminants", "status logdets signs analyses", module=__name__)


cdef Status sparse_open(
    Sparse* matrix, int n, int count, const int* row, const int* column, int width
) noexcept nogil:
    """Prepare for n by n matrices with `count` entries, `width` (1 or LANES) at a time."""
    memset(matrix, 0, sizeof(Sparse))
    matrix.n, matrix.count, matrix.row, matrix.column = n, count, row, column
    matrix.factors.width = width
    matrix.one_matrix = <double*>malloc((count + 1) * sizeof(double))
    return OK if matrix.one_matrix else NO_MEMORY


cdef void sparse_close(Sparse* matrix) noexcept nogil:
    cdef int k
    for k in range(matrix.norders):
        release_order(&matrix.orders[k])
    free(matrix.storage)
    free(matrix.one_matrix)
    memset(matrix, 0, sizeof(Sparse))


cdef Status sparse_logdet(
    Sparse* matrix, const Series* entries, int first, int count,
    double* logdet, double* sign, const Inverse* inverse, int* failed,
) noexcept nogil:
    """Find ln |det| and its sign for periods first to first + count, where count <= width.

    entries       [matrix.count] the values, in the order of the pattern
    logdet, sign  [count] out
    inverse       the elements of the inverses that are wanted, or NULL
    failed        out: the period at fault, unless the status is OK
    """
    cdef unsigned int done, pending = (1u << count) - 1
    cdef int lane, k
    cdef Status status
    for k in range(matrix.norders):
        done = apply_order(matrix, k, entries, first, count, pending, 0, logdet, sign, inverse)
        pending &= ~done
        if not pending:
            promote(matrix, k)
            return OK
    for lane in range(count):
        if pending >> lane & 1:
            status = add_order(matrix, entries, first + lane)
            if status != OK:
                failed[0] = first + lane
                return status
            pending &= ~apply_order(
                matrix, 0, entries, first, count, pending, 1u << lane, logdet, sign, inverse
            )
    return OK


cdef void sparse_solve(const Sparse* matrix, double* x) noexcept nogil:
    """Overwrite x [n] with A^-1 x, for the last matrix factored at a width of 1."""
    cdef const PivotOrder* order = &matrix.orders[0]
    cdef double* work = matrix.factors.work
    cdef int k
    for k in range(order.n):
        work[order.row_position[k]] = x[k] * order.row_scale[k]
    kernels().solve(order, &matrix.factors, 0, work)
    for k in range(order.n):
        x[k] = work[order.column_position[k]] * order.column_scale[k]


cdef void promote(Sparse* matrix, int k) noexcept nogil:
    while k > 0:
        matrix.orders[k], matrix.orders[k - 1] = matrix.orders[k - 1], matrix.orders[k]
        k -= 1


cdef Status reserve(Sparse* matrix, int slots) noexcept nogil:
    """Make room for factors of so many slots, aligned for vector loads."""
    cdef Factors* factors = &matrix.factors
    cdef size_t width = factors.width
    if slots <= matrix.slots:
        return OK
    cdef size_t work = <size_t>matrix.n * SIDES
    cdef void* storage = malloc((slots + work + 3) * width * sizeof(double) + 64)
    if not storage:
        return NO_MEMORY
    free(matrix.storage)
    matrix.storage, matrix.slots = storage, slots
    factors.lu = <double*>((<uintptr_t>storage + 63) & ~<uintptr_t>63)
    factors.work = factors.lu + slots * width
    factors.logdet = factors.work + work * width
    factors.sign = factors.logdet + width
    factors.strain = factors.sign + width
    return OK


cdef Status add_order(Sparse* matrix, const Series* entries, int period) noexcept nogil:
    """Put first in store an order made for one period; the stalest order makes way."""
    cdef PivotOrder order
    cdef int k
    for k in range(matrix.count):
        matrix.one_matrix[k] = entries[k].at[period * entries[k].step]
    matrix.analyses += 1
    cdef Status status = choose_order(
        matrix.n, matrix.count, matrix.row, matrix.column, matrix.one_matrix, &order
    )
    if status == OK:
        status = reserve(matrix, order.start[order.n])
    if status != OK:
        release_order(&order)
        return status
    if matrix.norders == MAX_ORDERS:
        matrix.norders -= 1
        release_order(&matrix.orders[matrix.norders])
    matrix.orders[matrix.norders] = order
    promote(matrix, matrix.norders)
    matrix.norders += 1
    return OK


cdef unsigned int apply_order(
    Sparse* matrix, int k, const Series* entries, int first, int count,
    unsigned int pending, unsigned int trusted,
    double* logdet, double* sign, const Inverse* inverse,
) noexcept nogil:
    """Factor by order k, deliver the pending lanes for which it is safe, and return their mask."""
    cdef Factors* factors = &matrix.factors
    cdef unsigned int done = 0
    cdef int lane
    kernels().factor(&matrix.orders[k], entries, first, count, factors)
    for lane in range(count):
        if factors.strain[lane] <= 1.0:
            done |= 1u << lane
    done = (done | trusted) & pending
    for lane in range(count):
        if done >> lane & 1:
            logdet[lane] = factors.logdet[lane]
            sign[lane] = factors.sign[lane]
    if done and inverse:
        invert(&matrix.orders[k], factors, done, inverse)
    return done


cdef void invert(
    const PivotOrder* order, const Factors* factors, unsigned int lanes, const Inverse* inverse
) noexcept nogil:
    """Solve for each wanted row, several at once if so many are left. The results go to the lanes
    in the mask."""
    cdef Py_ssize_t a, k, b = 0, sides, width = factors.width
    cdef double* x = factors.work
    cdef int lane, row, top
    while b < inverse.nrows:
        sides = SIDES if width == LANES and b + SIDES <= inverse.nrows else 1
        memset(x, 0, order.n * sides * width * sizeof(double))
        top = order.n
        for k in range(sides):
            row = inverse.row[b + k]
            top = min(top, order.row_position[row])
            for lane in range(width):
                x[(order.row_position[row] * sides + k) * width + lane] = order.row_scale[row]
        if sides == 1:
            kernels().solve(order, factors, top, x)
        else:
            kernels().solve_several(order, factors, top, x)
        for a in range(inverse.ncolumns):
            deliver(
                sides, width, lanes, order.column_scale[inverse.column[a]],
                x + order.column_position[inverse.column[a]] * sides * width,
                inverse.out + (a * inverse.nrows + b) * width,
            )
        b += sides


cdef inline void deliver(
    int sides, int width, unsigned int lanes, double scale, const double* found, double* out
) noexcept nogil:
    """Set out [sides, width] to `found` times the scale, in the lanes of the mask."""
    cdef int k, lane
    if lanes == (1u << LANES) - 1:
        for k in range(sides * LANES):
            out[k] = scale * found[k]
        return
    for k in range(sides):
        for lane in range(width):
            if lanes >> lane & 1:
                out[k * width + lane] = scale * found[k * width + lane]


def log_determinants(int n, const int[::1] row, const int[::1] column, const double[:, ::1] values):
    """Return the `LogDeterminants` of `values` [entries, periods].

    The tests use this, since the C interface does not tell how many pivot orders were chosen.
    """
    cdef int k, failed, count = row.shape[0], periods = values.shape[1]
    if not column.shape[0] == values.shape[0] == count:
        raise ValueError("the values do not fit the pattern")
    result = np.zeros((2, periods))
    cdef double[:, ::1] out = result
    cdef Workspace memory = Workspace()
    cdef Series* entries = <Series*>memory.take(count * sizeof(Series))
    cdef Sparse matrix
    for k in range(count):
        entries[k] = Series(&values[k, 0], 1)
    cdef Status status = sparse_open(&matrix, n, count, &row[0], &column[0], LANES)
    k = 0
    while status == OK and k < periods:
        status = sparse_logdet(
            &matrix, entries, k, min(LANES, periods - k), &out[0, k], &out[1, k], NULL, &failed
        )
        k += LANES
    analyses = matrix.analyses
    sparse_close(&matrix)
    return LogDeterminants(status, result[0], result[1], analyses)
