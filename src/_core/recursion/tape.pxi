"""A tape evaluates a model's expressions over all periods at once.

A `Code` is a list of instructions, compiled once. A `Tape` binds it to data. Each value on the
tape is a scalar or a row with one number for each period. A lag costs nothing: it is the same
row, read from an earlier place. A lead is a negative lag. Only inputs have leads, so nothing is
computed past the sample. Instructions that hold no parameter run once, on binding; the others
run when a schedule (a list of their numbers) asks for them.
"""

from collections import namedtuple

import numpy as np

cimport cython
from libc.math cimport NAN, fabs, isnan
from libc.stdint cimport uintptr_t
from libc.stdlib cimport calloc, free, malloc
from libc.string cimport memcmp, memcpy

from fiml._core.kernels cimport Columns, Series
from fiml._core.linalg cimport dot, orthonormalize

cpdef enum Calendar:
    # Series that need no data. All but the first are counted from some period.
    ZERO
    TREND
    PULSE
    STEP
    # These also have a length: BETWEEN is 1 for so many periods, and SEASON once in so many.
    BETWEEN
    SEASON

Extremes = namedtuple("Extremes", "least greatest", module=__name__)


cdef class Code:
    """The arrays of a compiled model. It never changes, so threads may share it.

    instructions  [*, 6] as `Instruction`
    terms         [*, 2] as `Term`, with one of `weights` each
    places        [*, 2] as `Place`, one for each value
    scalars       the parameters, then constants and room for results
    setup         the instructions that hold no parameter
    The first `ninputs` of the `nrows` rows are data, needed `reach` periods before the sample.
    If the code is `recursive`, as a rational lag is, all earlier periods are needed.
    """

    def __init__(
        self, instructions, terms, weights, places, scalars, setup,
        int nparameters, int ninputs, int nrows, int reach, bint recursive,
    ):
        self.instructions, self.terms, self.weights = instructions, terms, weights
        self.places, self.scalars, self.setup = places, scalars, setup
        self.nparameters, self.ninputs, self.nrows, self.reach = nparameters, ninputs, nrows, reach
        self.recursive = recursive


