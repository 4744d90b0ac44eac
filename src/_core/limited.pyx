"""Least squares and 2SLS on a group of equations, with equal weights, linear or not.

Each function overwrites the `free` part of theta, and holds the rest.
"""

import numpy as np

from libc.math cimport INFINITY, NAN, isfinite, sqrt
from libc.string cimport memcpy

from fiml._core.barrier cimport Barrier, Stability
from fiml._core.distance cimport Distance, Samples, distance_for
from fiml._core.minimize cimport Run
from fiml._core.objective cimport Equations, Objective, parameters_of
from fiml._core.problem cimport Point
from fiml._core.regression cimport Regression
from fiml._core.status cimport NOT_FINITE, OK, Status

# A minimum that a barrier has displaced is only a start, so a tenth of a standard error is near
# enough. This is the square of that.
cdef double NEAR_ENOUGH = 1e-2


def solve_linear(
    Samples samples not None, Equations equations not None, double[::1] theta, list free
):
    """For residuals that are linear in the free parameters. Returns the status of `Regression`."""
    cdef double* values = parameters_of(samples.tape, theta)
    cdef Regression regression = Regression(distance_for(samples, equations, values, free))
    cdef Status status
    with nogil:
        status = regression.solve(values, True)
    return status


def minimize(
    Samples samples not None, Equations equations not None, Stability stability not None,
    double[::1] theta, list free, double barrier, int maxiter,
):
    """(the criterion, the status, the iterations), by Newton's method within the stable region.

    The optimizer's tolerances suit a criterion that is divided by the variance of the errors. That
    is known only at the minimum, so the descent is repeated if it has fallen a hundredfold.
    """
    cdef double* values = parameters_of(samples.tape, theta)
    cdef Distance distance = distance_for(samples, equations, values, free)
    cdef Objective criterion = stability.guard(distance, barrier)
    cdef double enough = NEAR_ENOUGH if barrier and criterion is not distance else 0.0
    cdef double* x = distance.memory.doubles(distance.size)
    cdef int i, status, iterations = 0
    cdef double periods = 0.0
    cdef Run run
    for i in range(distance.nequations):
        periods += distance.own[i].periods
    distance.pick(values, x)
    cdef double variance, squares = distance.squares(x), floor = 0.5e-16 * squares or 1.0
    if not isfinite(squares):
        return INFINITY, <int>NOT_FINITE, 0
    while True:
        variance = max(squares / periods, floor)
        distance.weigh_equally(1.0 / variance)
        run = Run(criterion)
        status = run.descend(x, maxiter - iterations, sqrt(periods), enough)
        if not run.length:
            return INFINITY, status, iterations
        iterations += run.length - 1
        distance.place(x, values)
        squares = distance.squares(x)
        if status != OK or max(squares / periods, floor) > 0.01 * variance:
            return run.row(run.length - 1)[0] * variance, status, iterations


def scan(
    Samples samples not None, Equations equations not None, Stability stability not None,
    const double[::1] theta, list bent, list linear, const double[:, ::1] points, bint slopes,
):
    """Give the `bent` parameters each of some points [*, len(bent)], and solve for the `linear`.

    Returns theta for each point, and a list of the criteria. A criterion is NaN if the point is
    unstable, or if it has no value there or, with `slopes`, no gradient.
    """
    cdef const double* values = parameters_of(samples.tape, theta)
    cdef Regression regression = Regression(distance_for(samples, equations, values, linear))
    cdef Distance distance = distance_for(samples, equations, values, bent + linear)
    cdef Objective guarded = stability.guard(distance)
    cdef Barrier barrier = guarded if guarded is not distance else None
    cdef Py_ssize_t k, count = points.shape[0], size = theta.shape[0]
    if points.shape[1] != len(bent):
        raise ValueError("the points do not fit the parameters")
    thetas = np.empty((count, size))
    cdef double[:, ::1] out = thetas
    cdef double* x = distance.memory.doubles(2 * distance.size + count)
    cdef double* criteria = x + 2 * distance.size
    cdef Point point = Point(0.0, NULL, NULL, NULL)
    if slopes:
        point.gradient = x + distance.size
    # A polynomial that no linear parameter enters can be judged before they are known.
    cdef bint early = barrier is not None and not stability.concerns(regression.distance)
    with nogil:
        for k in range(count):
            criteria[k] = NAN
            memcpy(&out[k, 0], values, size * sizeof(double))
            distance.pick(values, x)
            memcpy(x, &points[k, 0], points.shape[1] * sizeof(double))
            distance.place(x, &out[k, 0])
            if early and not barrier.admits(x):
                continue
            if regression.solve(&out[k, 0], False) == NOT_FINITE:
                continue
            distance.pick(&out[k, 0], x)
            if not slopes and (early or barrier is None):
                criteria[k] = regression.minimum()
            elif guarded.evaluate(x, &point) == OK:
                criteria[k] = point.value
    return thetas, [criteria[k] for k in range(count)]
