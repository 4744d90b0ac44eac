"""Chooses the scaling and the pivot order for one sparse matrix, and finds the fill.

Method: the matrix is equilibrated, so that the choice does not depend on the units of the data.
It is then eliminated, taking at each step the entry of least Markowitz (1957) cost among those
at least THRESHOLD times the largest in their column. Entries that are zero in this matrix keep
their place, so the plan serves every matrix of the same pattern.
"""

from libc.math cimport exp2, fabs, isfinite, log, log2, round
from libc.stdlib cimport calloc, free, malloc, realloc

from fiml._core.status cimport NO_MEMORY, NOT_FINITE, OK, SINGULAR_JACOBIAN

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


cdef Status analyse(
    int n, int count, const int* row, const int* column, const double* value, Plan* plan
) noexcept nogil:
    """Fill `plan` for the n by n matrix that has value[k] at (row[k], column[k]), k < count.

    No position may be listed twice. The caller calls `release`, whatever the status.
    """
    cdef Elimination work
    cdef Status status = NO_MEMORY
    cdef int k
    plan.n = n
    plan.row_position = <int*>malloc((4 * <size_t>n + 1) * sizeof(int))
    plan.row_scale = <double*>calloc(3 * <size_t>n, sizeof(double))
    plan.column = NULL
    plan.scale = NULL
    for k in range(count):
        if not isfinite(value[k]):
            return NOT_FINITE

    work.size = 0
    work.capacity = 2 * count + 1
    work.entries = <Entry*>malloc(work.capacity * sizeof(Entry))
    work.row_head = <int*>malloc(5 * <size_t>n * sizeof(int))
    if plan.row_position and plan.row_scale and work.entries and work.row_head:
        plan.column_position = plan.row_position + n
        plan.diagonal = plan.row_position + 2 * n
        plan.start = plan.row_position + 3 * n
        plan.column_scale = plan.row_scale + n
        work.column_head = work.row_head + n
        work.row_count = work.row_head + 2 * n
        work.column_count = work.row_head + 3 * n
        work.held = work.row_head + 4 * n
        for k in range(n):
            plan.row_position[k] = plan.column_position[k] = -1
            work.row_head[k] = work.column_head[k] = work.held[k] = -1
            work.row_count[k] = work.column_count[k] = 0
        equilibrate(plan, count, row, column, value, work.row_count)
        for k in range(count):
            insert(
                &work, row[k], column[k],
                value[k] * plan.row_scale[row[k]] * plan.column_scale[column[k]],
            )
        status = eliminate(&work, plan)
        if status == OK:
            status = lay_out(&work, plan, count)
    free(work.entries)
    free(work.row_head)
    return status


cdef void release(Plan* plan) noexcept nogil:
    free(plan.row_position)
    free(plan.row_scale)
    free(plan.column)
    free(plan.scale)
    plan.row_position = plan.column = NULL
    plan.row_scale = plan.scale = NULL


cdef void equilibrate(
    Plan* plan, int count, const int* row, const int* column, const double* value, int* tally
) noexcept nogil:
    """Bring geometric means near one, which undoes units, then sums (Sinkhorn and Knopp).

    tally [n] is zero on entry and on return.
    """
    cdef int n = plan.n
    cdef double* total = plan.row_scale + 2 * n
    cdef double* scale
    cdef const int* line
    cdef int i, k, turn
    # The scales are held as their logarithms during the first stage.
    for turn in range(2 * SCALING_PASSES):
        line = column if turn % 2 else row
        scale = plan.column_scale if turn % 2 else plan.row_scale
        for k in range(count):
            if value[k] != 0.0:
                total[line[k]] += (
                    log2(fabs(value[k])) + plan.row_scale[row[k]] + plan.column_scale[column[k]]
                )
                tally[line[k]] += 1
        for i in range(n):
            if tally[i]:
                scale[i] -= total[i] / tally[i]
            total[i] = tally[i] = 0
    for i in range(2 * n):
        plan.row_scale[i] = exp2(plan.row_scale[i])
    for turn in range(2 * SCALING_PASSES):
        line = row if turn % 2 else column
        scale = plan.row_scale if turn % 2 else plan.column_scale
        for k in range(count):
            total[line[k]] += fabs(value[k]) * plan.row_scale[row[k]] * plan.column_scale[column[k]]
        for i in range(n):
            if total[i] > 0.0:
                scale[i] /= total[i]
            total[i] = 0.0
    plan.log_scale = 0.0
    for i in range(2 * n):
        plan.row_scale[i] = exp2(round(log2(plan.row_scale[i])))
        plan.log_scale -= log(plan.row_scale[i])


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


