"""Markowitz's rule chooses the pivot order of a sparse matrix, and with it the fill.

Method: the matrix is equilibrated, so that the choice does not depend on the units of the data.
It is then eliminated, taking at each step the entry of least Markowitz (1957) cost among those
at least THRESHOLD times the largest in their column. Entries that are zero in this matrix keep
their place, so the order serves every matrix of the same pattern.
"""

from libc.math cimport exp2, fabs, isfinite, log, log2, round
from libc.stdlib cimport calloc, free, malloc, realloc

from fiml._core.base cimport NOT_FINITE, NO_MEMORY, OK, SINGULAR_JACOBIAN, Status
from fiml._core.kernels cimport PivotOrder

cdef double THRESHOLD = 0.1
# An entry this small beside the terms that were summed to make it is rounding error.
cdef double CANCELLED = 2e-14
cdef int SCALING_PASSES = 12

ctypedef struct Entry:
    int row, column
    int next_in_row, next_in_column
    double value
    double bulk             # the sum of the magnitudes that went into value

ctypedef struct Elimination:
    int size, capacity
    Entry* entries          # [capacity] the caller's entries, then the fill
    int* row_head           # [n] the first entry of each row's list, or -1
    int* column_head        # [n]
    int* row_count          # [n] entries in columns that are not yet eliminated
    int* column_count       # [n]
    int* held               # [n] the entry that the row in hand has in each column, or -1


cdef Status choose_order(
    int n, int count, const int* row, const int* column, const double* value, PivotOrder* order
) noexcept nogil:
    """Fill `order` for the n by n matrix that has value[k] at (row[k], column[k]), k < count.

    No position may be listed twice. The caller calls `release_order`, whatever the status.
    """
    cdef Elimination work
    cdef Status status = NO_MEMORY
    cdef int k
    order.n = n
    order.row_position = <int*>malloc((4 * <size_t>n + 1) * sizeof(int))
    order.row_scale = <double*>calloc(3 * <size_t>n, sizeof(double))
    order.column = NULL
    order.scale = NULL
    for k in range(count):
        if not isfinite(value[k]):
            return NOT_FINITE

    work.size = 0
    work.capacity = 2 * count + 1
    work.entries = <Entry*>malloc(work.capacity * sizeof(Entry))
    work.row_head = <int*>malloc(5 * <size_t>n * sizeof(int))
    if order.row_position and order.row_scale and work.entries and work.row_head:
        order.column_position = order.row_position + n
        order.diagonal = order.row_position + 2 * n
        order.start = order.row_position + 3 * n
        order.column_scale = order.row_scale + n
        work.column_head = work.row_head + n
        work.row_count = work.row_head + 2 * n
        work.column_count = work.row_head + 3 * n
        work.held = work.row_head + 4 * n
        for k in range(n):
            order.row_position[k] = order.column_position[k] = -1
            work.row_head[k] = work.column_head[k] = work.held[k] = -1
            work.row_count[k] = work.column_count[k] = 0
        equilibrate(order, count, row, column, value, work.row_count)
        for k in range(count):
            insert(
                &work, row[k], column[k],
                value[k] * order.row_scale[row[k]] * order.column_scale[column[k]],
            )
        status = eliminate(&work, order)
        if status == OK:
            status = lay_out(&work, order, count)
    free(work.entries)
    free(work.row_head)
    return status


cdef void release_order(PivotOrder* order) noexcept nogil:
    free(order.row_position)
    free(order.row_scale)
    free(order.column)
    free(order.scale)
    order.row_position = order.column = NULL
    order.row_scale = order.scale = NULL


cdef void equilibrate(
    PivotOrder* order, int count, const int* row, const int* column, const double* value, int* tally
) noexcept nogil:
    """Bring geometric means near one, which undoes units, then sums (Sinkhorn and Knopp).

    tally [n] is zero on entry and on return.
    """
    cdef int n = order.n
    cdef double* total = order.row_scale + 2 * n
    cdef double* scale
    cdef const int* line
    cdef int i, k, turn
    # The scales are held as their logarithms during the first stage.
    for turn in range(2 * SCALING_PASSES):
        line = column if turn % 2 else row
        scale = order.column_scale if turn % 2 else order.row_scale
        for k in range(count):
            if value[k] != 0.0:
                total[line[k]] += (
                    log2(fabs(value[k])) + order.row_scale[row[k]] + order.column_scale[column[k]]
                )
                tally[line[k]] += 1
        for i in range(n):
            if tally[i]:
                scale[i] -= total[i] / tally[i]
            total[i] = tally[i] = 0
    for i in range(2 * n):
        order.row_scale[i] = exp2(order.row_scale[i])
    for turn in range(2 * SCALING_PASSES):
        line = row if turn % 2 else column
        scale = order.row_scale if turn % 2 else order.column_scale
        for k in range(count):
            total[line[k]] += (
                fabs(value[k]) * order.row_scale[row[k]] * order.column_scale[column[k]]
            )
        for i in range(n):
            if total[i] > 0.0:
                scale[i] /= total[i]
            total[i] = 0.0
    order.log_scale = 0.0
    for i in range(2 * n):
        order.row_scale[i] = exp2(round(log2(order.row_scale[i])))
        order.log_scale -= log(order.row_scale[i])


