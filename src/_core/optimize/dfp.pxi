"""The method of Davidon (1959), Fletcher and Powell (1963), as Wall (1976, section 4) uses it.

Purpose
    Minimize a smooth function of n variables, given its gradient or only its values.

Arguments
    problem   the function, and an observer that is called at the start and after each iteration
    settings  source, maxiter, dtol (Wall's epsilon 1), xtol (his epsilon 2) and floor
    x         [n] the start; it is overwritten by the last point
    h         [n, n] receives the lower triangle of H, the estimate of the inverse Hessian
    work      [metric_work_size(n)]

    The status is OK, ITERATION_LIMIT, STALLED, or one that the problem returned.

Method
    Wall writes theta for x, and J_theta for the gradient g, which he finds by the forward
    differences of his (4.1). An iteration moves x by s = -alpha Hg, with alpha from Davidon's
    cubic line search, and then corrects H. The run ends when |Hg| <= dtol or |s| <= xtol.

    The method is coded straight: s'y is not tested and H is never reset. So H can become
    indefinite, and the next search can then run uphill. `shanno` is the guarded method.

Departures from the original
    1. H starts as the identity, where Wall leaves the choice to the user.
    2. The norm in both stopping rules is the largest element.
    3. The rules wait for n iterations, since H knows nothing of the function's scale until then.
    4. The line search steps back from a point where the function has no value, and a step that
       was cut short in that way does not count as short. A difference is taken on the other side.
    5. A search that finds no lower point ends the run. The status is OK if the gradient can tell
       no better, and STALLED if it can or if the function seems to have no lower bound.
    6. The gradient may also be exact or by central differences, and iterations are limited.
"""

from fiml._core.base cimport ITERATION_LIMIT, OK, STALLED, Status
from fiml._core.linalg cimport dot


cdef Status dfp(
    const Problem* problem, const MetricSettings* settings, double* x, double* h, double* work
) noexcept nogil:
    cdef MetricRun run
    cdef int iteration = 0, n = problem.n
    cdef bint short_step = False
    cdef Status status = begin_run(&run, problem, settings.source, x, h, work)
    if status != OK:
        return status

    while True:
        # 1. The direction is -Hg.
        set_direction(&run)
        status = report_iterate(&run)
        if status != OK:
            return status

        # 2. Stop if |Hg| <= epsilon 1, or if |s| <= epsilon 2.
        if iteration >= n and (within(n, run.direction, settings.dtol) or short_step):
            return OK
        if iteration == settings.maxiter:
            return ITERATION_LIMIT

        # 3. Find the step size alpha, and the gradient there.
        status = davidon_search(
            &run.line, settings.source, settings.floor, &run.found, run.y, run.hy
        )
        if status == STALLED:
            if at_minimum(&run, settings):
                return OK
            # Where differences can do no better, the step of zero meets the second rule.
            if iteration >= n and misled_by_differences(&run, settings.source) and not run.falling:
                return OK
        if status != OK:
            return status

        # 4. Move x by s = -alpha Hg. The gradient changes by y.
        take_step(&run)
        short_step = within(n, run.s, settings.xtol) and not run.line.blocked

        # 5. Correct H.
        dfp_update(n, h, run.s, run.y, run.hy)
        iteration += 1


cdef void dfp_update(
    Py_ssize_t n, double* h, const double* s, const double* y, const double* hy
) noexcept nogil:
    """Correct H, given the step s, the change of gradient y and the product Hy:

                    s s'     (Hy)(Hy)'
        H  <-  H + ------ - -----------
                    s'y        y'Hy
    """
    cdef double over_sy = 1.0 / dot(n, s, y)
    cdef double over_yhy = 1.0 / dot(n, y, hy)
    cdef Py_ssize_t i, j
    for j in range(n):
        for i in range(j, n):
            h[j * n + i] += over_sy * s[j] * s[i] - over_yhy * hy[j] * hy[i]
