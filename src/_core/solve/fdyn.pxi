"""The criterion of Fair's full-information dynamic estimator (1976, section 3.6).

    f = N/2 ln det S,    S = V'V / N, or its diagonal

V [N, M] holds the errors of a solution of the model, in the variables that the stochastic equations
explain. With S = LL', let U = V L'^-1 and D_p = (dV/dp) L'^-1. Then, exactly,

    df/dp     = tr U'D_p
    d2f/dp dq = tr D_p'D_q - tr(C_p C_q) / 2N + tr S^-1 V'(d2V/dp dq),    C_p = U'D_p + D_p'U

For a diagonal S only the diagonal of C_p counts. The first term is the information, and the last
comes from `path_curvature`. Each forecast is linearized along its own `Path`.

A long solution barely sees some directions, such as a speed of adjustment with its long run held.
A step along one is far from linear well before it is one standard error long. So the metric, which
measures steps, is the information plus a `leash` that does see them: the likelihood's own metric.
With `shrinkage`, that many times minus the log likelihood is also added to f itself.
"""

import numpy as np

from libc.math cimport log, sqrt
from libc.string cimport memcmp, memcpy, memset

from fiml._core.base cimport NOT_FINITE, OK, SINGULAR_SIGMA, Request, Status, finite
from fiml._core.criteria cimport TapeObjective
from fiml._core.linalg cimport add_scaled, cholesky, divide_right, gram, mirror
from fiml._core.optimize cimport Objective
from fiml._core.recursion cimport Tape


