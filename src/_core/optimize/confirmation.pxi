"""`dfp` or `shanno` on a caller's own function, with a test of the point at which it stops.

Their stopping rules can be met far from a minimum. Wall's interval for differences grows with |x|,
H may know nothing of a direction that was never taken, and a saddle point has no gradient either.
So a second run of `shanno`, which the observer does not see, starts close by with H the identity
and with finer differences. The point is beaten if that run reaches one that is both lower and
elsewhere. `shanno` then goes on from there. `dfp` has no safeguards, and stays where it stopped.
"""

from libc.math cimport INFINITY, fabs, sin
from libc.string cimport memcpy

from fiml._core.base cimport INTERRUPTED, OK, STALLED, Request, Status, fatal

# A rival is lower if it gains this share of the run's whole fall, or of 1 if that is less. It is
# elsewhere if a variable differs by this share of its magnitude, or of 1 if that is less.
cdef double LOWER = 1e-6
cdef double ELSEWHERE = 1e-3
# A tolerance on x above this is a wish to stop short.
cdef double LOOSE = 1e-8
cdef int MOST_RESUMPTIONS = 3

ctypedef struct Witness:
    # It stands between an optimizer and the problem.
    const Problem* problem
    int rows                # how many iterates the problem's observer has seen
    double first, last      # the values of the first and the last of them
    const double* stop      # [n] the point under test, or NULL while the run is the caller's own
    double slack            # how far from a minimum the caller is content to stop
    bint beaten


cdef size_t confirmed_work_size(int n) noexcept nogil:
    """Return how many doubles `confirmed` needs."""
    return metric_work_size(n) + <size_t>n * n + 2 * <size_t>n


cdef Status confirmed(
    MetricMethod method, const Problem* problem, const MetricSettings* settings, double* x,
    double* h, double* work, bint* beaten,
) noexcept nogil:
    """Run the method, with its own arguments. The first n of `work` receive the gradient at x.

    If the run met a stopping rule at a point that is `beaten`, the status is STALLED.
    """
    cdef Py_ssize_t n = problem.n
    cdef double* rival = work + n
    cdef double* rival_h = work + 2 * n
    cdef double* inner = rival_h + n * n
    cdef double tolerance = max(settings.dtol, settings.xtol)
    cdef Witness witness = Witness(
        problem, 0, 0.0, 0.0, NULL, 100.0 * tolerance if tolerance > LOOSE else 0.0, False
    )
    cdef Problem watched = Problem(n, ask_witness, tell_witness, &witness)
    cdef MetricSettings own = settings[0]
    cdef Status status, tested
    cdef int resumptions = 0
    beaten[0] = False
    while True:
        status = method(&watched, &own, x, h, inner)
        memcpy(work, inner, n * sizeof(double))
        if status != OK and not (status == STALLED and method == shanno and own.source != EXACT):
            return status
        tested = challenge(&watched, own.source, x, rival, rival_h, inner)
        if not witness.beaten:
            return tested if fatal(tested) else status
        own.maxiter = settings.maxiter - witness.rows
        if method != shanno or own.maxiter < 0 or resumptions == MOST_RESUMPTIONS:
            beaten[0] = status == OK
            return STALLED
        resumptions += 1
        own.source = finer(own.source)
        memcpy(x, rival, n * sizeof(double))


cdef Source finer(Source source) noexcept nogil:
    return EXACT if source == EXACT else FINE


cdef Status challenge(
    const Problem* watched, Source source, const double* x, double* rival, double* h, double* work
) noexcept nogil:
    """Make the second run. It starts a little off x, in no special direction, to leave a saddle."""
    cdef Witness* witness = <Witness*>watched.context
    cdef int k, n = watched.n
    cdef MetricSettings settings = MetricSettings(
        finer(source), 2 * n + 50, 0.0, 0.0, -INFINITY, 0.1, INFINITY
    )
    for k in range(n):
        rival[k] = x[k] + min(interval(x[k]), ELSEWHERE) * sin(k + 1.0)
    witness.stop, witness.beaten = x, False
    cdef Status status = shanno(watched, &settings, rival, h, work)
    witness.stop = NULL
    return status


cdef Status ask_witness(void* context, const double* x, Request* request) noexcept nogil:
    cdef const Problem* problem = (<Witness*>context).problem
    return problem.evaluate(problem.context, x, request)


cdef Status tell_witness(void* context, const double* x, const Iterate* state) noexcept nogil:
    """Pass on an iterate of the caller's run, or stop the second run once it has won."""
    cdef Witness* witness = <Witness*>context
    cdef double margin, fall = witness.last - state.value
    cdef int k
    if not witness.stop:
        if not witness.rows:
            witness.first = state.value
        witness.last = state.value
        witness.rows += 1
        return witness.problem.observe(witness.problem.context, x, state)
    if fall > LOWER * min(1.0, fabs(witness.first - witness.last)) + 1e-11 * fabs(witness.last):
        for k in range(witness.problem.n):
            margin = ELSEWHERE * min(1.0, fabs(witness.stop[k])) + witness.slack
            witness.beaten |= fabs(x[k] - witness.stop[k]) > margin
    return INTERRUPTED if witness.beaten else OK
