"""The method of Levenberg (1944) and Marquardt (1963), with the linear variables solved out.

Purpose
    Bring x near a minimum from far away, where Newton's method would leap across a pole or onto a
    plateau. It gives no verdict: `trust_region` finishes the run.

Arguments
    problem   a sum of squares or a likelihood, whose metric A is the Gauss-Newton matrix
    settings  see `MarquardtSettings`
    x         [n] the start; it is overwritten by the last point
    work      [marquardt_work_size(n)]

    The status is OK when it can do no more, ITERATION_LIMIT, or one that the problem returned.

Method
    A step s of the nonlinear variables solves

        (B + shift D^2) s = -g,        |Ds| <= radius,

    with the shift found as More (1978) finds it. The linear variables are regressed afresh at every
    point (Golub and Pereyra 1973), so B and g are what is left when they are eliminated (Kaufman
    1975). B is A while the fit improves fast, and then the Hessian if that is positive definite,
    since A alone is slow where residuals are large (Fletcher and Xu 1987).

Departure from More
    1/D holds the recent size of each variable, where he takes the lengths of the slopes. Neither
    depends on units, but his lets a variable that has little effect move without limit, and it may
    then never have an effect again.
"""

from libc.math cimport fabs, sqrt
from libc.string cimport memcpy

from fiml._core.base cimport ITERATION_LIMIT, OK, Request, Status, fatal
from fiml._core.linalg cimport cholesky, cholesky_solve, dot, triangular_solve

# The first step changes the variables by at most this share of their sizes.
cdef double FIRST_RADIUS = 0.2
# A variable's size is its magnitude, or this share of its last size if that is more.
cdef double FADING = 0.7
# The run ends at this squared distance from the minimum, in standard errors.
cdef double HAND_OVER = 1e-6
# The fit improves slowly if the log likelihood gains less than this for each observation.
cdef double SLOW_GAIN = 0.01

ctypedef struct MarquardtSettings:
    int maxiter
    int linear              # how many variables are solved out
    const int* order        # [n] the variables, with those first
    double observations
    bint squares            # whether the function is half a sum of squares, or else a likelihood

ctypedef struct Descent:
    # Vectors other than x and the gradient are in the settings' order.
    const Problem* problem
    const MarquardtSettings* settings
    double* size            # [n] 1/D; it is 1 for a linear variable
    double* step            # [n] Ds
    double* spare           # [n]
    double* factor          # [n, n]
    double length           # |Ds| over the nonlinear variables
    double decrement        # g'B^-1 g
    double predicted        # the fall that B predicts for the step


cdef size_t marquardt_work_size(int n) noexcept nogil:
    """Return how many doubles `marquardt` needs."""
    return 5 * <size_t>n * n + 7 * <size_t>n


cdef Status marquardt(
    const Problem* problem, const MarquardtSettings* settings, double* x, double* work
) noexcept nogil:
    cdef Py_ssize_t k, n = problem.n
    cdef double* matrices = work + 7 * n
    cdef Descent run = Descent(problem, settings, work, work + n, work + 2 * n, matrices, 0, 0, 0)
    cdef Request here = Request(0.0, work + 3 * n, matrices + n * n, matrices + 2 * n * n)
    cdef Request there = Request(0.0, work + 4 * n, matrices + 3 * n * n, matrices + 4 * n * n)
    cdef double* trial = work + 5 * n
    cdef double* unsolved = work + 6 * n
    cdef Iterate state = Iterate(0.0, 0.0, 0.0, 1.0)
    cdef double variance, ratio, radius = FIRST_RADIUS
    cdef const double* model
    cdef bint slow = False
    cdef int iteration = 0
    cdef Status status = problem.evaluate(problem.context, x, &here)
    if status != OK:
        return status
    for k in range(n):
        run.size[k] = 0.0

    while True:
        variance = 2.0 * here.value / settings.observations if settings.squares else 1.0
        set_sizes(&run, x, here.metric, variance)
        model = here.metric
        if slow:
            memcpy(run.factor, here.hessian, n * n * sizeof(double))
            if cholesky(n, run.factor) == 0:
                model = here.hessian
        damped_step(&run, model, here.gradient, radius)
        state.value, state.gradient = here.value, sqrt(run.decrement)
        status = problem.observe(problem.context, x, &state)
        if status != OK or not run.decrement > HAND_OVER * variance:
            return status
        if iteration == settings.maxiter:
            return ITERATION_LIMIT

        # The first step only solves for the linear variables, unless that gains nothing.
        ratio = 0.0
        if iteration == 0 and settings.linear:
            memcpy(trial, x, n * sizeof(double))
            status = solve_out(&run, trial, unsolved, &there)
            if fatal(status):
                return status
            if status == OK and there.value < here.value:
                ratio, run.length = 1.0, 0.0
        slow = not ratio
        while not ratio > 0.05:
            if not run.predicted > 1e-12 * variance:
                return OK
            for k in range(n):
                trial[settings.order[k]] = x[settings.order[k]] + run.size[k] * run.step[k]
            status = solve_out(&run, trial, unsolved, &there)
            if fatal(status):
                return status
            ratio = (here.value - there.value) / run.predicted if status == OK else -1.0
            if ratio < 0.25:
                radius = (0.25 if ratio <= 0.0 else 0.5) * min(radius, run.length)
            elif ratio > 0.75:
                radius = max(radius, 2.0 * run.length)
            if radius < 1e-14:
                return OK
            if not ratio > 0.05:
                damped_step(&run, model, here.gradient, radius)
        slow &= here.value - there.value < SLOW_GAIN * settings.observations * variance
        memcpy(x, trial, n * sizeof(double))
        here, there = there, here
        state.step = run.length
        iteration += 1


