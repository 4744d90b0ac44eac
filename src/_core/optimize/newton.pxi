"""Newton's method and its relatives: the gradient methods of Calzolari and Panattoni (1985), (3).

Each step is a multiple of -M^-1 g, where M is whatever the problem gives as its Hessian: the exact
one, a generalized least squares matrix or an outer product. The multiple comes from Powell's line
search, as in that paper, or from the step rule of Chow and Fair (1973), and is what the iterations
report as their step.

M is not modified. If it is indefinite the direction may lead uphill, and both searches then try
negative steps. The method can therefore stop at a saddle point; the last iteration's `definite`
tells. If M is singular the status is STALLED.
"""

from libc.math cimport INFINITY, NAN, fabs, isfinite, sqrt
from libc.string cimport memcpy
from scipy.linalg.cython_lapack cimport dsysv

from fiml._core.base cimport ITERATION_LIMIT, OK, STALLED, Request, Status, fatal
from fiml._core.linalg cimport cholesky, cholesky_solve, dot

# Multiples of the direction that differ by less than this are not told apart.
cdef double LEAST_STEP = 1e-12
cdef int LAPACK_BLOCK = 64

cdef enum Search:
    POWELL_SEARCH
    CHOW_FAIR_STEP

ctypedef struct NewtonSettings:
    Search search
    int maxiter
    double gtol             # stop when g'M^-1 g is no larger
    double xtol             # stop when no element of x changes by a larger share of itself
    double accuracy         # POWELL_SEARCH: the relative tolerance on the step


cdef size_t newton_work_size(int n) noexcept nogil:
    """Return how many doubles `newton` needs."""
    return 2 * <size_t>n * n + (4 + LAPACK_BLOCK) * <size_t>n


cdef Status newton(
    const Problem* problem, const NewtonSettings* settings, double* x, double* work
) noexcept nogil:
    """Minimize the problem's function, and return the status.

    x        [n] the start; it is overwritten by the last point
    work     [newton_work_size(n)]
    """
    cdef Py_ssize_t n = problem.n
    cdef double* direction = work
    cdef double* scratch = work + 3 * n + n * n
    cdef Line line = Line(problem, x, direction, work + n, False)
    cdef Request here = Request(0.0, work + 2 * n, work + 3 * n, NULL)
    cdef Iterate state = Iterate(0.0, 0.0, 0.0, 0.0)
    cdef LinePoint found
    cdef double decrement, curvature
    cdef int iteration = 0
    cdef bint short_step = False
    cdef Status status = problem.evaluate(problem.context, x, &here)
    if status != OK:
        return status

    while True:
        decrement = newton_direction(n, &here, direction, &state.definite, scratch)
        state.value = here.value
        state.gradient = sqrt(decrement)
        status = problem.observe(problem.context, x, &state)
        if status != OK:
            return status
        if short_step or decrement <= settings.gtol:
            return OK
        if not isfinite(decrement):
            return STALLED
        if iteration == settings.maxiter:
            return ITERATION_LIMIT
        iteration += 1

        found = LinePoint(0.0, here.value, 0.0)
        line.blocked = False
        if settings.search == CHOW_FAIR_STEP:
            status = chow_fair_step(&line, &found)
        else:
            status = powell_search(&line, 1.0, settings.accuracy, LEAST_STEP, &found, &curvature)
        if fatal(status):
            return status
        if status != OK:
            short_step = relative_change(&line, 1.0) <= settings.xtol
            return OK if short_step or negligible(decrement, here.value) else STALLED
        # A step that was cut short by a point with no value is no sign of convergence.
        short_step = relative_change(&line, 1.0 if line.blocked else found.step) <= settings.xtol
        move(&line, found.step)
        status = problem.evaluate(problem.context, line.trial, &here)
        if status != OK:
            return status if fatal(status) else STALLED
        memcpy(x, line.trial, n * sizeof(double))
        state.step = found.step


cdef double newton_direction(
    int n, const Request* here, double* direction, double* definite, double* scratch
) noexcept nogil:
    """Set the direction -M^-1 g. Return the decrement g'M^-1 g, or NaN if M is singular.

    If M is indefinite the decrement's terms could cancel, so their sizes are added.
    """
    cdef size_t square = <size_t>n * n
    cdef int k, info, one = 1, room = LAPACK_BLOCK * n
    cdef double total = 0.0
    for k in range(n):
        direction[k] = -here.gradient[k]
    memcpy(scratch, here.hessian, square * sizeof(double))
    definite[0] = cholesky(n, scratch) == 0
    if definite[0]:
        cholesky_solve(n, scratch, direction)
        return fabs(dot(n, here.gradient, direction))
    dsysv(
        b"L", &n, &one, here.hessian, &n, <int*>scratch, direction, &n, scratch + n, &room, &info
    )
    for k in range(n):
        total += fabs(here.gradient[k] * direction[k])
    return NAN if info and total else total


cdef double relative_change(const Line* line, double step) noexcept nogil:
    """Return the largest relative change that a step makes in any element."""
    cdef double most = 0.0
    cdef int k
    for k in range(line.problem.n):
        if line.direction[k]:
            if not line.origin[k]:
                return INFINITY
            most = max(most, fabs(step * line.direction[k] / line.origin[k]))
    return most
