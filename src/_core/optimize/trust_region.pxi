"""Newton's method in a trust region: the optimizer `auto`.

Each step minimizes the quadratic model g's + s'Hs/2 subject to s'As <= radius^2, where A is the
problem's metric. For a likelihood A is the Gauss-Newton matrix, so the radius is measured in
standard errors and the path does not depend on units or on how regressors are combined.

The subproblem is solved exactly (More and Sorensen 1983), after reducing the pair (H, A) to one
tridiagonal matrix. So at a saddle point the step follows the negative curvature. A point where
the function has no value, as across det J = 0, only shrinks the region.

The status is OK only where the Newton step is negligible and H is positive definite by a margin.
The function should be scaled like a negative log likelihood, since the tolerances are absolute.
"""

from libc.math cimport INFINITY, fabs, sqrt
from libc.string cimport memcpy, memset

from fiml._core.base cimport FLAT, ITERATION_LIMIT, OK, STALLED, Request, Status, fatal
from fiml._core.linalg cimport cholesky, cholesky_solve, dot, mirror, symmetric_times

# Limits on the Newton decrement g'H^-1 g, the squared distance to the minimum in standard errors.
# Below POLISH a change of value may be lost in rounding, so Newton steps are taken on trust.
cdef double POLISH = 1e-7
# Convergence: below EXACT once, or below CLOSE both before and after a Newton step.
cdef double CLOSE = 1e-9
cdef double VANISHING = 1e-19
cdef int MAX_POLISHES = 8
# In a fit that is almost exact, rounding x by this share moves it further than those limits allow.
cdef double LAST_PLACES = 1e-15
# Along a ridge the decrement vanishes but the step, measured by A, does not.
cdef double SHORT_STEP = 1e-3
# The margin: H - FLAT_SHARE * A - ROUNDING * diag(A) must be positive definite.
cdef double FLAT_SHARE = 1e-8
cdef double ROUNDING = 1e-13
# Added to the scaled metric, which may be singular.
cdef double RIDGE = 1e-9
cdef int TRUST_BLOCK = 64

ctypedef struct Quadratic:
    # The quadratic model, in parameters scaled so that A has a unit diagonal.
    int n
    double* g               # [n]
    double* h               # [n, n]; after `reduce_model`, the reflectors Q
    double* a               # [n, n]; after `reduce_model`, its Cholesky factor L
    double* factor          # [n, n] scratch
    double* scale           # [n]
    double* newton          # [n] the Newton step, if H is positive definite
    double* step            # [n]
    bint definite
    # L^-1 H L'^-1 = Q T Q', with T tridiagonal.
    bint reduced
    double* diagonal        # [n]
    double* off             # [n]
    double* tau             # [n]
    double* reduced_g       # [n] Q' L^-1 g
    double lowest           # the least eigenvalue of T, or 0 if H is positive definite
    double* direction       # [n] its eigenvector
    double* scratch         # [BLOCK * n]


cdef size_t trust_work_size(int n) noexcept nogil:
    """Return how many doubles `trust_region` needs."""
    return 3 * <size_t>n * n + (11 + TRUST_BLOCK) * <size_t>n


cdef Status trust_region(
    const Problem* problem, double* x, int maxiter, double radius, double enough, double* work
) noexcept nogil:
    """Minimize the problem's function, and return the status.

    x        [n] the start; it is overwritten by the last point
    maxiter  the limit on iterations
    radius   that of the first region
    enough   a decrement below this counts as convergence too; it is zero for an exact minimum
    work     [trust_work_size(n)]; after a status of OK, `trust_hessian` reads it
    """
    cdef Py_ssize_t n = problem.n
    cdef double* vectors = work + 3 * n * n
    cdef Quadratic model = Quadratic(
        n=n, h=work, a=work + n * n, factor=work + 2 * n * n,
        g=vectors, scale=vectors + n, newton=vectors + 2 * n, step=vectors + 3 * n,
        definite=False, reduced=False,
        diagonal=vectors + 4 * n, off=vectors + 5 * n, tau=vectors + 6 * n,
        reduced_g=vectors + 7 * n, lowest=0.0, direction=vectors + 8 * n, scratch=vectors + 11 * n,
    )
    cdef double* trial = vectors + 9 * n
    cdef double* bends = vectors + 10 * n
    cdef Request here = Request(0.0, model.g, model.h, model.a)
    cdef Request there = Request(0.0, NULL, NULL, NULL)
    cdef Iterate state = Iterate(0.0, 0.0, 0.0, 0.0)
    cdef double decrement, previous = INFINITY, newton_length, length, predicted, ratio
    cdef double noise, polish
    cdef double short_step = max(SHORT_STEP, 3.0 * sqrt(enough))
    cdef int k, iteration = 0, polishes = 0
    cdef bint close, polishing
    cdef Status status

    memset(bends, 0, n * sizeof(double))
    while True:
        status = problem.evaluate(problem.context, x, &here)
        if status != OK:
            return status
        rescale(&model)
        decrement = newton_step(&model, &newton_length)
        state.value = here.value
        state.definite = model.definite
        state.gradient = sqrt(decrement if state.definite else dot(n, model.g, model.g))
        status = problem.observe(problem.context, x, &state)
        if status != OK:
            return status

        noise = rounding_noise(&model, x)
        close = decrement <= max(VANISHING, enough)
        close |= max(decrement, previous) <= max(CLOSE, noise * noise)
        if steady(&model, x, bends) and close and newton_length <= max(short_step, noise):
            return OK if curved(&model) else FLAT
        polish = max(POLISH, noise, noise * noise)
        polishing = decrement <= max(POLISH, noise * noise)
        if polishing:
            polishes += 1
        if polishes > MAX_POLISHES:
            return FLAT if close or newton_length > short_step else STALLED
        if iteration == maxiter:
            return ITERATION_LIMIT
        iteration += 1
        previous = decrement

        while True:
            if newton_length <= radius:
                memcpy(model.step, model.newton, n * sizeof(double))
                length = newton_length
                predicted = 0.5 * decrement
            else:
                length = radius
                predicted = boundary_step(&model, radius)
                polishing = False
            if not polishing and not predicted > 1e-14 * (1.0 + fabs(here.value)):
                return STALLED
            for k in range(n):
                trial[k] = x[k] + model.step[k] * model.scale[k]
            status = problem.evaluate(problem.context, trial, &there)
            if fatal(status):
                return status
            # Rounding may hide so small a fall.
            if status == OK and length == newton_length and decrement <= polish:
                if there.value <= here.value + polish:
                    break
            polishing = False
            ratio = (here.value - there.value) / predicted if status == OK else -1.0
            if ratio < 0.25:
                radius = 0.25 * length if ratio <= 0.0 else 0.5 * length
            elif ratio > 0.75:
                radius = max(radius, 2.0 * length)
            if ratio > 0.05:
                break
        memcpy(x, trial, n * sizeof(double))
        state.step = length


