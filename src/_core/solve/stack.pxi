"""A `Stack` factors a model's Jacobian over many periods at once.

Purpose
    Solve, for z in the periods of a window, and with z = 0 outside it,

        sum_l A_l(t) z[t - l] = b[t]

    where a negative lag l is a lead. The first rows and columns are the relations and the unknowns.
    The rest are states: each moving average or rational lag, with its recursion as its row.

Method
    Block elimination forwards in time (Laffargue, Boucekkine and Juillard). Once period t has been
    eliminated, every value that a later period will read is known in the form

        z = c + H w[t]

    where w[t] holds the values after t that the leads have reached. H is thin: it has one lane for
    each lead of each variable, and the lane of z[t + 1] is used again once that is eliminated.
    So the matrix of period t is A_0(t), plus the lags' part of H in the columns that have leads.
    It is factored by `sparse_determinant`. A last pass, backwards in time, puts in w. Without leads
    there is no H, and this is the model's own recursion. Time and memory are linear in the periods.

    Every step is kept in `row_operations`. Replayed on the lanes of H, they also give H itself.
"""

cimport cython
from libc.stdlib cimport free
from libc.string cimport memcpy, memset

from fiml._core.base cimport NO_MEMORY, OK, Status, Workspace
from fiml._core.determinant cimport Sparse, sparse_close, sparse_logdet, sparse_open
from fiml._core.kernels cimport PivotOrder, Series
from fiml._core.recursion cimport Tape

ctypedef struct LaggedEntry:
    int row, column, lag
    int value               # its place on the tape

ctypedef struct Reach:
    # How far from its own period a column is read, and its first lane in H.
    int lag, lead, lane

ctypedef struct Buffer:
    double* values
    size_t room


cdef bint zeroed(Buffer* buffer, size_t count) noexcept nogil:
    """Make room for so many zeros, and return whether there is."""
    if count > buffer.room:
        if not grow(<void**>&buffer.values, count * sizeof(double)):
            return False
        buffer.room = count
    if count:
        memset(buffer.values, 0, count * sizeof(double))
    return True


