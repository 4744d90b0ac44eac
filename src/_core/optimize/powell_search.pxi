"""The line search of Powell (1964), which needs no derivatives.

It tries the first step q, then 2q if the value fell and -q if it did not, so both signs are
searched. It then moves to the turning point of the parabola through three points, keeping the
lowest point and its neighbours, until the turning point is within the tolerance of the lowest.

A move beyond the three points is limited to a multiple of their span. A bracket that ends on a
point with no value, or that parabolas narrow too slowly, is cut by the golden section.
"""

from libc.float cimport DBL_EPSILON
from libc.math cimport INFINITY, NAN, fabs

from fiml._core.base cimport OK, STALLED, Status

cdef double GOLDEN = 0.3819660112501051
cdef double REACH = 4.0
cdef int POWELL_TRIALS = 100


cdef Status powell_search(
    Line* line, double first, double relative, double absolute, LinePoint* best, double* curvature
) noexcept nogil:
    """Replace `best`, the origin, by the lowest point, to within relative |step| + absolute.

    `curvature` receives the second derivative of the last parabola, or NaN. The line is left
    `blocked` only if the search ended beside a point with no value. The status is STALLED if no
    point is lower than the origin.
    """
    cdef LinePoint[4] points
    cdef double step, tolerance, span, left, right, last_span = INFINITY, older_span = INFINITY
    cdef Status status
    curvature[0] = NAN
    points[0] = best[0]
    status = insert_point(line, first, points, 1, best)
    if status == OK:
        status = insert_point(line, 2.0 * first if best.step else -first, points, 2, best)

    for _ in range(POWELL_TRIALS):
        if status != OK:
            return status
        span = points[2].step - points[0].step
        tolerance = relative * fabs(best.step) + absolute
        if span <= tolerance or level(points, best.value):
            break
        step = turning_point(points, curvature)
        if fabs(step - best.step) <= tolerance:
            break
        if best.step == points[0].step:
            if not best.step - REACH * span < step < points[1].step:
                step = best.step - REACH * span
        elif best.step != points[1].step:
            if not points[1].step < step < best.step + REACH * span:
                step = best.step + REACH * span
        else:
            if not points[0].step < step < points[2].step or span > 0.5 * older_span:
                left = points[0].step - best.step
                right = points[2].step - best.step
                step = best.step + GOLDEN * (right if right >= -left else left)
            older_span = last_span
            last_span = span
        if step == best.step:
            break
        status = insert_point(line, step, points, 3, best)
        if best.step >= points[2].step:
            points[0], points[1], points[2] = points[1], points[2], points[3]
    line.blocked = max(points[0].value, points[1].value, points[2].value) == INFINITY
    return status if status != OK or best.step else STALLED


cdef Status insert_point(
    Line* line, double step, LinePoint* points, int count, LinePoint* best
) noexcept nogil:
    """Add a point to `count` others, in order of step."""
    cdef LinePoint new
    cdef Status status = value_at(line, step, &new)
    while count and points[count - 1].step > step:
        points[count] = points[count - 1]
        count -= 1
    points[count] = new
    if new.value < best.value:
        best[0] = new
    return status


cdef bint level(const LinePoint* points, double least) noexcept nogil:
    """Return whether the three values differ only by rounding."""
    cdef double most = max(points[0].value, points[1].value, points[2].value)
    return most - least <= 4.0 * DBL_EPSILON * fabs(least)


cdef double turning_point(const LinePoint* p, double* curvature) noexcept nogil:
    """Return the minimum of the parabola through three points, or NaN if it has none."""
    cdef double left = (p[1].value - p[0].value) / (p[1].step - p[0].step)
    cdef double right = (p[2].value - p[1].value) / (p[2].step - p[1].step)
    cdef double second = 2.0 * (right - left) / (p[2].step - p[0].step)
    if not 0.0 < second < INFINITY:
        return NAN
    curvature[0] = second
    return 0.5 * (p[0].step + p[1].step) - left / second