cdef void trust_hessian(int n, const double* work, double* out) noexcept nogil:
    """Write the whole Hessian [n, n] at the minimum, from `work` as a status of OK leaves it."""
    cdef const double* scale = work + 3 * <size_t>n * n + n
    cdef Py_ssize_t i, j
    for j in range(n):
        for i in range(j, n):
            out[j * n + i] = work[j * n + i] / (scale[i] * scale[j])
    mirror(n, out)


cdef void rescale(Quadratic* model) noexcept nogil:
    """Scale the parameters so that A has a unit diagonal."""
    cdef Py_ssize_t i, j, n = model.n
    cdef double size
    for i in range(n):
        # A parameter that moves no residual here is measured by its curvature, if it has any.
        size = model.a[i * n + i] or fabs(model.h[i * n + i]) or 1.0
        model.a[i * n + i] = size
        model.scale[i] = 1.0 / sqrt(size)
        model.g[i] *= model.scale[i]
    for j in range(n):
        for i in range(j, n):
            model.h[j * n + i] *= model.scale[i] * model.scale[j]
            model.a[j * n + i] *= model.scale[i] * model.scale[j]
        model.a[j * n + j] += RIDGE
    model.reduced = False


cdef double newton_step(Quadratic* model, double* length) noexcept nogil:
    """Set the Newton step and its length, and return the decrement. Both are infinite unless H is
    positive definite."""
    cdef int k, n = model.n
    length[0] = INFINITY
    memcpy(model.factor, model.h, <size_t>n * n * sizeof(double))
    model.definite = cholesky(n, model.factor) == 0
    if not model.definite:
        return INFINITY
    for k in range(n):
        model.newton[k] = -model.g[k]
    cholesky_solve(n, model.factor, model.newton)
    symmetric_times(n, model.a, model.newton, model.scratch)
    length[0] = sqrt(fabs(dot(n, model.newton, model.scratch)))
    return fabs(dot(n, model.g, model.newton))


cdef double rounding_noise(const Quadratic* model, const double* x) noexcept nogil:
    """Return how far, in standard errors, the rounding of x can move the residuals."""
    cdef double total = 0.0
    cdef int k
    for k in range(model.n):
        total += (x[k] / model.scale[k]) ** 2
    return LAST_PLACES * sqrt(total)


cdef bint steady(const Quadratic* model, const double* x, double* bends) noexcept nogil:
    """Return whether each parameter has stopped moving, or its curvature has stopped changing.

    Neither is so on the way to an asymptote. `bends` [n] keeps the curvatures for the next call.
    """
    cdef Py_ssize_t i, n = model.n
    cdef bint settled = True
    cdef double bend
    for i in range(n):
        bend = model.h[i * n + i] / (model.scale[i] * model.scale[i])
        if fabs(model.newton[i]) * model.scale[i] > 1e-8 * fabs(x[i]):
            settled &= fabs(bend - bends[i]) <= 0.05 * bend
        bends[i] = bend
    return settled


cdef bint curved(Quadratic* model) noexcept nogil:
    """Return whether H is positive definite by the margin."""
    cdef Py_ssize_t i, j, n = model.n
    for j in range(n):
        for i in range(j, n):
            model.factor[j * n + i] = model.h[j * n + i] - FLAT_SHARE * model.a[j * n + i]
        model.factor[j * n + j] -= ROUNDING
    return cholesky(n, model.factor) == 0
