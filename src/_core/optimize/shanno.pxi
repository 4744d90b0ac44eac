"""Shanno's (1970) family of variable-metric methods, which is Wall's (1976) reference 13.

Purpose
    Minimize a smooth function as `dfp` does, but keep H positive definite.

Arguments
    They are those of `dfp`. The settings are source, maxiter, dtol, xtol, accuracy and t.

Method
    Each iteration searches along -Hg, and corrects H by the member t of the family. With t = 1 that
    is the correction of `dfp`, and with t = 0 that of `rank_one`. The limit as t grows is BFGS.
    The line search makes s'y positive, which keeps H positive definite for t >= 1.

Departures from the original
    1. The line search ends on Wolfe's conditions, and does not look for the exact minimum.
    2. A correction is skipped unless s'y and y'Hy are positive.
    3. A t below 1 gives way to infinity in any correction that would make H indefinite.
    4. H is reset to the identity if a search fails, or if rounding has made it indefinite.
    5. The stopping rules are those of `dfp`. They wait for n steps after each reset.
"""

from libc.math cimport isfinite, isinf

from fiml._core.base cimport ITERATION_LIMIT, OK, STALLED, Status
from fiml._core.linalg cimport dot

# A correction must leave more than this share of det H.
cdef double DEFINITE_MARGIN = 1e-8


cdef Status shanno(
    const Problem* problem, const MetricSettings* settings, double* x, double* h, double* work
) noexcept nogil:
    cdef MetricRun run
    cdef int iteration = 0, n = problem.n
    cdef bint short_step = False
    cdef Status status = begin_run(&run, problem, settings.source, x, h, work)
    if status != OK:
        return status

    while True:
        set_direction(&run)
        status = report_iterate(&run)
        if status != OK:
            return status
        if run.age >= n and (within(n, run.direction, settings.dtol) or short_step):
            return OK
        if iteration == settings.maxiter:
            return ITERATION_LIMIT
        if not run.state.definite:
            reset_metric(&run)
            set_direction(&run)

        status = search_or_reset(&run, settings)
        if status == STALLED and at_minimum(&run, settings):
            return OK
        if status != OK:
            return status

        take_step(&run)
        short_step = step_was_short(&run, settings)
        shanno_update(&run, settings.t)
        iteration += 1


cdef void shanno_update(MetricRun* run, double t) noexcept nogil:
    """Correct H, given the step s and the change of gradient y:

                      s s'     r r'
        H  <-  H + t ------ + ------,        r = (1 - t) s - Hy
                      s'y      r'y

    So that t may be infinite, this is computed with phi = (1 - t) s'y / r'y, which runs from 0 at
    t = 1 to 1 at infinity:

        H + (1 + phi y'Hy / s'y) ss' / s'y - phi (s(Hy)' + (Hy)s') / s'y + (phi - 1) Hy(Hy)' / y'Hy
    """
    cdef Py_ssize_t i, j, n = run.n
    cdef const double* s = run.s
    cdef const double* hy = run.hy
    cdef double sy = dot(n, s, run.y)
    cdef double yhy = dot(n, run.y, hy)
    cdef double phi = 1.0
    if not (sy > 0.0 and yhy > 0.0):
        return
    if not isinf(t):
        phi = (1.0 - t) * sy / ((1.0 - t) * sy - yhy)

    # With B = H^-1, det H is multiplied by a positive number times this share.
    cdef double sbs = -run.found.step * run.found.step * run.slope
    cdef double share = 1.0 + phi * ((yhy / sy) * (sbs / sy) - 1.0)
    if not (isfinite(phi) and share > DEFINITE_MARGIN):
        phi = 1.0

    cdef double of_s = (1.0 + phi * yhy / sy) / sy
    cdef double of_both = -phi / sy
    cdef double of_hy = (phi - 1.0) / yhy
    for j in range(n):
        for i in range(j, n):
            run.h[j * n + i] += (
                (of_s * s[j] + of_both * hy[j]) * s[i] + (of_both * s[j] + of_hy * hy[j]) * hy[i]
            )
