"""A `Minimizer` runs the optimizers on an `Objective`, and logs their iterations."""

import numpy as np

cimport cython
from libc.math cimport INFINITY
from libc.stdlib cimport calloc, free, realloc
from libc.string cimport memcpy, memmove

from fiml._core.base cimport (
    BOUNDARY, INTERRUPTED, ITERATION_LIMIT, NO_MEMORY, OK, Interrupt, Request, Status, Workspace,
)
from fiml._core.linalg cimport mirror

# So many unstable trial points show that the boundary is in the way. The barrier is then raised,
# and lowered by stages to a weight at which it moves the function by about 1e-7.
cdef int PATIENCE = 8
cdef double[4] WEIGHTS = [1e-1, 1e-3, 1e-5, 1e-7]

cdef enum:
    # A row of the history has the fields of an `Iterate` and the count of evaluations, then x.
    LOGGED = 5

GRADIENTS = {"forward": FORWARD, "central": CENTRAL, "exact": EXACT}
SEARCHES = {"quadratic": POWELL_SEARCH, "chow-fair": CHOW_FAIR_STEP}


@cython.final
cdef class Minimizer:
    """Each method makes one run: it overwrites x with its last point, and returns a status.

    The optimizer sees scale * f + offset as a function of x / units, and so do its tolerances and
    the history's value, gradient and step. Every x that the caller sees is in the objective's own
    units. `observer(x, value)` is called at the start and after each iteration; what it raises
    ends the run. A second method carries on the history, beginning with its own start.
    """

    def __init__(
        self, Objective objective not None, double scale=1.0, double offset=0.0,
        const double[::1] units=None, observer=None,
    ):
        cdef int k, n = objective.size
        if not (0.0 < scale < INFINITY and -INFINITY < offset < INFINITY):
            raise ValueError("the scale must be positive, and it and the offset finite")
        if units is not None and units.shape[0] != n:
            raise ValueError("the units do not fit the objective")
        self.objective = objective
        self.memory = Workspace()
        self.interrupt = objective.interrupt or Interrupt()
        self.scale = scale
        self.offset = offset
        self.rescaled = scale != 1.0 or units is not None
        self.observer = observer
        self.observed = observer is not None
        self.units = self.memory.doubles(3 * <size_t>n)
        self.inner = self.units + n
        self.outer = self.units + 2 * n
        for k in range(n):
            self.units[k] = 1.0 if units is None else units[k]
            if not 0.0 < self.units[k] < INFINITY:
                raise ValueError("the units must be positive and finite")
        self.problem = Problem(n, ask_minimizer, log_iterate, <void*>self)

    def __dealloc__(self):
        free(self.log)
        free(self.work)

    def trust_region(self, double[::1] x, int maxiter, double radius, double enough=0.0):
        if x is None or x.shape[0] != self.problem.n:
            raise ValueError("the starting point does not fit the objective")
        cdef double[:, ::1] out
        cdef Status status
        with nogil:
            status = self.run(&x[0], maxiter, radius, enough)
        self.interrupt.reraise(status)
        if status == OK:
            out = self.hessian = np.empty((self.problem.n, self.problem.n))
            self.final_hessian(&out[0, 0])
        return <int>status

    cdef Status run(self, double* x, int maxiter, double radius, double enough) noexcept nogil:
        """Make one run of the optimizer `auto`, as every fit and every replication does.

        It anchors the objective at x, and then follows `trust_region`, whose status is the verdict.
        The status is BOUNDARY if the best stable point is on the edge of the stable region.
        """
        cdef Status status = self.objective.anchor_at(x)
        if status != OK:
            return status
        if self.objective.can_raise_barrier():
            status = self.run_with_barrier(x, maxiter, radius)
        else:
            status = self.region(x, maxiter, radius, enough)
        self.objective.drop_anchor()
        return status

    cdef Status run_with_barrier(self, double* x, int maxiter, double radius) noexcept nogil:
        """Try without the barrier, then with less and less of it, then without it again."""
        cdef Py_ssize_t length, first = self.length
        cdef double weight = 0.0
        cdef Status inside, status = self.stage(x, first, maxiter, radius, 0.0)
        cdef int k
        if status != BOUNDARY:
            return status
        for k in range(4):
            weight = WEIGHTS[k]
            status = self.stage(x, first, maxiter, radius, weight)
            if status in (ITERATION_LIMIT, INTERRUPTED, NO_MEMORY):
                return status
        length = self.length
        inside = self.stage(x, first, maxiter, radius, 0.0)
        if inside in (OK, INTERRUPTED, NO_MEMORY):
            return inside
        self.length = length
        memcpy(x, self.row(length - 1) + LOGGED, self.problem.n * sizeof(double))
        if status != OK:
            return status
        self.barrier = weight
        return BOUNDARY

    cdef Status stage(
        self, double* x, Py_ssize_t first, int maxiter, double radius, double weight
    ) noexcept nogil:
        """Carry on the run that began in row `first`. The history leaves out the barrier."""
        cdef Request request = Request(0.0, NULL, NULL, NULL)
        cdef Py_ssize_t k, start = self.length
        cdef Status status, revalued
        self.objective.set_barrier(weight, -1 if weight else PATIENCE)
        status = self.region(x, maxiter - max(start - first - 1, 0), radius, 0.0)
        self.objective.set_barrier(0.0, -1)
        if status in (INTERRUPTED, NO_MEMORY):
            return status
        if first < start < self.length:
            # This stage's first row repeats the last row of the one before.
            self.length -= 1
            memmove(
                self.row(start), self.row(start + 1),
                (self.row(self.length) - self.row(start)) * sizeof(double),
            )
        if weight:
            for k in range(start, self.length):
                revalued = self.objective.evaluate(self.row(k) + LOGGED, &request)
                if revalued in (INTERRUPTED, NO_MEMORY):
                    return revalued
                self.row(k)[0] = self.scale * request.value + self.offset
        return status

    cdef Status region(self, double* x, int maxiter, double radius, double enough) noexcept nogil:
        """Call `trust_region` in the optimizer's units. With no variables, only log the value."""
        cdef Py_ssize_t k, start = self.length, n = self.problem.n
        cdef Request request = Request(0.0, NULL, NULL, NULL)
        cdef Iterate state = Iterate(0.0, 0.0, 0.0, 1.0)
        cdef Status status
        if not n:
            status = self.ask(x, &request)
            state.value = request.value
            return self.append(x, &state) if status == OK else status
        if not self.work:
            self.work = <double*>calloc(trust_work_size(n), sizeof(double))
            if not self.work:
                return NO_MEMORY
        for k in range(n):
            self.inner[k] = x[k] / self.units[k]
        status = trust_region(&self.problem, self.inner, maxiter, radius, enough, self.work)
        if self.length > start:
            memcpy(x, self.row(self.length - 1) + LOGGED, n * sizeof(double))
        return status

    cdef double final_value(self) noexcept nogil:
        """Return the value in the last row of the history, which must have one."""
        return self.row(self.length - 1)[0]

    cdef void final_hessian(self, double* out) noexcept nogil:
        """Write the Hessian [n, n] at the minimum, after a `run` whose status was OK."""
        if self.problem.n:
            trust_hessian(self.problem.n, self.work, out)

    cdef void clear_history(self) noexcept nogil:
        self.length = 0
        self.evaluations = 0

    cdef double* row(self, Py_ssize_t k) noexcept nogil:
        return self.log + k * (LOGGED + self.problem.n)

    def marquardt(self, double[::1] x, int maxiter, list linear, double observations, bint squares):
        """Solve out the variables that are numbered in `linear`, and keep to the anchor at x."""
        cdef Workspace memory = self.prepare(x)
        cdef int k, n = self.problem.n
        cdef double* work = memory.doubles(marquardt_work_size(n))
        cdef int* order = memory.ints(n)
        variables = linear + sorted(set(range(n)).difference(linear))
        if len(variables) != n:
            raise ValueError("the linear variables do not fit the objective")
        for k in range(n):
            order[k] = variables[k]
        cdef MarquardtSettings settings = MarquardtSettings(
            maxiter, len(linear), order, observations, squares
        )
        cdef Status status
        with nogil:
            status = self.objective.anchor_at(&x[0])
            if status == OK:
                status = marquardt(&self.problem, &settings, self.inner, work)
            self.objective.drop_anchor()
        return self.finish(x, status)

    def dfp(
        self, double[::1] x, int maxiter, str gradient="forward", double dtol=1e-8,
        double xtol=1e-10, double floor=-INFINITY,
    ):
        return self.variable_metric(dfp, x, MetricSettings(
            GRADIENTS[gradient], maxiter, dtol, xtol, floor, 0.0, 1.0
        ))

    def shanno(
        self, double[::1] x, int maxiter, str gradient="exact", double dtol=1e-8,
        double xtol=1e-10, double accuracy=0.1, double t=INFINITY,
    ):
        return self.variable_metric(shanno, x, MetricSettings(
            GRADIENTS[gradient], maxiter, dtol, xtol, -INFINITY, accuracy, t
        ))

    def rank_one(
        self, double[::1] x, int maxiter, str gradient="exact", double dtol=1e-8,
        double xtol=1e-10, double accuracy=0.1,
    ):
        return self.variable_metric(rank_one, x, MetricSettings(
            GRADIENTS[gradient], maxiter, dtol, xtol, -INFINITY, accuracy, 0.0
        ))

    def powell(self, double[::1] x, int maxiter, double xtol=1e-6):
        if not xtol > 0.0:
            raise ValueError("xtol must be positive")
        cdef Workspace memory = self.prepare(x)
        cdef double* work = memory.doubles(powell_work_size(self.problem.n))
        cdef Status status
        with nogil:
            status = powell(&self.problem, self.inner, maxiter, xtol, work)
        return self.finish(x, status)

    def gradient_method(
        self, double[::1] x, int maxiter, str search="quadratic", double gtol=1e-12,
        double xtol=0.0, double accuracy=1e-2,
    ):
        cdef NewtonSettings settings = NewtonSettings(
            SEARCHES[search], maxiter, gtol, xtol, accuracy
        )
        cdef Workspace memory = self.prepare(x)
        cdef double* work = memory.doubles(newton_work_size(self.problem.n))
        cdef Status status
        with nogil:
            status = newton(&self.problem, &settings, self.inner, work)
        return self.finish(x, status)

    cdef variable_metric(self, MetricMethod method, double[::1] x, MetricSettings settings):
        cdef Workspace memory = self.prepare(x)
        cdef int n = self.problem.n
        cdef double* work = memory.doubles(
            confirmed_work_size(n) if self.confirm else metric_work_size(n)
        )
        result = np.empty((n, n))
        cdef double[:, ::1] h = result
        cdef Status status
        with nogil:
            if self.confirm:
                status = confirmed(
                    method, &self.problem, &settings, self.inner, &h[0, 0], work, &self.beaten
                )
            else:
                status = method(&self.problem, &settings, self.inner, &h[0, 0], work)
            self.stretch(&h[0, 0], 1.0)
            mirror(n, &h[0, 0])
        self.inverse_hessian = result
        if self.confirm:
            self.gradient = np.array(<double[:n]>work)
        return self.finish(x, status)

    cdef Workspace prepare(self, double[::1] x):
        cdef int k
        if x is None or x.shape[0] != self.problem.n or not self.problem.n:
            raise ValueError("the starting point does not fit the objective")
        for k in range(self.problem.n):
            self.inner[k] = x[k] / self.units[k]
        return Workspace()

    cdef finish(self, double[::1] x, Status status):
        self.convert(self.inner, &x[0])
        self.interrupt.reraise(status)
        return status

    def history(self):
        """Return a row for each iteration: value, gradient, step, definite, evaluations, then x."""
        result = np.empty((self.length, LOGGED + self.problem.n))
        cdef double[:, ::1] out = result
        if self.length:
            memcpy(&out[0, 0], self.log, self.length * out.shape[1] * sizeof(double))
        return result

    cdef Status ask(self, const double* x, Request* request) noexcept nogil:
        cdef Status status = self.interrupt.poll()
        cdef int k
        self.evaluations += 1
        if status != OK:
            return status
        self.convert(x, self.outer)
        status = self.objective.evaluate(self.outer, request)
        if status != OK:
            return status
        request.value = self.scale * request.value + self.offset
        if self.rescaled:
            if request.gradient:
                for k in range(self.problem.n):
                    request.gradient[k] *= self.scale * self.units[k]
            self.stretch(request.hessian, self.scale)
            self.stretch(request.metric, self.scale)
        return OK

    cdef void convert(self, const double* inner, double* outer) noexcept nogil:
        cdef int k
        for k in range(self.problem.n):
            outer[k] = inner[k] * self.units[k]

    cdef void stretch(self, double* matrix, double factor) noexcept nogil:
        """Multiply a lower triangle, if there is one, by a factor and by the units on each side."""
        cdef Py_ssize_t i, j, n = self.problem.n
        if not matrix:
            return
        for j in range(n):
            for i in range(j, n):
                matrix[j * n + i] *= factor * self.units[i] * self.units[j]

    cdef Status append(self, const double* x, const Iterate* state) noexcept nogil:
        cdef Py_ssize_t width = LOGGED + self.problem.n
        cdef double* row
        if self.length == self.capacity:
            row = <double*>realloc(self.log, (2 * self.length + 16) * width * sizeof(double))
            if not row:
                return NO_MEMORY
            self.log = row
            self.capacity = 2 * self.length + 16
        row = self.row(self.length)
        memcpy(row, state, sizeof(Iterate))
        row[LOGGED - 1] = self.evaluations
        self.convert(x, row + LOGGED)
        self.length += 1
        return self.notify(row + LOGGED, state.value) if self.observed else OK

    cdef Status notify(self, double* x, double value) noexcept with gil:
        try:
            self.observer(np.array(<double[:self.problem.n]>x), value)
        except BaseException as error:
            self.interrupt.error = error
            return INTERRUPTED
        return OK


cdef Status ask_minimizer(void* minimizer, const double* x, Request* request) noexcept nogil:
    return (<Minimizer>minimizer).ask(x, request)


cdef Status log_iterate(void* minimizer, const double* x, const Iterate* state) noexcept nogil:
    return (<Minimizer>minimizer).append(x, state)