cdef class SimulatedErrors(TapeObjective):
    """`explained` are the unknowns of `solver` that make up V, and `horizon` is as it has it.

    `curvature` is in the same unknowns, over the same periods. `counts` is 1 for each period that
    has a forecast and is to count, and otherwise 0. The `likelihood` has the same x.
    """

    cdef TapeObjective likelihood
    cdef double shrinkage
    cdef Solver solver
    cdef PathCurvature curvature
    cdef Path path
    cdef const int[::1] explained
    cdef const int[::1] counts
    cdef const double[:, ::1] leash
    cdef bint diagonal
    cdef int m, horizon
    cdef int steps          # the periods of each forecast
    cdef int periods        # T, those that have a forecast
    cdef double count       # N, those that count
    cdef bint solved        # whether what follows holds for `solved_at`
    cdef double* solved_at  # [nparameters]
    cdef double value
    cdef double* solution   # [G, solver.periods]
    cdef double* forecasts  # [*, G, steps]
    cdef double* v          # [T, M]
    cdef double* u          # [T, M]
    cdef double* pull       # [T, M] V S^-1, which is minus the slope of f in the solution
    cdef double* root       # [M, M] L
    cdef double* weights    # [G, steps] that slope, for one forecast
    cdef double* unit       # [nparameters, n] the direction of each free parameter
    cdef double* d          # [n, M] one period of D
    cdef double* c          # [n, pairs] C, weighted so that its products give the traces
    cdef double* scores     # [n, T] each period's part of the gradient
    cdef double* products   # [n, n] the information
    cdef double* added      # [n + n n] the likelihood's gradient and Hessian

    def __init__(
        self, Solver solver, PathCurvature curvature, explained, counts, int horizon,
        bint diagonal, TapeObjective likelihood not None, leash, double shrinkage,
    ):
        cdef Tape tape = likelihood.tape
        self.bind(tape, likelihood.equations, likelihood.theta, likelihood.free)
        self.likelihood, self.shrinkage = likelihood, shrinkage
        self.solver, self.curvature, self.path = solver, curvature, curvature.path
        self.explained, self.counts, self.leash = explained, counts, leash
        self.horizon, self.diagonal, self.interrupt = horizon, diagonal, solver.interrupt
        self.steps = horizon or solver.periods
        self.periods = solver.periods - max(horizon - 1, 0)
        self.m, self.count = self.explained.shape[0], np.count_nonzero(counts)
        if not (
            self.counts.shape[0] == self.periods and self.count
            and curvature.lanes == self.leash.shape[0] == self.leash.shape[1] == self.size
        ):
            raise ValueError("the periods or the parameters do not fit")
        cdef size_t k, n = self.size, m = self.m, window = <size_t>solver.size * self.steps
        self.solved_at = self.memory.doubles(tape.code.nparameters)
        self.solution = self.memory.doubles(<size_t>solver.size * solver.periods)
        self.forecasts = self.memory.doubles((solver.periods - self.steps + 1) * window)
        self.v = self.memory.doubles(3 * m * self.periods)
        self.u, self.pull = self.v + m * self.periods, self.v + 2 * m * self.periods
        self.root, self.weights = self.memory.doubles(m * m), self.memory.doubles(window)
        self.d, self.c = self.memory.doubles(n * m), self.memory.doubles(n * self.pairs())
        self.scores = self.memory.doubles(n * self.periods)
        self.products, self.added = self.memory.doubles(n * n), self.memory.doubles(n + n * n)
        self.unit = self.memory.doubles(tape.code.nparameters * n)
        for k in range(n):
            self.unit[self.chosen[k] * n + k] = 1.0

    def errors(self):
        """Return V' [M, T] at the last point. It is zero in a period that does not count."""
        return np.array(<double[:self.m, :self.periods]>self.v)

    def information(self):
        """Return the Gauss-Newton matrix [n, n] that went with the last gradient."""
        mirror(self.size, self.products)
        return np.array(<double[:self.size, :self.size]>self.products)

    def influences(self):
        """Return each period's part of the last gradient, [n, T]."""
        return np.array(<double[:self.periods, :self.size]>self.scores).T

    cdef size_t pairs(self) noexcept nogil:
        return self.m if self.diagonal else <size_t>self.m * (self.m + 1) // 2

    cdef Status evaluate(self, const double* x, Request* request) noexcept nogil:
        cdef size_t size = self.tape.code.nparameters * sizeof(double)
        cdef Status status
        self.place(x, self.theta)
        if not self.solved or memcmp(self.theta, self.solved_at, size):
            memcpy(self.solved_at, self.theta, size)
            status = self.measure()
            self.solved = status == OK
            if status != OK:
                return status
        request.value = self.value
        if request.gradient:
            status = self.differentiate(request)
            if status != OK:
                return status
        if self.shrinkage:
            status = self.add_likelihood(x, request)
            if status != OK:
                return status
        return OK if finite(self.size, request) else NOT_FINITE

    cdef Status anchor_at(self, const double* x) noexcept nogil:
        return self.likelihood.anchor_at(x) if self.shrinkage else OK

    cdef void drop_anchor(self) noexcept nogil:
        self.likelihood.drop_anchor()

    cdef Status add_likelihood(self, const double* x, Request* request) noexcept nogil:
        cdef int n = self.size
        cdef Request part = Request(0.0, NULL, NULL, NULL)
        if request.gradient:
            part.gradient = self.added
        if request.hessian:
            part.hessian = self.added + n
        cdef Status status = (<Objective>self.likelihood).evaluate(x, &part)
        if status != OK:
            return status
        request.value += self.shrinkage * part.value
        if request.gradient:
            add_scaled(n, self.shrinkage, part.gradient, request.gradient)
        if request.hessian:
            add_scaled(n * n, self.shrinkage, part.hessian, request.hessian)
        return OK

    cdef Status measure(self) noexcept nogil:
        """Solve the model, and find V, L and the value."""
        cdef Py_ssize_t i, j, k, t, m = self.m, skipped = self.solver.periods - self.periods
        cdef Status status
        self.solver.windows = self.forecasts
        status = self.solver.solve(
            self.theta, self.horizon, &self.solver.actual[0, 0], self.solution
        )
        self.solver.windows = NULL
        if status != OK:
            return status
        for i in range(m):
            k = self.explained[i]
            for t in range(self.periods):
                if self.counts[t]:
                    self.v[i * self.periods + t] = (
                        self.solver.actual[k, skipped + t]
                        - self.solution[k * self.solver.periods + skipped + t]
                    )
        gram(self.periods, m, 1.0 / self.count, self.v, self.root)
        if self.diagonal:
            for j in range(m):
                memset(self.root + j * m + j + 1, 0, (m - j - 1) * sizeof(double))
        if cholesky(m, self.root):
            return SINGULAR_SIGMA
        self.value = 0.0
        for i in range(m):
            self.value += self.count * log(self.root[i * m + i])
        return OK

    cdef Status differentiate(self, Request* request) noexcept nogil:
        cdef size_t n = self.size, errors = <size_t>self.periods * self.m * sizeof(double)
        cdef size_t origin, forecasts = self.solver.periods - self.steps + 1
        cdef Status status
        memcpy(self.u, self.v, errors)
        divide_right(self.periods, self.m, self.root, True, self.u)
        memcpy(self.pull, self.u, errors)
        divide_right(self.periods, self.m, self.root, False, self.pull)
        memset(request.gradient, 0, n * sizeof(double))
        memset(self.products, 0, n * n * sizeof(double))
        memset(self.c, 0, n * self.pairs() * sizeof(double))
        if request.hessian:
            memset(request.hessian, 0, n * n * sizeof(double))
        for origin in range(forecasts):
            status = self.interrupt.poll()
            if status == OK and (self.counts[origin] or not self.horizon):
                status = self.add_forecast(origin, request)
            if status != OK:
                return status
        if request.hessian:
            add_lower_product(n, self.pairs(), -1.0 / self.count, self.c, self.c, request.hessian)
            add_scaled(n * n, 1.0, self.products, request.hessian)
        if request.metric:
            memcpy(request.metric, self.products, n * n * sizeof(double))
            add_scaled(n * n, 1.0 + self.shrinkage, &self.leash[0, 0], request.metric)
        return OK

    cdef Status add_forecast(self, int origin, Request* request) noexcept nogil:
        """Add the terms of one forecast: those of its last period, or of all if it is the only."""
        cdef Py_ssize_t i, t, step, window = <Py_ssize_t>self.solver.size * self.steps
        cdef int first_step = self.steps - 1 if self.horizon else 0
        self.path.move(
            self.theta, self.forecasts + origin * window, self.steps, origin, origin + self.steps
        )
        cdef Status status = self.path.stack.factor(origin, origin + self.steps)
        if status == OK:
            status = self.path.respond(self.size, self.unit, NULL, 0)
        if status != OK:
            return status
        for step in range(first_step, self.steps):
            t = origin + step - first_step
            if self.counts[t]:
                self.add_period(t, origin + step, request.gradient)
            for i in range(self.m):
                self.weights[self.explained[i] * self.steps + step] = (
                    -self.pull[i * self.periods + t]
                )
        if request.hessian:
            self.path.find_multipliers(self.weights)
            self.curvature.add_to(request.hessian)
        return OK

    cdef void add_period(self, int t, int period, double* gradient) noexcept nogil:
        """Add row t of V, which is a `period` of the path, to the gradient, the products and C."""
        cdef Py_ssize_t i, j, n = self.size, m = self.m
        cdef const double* u = self.u + t
        cdef double* score = self.scores + t * n
        cdef double* c = self.c
        memset(self.d, 0, n * m * sizeof(double))
        memset(score, 0, n * sizeof(double))
        for i in range(m):
            add_scaled(n, -1.0, self.path.row(period, self.explained[i], n), self.d + i * n)
        divide_right(n, m, self.root, True, self.d)
        add_lower_product(n, m, 1.0, self.d, self.d, self.products)
        for i in range(m):
            add_scaled(n, u[i * self.periods], self.d + i * n, score)
            add_scaled(n, sqrt(2.0) * u[i * self.periods], self.d + i * n, c)
            c += n
            for j in range(0 if self.diagonal else i):
                add_scaled(n, u[i * self.periods], self.d + j * n, c)
                add_scaled(n, u[j * self.periods], self.d + i * n, c)
                c += n
        add_scaled(n, 1.0, score, gradient)
