"""The conjugate directions of Powell (1964), which need no derivatives: the optimizer `powell`.

An iteration searches along each of n directions, at first the axes. Its whole move then replaces
the direction that gained most, unless that would bring the directions nearer to dependence.

The stopping rule is Powell's cautious one. When an iteration moves no element by a tenth of the
accuracy wanted, the point a is displaced by ten times the accuracy, and the iterations go on until
they settle again, at b. The method stops if the minimum on the line through a and b is close to
both; otherwise that line becomes a direction. The accuracy of element k is xtol max(1, |x[k]|).

The iterations report the lowest point so far, so the displacement does not show. There is no
gradient to report, and no matrix: `gradient` is NaN and `definite` is 1.
"""

from libc.math cimport INFINITY, NAN, fabs, sqrt
from libc.string cimport memcpy, memmove, memset

from fiml._core.base cimport ITERATION_LIMIT, OK, STALLED, Request, Status, fatal

# A search ends within this share of its step, or this share of the accuracy wanted.
cdef double OF_STEP = 0.03
cdef double OF_ACCURACY = 0.01

ctypedef struct Walk:
    Line line
    int n
    double xtol
    double* point           # [n]
    double value            # at the point
    double fall             # in the last iteration
    double* directions      # [n, n] a column each, the oldest first
    double* curvatures      # [n] the second derivative along each, or NaN
    double* before          # [n] the point at the start of the iteration
    double* shift           # [n] a move that may become a direction
    bint blocked            # whether a search of the last iteration ended beside no value


cdef size_t powell_work_size(int n) noexcept nogil:
    """Return how many doubles `powell` needs."""
    return <size_t>n * n + 6 * <size_t>n


cdef Status powell(
    const Problem* problem, double* x, int maxiter, double xtol, double* work
) noexcept nogil:
    """Minimize the problem's function, and return the status.

    x        [n] the start; it is overwritten by the last point
    maxiter  the limit on iterations
    xtol     the relative accuracy wanted
    work     [powell_work_size(n)]
    """
    cdef Py_ssize_t k, n = problem.n
    cdef Request start = Request(0.0, NULL, NULL, NULL)
    cdef Status status = problem.evaluate(problem.context, x, &start)
    if status != OK:
        return status
    cdef Walk walk = Walk(
        line=Line(problem, work, NULL, work + n, False), n=n, xtol=xtol, point=work,
        value=start.value, fall=0.0, directions=work + 6 * n, curvatures=work + 2 * n,
        before=work + 3 * n, shift=work + 4 * n, blocked=False,
    )
    cdef double* rest = work + 5 * n
    cdef double rest_value = INFINITY
    cdef Iterate state = Iterate(start.value, NAN, 0.0, 1.0)
    cdef bint settled, done = False
    cdef int iteration = 0
    memcpy(walk.point, x, n * sizeof(double))
    memset(walk.directions, 0, n * n * sizeof(double))
    for k in range(n):
        walk.directions[k * n + k] = 0.1 * fabs(x[k]) or 0.1
        walk.curvatures[k] = NAN

    while True:
        status = problem.observe(problem.context, x, &state)
        if status != OK:
            return status
        if done:
            return STALLED if walk.blocked else OK
        if iteration == maxiter:
            return ITERATION_LIMIT
        iteration += 1
        status = search_each_direction(&walk)
        settled = is_near(&walk, walk.before)
        if status == OK and settled and rest_value < INFINITY:
            status = compare(&walk, rest, rest_value, &done)
            settled = False
            rest_value = INFINITY
        if status != OK:
            return status
        state.step = 0.0
        if walk.value < state.value:
            for k in range(n):
                state.step += (walk.point[k] - x[k]) * (walk.point[k] - x[k])
                x[k] = walk.point[k]
            state.value = walk.value
            state.step = sqrt(state.step)
        if settled:
            memcpy(rest, walk.point, n * sizeof(double))
            rest_value = walk.value
            status = displace(&walk)
            if status != OK:
                return status


