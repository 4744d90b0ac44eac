"""A `Path` linearizes a model along given values of its unknowns, and differentiates a solution.

Purpose
    If the residuals r(z, theta, x) are zero in every period of a window, then

        dz = -J^-1 (dr/dtheta dtheta + dr/dx dx)

    where J is the Jacobian of the `Stack` and x are some inputs: exogenous series or add factors.
    `forward` finds dz for many directions side by side. `backward` finds the gradient of one
    weighted sum of z, by one solve with the transpose.

Method
    The tape gives dr/dtheta with the path held, through the whole past of any rational lag. The
    path is written over the data for one window at a time, and only the periods that this
    changes are computed again, so that a row of short forecasts costs little.
"""

from collections import namedtuple

import numpy as np

cimport cython
from libc.stdlib cimport free
from libc.string cimport memcmp, memcpy, memset

from fiml._core.base cimport NO_MEMORY, OK, Status, Workspace
from fiml._core.linalg cimport add_scaled
from fiml._core.recursion cimport Instruction, Place, Tape

Gradient = namedtuple("Gradient", "parameters inputs", module=__name__)


@cython.final
cdef class Path:
    """It alone writes to the tape of its stack, and serves one thread at a time.

    variables      [unknowns] their places on the tape
    in_parameters  [*, 4] as `LaggedEntry`, whose column is a parameter
    in_inputs      [*, 4] as `LaggedEntry`, whose column is one of the `ninputs`
    """

    cdef readonly Stack stack
    cdef Tape tape
    cdef Workspace memory
    cdef const int[::1] variables
    cdef const int[:, ::1] in_parameters
    cdef const int[:, ::1] in_inputs
    cdef int ninputs
    cdef int ahead          # the longest lead on the tape
    cdef int first, stop    # the window
    cdef int written        # the periods from `first` in which the path hides the data
    cdef double* hidden     # [unknowns, written] those data
    cdef bint started       # whether the tape is up to date as far as `stop`
    cdef bint factored
    cdef Buffer work        # [stack.rows(), lanes]

    def __init__(self, Stack stack not None, variables, in_parameters, in_inputs, int ninputs):
        self.stack, self.tape, self.variables = stack, stack.tape, variables
        self.in_parameters, self.in_inputs, self.ninputs = in_parameters, in_inputs, ninputs
        cdef const Place* places = <const Place*>&self.tape.code.places[0, 0]
        cdef Py_ssize_t k
        for k in range(self.tape.code.places.shape[0]):
            self.ahead = max(self.ahead, -places[k].lag)
        self.memory = Workspace()
        self.hidden = self.memory.doubles(<size_t>stack.unknowns * (self.tape.periods + self.ahead))

    def __dealloc__(self):
        free(self.work.values)

    def set(self, int value, const double[::1] series):
        """Overwrite the data of the input that `value` reads, from the tape's first period."""
        cdef const Place* places = <const Place*>&self.tape.code.places[0, 0]
        cdef Py_ssize_t count = min(series.shape[0], self.tape.periods + self.ahead)
        self.restore()
        self.started = self.factored = False
        memcpy(
            <double*>self.tape.values[value].at + places[value].lag, &series[0],
            count * sizeof(double),
        )

    def move_to(self, const double[::1] theta, const double[:, ::1] path, int first, int stop):
        """Evaluate a window. `path` [unknowns, *] starts with it, and may go on past its end."""
        if theta.shape[0] != self.tape.code.nparameters or path.shape[0] != self.stack.unknowns:
            raise ValueError("the parameters or the path do not fit the code")
        if not 0 <= first < stop <= min(self.tape.periods, first + path.shape[1]):
            raise ValueError("the window lies outside the tape or the path")
        with nogil:
            self.move(&theta[0], &path[0, 0], path.shape[1], first, stop)

    def read(self, const int[::1] values):
        """Return some values over the window, [len(values), periods]."""
        result = np.empty((values.shape[0], self.stop - self.first))
        cdef double[:, ::1] out = result
        cdef Py_ssize_t k
        for k in range(values.shape[0]):
            self.tape.copy(values[k], self.first, self.stop - self.first, &out[k, 0])
        return result

    def factor(self):
        """Factor the window, and return the status."""
        cdef Status status
        if not self.started:
            raise ValueError("there is no path to linearize along")
        with nogil:
            status = self.stack.factor(self.first, self.stop)
        if status == NO_MEMORY:
            raise MemoryError
        self.factored = status == OK
        return status

    def solve(self, const double[:, :, ::1] b):
        """Return J^-1 b, both [unknowns, periods, lanes]."""
        cdef Py_ssize_t k, t, lanes = b.shape[2]
        self.require_window(b.shape[0], b.shape[1])
        if not zeroed(&self.work, self.stack.rows() * lanes):
            raise MemoryError
        with nogil:
            for k in range(b.shape[0]):
                for t in range(b.shape[1]):
                    memcpy(self.row(self.first + t, k, lanes), &b[k, t, 0], lanes * sizeof(double))
            replay(&self.stack.kept, Mark(0, 0), lanes, self.work.values)
        return self.unknowns_of(lanes)

    def forward(self, const double[:, ::1] dtheta, const double[:, :, ::1] dx):
        """Return dz [unknowns, periods, lanes] for dtheta [*, lanes] and dx [*, *, lanes]."""
        cdef Status status
        self.require_window(self.stack.unknowns, self.stop - self.first)
        if (
            dtheta.shape[0] != self.tape.code.nparameters or dx.shape[0] != self.ninputs
            or dx.shape[2] != dtheta.shape[1]
        ):
            raise ValueError("the directions do not fit the parameters and the inputs")
        with nogil:
            status = self.respond(dtheta.shape[1], &dtheta[0, 0], &dx[0, 0, 0], dx.shape[1])
        if status != OK:
            raise MemoryError
        return self.unknowns_of(dtheta.shape[1])

    def backward(self, const double[:, ::1] weights):
        """Return the `Gradient` of the sum of z times `weights` [unknowns, periods]."""
        self.require_window(weights.shape[0], weights.shape[1])
        result = Gradient(
            np.zeros(self.tape.code.nparameters), np.zeros((self.ninputs, self.tape.periods))
        )
        cdef double[::1] parameters = result.parameters
        cdef double[:, ::1] inputs = result.inputs
        with nogil:
            self.find_multipliers(&weights[0, 0])
            self.add_gradient(&parameters[0], &inputs[0, 0])
        return result

    cdef int require_window(self, Py_ssize_t unknowns, Py_ssize_t periods) except -1:
        if not self.factored:
            raise ValueError("the window has not been factored")
        if unknowns != self.stack.unknowns or periods != self.stop - self.first:
            raise ValueError("the array does not fit the window")
        return 0

    cdef unknowns_of(self, Py_ssize_t lanes):
        result = np.empty((self.stack.unknowns, self.stop - self.first, lanes))
        cdef double[:, :, ::1] out = result
        cdef Py_ssize_t k, t
        for k in range(out.shape[0]):
            for t in range(out.shape[1]):
                memcpy(&out[k, t, 0], self.row(self.first + t, k, lanes), lanes * sizeof(double))
        return result

    cdef inline double* row(self, int t, int k, Py_ssize_t lanes) noexcept nogil:
        return self.work.values + self.stack.place(t, k) * lanes

    cdef inline double* variable(self, int k) noexcept nogil:
        return <double*>self.tape.values[self.variables[k]].at + self.first

    cdef void restore(self) noexcept nogil:
        cdef Py_ssize_t k
        for k in range(self.stack.unknowns):
            memcpy(self.variable(k), self.hidden + k * self.written, self.written * sizeof(double))
        self.written = 0

    cdef void move(
        self, const double* theta, const double* path, Py_ssize_t length, int first, int stop
    ) noexcept nogil:
        """Write `path` [unknowns, length] from period `first`, and compute as far as `stop`."""
        cdef const Instruction* steps = <const Instruction*>&self.tape.code.instructions[0, 0]
        cdef size_t size = self.tape.code.nparameters * sizeof(double)
        cdef int start, changed = min(first, self.first) - self.ahead
        cdef bint anew = not self.started or memcmp(self.tape.theta, theta, size) != 0
        cdef Py_ssize_t k
        self.restore()
        memcpy(self.tape.theta, theta, size)
        self.first, self.stop = first, stop
        self.written = min(length, self.tape.periods + self.ahead - first)
        for k in range(self.stack.unknowns):
            memcpy(self.hidden + k * self.written, self.variable(k), self.written * sizeof(double))
            memcpy(self.variable(k), path + k * length, self.written * sizeof(double))
        for k in range(self.tape.code.instructions.shape[0]):
            start = -self.tape.history if steps[k].reach < 0 else -steps[k].reach
            if not anew:
                start = max(start, changed)
            self.tape.execute(&steps[k], start, stop - start)
        self.tape.moment += 1
        self.started, self.factored = True, False

    cdef Status respond(
        self, Py_ssize_t lanes, const double* dtheta, const double* dx, Py_ssize_t length
    ) noexcept nogil:
        """Leave dz in `work`, for dtheta [nparameters, lanes] and dx [ninputs, length, lanes]."""
        cdef const LaggedEntry* entry
        cdef Py_ssize_t k, t
        if not zeroed(&self.work, self.stack.rows() * lanes):
            return NO_MEMORY
        for t in range(self.stack.since, self.stop):
            for k in range(self.in_parameters.shape[0] if t >= self.first else 0):
                entry = <const LaggedEntry*>&self.in_parameters[k, 0]
                self.subtract(entry, t, lanes, dtheta + entry.column * lanes)
            for k in range(self.in_inputs.shape[0]):
                entry = <const LaggedEntry*>&self.in_inputs[k, 0]
                if self.stack.moves(t, entry.row) and 0 <= t - entry.lag < length:
                    self.subtract(
                        entry, t, lanes, dx + (entry.column * length + t - entry.lag) * lanes
                    )
        replay(&self.stack.kept, Mark(0, 0), lanes, self.work.values)
        return OK

    cdef inline void subtract(
        self, const LaggedEntry* entry, int t, Py_ssize_t lanes, const double* change
    ) noexcept nogil:
        """Take a slope times a change from b. A slope with no value spoils only what changes."""
        cdef double slope = in_period(self.tape.values[entry.value], t)
        cdef double* b = self.row(t, entry.row, lanes)
        cdef Py_ssize_t lane
        if 0.0 * slope == 0.0:
            add_scaled(lanes, -slope, change, b)
            return
        for lane in range(lanes):
            if change[lane] != 0.0:
                b[lane] -= slope * change[lane]

    cdef void find_multipliers(self, const double* weights) noexcept nogil:
        """Leave J'^-1 weights in the stack's one right side, for weights [unknowns, periods]."""
        cdef double* x = self.stack.one.values
        cdef Py_ssize_t k, t, periods = self.stop - self.first
        memset(x, 0, self.stack.rows() * sizeof(double))
        for k in range(self.stack.unknowns):
            for t in range(periods):
                x[self.stack.place(self.first + t, k)] = weights[k * periods + t]
        replay_transposed(&self.stack.kept, x)

    cdef inline double effect(self, int row, int value, int t) noexcept nogil:
        """Return a value on the tape times the multiplier of a row."""
        cdef double multiplier = self.stack.one.values[self.stack.place(t, row)]
        return multiplier * in_period(self.tape.values[value], t) if multiplier else 0.0

    cdef void add_gradient(self, double* parameters, double* inputs) noexcept nogil:
        """Add to parameters [nparameters] and to inputs [ninputs, tape.periods]."""
        cdef const LaggedEntry* entry
        cdef Py_ssize_t k, t, periods = self.tape.periods
        for k in range(self.in_parameters.shape[0]):
            entry = <const LaggedEntry*>&self.in_parameters[k, 0]
            for t in range(self.first, self.stop):
                parameters[entry.column] -= self.effect(entry.row, entry.value, t)
        for k in range(self.in_inputs.shape[0]):
            entry = <const LaggedEntry*>&self.in_inputs[k, 0]
            for t in range(self.stack.since, self.stop):
                if self.stack.moves(t, entry.row) and 0 <= t - entry.lag < periods:
                    inputs[entry.column * periods + t - entry.lag] -= (
                        self.effect(entry.row, entry.value, t)
                    )
