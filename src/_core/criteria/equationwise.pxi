"""Least squares and 2SLS on a group of equations, with equal weights, linear or not.

Each function overwrites the `free` part of theta, and holds the rest.
"""

from collections import namedtuple

import numpy as np

from libc.math cimport INFINITY, NAN, isfinite, sqrt
from libc.string cimport memcpy

from fiml._core.base cimport NOT_FINITE, OK, Request, Status
from fiml._core.optimize cimport Minimizer, Objective

# A minimum that a barrier has displaced is only a start, so a tenth of a standard error is near
# enough. This is the square of that.
cdef double NEAR_ENOUGH = 1e-2

Minimum = namedtuple("Minimum", "value status iterations", module=__name__)
Scan = namedtuple("Scan", "thetas criteria", module=__name__)


def solve_linear(
    Samples samples not None, Equations equations not None, double[::1] theta, list free
):
    """Minimize residuals that are linear in the free parameters, as `Regression.solve` does."""
    cdef double* values = parameters_of(samples.tape, theta)
    cdef Regression regression = Regression(least_squares_for(samples, equations, values, free))
    cdef Status status
    with nogil:
        status = regression.solve(values, True)
    return status


def minimize_squares(
    Samples samples not None, Equations equations not None, Stability stability not None,
    double[::1] theta, list free, double barrier, int maxiter,
):
    """Return the `Minimum` that Newton's method finds within the stable region.

    The optimizer's tolerances suit a criterion that is divided by the variance of the errors. That
    is known only at the minimum, so the run is repeated if it has fallen a hundredfold.
    """
    cdef double* values = parameters_of(samples.tape, theta)
    cdef LeastSquares criterion = least_squares_for(samples, equations, values, free)
    cdef Objective guarded = stability.guard(criterion, barrier)
    cdef double enough = 0.0
    if barrier and guarded is not criterion:
        enough = NEAR_ENOUGH
    cdef double* x = criterion.memory.doubles(criterion.size)
    cdef int i, iterations = 0
    cdef Status status
    cdef double periods = 0.0
    cdef Minimizer minimizer
    for i in range(criterion.nequations):
        periods += criterion.own[i].periods
    criterion.pick(values, x)
    cdef double variance, squares = criterion.squares(x), floor = 0.5e-16 * squares or 1.0
    if not isfinite(squares):
        return Minimum(INFINITY, <int>NOT_FINITE, 0)
    while True:
        variance = max(squares / periods, floor)
        criterion.weigh_equally(1.0 / variance)
        minimizer = Minimizer(guarded)
        with nogil:
            status = minimizer.run(x, maxiter - iterations, sqrt(periods), enough)
        minimizer.interrupt.reraise(status)
        if not minimizer.length:
            return Minimum(INFINITY, <int>status, iterations)
        iterations += minimizer.length - 1
        criterion.place(x, values)
        squares = criterion.squares(x)
        if status != OK or max(squares / periods, floor) > 0.01 * variance:
            return Minimum(minimizer.final_value() * variance, <int>status, iterations)


def scan(
    Samples samples not None, Equations equations not None, Stability stability not None,
    const double[::1] theta, list bent, list linear, const double[:, ::1] points, bint slopes,
):
    """Give the `bent` parameters each of some points [*, len(bent)], and solve for the `linear`.

    It returns theta for each point, and a list of the criteria. A criterion is NaN if the point is
    unstable, or if it has no value there or, with `slopes`, no gradient.
    """
    cdef const double* values = parameters_of(samples.tape, theta)
    cdef Regression regression = Regression(least_squares_for(samples, equations, values, linear))
    cdef LeastSquares criterion = least_squares_for(samples, equations, values, bent + linear)
    cdef Objective guarded = stability.guard(criterion)
    cdef Barrier barrier = guarded if guarded is not criterion else None
    cdef Py_ssize_t k, count = points.shape[0], size = theta.shape[0]
    if points.shape[1] != len(bent):
        raise ValueError("the points do not fit the parameters")
    thetas = np.empty((count, size))
    cdef double[:, ::1] out = thetas
    cdef double* x = criterion.memory.doubles(2 * criterion.size + count)
    cdef double* criteria = x + 2 * criterion.size
    cdef Request request = Request(0.0, NULL, NULL, NULL)
    if slopes:
        request.gradient = x + criterion.size
    # A polynomial that no linear parameter enters can be judged before they are known.
    cdef bint early = barrier is not None and not stability.concerns(regression.criterion)
    with nogil:
        for k in range(count):
            criteria[k] = NAN
            memcpy(&out[k, 0], values, size * sizeof(double))
            criterion.pick(values, x)
            memcpy(x, &points[k, 0], points.shape[1] * sizeof(double))
            criterion.place(x, &out[k, 0])
            if early and not barrier.admits(x):
                continue
            if regression.solve(&out[k, 0], False) == NOT_FINITE:
                continue
            criterion.pick(&out[k, 0], x)
            if not slopes and (early or barrier is None):
                criteria[k] = regression.minimum()
            elif guarded.evaluate(x, &request) == OK:
                criteria[k] = request.value
    return Scan(thetas, [criteria[k] for k in range(count)])
