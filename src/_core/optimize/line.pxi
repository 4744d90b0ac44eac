"""A function along one direction, which is all that a line search knows."""

from libc.math cimport INFINITY, fabs, isfinite

from fiml._core.base cimport Request, Status, fatal

ctypedef struct Line:
    const Problem* problem
    const double* origin    # [n]
    const double* direction  # [n]
    double* trial           # [n] the last point tried
    bint blocked            # set when a point tried has no value

ctypedef struct LinePoint:
    double step             # the multiple of the direction
    double value            # infinite where there is none
    double slope            # per unit of step; only in the searches that use derivatives


cdef inline bint move(Line* line, double step) noexcept nogil:
    """Set the trial point. Return whether it differs from the origin."""
    cdef bint moved = False
    cdef int k
    for k in range(line.problem.n):
        line.trial[k] = line.origin[k] + step * line.direction[k]
        moved |= line.trial[k] != line.origin[k]
    return moved


cdef inline Status value_at(Line* line, double step, LinePoint* out) noexcept nogil:
    """Find the value at a step. The status is OK unless it is fatal."""
    cdef Request request = Request(0.0, NULL, NULL, NULL)
    move(line, step)
    cdef Status status = line.problem.evaluate(line.problem.context, line.trial, &request)
    out[0] = LinePoint(step, request.value, 0.0)
    if status != Status.OK or not isfinite(request.value):
        out.value = INFINITY
        line.blocked = True
    return status if fatal(status) else Status.OK


cdef inline bint negligible(double fall, double value) noexcept nogil:
    """Return whether a fall is small enough for the rounding in a long computation to hide it."""
    return fabs(fall) <= 1e-11 * (1.0 + fabs(value))
