"""`form_expectations` finds what a model expects from one origin after another.

Method (Fair and Taylor 1983)
    From each origin t the model is solved up to t + horizon with no new innovations. The data give
    the values before t, and those after t + horizon. The expectation z[t] of y(+k) is that
    solution's y[t + k].

    A lagged error holds what was expected in its own period. So the relations read z, and not the
    lead, wherever the series `past` is 1. Each solution thus depends on the parameters both
    directly and through the earlier z:

        dy = -J^-1 (dr/dtheta dtheta + dr/dz dz)
"""

from collections import namedtuple

import numpy as np

from libc.math cimport NAN
from libc.string cimport memcpy

from fiml._core.base cimport NO_MEMORY, OK, Status
from fiml._core.recursion cimport Place, Tape

Expected = namedtuple("Expected", "status origin values slopes", module=__name__)

ctypedef struct Lead:
    int unknown, periods
    int stored              # a place on the tape of its z, at any lag


def form_expectations(
    StackedNewton newton not None, Path path not None, const double[::1] theta,
    const double[:, ::1] directions, const double[:, ::1] actual, const int[:, ::1] leads,
    int past, int origins, int horizon,
):
    """Return z [K, origins] and its slopes [K, origins, lanes]. Unless the status is OK, the tape
    is left at the origin that failed.

    newton, path  on the same stack, whose tape starts at the first origin. The path's inputs are z.
    directions    [parameters, lanes] in which to differentiate. There may be no lane.
    actual        [G, periods of the tape] the data, which are also the first guess
    leads         [K, 3] as `Lead`
    past          a place on the tape of that series, at any lag
    """
    cdef Tape tape = newton.tape
    cdef Py_ssize_t k, t, lanes = directions.shape[1]
    fits = (
        path.stack is newton.stack and path.ninputs == leads.shape[0]
        and theta.shape[0] == directions.shape[0] == tape.code.nparameters
        and actual.shape[0] == newton.size and actual.shape[1] == tape.periods == origins + horizon
        and np.asarray(leads)[:, 1].max() <= horizon
    )
    if not fits:
        raise ValueError("the arguments do not fit one another")
    values = np.full((leads.shape[0], origins), np.nan)
    slopes = np.zeros((leads.shape[0], origins, lanes))
    cdef double[:, ::1] z = values
    cdef double[:, :, ::1] dz = slopes
    cdef const int[::1] everything = np.arange(tape.code.instructions.shape[0], dtype=np.intc)
    cdef const Lead* lead = <const Lead*>&leads[0, 0]
    cdef Status status = OK
    cdef int origin = 0
    with nogil:
        memcpy(tape.theta, &theta[0], theta.shape[0] * sizeof(double))
        for k in range(newton.size):
            memcpy(newton.variable(k), &actual[k, 0], tape.periods * sizeof(double))
        for t in range(tape.periods):
            input_row(tape, past)[t] = 0.0
        newton.stop = horizon + 1
        newton.run(everything, LONG_AGO)
        for origin in range(origins):
            newton.stop = origin + horizon + 1
            status = newton.solve(origin, origin)
            if status == OK and lanes:
                newton.run(everything, origin - newton.ahead)
                status = newton.stack.factor(origin, newton.stop)
            if status == OK and lanes:
                path.first, path.stop = origin, newton.stop
                status = path.respond(lanes, &directions[0, 0], &dz[0, 0, 0], origins)
            if status != OK:
                break
            for k in range(leads.shape[0]):
                t = origin + lead[k].periods
                z[k, origin] = newton.variable(lead[k].unknown)[t]
                input_row(tape, lead[k].stored)[origin] = z[k, origin]
                if lanes:
                    memcpy(
                        &dz[k, origin, 0], path.row(t, lead[k].unknown, lanes),
                        lanes * sizeof(double),
                    )
            input_row(tape, past)[origin] = 1.0
            for k in range(newton.size):
                newton.variable(k)[origin] = actual[k, origin]
    newton.interrupt.reraise(status)
    if status == NO_MEMORY:
        raise MemoryError
    return Expected(status, origin, values, slopes)


def overwrite(Tape tape not None, const int[::1] inputs, const double[:, ::1] series, int first):
    """Replace some inputs of a tape, whose first period is the column `first` of `series`."""
    cdef Py_ssize_t k, t
    cdef double* row
    if series.shape[0] != inputs.shape[0] or not 0 <= first <= series.shape[1] - tape.periods:
        raise ValueError("the series do not fit the tape")
    with nogil:
        for k in range(inputs.shape[0]):
            row = input_row(tape, inputs[k])
            for t in range(-tape.history - tape.code.reach, tape.periods):
                row[t] = series[k, first + t] if first + t >= 0 else NAN
        tape.refresh()


cdef inline double* input_row(Tape tape, int value) noexcept nogil:
    """Return the first period of the input that a value reads, whatever its lag."""
    cdef const Place* places = <const Place*>&tape.code.places[0, 0]
    return <double*>tape.values[value].at + places[value].lag