cdef Status search_each_direction(Walk* walk) noexcept nogil:
    """Make one iteration, and replace a direction by its whole move if Powell's test allows."""
    cdef Py_ssize_t k, best = 0, n = walk.n
    cdef double first = walk.value, previous, gain = 0.0, step
    cdef LinePoint beyond
    cdef Status status
    memcpy(walk.before, walk.point, n * sizeof(double))
    walk.blocked = False
    for k in range(n):
        # Powell's first step: a share of the one that would repeat the last iteration's fall.
        previous = walk.value
        step = 0.4 * sqrt(walk.fall / walk.curvatures[k])
        status = search_along(walk, walk.directions + k * n, step, walk.curvatures + k)
        if status != OK:
            return status
        walk.blocked |= walk.line.blocked
        if previous - walk.value > gain:
            best = k
            gain = previous - walk.value
    walk.fall = first - walk.value
    if not gain:
        return OK

    for k in range(n):
        walk.shift[k] = walk.point[k] - walk.before[k]
    walk.line.direction = walk.shift
    status = value_at(&walk.line, 1.0, &beyond)
    if status != OK or beyond.value >= first:
        return status
    cdef double bend = first - 2.0 * walk.value + beyond.value
    if bend * (walk.fall - gain) ** 2 >= 0.5 * gain * (first - beyond.value) ** 2:
        return OK
    replace_direction(walk, best)
    return search_along(walk, walk.directions + (n - 1) * n, 1.0, walk.curvatures + n - 1)


cdef Status search_along(
    Walk* walk, const double* direction, double first, double* curvature
) noexcept nogil:
    """Move the point to the minimum along a direction."""
    cdef LinePoint found = LinePoint(0.0, walk.value, 0.0)
    cdef double unit = INFINITY
    cdef int k
    for k in range(walk.n):
        unit = min(unit, accuracy_wanted(walk, k) / fabs(direction[k]))
    if unit == INFINITY:
        return OK
    first = max(first, unit) if first < INFINITY else 1.0
    walk.line.direction = direction
    cdef Status status = powell_search(
        &walk.line, first, OF_STEP, OF_ACCURACY * unit, &found, curvature
    )
    if status == OK:
        move(&walk.line, found.step)
        memcpy(walk.point, walk.line.trial, walk.n * sizeof(double))
        walk.value = found.value
    return status if fatal(status) else OK


cdef void replace_direction(Walk* walk, Py_ssize_t old) noexcept nogil:
    """Drop a direction, and make `shift` the last."""
    cdef Py_ssize_t n = walk.n, later = n - 1 - old
    memmove(walk.directions + old * n, walk.directions + (old + 1) * n, later * n * sizeof(double))
    memmove(walk.curvatures + old, walk.curvatures + old + 1, later * sizeof(double))
    memcpy(walk.directions + (n - 1) * n, walk.shift, n * sizeof(double))
    walk.curvatures[n - 1] = NAN


cdef Status displace(Walk* walk) noexcept nogil:
    """Add ten times its accuracy to each element, or subtract it if that leaves no value."""
    cdef LinePoint found
    cdef Status status
    cdef int k, side
    for k in range(walk.n):
        walk.shift[k] = 10.0 * accuracy_wanted(walk, k)
    walk.line.direction = walk.shift
    for side in range(2):
        status = value_at(&walk.line, -1.0 if side else 1.0, &found)
        if status != OK:
            return status
        if found.value < INFINITY:
            memcpy(walk.point, walk.line.trial, walk.n * sizeof(double))
            walk.fall = fabs(found.value - walk.value)
            walk.value = found.value
            break
    return OK


cdef Status compare(Walk* walk, const double* rest, double rest_value, bint* done) noexcept nogil:
    """Search the line through the point and the earlier place of rest, from the lower of them."""
    cdef double curvature
    cdef int k, n = walk.n
    memcpy(walk.before, walk.point, n * sizeof(double))
    for k in range(n):
        walk.shift[k] = walk.point[k] - rest[k]
    if rest_value < walk.value:
        memcpy(walk.point, rest, n * sizeof(double))
        walk.value = rest_value
    cdef Status status = search_along(walk, walk.shift, 1.0, &curvature)
    done[0] = is_near(walk, rest) and is_near(walk, walk.before)
    # Rounding may allow no such accuracy.
    done[0] |= negligible(rest_value - walk.value, walk.value)
    if not done[0]:
        replace_direction(walk, 0)
    return status


cdef double accuracy_wanted(const Walk* walk, int k) noexcept nogil:
    return walk.xtol * max(1.0, fabs(walk.point[k]))


cdef bint is_near(const Walk* walk, const double* other) noexcept nogil:
    cdef int k
    for k in range(walk.n):
        if not fabs(walk.point[k] - other[k]) <= 0.1 * accuracy_wanted(walk, k):
            return False
    return True
