"""The Jacobian term of the likelihood, the sum over t of ln |det J_t|, with its derivatives.

J_t arrives cut into the diagonal blocks of its block-triangular form. A block that does not vary
over time is factored for one period, and one that holds no parameter is factored only once.

    d ln |det J| / dp      = tr(J^-1 J_p)
    d2 ln |det J| / dp dq  = tr(J^-1 J_pq) - tr(J^-1 J_p J^-1 J_q)

Few entries of J hold parameters, so few elements of the inverse are needed.
"""

from collections import namedtuple

cimport cython
from libc.string cimport memcpy, memset

from fiml._core.base cimport OK, SIGN_CHANGE, Request, Status, Workspace
from fiml._core.kernels cimport LANES, Place, Series
from fiml._core.linalg cimport add_pair, add_symmetric, kernels
from fiml._core.recursion cimport Tape

Reversal = namedtuple("Reversal", "block period", module=__name__)


cdef class Block:
    """It says where on a tape a square block of J and its derivatives are. It never changes.

    pattern        [3, *] the row, the column and the value of each entry
    varies         whether any entry varies over time
    columns, rows  those of the entries that hold parameters
    slopes         [*, 4] as `EntrySlope`
    curvatures     [*, 5] as `EntryCurvature`, each pair of parameters once
    """

    cdef readonly int size
    cdef readonly bint varies, estimated
    cdef const int[:, ::1] pattern
    cdef const int[::1] columns
    cdef const int[::1] rows
    cdef const int[:, ::1] slopes
    cdef const int[:, ::1] curvatures

    def __init__(self, int size, pattern, bint varies, columns, rows, slopes, curvatures):
        self.size, self.pattern, self.varies = size, pattern, varies
        self.columns, self.rows, self.slopes, self.curvatures = columns, rows, slopes, curvatures
        self.estimated = self.slopes.shape[0] > 0