cdef int choose_pivot(const Elimination* work, const Plan* plan) noexcept nogil:
    """The next pivot's entry, or -1 if all that is left is zero."""
    cdef int j, k, best = -1
    cdef double largest, cost, least_cost = 0.0, best_share = 0.0
    cdef const Entry* entry
    for j in range(plan.n):
        if plan.column_position[j] >= 0:
            continue
        if best >= 0 and work.column_count[j] - 1 > least_cost:
            continue
        largest = 0.0
        k = work.column_head[j]
        while k >= 0:
            entry = &work.entries[k]
            if plan.row_position[entry.row] < 0:
                largest = max(largest, fabs(entry.value))
            k = entry.next_in_column
        if largest == 0.0:
            return -1
        k = work.column_head[j]
        while k >= 0:
            entry = &work.entries[k]
            if plan.row_position[entry.row] < 0 and fabs(entry.value) >= THRESHOLD * largest:
                cost = (work.row_count[entry.row] - 1.0) * (work.column_count[j] - 1.0)
                if best < 0 or cost < least_cost or (
                    cost == least_cost and fabs(entry.value) > best_share * largest
                ):
                    best, least_cost, best_share = k, cost, fabs(entry.value) / largest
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
    Elimination* work, const Plan* plan, int target, double multiplier, int source
) noexcept nogil:
    cdef int column, slot, k = work.row_head[source]
    cdef Entry* entry
    hold_row(work, target, True)
    while k >= 0:
        column = work.entries[k].column
        if plan.column_position[column] < 0:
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


cdef Status eliminate(Elimination* work, Plan* plan) noexcept nogil:
    cdef int step, k
    cdef Entry pivot, entry
    for step in range(plan.n):
        k = choose_pivot(work, plan)
        if k < 0:
            return SINGULAR_JACOBIAN
        pivot = work.entries[k]
        plan.row_position[pivot.row] = plan.column_position[pivot.column] = step
        k = work.row_head[pivot.row]
        while k >= 0:
            work.column_count[work.entries[k].column] -= 1
            k = work.entries[k].next_in_row
        k = work.column_head[pivot.column]
        while k >= 0:
            entry = work.entries[k]
            if plan.row_position[entry.row] < 0:
                work.row_count[entry.row] -= 1
                if subtract_row(work, plan, entry.row, entry.value / pivot.value, pivot.row) != OK:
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


cdef Status lay_out(Elimination* work, Plan* plan, int count) noexcept nogil:
    """Store the pattern of L + U by rows, in pivot order."""
    cdef int i, j, k, slot, n = plan.n
    cdef int* next_slot = work.row_count
    cdef int* column_at = work.column_count
    cdef const Entry* entry
    plan.column = <int*>malloc(2 * <size_t>work.size * sizeof(int))
    plan.scale = <double*>malloc(work.size * sizeof(double))
    if not plan.column or not plan.scale:
        return NO_MEMORY
    plan.source = plan.column + work.size
    plan.sign = parity(n, plan.row_position, work.held) * parity(n, plan.column_position, work.held)

    for i in range(n + 1):
        plan.start[i] = 0
    for k in range(work.size):
        plan.start[plan.row_position[work.entries[k].row] + 1] += 1
    for i in range(n):
        plan.start[i + 1] += plan.start[i]
        next_slot[i] = plan.start[i]
        column_at[plan.column_position[i]] = i
    for j in range(n):
        k = work.column_head[column_at[j]]
        while k >= 0:
            entry = &work.entries[k]
            i = plan.row_position[entry.row]
            slot = next_slot[i]
            next_slot[i] += 1
            plan.column[slot] = j
            plan.source[slot] = k if k < count else -1
            plan.scale[slot] = plan.row_scale[entry.row] * plan.column_scale[entry.column]
            if i == j:
                plan.diagonal[i] = slot
            k = entry.next_in_column
    return OK