@cython.final
cdef class Tape:
    """A `Code` with its working memory, for `periods` periods from column `first` of `data`.

    `inputs` says where each input comes from: the number of a row of `data`, an array as long as
    those rows, or a (`Calendar`, its column), which a length may follow. By default they are the
    rows of `data` in order. Periods outside the data are missing (NaN). It serves one thread
    at a time.
    """

    def __init__(
        self, Code code not None, const double[:, ::1] data, list inputs, Py_ssize_t first,
        int periods,
    ):
        if inputs is None:
            inputs = list(range(data.shape[0]))
        if len(inputs) != code.ninputs or periods < 1:
            raise ValueError("the inputs do not fit the code")
        cdef Py_ssize_t history = max(first, 0) + code.reach if code.recursive else 0
        cdef Py_ssize_t ahead = longest_lead(code)
        # Whole cache lines, so that every row is aligned at the first period of the sample.
        cdef Py_ssize_t before = (history + max(code.reach, 1) + 7) // 8 * 8
        cdef Py_ssize_t stride = before + (periods + ahead + 7) // 8 * 8
        cdef Py_ssize_t k, nscalars = code.scalars.shape[0], nvalues = code.places.shape[0]
        cdef size_t size = (code.nrows * stride + nscalars) * sizeof(double) + 64
        self.code, self.periods, self.history = code, periods, history
        self.storage = calloc(size, 1) if code.recursive else malloc(size)
        self.values = <Series*>malloc((nvalues + 1) * sizeof(Series))
        self.computed = <long long*>calloc(code.instructions.shape[0] + 1, sizeof(long long))
        if not self.storage or not self.values or not self.computed:
            raise MemoryError
        cdef double* rows = <double*>((<uintptr_t>self.storage + 63) & ~<uintptr_t>63)
        cdef const Place* places = <const Place*>&code.places[0, 0]
        self.theta = rows + code.nrows * stride
        memcpy(self.theta, &code.scalars[0], nscalars * sizeof(double))
        for k in range(nvalues):
            if places[k].row < 0:
                self.values[k] = Series(self.theta - 1 - places[k].row, 0)
            else:
                self.values[k] = Series(rows + places[k].row * stride + before - places[k].lag, 1)
        for k in range(code.ninputs):
            load(inputs[k], data, first - before, before + periods + ahead, rows + k * stride)
        with nogil:
            self.refresh()

    def __dealloc__(self):
        free(self.storage)
        free(self.values)
        free(self.computed)

    def update(self, const double[::1] theta, const int[::1] schedule):
        """Set the parameters and run a schedule."""
        if theta.shape[0] != self.code.nparameters:
            raise ValueError("the parameters do not fit the code")
        with nogil:
            self.update_to(&theta[0], &schedule[0], schedule.shape[0])

    def update_period(self, const int[::1] schedule, int period):
        """Run a schedule for one period."""
        if not 0 <= period < self.periods:
            raise ValueError("the period lies outside the tape")
        self.run_period(&schedule[0], schedule.shape[0], period)

    def read(self, const int[::1] values):
        """Return some values as they stand, [len(values), periods]."""
        result = np.empty((values.shape[0], self.periods))
        cdef double[:, ::1] out = result
        cdef Py_ssize_t k
        for k in range(values.shape[0]):
            self.copy(values[k], 0, self.periods, &out[k, 0])
        return result

    def extremes(self, const int[::1] values):
        """Return a list of the least and the greatest of each value, leaving out NaN."""
        cdef Series x
        cdef double low, high
        cdef Py_ssize_t k
        result = []
        for k in range(values.shape[0]):
            x = self.values[values[k]]
            fast.extremes(self.periods if x.step else 1, x.at, &low, &high)
            result.append(tuple.__new__(Extremes, (low, high)))
        return result

    cdef void refresh(self) noexcept nogil:
        """Compute what holds no parameter, as is needed whenever the inputs have changed."""
        self.edition += 1
        self.run(&self.code.setup[0], self.code.setup.shape[0])

    cdef void update_to(
        self, const double* theta, const int* schedule, Py_ssize_t count
    ) noexcept nogil:
        """Set the parameters and run a schedule, but for what has already been computed there."""
        cdef const Instruction* instructions = <const Instruction*>&self.code.instructions[0, 0]
        cdef size_t size = self.code.nparameters * sizeof(double)
        cdef Py_ssize_t k
        if size and memcmp(self.theta, theta, size):
            memcpy(self.theta, theta, size)
            self.moment += 1
        for k in range(count):
            if self.computed[schedule[k]] != self.moment:
                self.computed[schedule[k]] = self.moment
                self.execute_all(&instructions[schedule[k]])

    cdef void run(self, const int* schedule, Py_ssize_t count) noexcept nogil:
        cdef const Instruction* instructions = <const Instruction*>&self.code.instructions[0, 0]
        cdef Py_ssize_t k
        self.moment += 1
        for k in range(count):
            self.execute_all(&instructions[schedule[k]])

    cdef void run_period(self, const int* schedule, Py_ssize_t count, int period) noexcept nogil:
        """Run a schedule for one period, leaving the others as they are."""
        cdef const Instruction* instructions = <const Instruction*>&self.code.instructions[0, 0]
        cdef Py_ssize_t k
        self.moment += 1
        for k in range(count):
            self.execute(&instructions[schedule[k]], period, 1)

    cdef void execute_all(self, const Instruction* step) noexcept nogil:
        cdef int back = self.history if step.reach < 0 else step.reach
        self.execute(step, -back, self.periods + back)

    cdef void execute(self, const Instruction* step, int first, int n) noexcept nogil:
        cdef Series result = from_period(self.values[step.out], first)
        cdef double* out = <double*>result.at
        if not result.step:
            n = 1
        if step.operation == SUM:
            add_terms(
                n, out, first, self.values, step.b - step.a,
                <const Term*>&self.code.terms[step.a, 0], &self.code.weights[step.a],
            )
        elif step.operation == FILTER:
            self.filter(step, first, n)
        else:
            apply(
                step.operation, n, out, from_period(self.values[step.a], first),
                from_period(self.values[step.b], first), from_period(self.values[step.c], first),
            )

    cdef void filter(self, const Instruction* step, int first, int n) noexcept nogil:
        """Divide by a polynomial: a moving average's, or a rational lag's denominator.

        All periods before the start get the presample value. The series `started` is 0 before the
        start, and then 1. For a moving average on data with gaps it is instead NaN before the
        start, and -1 in a gap, where the output is zero.
        """
        cdef const Term* terms = <const Term*>&self.code.terms[step.a, 0]
        cdef const double* x = self.values[terms[0].series].at
        cdef const double* started = self.values[terms[1].series].at
        cdef double* y = <double*>self.values[step.out].at
        cdef double[MAX_ORDER] a
        cdef double before = 0.0
        cdef int k, p = step.b - step.a - 2, t = first, stop = first + n
        for k in range(p):
            a[k] = self.values[terms[k + 2].scalar].at[0]
        while t < stop and fabs(started[t]) != 1.0:
            t += 1
        if t == stop or fabs(started[t - 1]) != 1.0:
            if step.c and t < stop:
                before = steady_state(p, a, x[t])
            fast.fill(t + self.history, y - self.history, before)
        # The p outputs before period t are on the tape. An autoregression is a SUM, made earlier.
        if not isnan(started[-self.history]):
            residual_recursion(0, NULL, p, a, p, p + stop - t, before, x + t - p, y + t - p)
            return
        for k in range(t, stop):
            if started[k] > 0.0:
                residual_recursion(0, NULL, p, a, p, p + 1, before, x + k - p, y + k - p)
            else:
                y[k] = 0.0

    cdef void copy(self, int value, int first, int count, double* out) noexcept nogil:
        cdef Series x = self.values[value]
        if x.step:
            memcpy(out, x.at + first, count * sizeof(double))
        else:
            fast.fill(count, out, x.at[0])

    cdef void copy_times(self, int value, double factor, double* out) noexcept nogil:
        """Copy a value over all periods, times a factor."""
        cdef Series x = self.values[value]
        cdef Columns column = Columns(x.at, 0, NULL)
        if x.step:
            fast.combine(self.periods, out, 0.0, 0.0, 1.0, 1, &factor, 1, &column)
        else:
            fast.fill(self.periods, out, factor * x.at[0])

    cdef double dot(self, int value, int first, int count, const double* x) noexcept nogil:
        cdef Series y = self.values[value]
        cdef double total = 0.0
        cdef int t
        if y.step:
            return dot(count, x, y.at + first)
        for t in range(count):
            total += x[t]
        return total * y.at[0]


