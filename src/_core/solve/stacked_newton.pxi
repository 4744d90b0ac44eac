"""A `StackedNewton` finds the values that make a model hold in all periods of a window at once.

Purpose
    Solve r(y) = 0, where y holds every unknown in every period from `first` up to `stop`, which
    is at first the end of the tape. The values before and after are constants.

Method
    Each step solves J d = r by the block elimination of a `Stack`. Three ways of stepping are
    tried in turn, each from the same start y0.

    1. Damped steps. A step is halved until the next one, by the same Jacobian, would be shorter
       (Deuflhard's natural monotonicity). That keeps to the solution nearest the start. At a kink
       the Jacobian is that of the wrong side, so a short step is taken even if it fails the test.
    2. Homotopy. r(y) = (1 - s) r(y0) is solved for s rising from 0 to 1, in strides that adapt.
    3. Full steps, which can cross a jump. If they fail too, the periods that have a solution have
       found it, so the largest residual shows where the trouble is.
"""

cimport cython
from libc.math cimport INFINITY, fabs, isfinite, sqrt
from libc.string cimport memcpy

from fiml._core.base cimport (
    ITERATION_LIMIT, NOT_FINITE, OK, STALLED, Interrupt, Status, Workspace, fatal,
)
from fiml._core.recursion cimport Instruction, Tape

cdef int MAX_STACKED_STEPS = 60
cdef int MAX_STEPS_IN_STRIDE = 10
cdef int MAX_STRIDES = 80
cdef double SHORTEST_STRIDE = 1e-4
# A damped step of this length is taken without the test, but only so many times in a row.
cdef double KINK_LENGTH = 1.0 / 64
cdef int MAX_KINK_STEPS = 8
# In the test of a step, no unknown counts as smaller than this share of the largest.
cdef double SMALLEST_SHARE = 1e-6
# A step of this relative length may be all rounding, and then residuals of this size are zero.
cdef double FAINT_STEP = 1e-6
cdef double FAINT_RESIDUAL = 1e-12


