"""The bookkeeping that `dfp`, `shanno` and `rank_one` share.

Each of them searches along -Hg, where H starts as the identity. After a step s, over which the
gradient changed by y, it corrects H so that Hy = s. Only the lower triangle of H is kept.
"""

from libc.math cimport INFINITY, fabs, isfinite, sqrt
from libc.string cimport memcpy, memset

from fiml._core.base cimport STALLED, Status
from fiml._core.linalg cimport cholesky, dot, symmetric_times

ctypedef struct MetricRun:
    int n
    double* x               # [n]
    double* g               # [n] the gradient at x
    double* h               # [n, n]
    double* direction       # [n] -Hg
    double slope            # of the function along the direction, at x
    Line line
    LinePoint found         # where the last search ended
    double* s               # [n] the last step
    double* y               # [n] the gradient that a search found, then its change over the step
    double* hy              # [n] Hy; a search uses it as scratch
    double* factor          # [n, n] scratch
    Iterate state
    int age                 # the steps taken since H was the identity
    double value_at_reset   # the value when a failed search last made H the identity
    bint falling            # whether the slope never flattened along the last step


cdef size_t metric_work_size(int n) noexcept nogil:
    """Return how many doubles of `work` each of the three methods needs."""
    return <size_t>n * n + 6 * <size_t>n


cdef Status begin_run(
    MetricRun* run, const Problem* problem, Source source, double* x, double* h, double* work
) noexcept nogil:
    """Lay out the work arrays, make H the identity, and find the value and the gradient at x."""
    cdef int n = problem.n
    run[0] = MetricRun(
        n=n, x=x, g=work, h=h, direction=work + n, slope=0.0,
        line=Line(problem, x, work + n, work + 5 * n, False), found=LinePoint(0.0, 0.0, 0.0),
        s=work + 2 * n, y=work + 3 * n, hy=work + 4 * n, factor=work + 6 * n,
        state=Iterate(0.0, 0.0, 0.0, 1.0), age=0, value_at_reset=INFINITY, falling=False,
    )
    reset_metric(run)
    return value_and_gradient(problem, source, x, &run.state.value, run.g)


cdef void reset_metric(MetricRun* run) noexcept nogil:
    """Make H the identity."""
    cdef Py_ssize_t k, n = run.n
    memset(run.h, 0, n * n * sizeof(double))
    for k in range(n):
        run.h[k * n + k] = 1.0
    run.age = 0


cdef void set_direction(MetricRun* run) noexcept nogil:
    """Set the direction -Hg and the slope along it, and put the line search at its origin."""
    cdef int k
    symmetric_times(run.n, run.h, run.g, run.direction)
    for k in range(run.n):
        run.direction[k] = -run.direction[k]
    run.slope = dot(run.n, run.g, run.direction)
    run.found = LinePoint(0.0, run.state.value, run.slope)
    run.line.blocked = False


cdef Status report_iterate(MetricRun* run) noexcept nogil:
    """Tell the problem's observer of x, and of whether H is positive definite."""
    cdef Py_ssize_t size = <Py_ssize_t>run.n * run.n
    memcpy(run.factor, run.h, size * sizeof(double))
    run.state.definite = cholesky(run.n, run.factor) == 0 and isfinite(run.factor[size - 1])
    run.state.gradient = sqrt(fabs(run.slope))
    return run.line.problem.observe(run.line.problem.context, run.x, &run.state)


cdef void take_step(MetricRun* run) noexcept nogil:
    """Move x and g to where the search ended, and set s, y and Hy."""
    cdef double new_gradient, fall = run.state.value - run.found.value
    cdef int k
    move(&run.line, run.found.step)
    for k in range(run.n):
        run.s[k] = run.line.trial[k] - run.x[k]
        run.x[k] = run.line.trial[k]
        new_gradient = run.y[k]
        run.y[k] = new_gradient - run.g[k]
        run.g[k] = new_gradient
    symmetric_times(run.n, run.h, run.y, run.hy)
    run.falling = run.found.slope <= -fabs(run.slope) and not negligible(fall, run.found.value)
    run.state.value = run.found.value
    run.state.step = sqrt(dot(run.n, run.s, run.s))
    run.age += 1


cdef bint within(int n, const double* v, double limit) noexcept nogil:
    """Return whether no element of v is larger than the limit."""
    cdef int k
    for k in range(n):
        if not fabs(v[k]) <= limit:
            return False
    return True


cdef bint misled_by_differences(const MetricRun* run, Source source) noexcept nogil:
    """Return whether the error of differences, which point the wrong way near a minimum, may be
    why a search failed."""
    return source != EXACT and not run.line.blocked and isfinite(run.slope)


cdef bint at_minimum(const MetricRun* run, const MetricSettings* settings) noexcept nogil:
    """Return whether a search failed because the minimum is as near as the gradient can tell."""
    cdef int k
    if run.falling:
        return False
    if within(run.n, run.direction, settings.dtol) or negligible(run.slope, run.state.value):
        return True
    if not misled_by_differences(run, settings.source):
        return False
    for k in range(run.n):
        if fabs(run.direction[k]) > interval(run.x[k]):
            return False
    return True


cdef Status search_or_reset(MetricRun* run, const MetricSettings* settings) noexcept nogil:
    """The line search of `shanno` and `rank_one`. If it fails, it is tried again with H reset.

    The status is STALLED if no step was found, which may be because x is `at_minimum`.
    """
    cdef Status status = search_downhill(run, settings)
    if status != STALLED or run.age == 0 or at_minimum(run, settings):
        return status
    if negligible(run.value_at_reset - run.state.value, run.state.value):
        return STALLED
    run.value_at_reset = run.state.value
    reset_metric(run)
    set_direction(run)
    return search_downhill(run, settings)


cdef Status search_downhill(MetricRun* run, const MetricSettings* settings) noexcept nogil:
    """Make Wolfe's search along the direction, which is reversed if it leads uphill."""
    cdef double first = 1.0
    cdef int k
    if not run.slope or not isfinite(run.slope):
        return STALLED
    if run.slope > 0.0:
        run.found.slope = -run.slope
        for k in range(run.n):
            run.direction[k] = -run.direction[k]
    if run.age == 0:
        # While H is the identity the direction has no natural length, so it is cut to one.
        first = min(1.0, 1.0 / sqrt(-run.found.slope))
    return wolfe_search(
        &run.line, settings.source, first, settings.accuracy, &run.found, run.y, run.hy
    )


cdef bint step_was_short(const MetricRun* run, const MetricSettings* settings) noexcept nogil:
    """Return whether the last step meets the rule on xtol, and not by the search's fault."""
    if run.line.blocked or fabs(run.found.slope) > settings.accuracy * fabs(run.slope):
        return False
    return within(run.n, run.s, settings.xtol)
