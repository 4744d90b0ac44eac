"""The line search of Fletcher and Powell (1963), after Davidon (1959).

The first step is 1, or less if a parabola would reach the caller's estimate of the least value
sooner. It is doubled until the slope turns or the value rises. A cubic is then fitted to the last
two points, and its minimum is accepted if it is lower than both; if not, the interpolation is
repeated on the part of the interval that holds a minimum. On a quadratic the search is exact.

Nothing checks that the direction leads downhill. If it does not, no point ahead need be lower, and
the first interpolation stands as it falls: behind the origin, or higher than it.
"""

from libc.math cimport INFINITY, isfinite
from libc.string cimport memcpy

from fiml._core.base cimport OK, STALLED, Status

cdef int DAVIDON_TRIALS = 100


cdef Status davidon_search(
    Line* line, Source source, double floor, LinePoint* best, double* gradient, double* work
) noexcept nogil:
    """Replace `best`, the origin, by the point found, and set its gradient [n]. work is [n].

    The status is STALLED if no step was found.
    """
    cdef size_t size = line.problem.n * sizeof(double)
    cdef LinePoint start = best[0], near = start, far = LinePoint(INFINITY, INFINITY, 0.0), new
    cdef double step = 2.0 * (floor - start.value) / start.slope
    cdef bint bracketed = False
    cdef Status status
    if not start.slope or not isfinite(start.slope):
        return STALLED
    if not 0.0 < step < 1.0:
        step = 1.0
    if start.slope > 0.0:
        return search_uphill(line, source, step, best, gradient)

    for _ in range(DAVIDON_TRIALS):
        if not move(line, step):
            break
        status = probe(line, source, step, &new, work)
        if status != OK:
            return status
        if new.value < best.value:
            best[0] = new
            memcpy(gradient, work, size)
        if bracketed and new.value <= min(near.value, far.value):
            break
        if new.slope < 0.0 and new.value < near.value:
            near = new
            # Short of a point with no value, any step will do that has seen the slope flatten.
            if line.blocked and not bracketed and new.slope > start.slope:
                break
        else:
            far = new
            bracketed = new.value < INFINITY
        if far.step == INFINITY:
            step *= 2.0
            continue
        if bracketed:
            step = cubic_minimum(&near, &far)
            if step >= far.step and far.step == best.step:
                break
        if not near.step < step < far.step:
            step = 0.5 * (near.step + far.step)
        if step == near.step or step == far.step:
            break
    return OK if best.step else STALLED


cdef Status search_uphill(
    Line* line, Source source, double step, LinePoint* best, double* gradient
) noexcept nogil:
    """Interpolate once. If the cubic has no minimum, the trial step itself is taken."""
    cdef LinePoint start = best[0]
    cdef Status status = halve_until_defined(line, source, step, best, gradient)
    if status != OK:
        return status
    step = cubic_minimum(&start, best)
    return halve_until_defined(line, source, step, best, gradient) if isfinite(step) else OK


cdef Status halve_until_defined(
    Line* line, Source source, double step, LinePoint* out, double* gradient
) noexcept nogil:
    """Halve the step until there is a value."""
    cdef Status status
    for _ in range(DAVIDON_TRIALS):
        if not move(line, step):
            break
        status = probe(line, source, step, out, gradient)
        if status != OK or out.value < INFINITY:
            return status
        step *= 0.5
    return STALLED