@cython.final
cdef class StackedNewton:
    """It works on the tape of its stack, and serves one thread at a time.

    variables, residuals  [G] their places on the tape
    for_residuals         the instructions that compute the residuals
    for_slopes            all other instructions
    typical               [G] the usual size of each unknown, or 0
    """

    cdef Stack stack
    cdef Tape tape
    cdef Workspace memory
    cdef Interrupt interrupt
    cdef const int[::1] variables
    cdef const int[::1] residuals
    cdef const int[::1] for_residuals
    cdef const int[::1] for_slopes
    cdef const double[::1] typical
    cdef int size, ahead, maxiter, first, stop
    cdef double tolerance
    cdef double remaining   # 1 - s of the homotopy
    cdef double largest     # the size of the largest unknown
    cdef double* scale      # [G] the size of each
    cdef double* terms      # [G] the size of the terms of each relation in one period
    # These are [periods of the window, G].
    cdef double* start
    cdef double* at_start   # r(y0)
    cdef double* reached    # the last solution of the homotopy
    cdef double* before     # the unknowns before a step
    cdef double* step
    cdef double* correction

    def __init__(
        self, Stack stack not None, variables, residuals, for_residuals, for_slopes, typical,
        int ahead, double tolerance, int maxiter,
    ):
        cdef Workspace memory = Workspace()
        cdef size_t count = <size_t>stack.unknowns * stack.tape.periods
        self.stack, self.tape, self.size = stack, stack.tape, stack.unknowns
        self.stop = stack.tape.periods
        self.memory, self.interrupt = memory, Interrupt()
        self.variables, self.residuals, self.typical = variables, residuals, typical
        self.for_residuals, self.for_slopes = for_residuals, for_slopes
        self.ahead, self.tolerance, self.maxiter = ahead, tolerance, maxiter
        if not len(variables) == len(residuals) == len(typical) == self.size:
            raise ValueError("the places do not fit the stack")
        self.scale, self.terms = memory.doubles(self.size), memory.doubles(self.size)
        self.start, self.at_start = memory.doubles(count), memory.doubles(count)
        self.reached, self.before = memory.doubles(count), memory.doubles(count)
        self.step, self.correction = memory.doubles(count), memory.doubles(count)

    def furthest(self):
        """Return the period and the relation whose residual is largest beside its terms."""
        cdef int period = 0, relation = 0
        self.run(self.for_slopes, self.first - self.ahead)
        self.backward_error(&period, &relation)
        return period, relation

    cdef inline double* variable(self, int k) noexcept nogil:
        return <double*>self.tape.values[self.variables[k]].at

    cdef inline Py_ssize_t count(self) noexcept nogil:
        return <Py_ssize_t>(self.stop - self.first) * self.size

    cdef void run(self, const int[::1] schedule, int since) noexcept nogil:
        """Run some instructions from a period to the end, or from the earliest that they need."""
        cdef const Instruction* steps = <const Instruction*>&self.tape.code.instructions[0, 0]
        cdef const Instruction* step
        cdef Py_ssize_t k
        cdef int start
        self.tape.moment += 1
        for k in range(schedule.shape[0]):
            step = &steps[schedule[k]]
            start = max(since, -self.tape.history if step.reach < 0 else -step.reach)
            self.tape.execute(step, start, self.stop - start)

    cdef void read(self, double* y) noexcept nogil:
        cdef Py_ssize_t k, t
        for k in range(self.size):
            for t in range(self.stop - self.first):
                y[t * self.size + k] = self.variable(k)[self.first + t]

    cdef void write(self, const double* y, double length, const double* step) noexcept nogil:
        """Put y - length * step on the tape, or y itself if there is no step."""
        cdef Py_ssize_t k, t, i
        for k in range(self.size):
            for t in range(self.stop - self.first):
                i = t * self.size + k
                self.variable(k)[self.first + t] = y[i] - length * step[i] if step else y[i]

    cdef bint evaluate(self, double* out) noexcept nogil:
        """Compute the homotopy's residuals at the tape's values, and return whether all exist."""
        self.run(self.for_residuals, self.first - self.ahead)
        return self.collect(out)

    cdef bint collect(self, double* out) noexcept nogil:
        cdef double total = 0.0
        cdef Py_ssize_t k, t, i
        for k in range(self.size):
            for t in range(self.stop - self.first):
                i = t * self.size + k
                out[i] = in_period(self.tape.values[self.residuals[k]], self.first + t)
                if self.remaining:
                    out[i] -= self.remaining * self.at_start[i]
                total += 0.0 * out[i]
        return total == 0.0

    cdef Status solve(self, int first, int changed) noexcept nogil:
        """Solve the periods from `first`, starting from the tape's values. Nothing on the tape has
        been altered before the period `changed`."""
        cdef Status status
        self.first, self.remaining = first, 0.0
        if changed < first:
            self.run(self.for_residuals, changed - self.ahead)
            self.run(self.for_slopes, changed - self.ahead)
        self.read(self.start)
        if not self.evaluate(self.at_start):
            return NOT_FINITE
        status = self.iterate(MAX_STACKED_STEPS, self.tolerance, True)
        if status != OK and not fatal(status):
            status = self.homotopy()
        if status != OK and not fatal(status):
            self.remaining = 0.0
            status = self.iterate_from(self.start, MAX_STACKED_STEPS, self.tolerance, False)
        return status

    cdef Status homotopy(self) noexcept nogil:
        cdef double done = 0.0, stride = 0.25
        cdef Status status
        memcpy(self.reached, self.start, self.count() * sizeof(double))
        for _ in range(min(self.maxiter, MAX_STRIDES)):
            self.remaining = max(1.0 - done - stride, 0.0)
            status = self.iterate_from(
                self.reached, MAX_STEPS_IN_STRIDE, 1e-4 if self.remaining else self.tolerance, True
            )
            if fatal(status) or (status == OK and not self.remaining):
                return status
            if status == OK:
                self.read(self.reached)
                done += stride
                stride = min(2.0 * stride, 1.0 - done)
            else:
                stride *= 0.25
                if stride < SHORTEST_STRIDE:
                    break
        return STALLED

    cdef Status iterate_from(
        self, const double* y, int steps, double tolerance, bint damped
    ) noexcept nogil:
        self.write(y, 0.0, NULL)
        if not self.evaluate(self.step):
            return NOT_FINITE
        return self.iterate(steps, tolerance, damped)

    cdef Status iterate(self, int steps, double tolerance, bint damped) noexcept nogil:
        """Take Newton steps from the tape's values, whose residuals have been computed."""
        cdef double size, previous = INFINITY, length = 1.0
        cdef int kinks = 0
        cdef Status status
        for _ in range(min(self.maxiter, steps)):
            status = self.interrupt.poll()
            if status == OK:
                self.run(self.for_slopes, self.first - self.ahead)
                status = self.stack.factor(self.first, self.stop)
            if status != OK:
                return status
            self.collect(self.step)
            self.stack.solve(self.step)
            self.read(self.before)
            self.measure()
            size = self.norm(self.step)
            if not isfinite(size):
                return NOT_FINITE
            if self.is_last(self.step, tolerance) or self.is_rounding(size, previous):
                self.write(self.before, 1.0, self.step)
                return OK
            previous = size
            length = self.search(size if damped and size > FAINT_STEP else INFINITY)
            kinks = kinks + 1 if damped and length <= KINK_LENGTH else 0
            if length == 0.0 or kinks > MAX_KINK_STEPS:
                break
            if length == 1.0 and self.is_last(self.correction, tolerance):
                self.read(self.before)
                self.write(self.before, 1.0, self.correction)
                return OK
        if length < 1.0 and not damped:
            # The full step shows which relation has no value where the others lead.
            self.write(self.before, 1.0, self.step)
            return ITERATION_LIMIT if self.evaluate(self.correction) else NOT_FINITE
        return STALLED if length <= KINK_LENGTH else ITERATION_LIMIT

    cdef double search(self, double size) noexcept nogil:
        """Take as much of the step as makes the next shorter than `size`, and return that share.

        The next step is left in `correction`. A share of 0 means that no point had residuals.
        """
        cdef double length = 1.0
        for _ in range(MAX_HALVINGS):
            self.write(self.before, length, self.step)
            if self.evaluate(self.correction):
                self.stack.solve(self.correction)
                if length <= KINK_LENGTH or self.norm(self.correction) <= (1 - length / 4) * size:
                    return length
            length *= 0.5
        return 0.0

    cdef void measure(self) noexcept nogil:
        """Set the size of each unknown, from its values before the step and after it."""
        cdef Py_ssize_t k, t, i, periods = self.stop - self.first
        cdef double now, then
        self.largest = 0.0
        for k in range(self.size):
            now = then = 0.0
            for t in range(periods):
                i = t * self.size + k
                now += fabs(self.before[i])
                then += fabs(self.before[i] - self.step[i])
            self.scale[k] = max(self.typical[k], max(now, then) / periods)
            self.largest = max(self.largest, self.scale[k])

    cdef double norm(self, const double* step) noexcept nogil:
        """Return the root mean square of a step, relative to the unknowns."""
        cdef double share, total = 0.0
        cdef Py_ssize_t k, t
        for k in range(self.size):
            share = 1.0 / (max(self.scale[k], SMALLEST_SHARE * self.largest) or 1.0)
            for t in range(self.stop - self.first):
                total += (share * step[t * self.size + k]) ** 2
        return sqrt(total / self.count())

    cdef bint is_last(self, const double* step, double tolerance) noexcept nogil:
        """Return whether a step is small enough. The residuals must be small too, since an unknown
        that grows greatly has a scale that says little about its early periods."""
        cdef int period, relation
        if not self.is_within(step, tolerance):
            return False
        return self.remaining > 0 or self.backward_error(&period, &relation) <= 100 * tolerance

    cdef bint is_rounding(self, double size, double previous) noexcept nogil:
        """Return whether rounding allows no better, given the sizes of this step and the last."""
        cdef int period, relation
        if size > FAINT_STEP:
            return False
        if self.backward_error(&period, &relation) <= FAINT_RESIDUAL:
            return True
        # Large exogenous terms may cancel, and those are not among a relation's terms.
        return size >= 0.99 * previous and self.is_within(self.step, FAINT_STEP)

    cdef bint is_within(self, const double* step, double tolerance) noexcept nogil:
        cdef Py_ssize_t k, t, i
        for t in range(self.stop - self.first):
            for k in range(self.size):
                i = t * self.size + k
                if not fabs(step[i]) <= tolerance * max(self.scale[k], fabs(self.before[i])):
                    return False
        return True

    cdef double backward_error(self, int* period, int* relation) noexcept nogil:
        """Return the largest residual beside the size of its terms, and say where it is. The
        first that has no value counts as the largest."""
        cdef double error, worst = -1.0
        cdef int k, t
        for t in range(self.first, self.stop):
            self.size_terms(t)
            for k in range(self.size):
                error = fabs(in_period(self.tape.values[self.residuals[k]], t))
                if not isfinite(error):
                    period[0], relation[0] = t, k
                    return INFINITY
                if error > worst * self.terms[k]:
                    worst = error / self.terms[k]
                    period[0], relation[0] = t, k
        return worst

    cdef void size_terms(self, int t) noexcept nogil:
        """Set `terms` to the sum of |slope * unknown|, and an allowance for constants near one."""
        cdef const LaggedEntry* entry
        cdef Py_ssize_t k
        for k in range(self.size):
            self.terms[k] = min(self.largest, 1.0) or 1.0
        for k in range(self.stack.current.shape[1]):
            self.add_term_size(
                self.stack.current[0, k], self.stack.current[1, k], 0, self.stack.current[2, k], t
            )
        for k in range(self.stack.lagged.shape[0]):
            entry = &self.stack.entries[k]
            self.add_term_size(entry.row, entry.column, entry.lag, entry.value, t)

    cdef inline void add_term_size(
        self, int row, int column, int lag, int value, int t
    ) noexcept nogil:
        cdef double size
        if row < self.size and column < self.size and value >= 0:
            size = fabs(in_period(self.tape.values[value], t) * self.variable(column)[t - lag])
            if isfinite(size):
                self.terms[row] += size