cdef int longest_lead(Code code) noexcept:
    """Return how many periods after the sample the inputs are needed."""
    cdef const Place* places = <const Place*>&code.places[0, 0]
    cdef Py_ssize_t k
    cdef int ahead = 0
    for k in range(code.places.shape[0]):
        ahead = max(ahead, -places[k].lag)
    return ahead


cdef int load(
    source, const double[:, ::1] data, Py_ssize_t first, Py_ssize_t n, double* out
) except -1:
    """Write n periods of an input, from column `first` of the data."""
    cdef Py_ssize_t t, origin, length, start = min(max(-first, 0), n)
    cdef Py_ssize_t stop = max(min(data.shape[1] - first, n), start)
    cdef const double[::1] series
    cdef const double* values
    cdef int kind
    if isinstance(source, tuple):
        kind, origin = source[:2]
        length = max(source[2], 1) if len(source) > 2 else 1
        origin -= first
        for t in range(n):
            out[t] = calendar_value(kind, t - origin, length)
        return 0
    if isinstance(source, int):
        t = source
        if not 0 <= t < data.shape[0]:
            raise ValueError("an input is not a row of the data")
        values = &data[t, 0]
    else:
        series = source
        if series.shape[0] != data.shape[1]:
            raise ValueError("an input is not as long as the data")
        values = &series[0]
    fast.fill(start, out, NAN)
    if start < stop:
        memcpy(out + start, values + first + start, (stop - start) * sizeof(double))
    fast.fill(n - stop, out + stop, NAN)
    return 0


cdef inline double calendar_value(int kind, Py_ssize_t since, Py_ssize_t length) noexcept:
    """Return the value of a `Calendar` series so many periods after its origin."""
    if kind == TREND:
        return since
    if kind == PULSE and since == 0:
        return 1.0
    if kind == STEP and since >= 0:
        return 1.0
    if kind == BETWEEN and 0 <= since < length:
        return 1.0
    if kind == SEASON and since % length == 0:
        return 1.0
    return 0.0


def basis_on(Tape tape, const int[::1] values, int first, int periods):
    """Return an orthonormal basis [rank, periods] of some values over a span of a tape, or None
    unless they are all finite."""
    if not 0 <= first <= first + periods <= tape.periods:
        raise ValueError("the span lies outside the tape")
    series = np.empty((values.shape[0], periods))
    cdef double[:, ::1] out = series
    cdef Py_ssize_t k
    for k in range(values.shape[0]):
        tape.copy(values[k], first, periods, &out[k, 0])
    return orthonormalize(series)
