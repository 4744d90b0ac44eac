"""A line search that ends on the strong conditions of Wolfe (1969).

The value must fall by a share of what the first slope promises, and the slope must shrink to
`accuracy` times the first. The slope has then risen along the step, which is what keeps a
variable-metric matrix positive definite. Steps grow until they bracket such a point, and Davidon's
cubic, kept away from the ends, narrows the bracket.
"""

from libc.math cimport INFINITY, fabs, isfinite
from libc.string cimport memcpy

from fiml._core.base cimport OK, STALLED, Status

cdef double SUFFICIENT = 1e-4
cdef int WOLFE_TRIALS = 60


cdef Status wolfe_search(
    Line* line, Source source, double first, double accuracy, LinePoint* best, double* gradient,
    double* work,
) noexcept nogil:
    """Replace `best`, the origin, by the point found, and set its gradient [n]. work is [n].

    The direction must lead downhill. If the conditions cannot be met, the lowest point serves. The
    status is STALLED if there is none lower than the origin.
    """
    cdef LinePoint start = best[0], other = LinePoint(INFINITY, INFINITY, 0.0), new
    cdef double step = first, share
    cdef Status status
    for _ in range(WOLFE_TRIALS):
        if not move(line, step):
            break
        status = probe(line, source, step, &new, work)
        if status != OK:
            return status
        if new.value >= best.value or new.value > start.value + SUFFICIENT * step * start.slope:
            other = new
        else:
            if new.slope * (other.step - step) > 0.0:
                other = best[0]
            best[0] = new
            memcpy(gradient, work, line.problem.n * sizeof(double))
            if fabs(new.slope) <= -accuracy * start.slope:
                break
            # Short of a point with no value, any step will do that has seen the slope flatten.
            if line.blocked and other.value == INFINITY and new.slope > start.slope:
                break

        if other.step == INFINITY:
            share = cubic_minimum(&start, best) / step
            step *= min(max(share, 1.1), 4.0) if share > 1.0 else 4.0
            continue
        share = (cubic_minimum(best, &other) - best.step) / (other.step - best.step)
        share = min(max(share, 0.05), 0.9) if isfinite(share) else 0.5
        step = best.step + share * (other.step - best.step)
        if fabs(step - best.step) <= 1e-8 * best.step:
            break
    return OK if best.step else STALLED
