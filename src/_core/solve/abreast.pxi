"""`Abreast` solves LANES draws of a simulation at once, with the draws as the vector dimension.

Method: its tape is a copy of a solver's, laid out as [period, row, draw], so that one instruction
serves all the draws and the work of a period stays in the cache. Each draw takes the steps that
`Solver.newton` would take for it alone, but for the last small one, and so finds the same solution.
A draw that needs more care than full steps from the guess is given up, and the caller hands it to
the solver.
"""

import numpy as np

cimport cython
from libc.limits cimport INT_MAX
from libc.math cimport INFINITY, fabs, isfinite
from libc.string cimport memcpy

from fiml._core.base cimport OK, Status, Workspace
from fiml._core.determinant cimport Sparse, sparse_close, sparse_logdet, sparse_open
from fiml._core.kernels cimport LANES, PivotOrder, Series
from fiml._core.linalg cimport kernels
from fiml._core.recursion cimport Code, Instruction, Place, Tape, Term

from fiml._core.recursion import Operation

cdef extern from "simd_elementwise.h" nogil:
    void lanes_fill(int n, double* y, double a)
    void lanes_add_scaled(int n, double* y, double a, const double* x)
    void lanes_scale(int n, double* y, double a, const double* x)
    void lanes_product(int n, double* y, const double* a, const double* b)

ctypedef struct Summand:
    # A term of a sum. Most instructions are short sums, so their terms are looked up only once.
    double factor
    const double* series    # NULL for one

cdef int SUM = Operation.SUM

DRAWS_ABREAST = LANES


