"""Many replications of simulation and FIML, with the GIL released throughout."""

import numpy as np

from libc.math cimport sqrt
from libc.string cimport memcpy

from fiml._core cimport trust
from fiml._core.dense cimport cholesky, cholesky_inverse
from fiml._core.likelihood cimport Likelihood
from fiml._core.problem cimport Iterate, Point, Problem, fatal
from fiml._core.solver cimport Solver
from fiml._core.status cimport FLAT, OK, Status
from fiml._core.tape cimport Place
from fiml._core.workspace cimport Workspace


def replicate(
    Solver solver, Likelihood likelihood, const int[:, ::1] feeds, const double[::1] theta,
    const double[:, :, ::1] shocks, const double[::1] start, int maxiter,
):
    """For each set of shocks, solve the model at theta, and maximize from `start` on the result.

    The two tapes cover the same periods. `feeds` pairs each unknown that the likelihood reads with
    any value on its tape that is that series. Returns the statuses, the estimates, their
    covariance matrices and the log likelihoods.
    """
    cdef Py_ssize_t k, count = shocks.shape[0], n = likelihood.size, periods = solver.periods
    cdef bint fits = (
        0 < n == start.shape[0] and theta.shape[0] == solver.tape.code.nparameters
        and shocks.shape[1] <= solver.order.shocks.shape[0]
        and shocks.shape[2] == periods == likelihood.periods
    )
    if not fits:
        raise ValueError("the arguments do not fit one another")
    results = (
        np.zeros(count, np.intc), np.zeros((count, n)), np.zeros((count, n, n)), np.zeros(count)
    )
    cdef int[::1] statuses = results[0]
    cdef double[:, ::1] x = results[1]
    cdef double[:, :, ::1] covariance = results[2]
    cdef double[::1] llf = results[3]
    cdef Workspace memory = Workspace()
    cdef double* work = memory.doubles(trust.work_size(n))
    cdef double* path = memory.doubles(solver.size * periods)
    cdef Status status = OK
    with nogil:
        for k in range(count):
            solver.set_shocks(shocks.shape[1], &shocks[k, 0, 0])
            status = solver.solve(&theta[0], 0, &solver.actual[0, 0], path)
            if status == OK:
                feed(likelihood, feeds, path)
                memcpy(&x[k, 0], &start[0], n * sizeof(double))
                status = maximize(
                    likelihood, &x[k, 0], maxiter, work, &covariance[k, 0, 0], &llf[k]
                )
            statuses[k] = status
            if fatal(status):
                break
    solver.interrupt.reraise(status)
    return results


cdef void feed(Likelihood likelihood, const int[:, ::1] feeds, const double* path) noexcept nogil:
    cdef const Place* places = <const Place*>&likelihood.tape.code.places[0, 0]
    cdef Py_ssize_t k, value, periods = likelihood.periods
    for k in range(feeds.shape[0]):
        value = feeds[k, 1]
        memcpy(
            <double*>likelihood.tape.values[value].at + places[value].lag,
            path + feeds[k, 0] * periods, periods * sizeof(double),
        )
    likelihood.tape.refresh()
    likelihood.jacobian.forget()


cdef Status maximize(
    Likelihood likelihood, double* x, int maxiter, double* work, double* covariance, double* llf
) noexcept nogil:
    cdef Problem problem = Problem(likelihood.size, evaluate, ignore, <void*>likelihood)
    cdef Point point = Point(0.0, NULL, NULL, NULL)
    cdef Status status = likelihood.evaluate(x, &point)
    if status == OK:
        likelihood.jacobian.set_anchor(True)
        status = trust.minimize(&problem, x, maxiter, sqrt(likelihood.periods), 0.0, work)
    if status == OK:
        point = Point(0.0, work, covariance, NULL)
        status = likelihood.evaluate(x, &point)
        llf[0] = -point.value
        if cholesky(problem.n, covariance):
            return FLAT
        cholesky_inverse(problem.n, covariance)
    return status


cdef Status evaluate(void* likelihood, const double* x, Point* point) noexcept nogil:
    return (<Likelihood>likelihood).evaluate(x, point)


cdef Status ignore(void* likelihood, const double* x, const Iterate* state) noexcept nogil:
    return OK