@cython.no_gc_clear
cdef class Jacobian:
    """It binds blocks to a tape. With `endpoints`, the first and last periods stand for all, as in
    Fair (1976). Only the periods that are `kept`, a mask [T], count or are looked at."""

    def __init__(self, Tape tape, tuple blocks, bint endpoints=False, kept=None):
        cdef Block block
        cdef Determinant* determinant
        self.tape = tape
        self.blocks = blocks
        self.kept = None if kept is None else kept.view("u1")
        self.observations = tape.periods if kept is None else kept.sum()
        if kept is not None and (len(kept) != tape.periods or not self.observations):
            raise ValueError("the kept periods do not fit the tape")
        self.memory = Workspace()
        self.determinants = <Determinant*>self.memory.take(len(blocks) * sizeof(Determinant))
        # Each omitted period can cut one group of lanes in two.
        cdef size_t most = tape.periods // LANES + 2 + tape.periods - self.observations
        for block in blocks:
            determinant = &self.determinants[self.count]
            self.count += 1
            bind(determinant, block, tape, endpoints, self.memory)
            determinant.visits = <Visit*>self.memory.take(
                (most if block.varies else 1) * sizeof(Visit)
            )
            self.plan_visits(determinant, block.varies, endpoints)

    cdef bint counts(self, Py_ssize_t period) noexcept nogil:
        return self.observations == self.tape.periods or self.kept[period]

    cdef void plan_visits(self, Determinant* block, bint varies, bint endpoints) noexcept nogil:
        """List the periods in which a block is factored, and say how many each stands for."""
        cdef int t, first = 0, last = self.tape.periods - 1
        cdef Visit* visit = block.visits
        while not self.counts(first):
            first += 1
        while not self.counts(last):
            last -= 1
        visit[0] = Visit(first, 1)
        if not varies:
            block.weight = self.observations
        elif endpoints:
            block.weight = 0.5 * self.observations
            visit += 1
            visit[0] = Visit(last, 1)
        else:
            block.weight = 1.0
            for t in range(first + 1, last + 1):
                if not self.counts(t):
                    continue
                if t == visit.first + visit.count and visit.count < LANES:
                    visit.count += 1
                else:
                    visit += 1
                    visit[0] = Visit(t, 1)
        block.nvisits = visit - block.visits + 1

    def __dealloc__(self):
        cdef int k
        for k in range(self.count):
            sparse_close(&self.determinants[k].matrix)

    def anchor(self, bint on=True):
        """From now on refuse any point where a determinant has another sign than at the last."""
        self.set_anchor(on)

    cdef void set_anchor(self, bint on) noexcept nogil:
        cdef int k
        self.anchored = on
        for k in range(self.count):
            memcpy(
                self.determinants[k].anchor, self.determinants[k].sign,
                self.tape.periods * sizeof(double),
            )

    def first_reversal(self):
        """Return the first block and period whose sign at the last point is not the first's."""
        cdef const Determinant* block
        cdef int k, t
        for k in range(self.count):
            block = &self.determinants[k]
            for t in range(self.tape.periods):
                if block.sign[t] * block.sign[block.visits[0].first] < 0.0:
                    return Reversal(k, t)
        return None

    @property
    def analyses(self):
        """This is how many pivot orders have been chosen."""
        return sum([self.determinants[k].matrix.analyses for k in range(self.count)])

    cdef Status subtract_from(self, Request* request, int n, const int* position) noexcept nogil:
        """Subtract the term and its derivatives. `position` maps parameters into x, or to -1."""
        cdef Determinant* block
        cdef Status status
        cdef int k
        for k in range(self.count):
            block = &self.determinants[k]
            if block.estimated or block.edition != self.tape.edition:
                status = self.visit(block, request, n, position)
                if status != OK:
                    self.failed_block = k
                    return status
                block.edition = self.tape.edition
            request.value -= block.logdet
        return OK

    cdef Status visit(
        self, Determinant* block, Request* request, int n, const int* position
    ) noexcept nogil:
        """Set block.logdet, and subtract the block's derivatives from the point."""
        cdef const Inverse* inverse = NULL
        if request.gradient and block.estimated:
            inverse = &block.inverse
        cdef double[LANES] logdet
        cdef int group, first, count, s
        cdef Status status
        block.logdet = 0.0
        if request.hessian:
            memset(block.traces, 0, <size_t>block.nslopes * block.nslopes * sizeof(double))
        for group in range(block.nvisits):
            first, count = block.visits[group].first, block.visits[group].count
            status = sparse_logdet(
                &block.matrix, block.entries, first, count, logdet, block.sign + first, inverse,
                &self.failed_period,
            )
            if status != OK:
                return status
            for s in range(count):
                block.logdet += block.weight * logdet[s]
                if self.anchored and block.sign[first + s] != block.anchor[first + s]:
                    self.failed_period = first + s
                    return SIGN_CHANGE
            if inverse:
                subtract_traces(block, self.tape, first, count, request, n, position)
                if request.hessian:
                    gather_products(block, self.tape, first, count)
                if self.scores:
                    self.add_scores(block, first, count, position)
        if request.hessian:
            add_products(block, request.hessian, n, position)
        return OK

    cdef void add_scores(
        self, const Determinant* block, int first, int count, const int* position
    ) noexcept nogil:
        """A period that stands for others shares its part equally among all."""
        cdef Py_ssize_t k, t, periods = self.tape.periods
        cdef double[LANES] slope
        cdef const double* inverse
        cdef double* score
        for k in range(block.nslopes):
            if position[block.slopes[k].parameter] >= 0:
                score = self.scores + position[block.slopes[k].parameter] * periods
                inverse = element(block, block.slopes[k].column, block.slopes[k].row)
                self.tape.copy(block.slopes[k].value, first, count, slope)
                if block.matrix.factors.width == LANES:
                    for t in range(count):
                        score[first + t] += slope[t] * inverse[t]
                else:
                    for t in range(periods):
                        if self.counts(t):
                            score[t] += slope[0] * inverse[0] * block.weight / self.observations

    cdef Status mean_responses(
        self, int n, const int* position, const int* column_of, double* out
    ) noexcept nogil:
        """For the first block, add the mean of each slope times row `column` of the inverse to
        out [rows, *], in the column that column_of [rows, n] gives for its row and parameter."""
        cdef Determinant* block = &self.determinants[0]
        cdef Py_ssize_t k, j, rows = block.inverse.nrows
        cdef double[LANES] logdet
        cdef int group, first, count
        cdef EntrySlope slope
        cdef double* means
        cdef Status status
        for group in range(block.nvisits):
            first, count = block.visits[group].first, block.visits[group].count
            status = sparse_logdet(
                &block.matrix, block.entries, first, count, logdet, block.sign + first,
                &block.inverse, &self.failed_period,
            )
            if status != OK:
                return status
            for k in range(block.nslopes):
                slope = block.slopes[k]
                if position[slope.parameter] >= 0:
                    means = out + rows * column_of[slope.row * n + position[slope.parameter]]
                    for j in range(rows):
                        means[j] += block.weight / self.observations * self.tape.dot(
                            slope.value, first, count, element(block, slope.column, j)
                        )
        return OK


