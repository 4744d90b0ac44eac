"""The symmetric rank-one method (Huang 1970), the optimizer `rank-one`.

Purpose
    Minimize a smooth function as `dfp` does, with the simplest correction that makes Hy = s.

Arguments
    They are those of `dfp`. The settings are source, maxiter, dtol, xtol and accuracy.

Method
    Each iteration searches along -Hg, and adds a matrix of rank one to H, which may then be
    indefinite.

Departures from the original
    1. The line search ends on Wolfe's conditions, and a direction that leads uphill is reversed.
    2. A correction is skipped if its denominator all but vanishes.
    3. H is reset to the identity if a search fails.
    4. The stopping rules are those of `dfp`. They wait for n steps after each reset.
"""

from libc.math cimport fabs, sqrt

from fiml._core.base cimport ITERATION_LIMIT, OK, STALLED, Status
from fiml._core.linalg cimport dot

# The correction is skipped if the cosine between r and y is less than this.
cdef double ORTHOGONAL = 1e-8


cdef Status rank_one(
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

        status = search_or_reset(&run, settings)
        if status == STALLED and at_minimum(&run, settings):
            return OK
        if status != OK:
            return status

        take_step(&run)
        short_step = step_was_short(&run, settings)
        rank_one_update(n, h, run.s, run.y, run.hy)
        iteration += 1


cdef void rank_one_update(
    Py_ssize_t n, double* h, const double* s, const double* y, double* hy
) noexcept nogil:
    """Correct H, given the step s, the change of gradient y and Hy, which is overwritten:

                    r r'
        H  <-  H + ------,        r = s - Hy
                    r'y
    """
    cdef double* r = hy
    cdef Py_ssize_t i, j
    for i in range(n):
        r[i] = s[i] - hy[i]
    cdef double ry = dot(n, r, y)
    if not fabs(ry) > ORTHOGONAL * sqrt(dot(n, r, r) * dot(n, y, y)):
        return
    for j in range(n):
        for i in range(j, n):
            h[j * n + i] += (1.0 / ry) * r[j] * r[i]
