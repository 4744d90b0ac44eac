"""A `Solver` solves a model period by period (Fair 1976, section 3.5).

Within a period the unknowns are found group by group, in block-triangular order, by Gauss-Seidel
or by Newton's method with the LU of `sparse_determinant`. Lagged errors and the states of rational
lags are rows of the tape, so they carry over from one period to the next by themselves.
"""

from collections import namedtuple

import numpy as np

cimport cython
from libc.math cimport INFINITY, fabs, isfinite
from libc.string cimport memcpy

from fiml._core.base cimport (
    ITERATION_LIMIT, NOT_FINITE, NO_MEMORY, OK, STALLED, Interrupt, Status, Workspace,
)
from fiml._core.determinant cimport Sparse, sparse_close, sparse_logdet, sparse_open, sparse_solve
from fiml._core.kernels cimport Series
from fiml._core.recursion cimport Tape

cpdef enum Method:
    AUTO
    NEWTON
    GAUSS_SEIDEL

cdef int MAX_HALVINGS = 40
cdef int MAX_NEWTON_STEPS = 100
cdef int SWEEPS = 20
# AUTO's last resort is Gauss-Seidel with this damping, finished by Newton's method.
cdef double CAUTIOUS = 0.3

Solved = namedtuple("Solved", "status values", module=__name__)