cdef void set_sizes(
    Descent* run, const double* x, const double* metric, double variance
) noexcept nogil:
    """A variable that starts at zero takes the size at which it would double the residuals."""
    cdef Py_ssize_t k, p, n = run.problem.n
    for k in range(n):
        p = run.settings.order[k]
        run.size[k] = 1.0 if k < run.settings.linear else max(FADING * run.size[k], fabs(x[p]))
        if not run.size[k] and metric[p * n + p] > 0.0:
            run.size[k] = sqrt(run.settings.observations * variance / metric[p * n + p])


cdef bint factor_shifted(
    Descent* run, Py_ssize_t count, const double* matrix, double shift
) noexcept nogil:
    """Factor the first `count` rows of D^-1 B D^-1, with the shift on its nonlinear variables.

    The diagonal is raised by as little as will overcome rounding. Return whether that was enough.
    """
    cdef Py_ssize_t i, j, n = run.problem.n
    cdef const int* order = run.settings.order
    cdef double ridge = 1e-14
    while ridge < 1.0:
        for j in range(count):
            for i in range(j, count):
                run.factor[j * count + i] = run.size[i] * run.size[j] * matrix[
                    min(order[i], order[j]) * n + max(order[i], order[j])
                ]
            run.factor[j * count + j] = (1.0 + ridge) * run.factor[j * count + j] or 1.0
            if j >= run.settings.linear:
                run.factor[j * count + j] += shift
        if cholesky(count, run.factor) == 0:
            return True
        ridge *= 100.0
    return False


cdef void damped_step(
    Descent* run, const double* matrix, const double* gradient, double radius
) noexcept nogil:
    """Set the best step within the radius, with its length and the fall that it predicts."""
    cdef int k, attempt, n = run.problem.n, linear = run.settings.linear
    cdef double reduced, shift = 0.0
    run.predicted = run.decrement = 0.0
    for attempt in range(50):
        if not factor_shifted(run, n, matrix, shift):
            return
        for k in range(n):
            run.step[k] = -run.size[k] * gradient[run.settings.order[k]]
        triangular_solve(n, run.factor, False, run.step)
        if attempt == 0:
            run.decrement = dot(n, run.step, run.step)
        # The linear variables only follow the others.
        for k in range(linear):
            run.step[k] = 0.0
        reduced = dot(n, run.step, run.step)
        triangular_solve(n, run.factor, True, run.step)
        run.length = sqrt(dot(n - linear, run.step + linear, run.step + linear))
        run.predicted = 0.5 * (reduced + shift * run.length * run.length)
        if not run.length > 1.01 * radius:
            return
        # Newton's method on 1/length - 1/radius.
        for k in range(n):
            run.spare[k] = 0.0 if k < linear else run.step[k] / run.length
        triangular_solve(n, run.factor, False, run.spare)
        shift += (run.length / radius - 1.0) / dot(n, run.spare, run.spare)


cdef Status solve_out(Descent* run, double* x, double* unsolved, Request* answer) noexcept nogil:
    """Move the linear variables of x to their regression, if that is lower, and evaluate there."""
    cdef const Problem* problem = run.problem
    cdef const int* order = run.settings.order
    cdef int k, linear = run.settings.linear
    cdef Status status = problem.evaluate(problem.context, x, answer)
    cdef double before = answer.value
    if status != OK or not linear or not factor_shifted(run, linear, answer.metric, 0.0):
        return status
    for k in range(linear):
        run.spare[k] = answer.gradient[order[k]]
    cholesky_solve(linear, run.factor, run.spare)
    memcpy(unsolved, x, problem.n * sizeof(double))
    for k in range(linear):
        x[order[k]] -= run.spare[k]
    status = problem.evaluate(problem.context, x, answer)
    if fatal(status) or (status == OK and answer.value <= before):
        return status
    memcpy(x, unsolved, problem.n * sizeof(double))
    return problem.evaluate(problem.context, x, answer)