cdef int bind(Determinant* out, Block block, Tape tape, bint endpoints, Workspace memory) except -1:
    cdef int k, count = block.pattern.shape[1], periods = tape.periods
    cdef size_t width = LANES if block.varies and not endpoints else 1
    if sparse_open(
        &out.matrix, block.size, count, &block.pattern[0, 0], &block.pattern[1, 0], width
    ) != OK:
        raise MemoryError
    out.entries = <Series*>memory.take(count * sizeof(Series))
    for k in range(count):
        out.entries[k] = tape.values[block.pattern[2, k]]
    out.sign, out.anchor = memory.doubles(periods), memory.doubles(periods)
    out.estimated = block.estimated
    out.nslopes = block.slopes.shape[0]
    out.ncurvatures = block.curvatures.shape[0]
    out.slopes = <const EntrySlope*>&block.slopes[0, 0]
    out.curvatures = <const EntryCurvature*>&block.curvatures[0, 0]
    out.inverse = Inverse(
        block.columns.shape[0], block.rows.shape[0], &block.columns[0], &block.rows[0],
        memory.doubles(width * block.columns.shape[0] * block.rows.shape[0]),
    )
    out.slope_values = memory.doubles(width * out.nslopes)
    out.traces = memory.doubles(<size_t>out.nslopes * out.nslopes)
    out.places = <Place*>memory.take(out.nslopes * sizeof(Place))
    for k in range(out.nslopes):
        out.places[k] = Place(
            <Py_ssize_t>out.slopes[k].column * out.inverse.nrows, out.slopes[k].row
        )
    return 0


cdef inline const double* element(const Determinant* block, int column, int row) noexcept nogil:
    return block.inverse.out + (
        (<Py_ssize_t>column * block.inverse.nrows + row) * block.matrix.factors.width
    )


cdef void subtract_traces(
    const Determinant* block, Tape tape, int first, int count,
    Request* request, int n, const int* position,
) noexcept nogil:
    """Subtract the terms tr(J^-1 J_p) and tr(J^-1 J_pq)."""
    cdef const EntrySlope* slope
    cdef const EntryCurvature* bend
    cdef int k
    for k in range(block.nslopes):
        slope = &block.slopes[k]
        if position[slope.parameter] >= 0:
            request.gradient[position[slope.parameter]] -= block.weight * tape.dot(
                slope.value, first, count, element(block, slope.column, slope.row)
            )
    if not request.hessian:
        return
    for k in range(block.ncurvatures):
        bend = &block.curvatures[k]
        if position[bend.parameter] >= 0 and position[bend.other] >= 0:
            add_symmetric(
                n, request.hessian, position[bend.parameter], position[bend.other],
                -block.weight * tape.dot(
                    bend.value, first, count, element(block, bend.column, bend.row)
                ),
            )


cdef void gather_products(Determinant* block, Tape tape, int first, int count) noexcept nogil:
    """Add some periods' tr(J^-1 J_p J^-1 J_q) to block.traces, by pairs of slopes."""
    cdef Py_ssize_t k, width = block.matrix.factors.width
    cdef size_t spare = (width - count) * sizeof(double)
    for k in range(block.nslopes):
        tape.copy(block.slopes[k].value, first, count, block.slope_values + k * width)
    if spare:  # Those lanes hold what other periods left in them.
        for k in range(block.nslopes):
            memset(block.slope_values + k * width + count, 0, spare)
        for k in range(<Py_ssize_t>block.inverse.ncolumns * block.inverse.nrows):
            memset(block.inverse.out + k * width + count, 0, spare)
    kernels().cross_traces(
        width, block.nslopes, block.slope_values, block.inverse.out, block.places, block.traces
    )


cdef void add_products(
    const Determinant* block, double* hessian, int n, const int* position
) noexcept nogil:
    cdef Py_ssize_t j, k
    cdef int p, q
    for k in range(block.nslopes):
        p = position[block.slopes[k].parameter]
        for j in range(k + 1):
            q = position[block.slopes[j].parameter]
            if p >= 0 and q >= 0:
                add_pair(
                    n, hessian, p, q, j != k, block.weight * block.traces[k * block.nslopes + j]
                )
