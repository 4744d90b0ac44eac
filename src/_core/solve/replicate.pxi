"""The loop over many replications of simulation and estimation, with the GIL released throughout.

Each estimate is made by `Minimizer.run`, as in a fit.
"""

from collections import namedtuple

import numpy as np

from libc.math cimport sqrt
from libc.string cimport memcpy

from fiml._core.base cimport INTERRUPTED, NO_MEMORY, OK, Status, Workspace
from fiml._core.criteria cimport TapeObjective
from fiml._core.linalg cimport invert_definite
from fiml._core.optimize cimport Minimizer
from fiml._core.recursion cimport Place, Tape

Replications = namedtuple("Replications", "statuses x covariances llf", module=__name__)


def replicate(
    Solver solver not None, TapeObjective likelihood not None, const int[:, ::1] feeds,
    const double[::1] theta, const double[:, :, ::1] shocks, const double[::1] start, int maxiter,
):
    """For each set of shocks, solve the model at theta, and make a run from `start` on the result.

    `likelihood` is a `FimlCriterion`, within a `Barrier` or not, and its tape covers the solver's
    periods. `feeds` pairs each unknown that it reads with any value on its tape that is that
    series. A covariance matrix and a log likelihood are zero unless their status is OK.
    """
    cdef Py_ssize_t k, count = shocks.shape[0], n = likelihood.size, periods = solver.periods
    cdef bint fits = (
        0 < n == start.shape[0] and theta.shape[0] == solver.tape.code.nparameters
        and shocks.shape[1] <= solver.order.shocks.shape[0]
        and shocks.shape[2] == periods == likelihood.tape.periods
    )
    if not fits:
        raise ValueError("the arguments do not fit one another")
    results = Replications(
        np.zeros(count, np.intc), np.zeros((count, n)), np.zeros((count, n, n)), np.zeros(count)
    )
    cdef int[::1] statuses = results.statuses
    cdef double[:, ::1] x = results.x
    cdef double[:, :, ::1] covariances = results.covariances
    cdef double[::1] llf = results.llf
    cdef Minimizer minimizer = Minimizer(likelihood)
    cdef Workspace memory = Workspace()
    cdef double* path = memory.doubles(solver.size * periods)
    cdef Status status = OK
    with nogil:
        for k in range(count):
            solver.set_shocks(shocks.shape[1], &shocks[k, 0, 0])
            status = solver.solve(&theta[0], 0, &solver.actual[0, 0], path)
            if status == OK:
                feed(likelihood.tape, feeds, path)
                memcpy(&x[k, 0], &start[0], n * sizeof(double))
                minimizer.clear_history()
                status = minimizer.run(&x[k, 0], maxiter, sqrt(periods), 0.0)
            if status == OK:
                llf[k] = -minimizer.final_value()
                minimizer.final_hessian(&covariances[k, 0, 0])
                invert_definite(n, &covariances[k, 0, 0])
            statuses[k] = status
            if status in (INTERRUPTED, NO_MEMORY):
                break
    solver.interrupt.reraise(status)
    minimizer.interrupt.reraise(status)
    return results


cdef void feed(Tape tape, const int[:, ::1] feeds, const double* path) noexcept nogil:
    """Put a solution [G, T] on the tape, in the place of the data."""
    cdef const Place* places = <const Place*>&tape.code.places[0, 0]
    cdef Py_ssize_t k, value
    for k in range(feeds.shape[0]):
        value = feeds[k, 1]
        memcpy(
            <double*>tape.values[value].at + places[value].lag,
            path + <Py_ssize_t>feeds[k, 0] * tape.periods, tape.periods * sizeof(double),
        )
    tape.refresh()