cdef int insert(Elimination* work, int row, int column, double value) noexcept nogil:
    """Add an entry and return its number, or -1 if memory has run out."""
    cdef Entry* grown
    if work.size == work.capacity:
        if work.capacity > 1 << 29:
            return -1
        grown = <Entry*>realloc(work.entries, 2 * <size_t>work.capacity * sizeof(Entry))
        if not grown:
            return -1
        work.entries = grown
        work.capacity *= 2
    work.entries[work.size] = Entry(
        row, column, work.row_head[row], work.column_head[column], value, fabs(value)
    )
    work.row_head[row] = work.column_head[column] = work.size
    work.row_count[row] += 1
    work.column_count[column] += 1
    work.size += 1
    return work.size - 1


cdef int choose_pivot(const Elimination* work, const PivotOrder* order) noexcept nogil:
    """Return the next pivot's entry, or -1 if all that is left is zero."""
    cdef int j, k, best = -1
    cdef double largest, cost, least_cost = 0.0, best_share = 0.0
    cdef const Entry* entry
    for j in range(order.n):
        if order.column_position[j] >= 0:
            continue
        if best >= 0 and work.column_count[j] - 1 > least_cost:
            continue
        largest = 0.0
        k = work.column_head[j]
        while k >= 0:
            entry = &work.entries[k]
            if order.row_position[entry.row] < 0:
                largest = max(largest, fabs(entry.value))
            k = entry.next_in_column
        if largest == 0.0:
            return -1
        k = work.column_head[j]
        while k >= 0:
            entry = &work.entries[k]
            if order.row_position[entry.row] < 0 and fabs(entry.value) >= THRESHOLD * largest:
                cost = (work.row_count[entry.row] - 1.0) * (work.column_count[j] - 1.0)
                if best < 0 or cost < least_cost or (
                    cost == least_cost and fabs(entry.value) > best_share * largest
                ):
                    best = k
                    least_cost = cost
                    best_share = fabs(entry.value) / largest
            k = entry.next_in_column
        if least_cost == 0.0:
            break
    return best


cdef void hold_row(Elimination* work, int row, bint hold) noexcept nogil:
    cdef int k = work.row_head[row]
    while k >= 0:
        work.held[work.entries[k].column] = k if hold else -1
        k = work.entries[k].next_in_row


cdef Status subtract_row(
    Elimination* work, const PivotOrder* order, int target, double multiplier, int source
) noexcept nogil:
    cdef int column, slot, k = work.row_head[source]
    cdef Entry* entry
    hold_row(work, target, True)
    while k >= 0:
        column = work.entries[k].column
        if order.column_position[column] < 0:
            slot = work.held[column]
            if slot < 0:
                slot = insert(work, target, column, 0.0)
                if slot < 0:
                    return NO_MEMORY
            entry = &work.entries[slot]
            entry.value -= multiplier * work.entries[k].value
            entry.bulk += fabs(multiplier * work.entries[k].value)
            if fabs(entry.value) <= CANCELLED * entry.bulk:
                entry.value = 0.0
        k = work.entries[k].next_in_row
    hold_row(work, target, False)
    return OK


cdef Status eliminate(Elimination* work, PivotOrder* order) noexcept nogil:
    cdef int step, k
    cdef Entry pivot, entry
    for step in range(order.n):
        k = choose_pivot(work, order)
        if k < 0:
            return SINGULAR_JACOBIAN
        pivot = work.entries[k]
        order.row_position[pivot.row] = order.column_position[pivot.column] = step
        k = work.row_head[pivot.row]
        while k >= 0:
            work.column_count[work.entries[k].column] -= 1
            k = work.entries[k].next_in_row
        k = work.column_head[pivot.column]
        while k >= 0:
            entry = work.entries[k]
            if order.row_position[entry.row] < 0:
                work.row_count[entry.row] -= 1
                if subtract_row(work, order, entry.row, entry.value / pivot.value, pivot.row) != OK:
                    return NO_MEMORY
            k = entry.next_in_column
    return OK


cdef double parity(int n, const int* permutation, int* seen) noexcept nogil:
    cdef double sign = 1.0
    cdef int i, j
    for i in range(n):
        seen[i] = False
    for i in range(n):
        j = permutation[i]
        while not seen[i] and j != i:
            seen[j] = True
            sign = -sign
            j = permutation[j]
    return sign


cdef Status lay_out(Elimination* work, PivotOrder* order, int count) noexcept nogil:
    """Store the pattern of L + U by rows, in pivot order."""
    cdef int i, j, k, slot, n = order.n
    cdef int* next_slot = work.row_count
    cdef int* column_at = work.column_count
    cdef const Entry* entry
    order.column = <int*>malloc(2 * <size_t>work.size * sizeof(int))
    order.scale = <double*>malloc(work.size * sizeof(double))
    if not order.column or not order.scale:
        return NO_MEMORY
    order.source = order.column + work.size
    order.sign = parity(n, order.row_position, work.held)
    order.sign *= parity(n, order.column_position, work.held)

    for i in range(n + 1):
        order.start[i] = 0
    for k in range(work.size):
        order.start[order.row_position[work.entries[k].row] + 1] += 1
    for i in range(n):
        order.start[i + 1] += order.start[i]
        next_slot[i] = order.start[i]
        column_at[order.column_position[i]] = i
    for j in range(n):
        k = work.column_head[column_at[j]]
        while k >= 0:
            entry = &work.entries[k]
            i = order.row_position[entry.row]
            slot = next_slot[i]
            next_slot[i] += 1
            order.column[slot] = j
            order.source[slot] = k if k < count else -1
            order.scale[slot] = order.row_scale[entry.row] * order.column_scale[entry.column]
            if i == j:
                order.diagonal[i] = slot
            k = entry.next_in_column
    return OK
