"""The step rule of Chow and Fair (1973), footnote 2.

If the step h = 1 lowers the value, then 1.25, 1.25^2, ... are tried until the value stops falling.
If it does not, then 0.8, -0.8, 0.8^2, -0.8^2, ... are tried until one does.
"""

from fiml._core.base cimport OK, STALLED, Status

# The last rungs are about 1e12 and 1e-12.
cdef int RUNGS = 124


cdef Status chow_fair_step(Line* line, LinePoint* best) noexcept nogil:
    """Replace `best`, the origin, by the point found. The status is STALLED if none is lower."""
    cdef LinePoint new
    cdef double step = 1.0
    cdef Status status
    for _ in range(RUNGS):
        status = value_at(line, step, &new)
        if status != OK:
            return status
        if not new.value < best.value:
            break
        best[0] = new
        step = 1.25 * step
    if best.step:
        return OK

    step = 0.8
    for _ in range(2 * RUNGS):
        if not move(line, step):
            break
        status = value_at(line, step, &new)
        if status != OK:
            return status
        if new.value < best.value:
            best[0] = new
            return OK
        if step < 0.0:
            step *= 0.8
        step = -step
    return STALLED
