"""`extended_path` solves a model with leads when some of what happens is not foreseen.

Method (Fair and Taylor 1983)
    In each period that brings news, all periods from it to the end are solved together, as if no
    more news would come. Only the values up to the next news are kept. With no news after the
    first period this is one solution under perfect foresight.

    With a horizon of k, the same is done from every origin for k periods, after which the origin's
    own values give way to the data.
"""

import numpy as np

from fiml._core.base cimport NO_MEMORY, OK, Status
from fiml._core.recursion cimport Place, Tape

# A period before any that a tape holds.
cdef int LONG_AGO = -(1 << 29)


def extended_path(
    StackedNewton newton not None, const double[::1] theta, const double[:, ::1] start,
    const int[::1] inputs, const double[:, ::1] known, const double[:, ::1] news,
    const double[:, ::1] actual, int horizon,
):
    """Return the status and the unknowns [G, periods of the tape], which are NaN where they were
    not found. The tape is left where a failure happened.

    start        [G, periods of the tape] where the iteration starts
    inputs       [K] places on the tape of the series that bring news, at any lag
    known, news  [K, T] their values as foreseen, and what is added when each period comes
    actual       [G, T] the data. The periods of the tape after T hold terminal conditions.
    """
    cdef Tape tape = newton.tape
    cdef int periods = actual.shape[1], steps = horizon or periods
    fits = (
        theta.shape[0] == tape.code.nparameters and 0 < steps <= periods <= tape.periods
        and start.shape[0] == actual.shape[0] == newton.size and start.shape[1] == tape.periods
        and inputs.shape[0] == known.shape[0] == news.shape[0]
        and known.shape[1] == news.shape[1] == periods
    )
    if not fits:
        raise ValueError("the arguments do not fit one another")
    result = np.full((newton.size, tape.periods), np.nan)
    cdef double[:, ::1] out = result
    cdef int k, t, origin, changed = LONG_AGO
    cdef Status status = OK
    with nogil:
        for k in range(theta.shape[0]):
            tape.theta[k] = theta[k]
        for k in range(newton.size):
            for t in range(tape.periods):
                newton.variable(k)[t] = start[k, t]
        for t in range(periods):
            set_inputs(tape, inputs, known, news, t, False)
        for origin in range(periods - steps + 1):
            for t in range(origin, origin + steps):
                if set_inputs(tape, inputs, known, news, t, True) or t == origin:
                    status = newton.solve(t, changed)
                    changed = t
                if status != OK:
                    break
                if horizon == 0 or t == origin + steps - 1:
                    for k in range(newton.size):
                        out[k, t] = newton.variable(k)[t]
            if status != OK or origin == periods - steps:
                break
            changed = origin
            for k in range(newton.size):
                newton.variable(k)[origin] = actual[k, origin]
            for t in range(origin + 1, origin + steps):
                set_inputs(tape, inputs, known, news, t, False)
        for t in range(periods, tape.periods if status == OK else 0):
            for k in range(newton.size):
                out[k, t] = newton.variable(k)[t]
    newton.interrupt.reraise(status)
    if status == NO_MEMORY:
        raise MemoryError
    return Solved(status, result)


cdef bint set_inputs(
    Tape tape, const int[::1] inputs, const double[:, ::1] known, const double[:, ::1] news,
    int t, bint revealed,
) noexcept nogil:
    """Write the inputs of period t, with its news or without. Return whether it has any."""
    cdef const Place* places = <const Place*>&tape.code.places[0, 0]
    cdef double* row
    cdef bint any_news = False
    cdef Py_ssize_t k
    for k in range(inputs.shape[0]):
        row = <double*>tape.values[inputs[k]].at + places[inputs[k]].lag
        row[t] = known[k, t] + news[k, t] if revealed else known[k, t]
        any_news = any_news or news[k, t] != 0.0
    return any_news