@cython.final
@cython.no_gc_clear
cdef class Stack:
    """It reads the Jacobian from a tape, and serves one thread at a time.

    unknowns, size  the number of unknowns, and that with the states
    current         [3, *] the row, column and value of each entry of a period's matrix. The value
                    is -1 for a place that only H fills, or the diagonal of a period that is held.
    lagged          [*, 4] as `LaggedEntry`, in order of row: the entries whose lag is not zero
    lead_in         the periods before a window in which states move, since they hold leads
    remembers       whether states move in all periods before a window, since they hold inputs
    """

    cdef Tape tape
    cdef Workspace memory
    cdef const int[:, ::1] current
    cdef const int[:, ::1] lagged
    cdef readonly int unknowns, size, failed_period
    cdef int lead_in, lanes
    cdef bint remembers
    # The window is first to stop. From `since` to first the unknowns are held, and states move.
    cdef int since, first, stop
    cdef const LaggedEntry* entries
    cdef int* row_start     # [size + 1] where each row's entries begin
    cdef Reach* reach       # [size]
    cdef int nled
    cdef int* led           # [nled] the columns that have leads
    cdef Sparse matrix
    cdef double* values     # [current] the matrix of one period
    cdef Series* as_series  # [current] the same
    cdef int* row_at        # [size] the row of each pivot
    cdef int* column_at     # [size]
    cdef RowOperations kept
    cdef Buffer thin        # [rows, lanes] H
    cdef Buffer one         # [rows] one right side

    def __init__(
        self, Tape tape not None, int unknowns, int size, current, lagged, int lead_in,
        bint remembers,
    ):
        cdef Workspace memory = Workspace()
        cdef int k
        self.tape, self.memory, self.current, self.lagged = tape, memory, current, lagged
        self.unknowns, self.size, self.lead_in, self.remembers = unknowns, size, lead_in, remembers
        cdef int count = self.current.shape[1]
        self.entries = <const LaggedEntry*>&self.lagged[0, 0]
        self.row_start, self.led = memory.ints(size + 1), memory.ints(size)
        self.row_at, self.column_at = memory.ints(size), memory.ints(size)
        self.reach = <Reach*>memory.take(size * sizeof(Reach))
        self.values = memory.doubles(count)
        self.as_series = <Series*>memory.take(count * sizeof(Series))
        for k in range(count):
            self.as_series[k] = Series(self.values + k, 0)
        self.survey()
        if sparse_open(
            &self.matrix, size, count, &self.current[0, 0], &self.current[1, 0], 1
        ) != OK:
            raise MemoryError

    def __dealloc__(self):
        sparse_close(&self.matrix)
        free_operations(&self.kept)
        free(self.thin.values)
        free(self.one.values)

    cdef void survey(self) noexcept:
        """Find where each row's entries are, and how far each column is read."""
        cdef Reach* reach
        cdef int k
        for k in range(self.lagged.shape[0]):
            self.row_start[self.entries[k].row + 1] += 1
            reach = &self.reach[self.entries[k].column]
            reach.lag = max(reach.lag, self.entries[k].lag)
            reach.lead = max(reach.lead, -self.entries[k].lag)
        for k in range(self.size):
            self.row_start[k + 1] += self.row_start[k]
            self.reach[k].lane = self.lanes
            self.lanes += self.reach[k].lead
            if self.reach[k].lead:
                self.led[self.nled] = k
                self.nled += 1

    cdef inline int place(self, int t, int k) noexcept nogil:
        """Return the row of a work array that holds b[t, k], and later z[t, k].

        The rows before the first period's are room for the solve with L.
        """
        return (t - self.since + 1) * self.size + k

    cdef inline size_t rows(self) noexcept nogil:
        return self.place(self.stop, 0)

    cdef inline bint moves(self, int t, int k) noexcept nogil:
        """Return whether row and column k take part in period t."""
        return (self.first if k < self.unknowns else self.since) <= t < self.stop

    cdef inline double* weight(self, int row, int t, int column) noexcept nogil:
        """Return where H has the weight of z[t, column] in a row."""
        cdef Reach reach = self.reach[column]
        cdef int lane = reach.lane + (t - self.since) % reach.lead
        return self.thin.values + <size_t>row * self.lanes + lane

    cdef inline double slope(self, const LaggedEntry* entry, int t) noexcept nogil:
        if self.moves(t, entry.row) and self.moves(t - entry.lag, entry.column):
            return in_period(self.tape.values[entry.value], t)
        return 0.0

    cdef Status factor(self, int first, int stop) noexcept nogil:
        """Factor the periods from first to stop, at the tape's present values."""
        cdef double logdet, sign
        cdef int t, failed
        cdef Status status
        cdef Mark start
        self.since = (0 if self.remembers else first) - self.lead_in
        self.first, self.stop = first, stop
        clear_operations(&self.kept)
        if (stop - self.since + 1.0) * self.size > 2e9:
            return NO_MEMORY
        if not (zeroed(&self.thin, self.rows() * self.lanes) and zeroed(&self.one, self.rows())):
            return NO_MEMORY
        for t in range(self.since, stop):
            self.failed_period = max(t, first)
            self.gather(t)
            status = sparse_logdet(
                &self.matrix, self.as_series, 0, 1, &logdet, &sign, NULL, &failed
            )
            if status != OK:
                return status
            start = self.kept.end
            self.keep_factors(t)
            if self.lanes:
                self.carry(t)
                self.enter_leads(t)
            if self.kept.status != OK:
                return self.kept.status
            if self.lanes:
                replay(&self.kept, start, self.lanes, self.thin.values)
        if self.lanes:
            self.substitute_back()
        return self.kept.status

    cdef void solve(self, double* b) noexcept nogil:
        """Overwrite b [stop - first, unknowns] with the solution."""
        cdef size_t length = self.unknowns * sizeof(double)
        cdef double* x = self.one.values
        cdef Py_ssize_t t
        memset(x, 0, self.rows() * sizeof(double))
        for t in range(self.first, self.stop):
            memcpy(x + self.place(t, 0), b + (t - self.first) * self.unknowns, length)
        replay(&self.kept, Mark(0, 0), 1, x)
        for t in range(self.first, self.stop):
            memcpy(b + (t - self.first) * self.unknowns, x + self.place(t, 0), length)

    cdef void gather(self, int t) noexcept nogil:
        """Set the matrix of period t."""
        cdef int k, row, column, value
        for k in range(self.matrix.count):
            row, column, value = self.current[0, k], self.current[1, k], self.current[2, k]
            if not (self.moves(t, row) and self.moves(t, column)):
                self.values[k] = row == column
                continue
            self.values[k] = in_period(self.tape.values[value], t) if value >= 0 else 0.0
            if self.reach[column].lead:
                self.values[k] += self.through_lags(t, row, column)

    cdef double through_lags(self, int t, int row, int column) noexcept nogil:
        """Return the effect of z[t, column] on a row through the earlier values that foresaw it."""
        cdef const LaggedEntry* entry
        cdef double slope, total = 0.0
        cdef int k
        for k in range(self.row_start[row], self.row_start[row + 1]):
            entry = &self.entries[k]
            slope = self.slope(entry, t) if entry.lag > 0 else 0.0
            if slope != 0.0:
                total += slope * self.weight(self.place(t - entry.lag, entry.column), t, column)[0]
        return total

    cdef void keep_factors(self, int t) noexcept nogil:
        """Keep the solves with L and U, with their scaling undone, and the lags taken from b."""
        cdef const PivotOrder* order = &self.matrix.orders[0]
        cdef const double* lu = self.matrix.factors.lu
        cdef const LaggedEntry* entry
        cdef RowOperations* kept = &self.kept
        cdef int i, k, row, column
        cdef double scale
        for k in range(self.size):
            self.row_at[order.row_position[k]] = k
            self.column_at[order.column_position[k]] = k
        for i in range(self.size):
            row = self.row_at[i]
            scale = order.row_scale[row]
            begin_operation(kept, i)
            add_term(kept, scale, self.place(t, row))
            for k in range(self.row_start[row], self.row_start[row + 1]):
                entry = &self.entries[k]
                if entry.lag > 0:
                    add_term(
                        kept, -scale * self.slope(entry, t), self.place(t - entry.lag, entry.column)
                    )
            for k in range(order.start[i], order.diagonal[i]):
                add_term(kept, -lu[k], order.column[k])
        for i in range(self.size - 1, -1, -1):
            scale = order.column_scale[self.column_at[i]] * lu[order.diagonal[i]]
            begin_operation(kept, self.place(t, self.column_at[i]))
            add_term(kept, scale, i)
            for k in range(order.diagonal[i] + 1, order.start[i + 1]):
                column = self.column_at[order.column[k]]
                add_term(kept, -scale * lu[k] / order.column_scale[column], self.place(t, column))

    cdef void carry(self, int t) noexcept nogil:
        """Put z[t] into the earlier values that are still read, which frees its lanes."""
        cdef double* weight
        cdef int k, column, earlier, row
        for column in range(self.size):
            for earlier in range(max(t - self.reach[column].lag, self.since), t):
                row = self.place(earlier, column)
                begin_operation(&self.kept, row)
                add_term(&self.kept, 1.0, row)
                for k in range(self.nled):
                    weight = self.weight(row, t, self.led[k])
                    add_term(&self.kept, weight[0], self.place(t, self.led[k]))
                    weight[0] = 0.0

    cdef void enter_leads(self, int t) noexcept nogil:
        """Move the leads of period t to its right side, in H."""
        cdef const LaggedEntry* entry
        cdef int k
        for k in range(self.lagged.shape[0]):
            entry = &self.entries[k]
            if entry.lag < 0:
                self.weight(self.place(t, entry.row), t - entry.lag, entry.column)[0] = (
                    -self.slope(entry, t)
                )

    cdef void substitute_back(self) noexcept nogil:
        """Add H w to each value, for the w of the last period that read it."""
        cdef const double* weight
        cdef int t, k, column, row, last, led, later
        for t in range(self.stop - 2, self.since - 1, -1):
            for column in range(self.size):
                row = self.place(t, column)
                last = t + self.reach[column].lag
                begin_operation(&self.kept, row)
                add_term(&self.kept, 1.0, row)
                for k in range(self.nled):
                    led = self.led[k]
                    for later in range(last + 1, min(last + 1 + self.reach[led].lead, self.stop)):
                        weight = self.weight(row, later, led)
                        add_term(&self.kept, weight[0], self.place(later, led))
