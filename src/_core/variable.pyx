"""Variable-metric methods: the optimizers `dfp`, `shanno` and `rank-one`.

Each searches along -Hg, where H starts as the identity and is corrected after every step s, over
which the gradient changed by y, so that Hy = s. The corrections are Shanno's (1970) family,

    H + t ss' / s'y + rr' / r'y,        r = (1 - t) s - Hy

DFP        t = 1 (Fletcher and Powell 1963), coded straight: their line search, no test of s'y and
           no reset. H can become indefinite, and the next search can then run uphill.
SHANNO     any t. The line search makes s'y positive, which keeps H positive definite for t >= 1.
           A smaller t gives way to infinity in any correction where it would not.
RANK_ONE   t = 0 (Huang 1970). H may be indefinite; an uphill direction is reversed.

The last two skip a correction that is unsafe, and start again from the identity if a search fails.

The two stopping rules are those of Wall (1976), section 4. They wait for n iterations, unless a
search fails first, since H knows nothing of the function's scale until then.
"""

from libc.math cimport INFINITY, fabs, isfinite, isinf, sqrt
from libc.string cimport memcpy, memset

from fiml._core cimport davidon, slopes, wolfe
from fiml._core.dense cimport cholesky, dot, symmetric_times
from fiml._core.line cimport Line, Sample, move, negligible
from fiml._core.problem cimport Iterate, fatal
from fiml._core.status cimport ITERATION_LIMIT, OK, STALLED

# The rank-one correction is skipped if the cosine between r and y is less than this.
cdef double ORTHOGONAL = 1e-8


cdef size_t work_size(int n) noexcept nogil:
    """How many doubles `minimize` needs."""
    return <size_t>n * n + 6 * <size_t>n


cdef Status minimize(
    const Problem* problem, const Settings* settings, double* x, double* h, double* work
) noexcept nogil:
    """Minimize from x [n], which is overwritten. h [n, n] receives the lower triangle of H."""
    cdef int k, n = problem.n, iteration = 0, age = 0
    cdef double* g = work
    cdef double* direction = work + n
    cdef double* s = work + 2 * n
    cdef double* y = work + 3 * n
    cdef double* spare = work + 4 * n
    cdef double* factor = work + 6 * n
    cdef Line line = Line(problem, x, direction, work + 5 * n, False)
    cdef Iterate state = Iterate(0.0, 0.0, 0.0, 1.0)
    cdef Sample found
    cdef double slope, fall, value_at_reset = INFINITY
    cdef bint short_step = False, falling = False

    identity(n, h)
    cdef Status status = slopes.evaluate(problem, settings.source, x, &state.value, g)
    if status != OK:
        return status
    while True:
        state.definite = definite(n, h, factor)
        slope = aim(n, h, g, direction)
        state.gradient = sqrt(fabs(slope))
        status = problem.observe(problem.context, x, &state)
        if status != OK:
            return status
        if age >= n and (short_step or within(n, direction, settings.dtol)):
            return OK
        if iteration == settings.maxiter:
            return ITERATION_LIMIT
        iteration += 1
        if settings.update == SHANNO and not state.definite:
            # Only rounding can bring this about.
            identity(n, h)
            slope, age = aim(n, h, g, direction), 0

        while True:
            found, line.blocked = Sample(0.0, state.value, slope), False
            status = search(&line, settings, age == 0, &found, y, spare)
            if status == OK:
                break
            if fatal(status):
                return status
            if not falling and settled(&line, settings, age, slope, state.value):
                return OK
            if settings.update == DFP or age == 0:
                return STALLED
            if negligible(value_at_reset - state.value, state.value):
                return STALLED
            identity(n, h)
            slope, age, value_at_reset = aim(n, h, g, direction), 0, state.value

        move(&line, found.step)
        for k in range(n):
            s[k], x[k] = line.trial[k] - x[k], line.trial[k]
            y[k], g[k] = y[k] - g[k], y[k]
        correct(n, settings, h, s, y, -found.step * found.step * slope, spare)
        # A step along which the slope never flattened, as when the function has no lower bound.
        fall = state.value - found.value
        falling = found.slope <= -fabs(slope) and not negligible(fall, found.value)
        state.value, state.step = found.value, sqrt(dot(n, s, s))
        short_step = within(n, s, settings.xtol) and not line.blocked
        if settings.update != DFP and fabs(found.slope) > settings.accuracy * fabs(slope):
            # The step is short because the search fell short.
            short_step = False
        age += 1