@cython.final
@cython.no_gc_clear
cdef class Abreast:
    """It gives dynamic solutions at one theta, of a model with no filter.

    `shocks` [*, T] are those that all draws share. A set of lanes is a mask, with a bit for each.
    """

    cdef Solver solver
    cdef Order order
    cdef Tape tape
    cdef Workspace memory
    cdef const double[:, ::1] shocks
    cdef Sparse* matrices   # one for each group
    cdef Series* entries    # one for each column of the pattern
    cdef Summand* summands  # one for each term of the code
    cdef double* step       # [size, LANES]
    cdef double* weight     # [size, LANES] the reciprocal of each unknown's scale
    cdef int stride         # from one period of the tape to the next
    cdef unsigned int alive  # the lanes that have not been given up

    def __init__(self, Solver solver not None, const double[::1] theta, shocks):
        cdef Order order = solver.order
        cdef const UnknownGroup* group
        cdef int k, count = order.pattern.shape[1]
        self.solver, self.order, self.shocks = solver, order, shocks
        if solver.tape.code.recursive or solver.method == GAUSS_SEIDEL:
            raise ValueError("the solver's draws cannot be solved abreast")
        if theta.shape[0] != solver.tape.code.nparameters:
            raise ValueError("the parameters do not fit the code")
        if self.shocks.shape[0] != order.shocks.shape[0] or self.shocks.shape[1] != solver.periods:
            raise ValueError("the shocks do not fit the model")
        solver.set_shocks(self.shocks.shape[0], &self.shocks[0, 0])
        memcpy(solver.tape.theta, &theta[0], theta.shape[0] * sizeof(double))
        solver.tape.run(&order.whole[0], order.whole.shape[0])
        self.memory = Workspace()
        self.spread(solver.tape)
        self.look_up_terms()
        self.step = self.memory.doubles(solver.size * LANES)
        self.weight = self.memory.doubles(solver.size * LANES)
        self.entries = <Series*>self.memory.take(count * sizeof(Series))
        for k in range(count):
            self.entries[k] = self.tape.values[order.pattern[2, k]]
        self.matrices = <Sparse*>self.memory.take(order.groups.shape[0] * sizeof(Sparse))
        for k in range(order.groups.shape[0]):
            group = &solver.groups[k]
            if not group.explicit and sparse_open(
                &self.matrices[k], group.size, group.entries, &order.pattern[0, group.entry],
                &order.pattern[1, group.entry], LANES,
            ) != OK:
                raise MemoryError

    def __dealloc__(self):
        cdef int k
        if not self.matrices:
            return
        for k in range(self.order.groups.shape[0]):
            sparse_close(&self.matrices[k])

    def __call__(self, const double[:, :, ::1] errors, const int[::1] rows, double[:, :, ::1] out):
        """Solve with each of `errors` [draws, *, T] added to the first shocks.

        Unknown k of each draw goes to row `rows[k]` of `out` [draws, *, T]. Return the draws that
        were given up, whose parts of `out` are left as they were.
        """
        cdef int k, t, lane, draws = errors.shape[0], periods = self.solver.periods
        cdef double* x
        cdef Status status = OK
        cdef bint fits = (
            0 < draws == out.shape[0] <= LANES and errors.shape[1] <= self.shocks.shape[0]
            and errors.shape[2] == out.shape[2] == periods and rows.shape[0] == self.solver.size
            and 0 <= np.min(rows) and np.max(rows) < out.shape[1]
        )
        if not fits:
            raise ValueError("the arguments do not fit one another")
        with nogil:
            for k in range(errors.shape[1]):
                for t in range(periods):
                    x = self.lanes(self.order.shocks[k], t)
                    for lane in range(LANES):
                        x[lane] = self.shocks[k, t] + errors[min(lane, draws - 1), k, t]
            self.alive = (1u << draws) - 1
            for t in range(periods):
                status = self.solver.interrupt.poll()
                if status != OK or not self.alive:
                    break
                self.solve_period(t)
            for k in range(self.solver.size):
                x = self.variable(k, 0)
                for lane in range(draws):
                    if self.alive >> lane & 1:
                        for t in range(periods):
                            out[lane, rows[k], t] = x[t * self.stride + lane]
        self.solver.interrupt.reraise(status)
        return [lane for lane in range(draws) if not self.alive >> lane & 1]

    cdef int spread(self, Tape source) except -1:
        """Make the tape, with each number of `source` in every lane."""
        cdef Code code = source.code
        cdef const Place* places = <const Place*>&code.places[0, 0]
        cdef int k, t, before = max(code.reach, 1)
        cdef int stop = source.periods - np.min(code.places[:, 1], initial=0)
        if <double>code.nrows * LANES * (before + stop) > INT_MAX:
            raise MemoryError
        self.stride = code.nrows * LANES
        cdef double* rows = self.memory.doubles((before + stop) * self.stride)
        cdef double* row
        # Of its own memory, only the scalars are used.
        self.tape = Tape(code, np.empty((code.ninputs, 1)), None, 0, 1)
        memcpy(self.tape.theta, source.theta, code.scalars.shape[0] * sizeof(double))
        for k in range(code.places.shape[0]):
            if places[k].row >= 0:
                row = rows + before * self.stride + places[k].row * LANES
                self.tape.values[k] = Series(row - places[k].lag * self.stride, 1)
                for t in range(-before, stop):
                    kernels().fill(
                        LANES, row + t * self.stride, source.values[k].at[places[k].lag + t]
                    )
        return 0

    cdef int look_up_terms(self) except -1:
        cdef Code code = self.tape.code
        cdef const Term* term
        cdef int k
        self.summands = <Summand*>self.memory.take(code.terms.shape[0] * sizeof(Summand))
        for k in range(code.terms.shape[0]):
            term = <const Term*>&code.terms[k, 0]
            self.summands[k] = Summand(code.weights[k], NULL)
            if term.scalar >= 0:
                self.summands[k].factor *= self.tape.values[term.scalar].at[0]
            if term.series >= 0:
                self.summands[k].series = self.tape.values[term.series].at
        return 0

    cdef double* lanes(self, int value, int t) noexcept nogil:
        return <double*>self.tape.values[value].at + t * self.stride

    cdef double* variable(self, int k, int t) noexcept nogil:
        return self.lanes(self.solver.unknowns[k].value, t)

    cdef void run(self, const int* schedule, int start, int stop, int t) noexcept nogil:
        cdef const Instruction* instructions
        cdef const Instruction* step
        cdef int k, first = t * self.stride
        instructions = <const Instruction*>&self.tape.code.instructions[0, 0]
        for k in range(start, stop):
            step = &instructions[schedule[k]]
            if step.operation == SUM:
                add_up(step.b - step.a, self.summands + step.a, first, self.lanes(step.out, t))
            else:
                self.tape.execute(step, first, LANES)

    cdef void solve_period(self, int t) noexcept nogil:
        cdef const UnknownGroup* group
        cdef double* y
        cdef int g
        for g in range(self.order.groups.shape[0]):
            group = &self.solver.groups[g]
            self.run(&self.order.schedule[0], group.once, group.residuals, t)
            if group.explicit:
                y = self.variable(group.first, t)
                self.tape.copy(self.solver.unknowns[group.first].next, t * self.stride, LANES, y)
                self.alive &= finite_lanes(y)
            else:
                self.start(group, t)
                self.newton(g, t)
        self.run(&self.order.closing[0], 0, self.order.closing.shape[0], t)

    cdef void start(self, const UnknownGroup* group, int t) noexcept nogil:
        """Set the unknowns to the data, or else to their values in the period before."""
        cdef double* y
        cdef int k
        for k in range(group.first, group.first + group.size):
            y = self.variable(k, t)
            if isfinite(self.solver.actual[k, t]):
                kernels().fill(LANES, y, self.solver.actual[k, t])
            else:
                memcpy(y, y - self.stride, LANES * sizeof(double))
                self.alive &= finite_lanes(y)

    cdef void newton(self, int g, int t) noexcept nogil:
        """Take full steps, each of which must make the next, by the same Jacobian, shorter.

        The factors still serve if, at the rate so far, one more step by them will settle all.
        """
        cdef const UnknownGroup* group = &self.solver.groups[g]
        cdef const int* schedule = &self.order.schedule[0]
        cdef double[LANES] size, after, expected
        cdef bint serves = False
        cdef unsigned int moving = self.alive, settled
        cdef int lane
        self.run(schedule, group.residuals, group.jacobian, t)
        for _ in range(min(self.solver.maxiter, MAX_NEWTON_STEPS)):
            if not moving:
                return
            if serves:
                size = after
            else:
                self.measure(group, t)
                self.run(schedule, group.jacobian, group.stop, t)
                self.alive &= ~self.factor(g, t, moving)
                moving &= self.alive
                if not moving:
                    return
                self.find_step(g, t, size)
            self.move(group, t, moving)
            moving &= ~lanes_within(size, self.solver.tolerance)
            if not moving:
                return
            self.run(schedule, group.residuals, group.jacobian, t)
            self.find_step(g, t, after)
            for lane in range(LANES):
                if moving >> lane & 1 and not after[lane] <= 0.75 * size[lane] < INFINITY:
                    self.alive &= ~(1u << lane)
            settled = moving & lanes_within(after, self.solver.tolerance)
            if settled:
                self.move(group, t, settled)
            moving &= self.alive & ~settled
            for lane in range(LANES):
                expected[lane] = after[lane] * after[lane] / size[lane]
            serves = not moving & ~lanes_within(expected, 0.1 * self.solver.tolerance)
        self.alive &= ~moving

    cdef void measure(self, const UnknownGroup* group, int t) noexcept nogil:
        """Set the scale of each unknown, as `Solver.measure` does."""
        cdef double[LANES] largest
        cdef double[LANES] least
        cdef const double* y
        cdef double* weight
        cdef int k, lane
        kernels().fill(LANES, largest, 0.0)
        for k in range(group.first, group.first + group.size):
            y = self.variable(k, t)
            for lane in range(LANES):
                largest[lane] = max(largest[lane], fabs(y[lane]))
        for k in range(group.first, group.first + group.size):
            y, weight = self.variable(k, t), self.weight + k * LANES
            if self.solver.typical[k]:
                kernels().fill(LANES, least, self.solver.typical[k])
            else:
                for lane in range(LANES):
                    least[lane] = 1e-4 * largest[lane] or 1.0
            for lane in range(LANES):
                weight[lane] = 1.0 / max(fabs(y[lane]), least[lane])

    cdef unsigned int factor(self, int g, int t, unsigned int wanted) noexcept nogil:
        """Factor the Jacobians in one pivot order. Return the wanted lanes that it fails."""
        cdef Sparse* matrix = &self.matrices[g]
        cdef const Series* entries = self.entries + self.solver.groups[g].entry
        cdef unsigned int unsafe = wanted
        cdef double logdet, sign
        cdef int failed, lane = 0, first = t * self.stride
        if matrix.norders:
            kernels().factor(&matrix.orders[0], entries, first, LANES, &matrix.factors)
            unsafe &= ~lanes_within(matrix.factors.strain, 1.0)
        if not unsafe:
            return 0
        # This puts first in store an order that suits the first of those lanes.
        while not unsafe >> lane & 1:
            lane += 1
        sparse_logdet(matrix, entries, first + lane, 1, &logdet, &sign, NULL, &failed)
        if not matrix.norders:
            return wanted
        kernels().factor(&matrix.orders[0], entries, first, LANES, &matrix.factors)
        return wanted & ~lanes_within(matrix.factors.strain, 1.0)

    cdef void find_step(self, int g, int t, double* size) noexcept nogil:
        """Set `step` to J^-1 times the residuals, and `size` [LANES] to its largest element,
        relative to the scales. That is NaN unless the step is finite."""
        cdef const UnknownGroup* group = &self.solver.groups[g]
        cdef const PivotOrder* order = &self.matrices[g].orders[0]
        cdef double* work = self.matrices[g].factors.work
        cdef double[LANES] largest, zero, relative
        cdef double* x
        cdef double* step
        cdef int k, lane
        for k in range(group.size):
            x = work + order.row_position[k] * LANES
            lanes_scale(
                LANES, x, order.row_scale[k],
                self.lanes(self.solver.unknowns[group.first + k].residual, t),
            )
        kernels().solve(order, &self.matrices[g].factors, 0, work)
        kernels().fill(LANES, largest, 0.0)
        kernels().fill(LANES, zero, 0.0)
        for k in range(group.size):
            x, step = work + order.column_position[k] * LANES, self.step + (group.first + k) * LANES
            lanes_scale(LANES, step, order.column_scale[k], x)
            lanes_product(LANES, relative, step, self.weight + (group.first + k) * LANES)
            for lane in range(LANES):
                largest[lane] = max(largest[lane], fabs(relative[lane]))
                zero[lane] += 0.0 * relative[lane]
        for lane in range(LANES):
            size[lane] = largest[lane] + zero[lane]

    cdef void move(self, const UnknownGroup* group, int t, unsigned int chosen) noexcept nogil:
        """Take the step in the chosen lanes."""
        cdef double* y
        cdef int k, lane
        for k in range(group.first, group.first + group.size):
            y = self.variable(k, t)
            if chosen == (1u << LANES) - 1:
                kernels().add_scaled(LANES, y, -1.0, self.step + k * LANES)
                continue
            for lane in range(LANES):
                if chosen >> lane & 1:
                    y[lane] -= self.step[k * LANES + lane]


cdef inline void add_up(int count, const Summand* terms, int first, double* out) noexcept nogil:
    cdef double[LANES] total
    cdef double constant = 0.0
    cdef int k
    for k in range(count):
        if not terms[k].series:
            constant += terms[k].factor
    lanes_fill(LANES, total, constant)
    for k in range(count):
        if terms[k].series:
            lanes_add_scaled(LANES, total, terms[k].factor, terms[k].series + first)
    memcpy(out, total, sizeof(total))


cdef inline unsigned int finite_lanes(const double* x) noexcept nogil:
    cdef unsigned int found = 0
    cdef int lane
    for lane in range(LANES):
        if isfinite(x[lane]):
            found |= 1u << lane
    return found


cdef inline unsigned int lanes_within(const double* x, double limit) noexcept nogil:
    cdef unsigned int found = 0
    cdef int lane
    for lane in range(LANES):
        if x[lane] <= limit:
            found |= 1u << lane
    return found
