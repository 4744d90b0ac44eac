"""Gradients, exact or by differences, and what the line searches make of them.

Differences use the interval of Wall (1976), (4.1): 1e-4 |x| + 1e-6. Where the function has no
value on one side of a point, the difference is taken on the other.
"""

from libc.math cimport INFINITY, copysign, fabs, isfinite, sqrt

from fiml._core.base cimport NOT_FINITE, OK, Request, Status, fatal, finite
from fiml._core.linalg cimport dot


cdef double interval(double x) noexcept nogil:
    return 1e-4 * fabs(x) + 1e-6


cdef double fine_interval(double x) noexcept nogil:
    """This one, for central differences, hardly grows with the distance from the origin."""
    return max(min(5e-6 * fabs(x), 1e-5), 1e-13 * fabs(x), 1e-9)


cdef Status value_and_gradient(
    const Problem* problem, Source source, double* x, double* value, double* gradient
) noexcept nogil:
    """Find the value and the gradient [n] at x [n], which is perturbed and put back."""
    cdef Request request = Request(0.0, NULL, NULL, NULL)
    if source == EXACT:
        request.gradient = gradient
    cdef Status status = problem.evaluate(problem.context, x, &request)
    cdef int k
    if status != OK:
        return status
    if not finite(problem.n, &request):
        return NOT_FINITE
    value[0] = request.value
    if source == EXACT:
        return OK
    for k in range(problem.n):
        status = difference(problem, source, x, k, request.value, gradient + k)
        if status != OK:
            return status
    return OK


cdef Status difference(
    const Problem* problem, Source source, double* x, int k, double value, double* out
) noexcept nogil:
    cdef Request request = Request(0.0, NULL, NULL, NULL)
    cdef double centre = x[k], rise = 0.0, run = 0.0, sign
    cdef Status status
    cdef int side
    for side in range(2):
        sign = -1.0 if side else 1.0
        x[k] = centre + sign * (fine_interval(centre) if source == FINE else interval(centre))
        status = problem.evaluate(problem.context, x, &request)
        if status == OK and isfinite(request.value):
            rise += sign * (request.value - value)
            run += fabs(x[k] - centre)
        x[k] = centre
        if fatal(status):
            return status
        if run and source == FORWARD:
            break
    out[0] = rise / run
    return OK if isfinite(out[0]) else NOT_FINITE


cdef Status probe(
    Line* line, Source source, double step, LinePoint* out, double* gradient
) noexcept nogil:
    """Find the value, slope and gradient [n] at a step. The status is OK unless it is fatal."""
    move(line, step)
    cdef Status status = value_and_gradient(line.problem, source, line.trial, &out.value, gradient)
    out.step = step
    out.slope = dot(line.problem.n, gradient, line.direction)
    if status != OK or not isfinite(out.slope):
        out.value = INFINITY
        out.slope = 0.0
        line.blocked = True
    return status if fatal(status) else OK


cdef double cubic_minimum(const LinePoint* a, const LinePoint* b) noexcept nogil:
    """Return the minimum of the cubic with these two values and slopes, as Davidon does.

    It is not finite if the cubic has none.
    """
    cdef double width = b.step - a.step
    cdef double z = 3.0 * (a.value - b.value) / width + a.slope + b.slope
    cdef double size = max(fabs(z), fabs(a.slope), fabs(b.slope))
    cdef double w = size * sqrt((z / size) * (z / size) - (a.slope / size) * (b.slope / size))
    w = copysign(w, width)
    return a.step + width * (w + z - a.slope) / (b.slope - a.slope + 2.0 * w)