@cython.final
@cython.no_gc_clear
cdef class Solver:
    """It serves one thread at a time.

    actual   [G, T] the data on the unknowns; NaN where there are none
    typical  [G] the usual size of each, against which changes near zero are judged; or 0
    damping  [G] the share of each Gauss-Seidel step that is taken
    """

    cdef Tape tape
    cdef Order order
    cdef Workspace memory
    cdef Interrupt interrupt
    cdef const Unknown* unknowns
    cdef const UnknownGroup* groups
    cdef readonly int size, periods
    cdef const double[:, ::1] actual
    cdef const double[::1] typical
    cdef const double[::1] damping
    cdef readonly Method method
    cdef double tolerance
    cdef int maxiter
    cdef Sparse* matrices   # one for each group
    cdef Series* entries    # one for each column of the pattern
    cdef double* before     # [size] the unknowns before a step
    cdef double* step       # [size]
    cdef double* correction  # [size]
    cdef double* scale      # [size]
    cdef double* moves      # [size] the last change of each unknown, relative to its size
    cdef double* windows    # if not NULL, [forecasts, size, steps] every step of every forecast
    cdef readonly int failed_period, failed_group

    def __init__(
        self, Tape tape, Order order, actual, typical, damping,
        Method method, double tolerance, int maxiter,
    ):
        cdef Workspace memory = Workspace()
        cdef const UnknownGroup* group
        cdef int k, count = order.pattern.shape[1]
        self.tape = tape
        self.order = order
        self.memory = memory
        self.interrupt = Interrupt()
        self.actual, self.typical, self.damping = actual, typical, damping
        self.method, self.tolerance, self.maxiter = method, tolerance, maxiter
        self.size = order.unknowns.shape[0]
        self.periods = tape.periods
        if not (
            self.actual.shape[0] == self.typical.shape[0] == self.damping.shape[0] == self.size
            and self.actual.shape[1] == self.periods
        ):
            raise ValueError("the data do not fit the unknowns")
        self.unknowns = <const Unknown*>&order.unknowns[0, 0]
        self.groups = <const UnknownGroup*>&order.groups[0, 0]
        self.before, self.step = memory.doubles(self.size), memory.doubles(self.size)
        self.correction, self.scale = memory.doubles(self.size), memory.doubles(self.size)
        self.moves = memory.doubles(self.size)
        self.entries = <Series*>memory.take(count * sizeof(Series))
        for k in range(count):
            self.entries[k] = tape.values[order.pattern[2, k]]
        self.matrices = <Sparse*>memory.take(order.groups.shape[0] * sizeof(Sparse))
        for k in range(order.groups.shape[0]):
            group = &self.groups[k]
            if not group.explicit and sparse_open(
                &self.matrices[k], group.size, group.entries, &order.pattern[0, group.entry],
                &order.pattern[1, group.entry], 1,
            ) != OK:
                raise MemoryError

    def __dealloc__(self):
        cdef int k
        if not self.matrices:
            return
        for k in range(self.order.groups.shape[0]):
            sparse_close(&self.matrices[k])

    def __call__(self, const double[::1] theta, const double[:, ::1] shocks, int horizon):
        """Return the status and the unknowns [G, T], which are NaN where they were not found.

        With a horizon of k, each period's values use the data up to k periods before it. A horizon
        of 0 is one dynamic solution. `shocks` are for the first so many of `order.shocks`.
        """
        if theta.shape[0] != self.tape.code.nparameters:
            raise ValueError("the parameters do not fit the code")
        if shocks.shape[0] > self.order.shocks.shape[0] or shocks.shape[1] != self.periods:
            raise ValueError("the shocks do not fit the model")
        result = np.full((self.size, self.periods), np.nan)
        cdef double[:, ::1] out = result
        cdef Status status
        with nogil:
            self.set_shocks(shocks.shape[0], &shocks[0, 0])
            status = self.solve(&theta[0], horizon, &self.actual[0, 0], &out[0, 0])
        self.interrupt.reraise(status)
        return Solved(status, result)

    def forecasts(self, theta, shocks, int horizon):
        """As a call, but return every step of every forecast, [forecasts, G, steps]."""
        cdef int steps = horizon or self.periods
        result = np.full((self.periods - steps + 1, self.size, steps), np.nan)
        cdef double[:, :, ::1] out = result
        self.windows = &out[0, 0, 0]
        try:
            return Solved(self(theta, shocks, horizon).status, result)
        finally:
            self.windows = NULL

    def last_moves(self):
        return np.array([self.moves[k] for k in range(self.size)])

    cdef void set_shocks(self, int count, const double* shocks) noexcept nogil:
        cdef Py_ssize_t k
        for k in range(count):
            memcpy(
                <double*>self.tape.values[self.order.shocks[k]].at, shocks + k * self.periods,
                self.periods * sizeof(double),
            )

    cdef double* variable(self, int k, int t) noexcept nogil:
        return <double*>self.tape.values[self.unknowns[k].value].at + t

    cdef void run(self, int start, int stop, int t) noexcept nogil:
        self.tape.run_period(&self.order.schedule[0] + start, stop - start, t)

    cdef Status solve(
        self, const double* theta, int horizon, const double* guess, double* out
    ) noexcept nogil:
        """Solve all periods from `guess` into `out`, both [G, T]. The tape is left where a
        failure happened."""
        cdef Py_ssize_t k, periods = self.periods
        cdef int t, origin, steps = horizon or self.periods
        cdef Status status
        memcpy(self.tape.theta, theta, self.tape.code.nparameters * sizeof(double))
        self.tape.run(&self.order.whole[0], self.order.whole.shape[0])
        for origin in range(periods - steps + 1):
            for t in range(origin, origin + steps):
                status = self.interrupt.poll()
                if status == OK:
                    status = self.solve_period(t, guess)
                if status != OK:
                    self.failed_period = t
                    return status
                if horizon == 0 or t == origin + steps - 1:
                    for k in range(self.size):
                        out[k * periods + t] = self.variable(k, t)[0]
            if self.windows:
                for k in range(self.size):
                    memcpy(
                        self.windows + (<Py_ssize_t>origin * self.size + k) * steps,
                        self.variable(k, origin), steps * sizeof(double),
                    )
            if horizon:
                for k in range(self.size):
                    self.variable(k, origin)[0] = self.actual[k, origin]
                self.tape.run_period(&self.order.closing[0], self.order.closing.shape[0], origin)
        return OK

    cdef Status solve_period(self, int t, const double* guess) noexcept nogil:
        cdef const UnknownGroup* group
        cdef const Unknown* unknown
        cdef Status status
        cdef int g
        for g in range(self.order.groups.shape[0]):
            group = &self.groups[g]
            self.run(group.once, group.residuals, t)
            if group.explicit:
                unknown = &self.unknowns[group.first]
                self.variable(group.first, t)[0] = in_period(self.tape.values[unknown.next], t)
                status = OK if isfinite(self.variable(group.first, t)[0]) else NOT_FINITE
            else:
                status = self.solve_group(g, t, guess)
            if status != OK:
                self.failed_group = g
                return status
        self.tape.run_period(&self.order.closing[0], self.order.closing.shape[0], t)
        return OK

    cdef Status solve_group(self, int g, int t, const double* guess) noexcept nogil:
        """Solve one group from the guess, and failing that from the period before."""
        cdef const UnknownGroup* group = &self.groups[g]
        cdef Status status
        cdef bint blind = self.start_from(group, t, guess)
        if self.method == GAUSS_SEIDEL:
            return self.gauss_seidel(group, t, 1.0, self.maxiter)
        # With nothing to start from, a few sweeps find the right order of magnitude.
        if blind and self.gauss_seidel(group, t, 1.0, SWEEPS) != NOT_FINITE:
            if self.newton(g, t) == OK:
                return OK
        status = self.newton_from(g, t, guess, False)
        if status not in (OK, NO_MEMORY):
            status = self.newton_from(g, t, NULL, False)
        if self.method != AUTO:
            return status
        if status not in (OK, NO_MEMORY):
            status = self.newton_from(g, t, guess, True)
        if status not in (OK, NO_MEMORY):
            status = self.newton_from(g, t, NULL, True)
        if status not in (OK, NO_MEMORY):
            # The last attempt repeats the first, so that a failure is reported from there.
            status = self.newton_from(g, t, guess, False)
        return status

    cdef Status newton_from(self, int g, int t, const double* guess, bint cautious) noexcept nogil:
        """Start from the guess, or from the period before. If `cautious`, sweep first."""
        cdef const UnknownGroup* group = &self.groups[g]
        self.start_from(group, t, guess)
        if cautious and self.gauss_seidel(group, t, CAUTIOUS, self.maxiter) == NOT_FINITE:
            return NOT_FINITE
        return self.newton(g, t)

    cdef bint start_from(
        self, const UnknownGroup* group, int t, const double* guess
    ) noexcept nogil:
        """Set the unknowns, and return whether any had neither a guess nor an earlier value."""
        cdef bint blind = False
        cdef double* y
        cdef Py_ssize_t k
        for k in range(group.first, group.first + group.size):
            y = self.variable(k, t)
            self.moves[k] = 0.0
            if guess and isfinite(guess[k * self.periods + t]):
                y[0] = guess[k * self.periods + t]
            elif isfinite((y - 1)[0]):
                y[0] = (y - 1)[0]
            else:
                y[0] = self.typical[k] or 1.0
                blind = True
        return blind

    cdef void measure(self, const UnknownGroup* group, int t) noexcept nogil:
        """Keep the unknowns, and set the scale of each."""
        cdef double largest = 0.0
        cdef int k
        for k in range(group.first, group.first + group.size):
            self.before[k] = self.variable(k, t)[0]
            largest = max(largest, fabs(self.before[k]))
        for k in range(group.first, group.first + group.size):
            self.scale[k] = max(fabs(self.before[k]), self.typical[k] or 1e-4 * largest) or 1.0

    cdef double size_of(self, const UnknownGroup* group, const double* step) noexcept nogil:
        """Return the largest element of a step, relative to its scale."""
        cdef double size = 0.0
        cdef int k
        for k in range(group.first, group.first + group.size):
            size = max(size, fabs(step[k]) / self.scale[k]) if isfinite(step[k]) else INFINITY
        return size

    cdef bint rounding(self, const UnknownGroup* group, int t, const double* step) noexcept nogil:
        """Return whether a step that brings no progress is as small as rounding allows."""
        cdef double largest = 0.0
        cdef int k
        for k in range(group.first, group.first + group.size):
            largest = max(largest, fabs(self.before[k]))
        for k in range(group.first, group.first + group.size):
            if not fabs(step[k]) <= self.tolerance * self.scale[k] + 1e-13 * largest:
                return False
        return True

    cdef bint residuals(self, const UnknownGroup* group, int t, double* out) noexcept nogil:
        cdef double total = 0.0
        cdef int k
        self.run(group.residuals, group.jacobian, t)
        for k in range(group.first, group.first + group.size):
            out[k] = in_period(self.tape.values[self.unknowns[k].residual], t)
            total += 0.0 * out[k]
        return total == 0.0

    cdef Status newton(self, int g, int t) noexcept nogil:
        """Each step is halved until the next one, by the same Jacobian, would be shorter."""
        cdef const UnknownGroup* group = &self.groups[g]
        cdef Sparse* matrix = &self.matrices[g]
        cdef int k, failed, halvings, first = group.first, stop = group.first + group.size
        cdef double logdet, sign, size, after = 0.0, length
        cdef Status status
        if not self.residuals(group, t, self.step):
            return NOT_FINITE
        for _ in range(min(self.maxiter, MAX_NEWTON_STEPS)):
            self.measure(group, t)
            self.run(group.jacobian, group.stop, t)
            status = sparse_logdet(
                matrix, self.entries + group.entry, t, 1, &logdet, &sign, NULL, &failed
            )
            if status != OK:
                return status
            sparse_solve(matrix, self.step + first)
            size = self.size_of(group, self.step)
            length = 1.0
            for k in range(first, stop):
                self.moves[k] = -self.step[k] / self.scale[k]
            for halvings in range(MAX_HALVINGS + 1):
                for k in range(first, stop):
                    self.variable(k, t)[0] = self.before[k] - length * self.step[k]
                if size <= self.tolerance:
                    return OK
                status = OK if self.residuals(group, t, self.correction) else NOT_FINITE
                if status == OK:
                    sparse_solve(matrix, self.correction + first)
                    after = self.size_of(group, self.correction)
                    if after <= (1.0 - 0.25 * length) * size:
                        break
                    if self.rounding(group, t, self.step):
                        return OK
                if halvings == MAX_HALVINGS:
                    return status or STALLED
                length *= 0.5
            if after <= self.tolerance:
                for k in range(first, stop):
                    self.variable(k, t)[0] -= self.correction[k]
                return OK
            for k in range(first, stop):
                self.step[k] = in_period(self.tape.values[self.unknowns[k].residual], t)
        return ITERATION_LIMIT

    cdef Status gauss_seidel(
        self, const UnknownGroup* group, int t, double damping, int sweeps
    ) noexcept nogil:
        """It converges linearly, so it stops when the steps still to come add up to little."""
        cdef const Unknown* unknown
        cdef double size, previous = 0.0
        cdef int k
        for _ in range(sweeps):
            self.measure(group, t)
            for k in range(group.first, group.first + group.size):
                unknown = &self.unknowns[k]
                self.run(unknown.start, unknown.stop, t)
                self.step[k] = in_period(self.tape.values[unknown.next], t) - self.before[k]
                if not isfinite(self.step[k]):
                    return NOT_FINITE
                self.step[k] *= damping * self.damping[k]
                self.variable(k, t)[0] += self.step[k]
                self.moves[k] = self.step[k] / self.scale[k]
            size = self.size_of(group, self.step)
            if size <= self.tolerance and size * previous <= self.tolerance * (previous - size):
                return OK
            if size >= previous and self.rounding(group, t, self.step):
                return OK
            previous = size
        return ITERATION_LIMIT


cdef inline double in_period(Series x, int t) noexcept nogil:
    return x.at[t * x.step]