cdef Status search(
    Line* line, const Settings* settings, bint fresh, Sample* found, double* gradient, double* work
) noexcept nogil:
    cdef int k
    if not found.slope or not isfinite(found.slope):
        return STALLED
    if settings.update == DFP:
        return davidon.search(line, settings.source, settings.floor, found, gradient, work)
    if found.slope > 0.0:
        found.slope = -found.slope
        for k in range(line.problem.n):
            (<double*>line.direction)[k] *= -1.0
    # While H is the identity the direction has no natural length, so it is cut to one.
    cdef double first = min(1.0, 1.0 / sqrt(-found.slope)) if fresh else 1.0
    return wolfe.search(line, settings.source, first, settings.accuracy, found, gradient, work)


cdef bint settled(
    const Line* line, const Settings* settings, int age, double slope, double value
) noexcept nogil:
    """Whether a search failed because the minimum is as near as the gradient can tell."""
    cdef int k, n = line.problem.n
    if within(n, line.direction, settings.dtol) or negligible(slope, value):
        return True
    if settings.source == slopes.EXACT or line.blocked or not isfinite(slope):
        return False
    # Near a minimum, differences point the wrong way. A step of zero meets the second rule.
    if settings.update == DFP and age >= n:
        return True
    for k in range(n):
        if fabs(line.direction[k]) > slopes.interval(line.origin[k]):
            return False
    return True


cdef void correct(
    int n, const Settings* settings, double* h, const double* s, const double* y, double sbs,
    double* hy,
) noexcept nogil:
    """Correct H for a step. sbs is s'H^-1 s, and hy [n] is scratch."""
    symmetric_times(n, h, y, hy)
    cdef double sy = dot(n, s, y), yhy = dot(n, y, hy), ry, phi = 1.0
    cdef double* r = hy
    cdef int k
    if settings.update == DFP:
        add(n, h, s, hy, 1.0 / sy, 0.0, -1.0 / yhy)
    elif settings.update == RANK_ONE:
        for k in range(n):
            r[k] = s[k] - hy[k]
        ry = dot(n, r, y)
        if fabs(ry) > ORTHOGONAL * sqrt(dot(n, r, r) * dot(n, y, y)):
            add(n, h, s, r, 0.0, 0.0, 1.0 / ry)
    elif sy > 0.0 and yhy > 0.0:
        # The member t is the share phi of the way from t = 1 to t = infinity, and it multiplies
        # det H by a positive number times 1 + phi (y'Hy s'H^-1 s / (s'y)^2 - 1).
        if not isinf(settings.t):
            phi = (1.0 - settings.t) * sy / ((1.0 - settings.t) * sy - yhy)
        if not (isfinite(phi) and 1.0 + phi * ((yhy / sy) * (sbs / sy) - 1.0) > ORTHOGONAL):
            phi = 1.0
        add(n, h, s, hy, (1.0 + phi * yhy / sy) / sy, -phi / sy, (phi - 1.0) / yhy)


cdef void add(
    Py_ssize_t n, double* h, const double* u, const double* v, double uu, double uv, double vv
) noexcept nogil:
    """H += uu uu' + uv (uv' + vu') + vv vv'."""
    cdef Py_ssize_t i, j
    cdef double along_u, along_v
    for j in range(n):
        along_u, along_v = uu * u[j] + uv * v[j], uv * u[j] + vv * v[j]
        for i in range(j, n):
            h[j * n + i] += along_u * u[i] + along_v * v[i]


cdef double aim(int n, const double* h, const double* g, double* direction) noexcept nogil:
    """Set the direction -Hg, and return the slope along it."""
    cdef int k
    symmetric_times(n, h, g, direction)
    for k in range(n):
        direction[k] = -direction[k]
    return dot(n, g, direction)


cdef bint definite(Py_ssize_t n, const double* h, double* factor) noexcept nogil:
    memcpy(factor, h, n * n * sizeof(double))
    return cholesky(n, factor) == 0 and isfinite(factor[n * n - 1])


cdef bint within(int n, const double* v, double limit) noexcept nogil:
    cdef int k
    for k in range(n):
        if not fabs(v[k]) <= limit:
            return False
    return True


cdef void identity(Py_ssize_t n, double* h) noexcept nogil:
    cdef Py_ssize_t k
    memset(h, 0, n * n * sizeof(double))
    for k in range(n):
        h[k * n + k] = 1.0
