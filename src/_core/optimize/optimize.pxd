# What an optimizer knows of the function that it minimizes, and how a run is made.

cimport cython

from fiml._core.base cimport Interrupt, Request, Status, Workspace

ctypedef struct Iterate:
    # What an optimizer reports before its first step and after each one.
    double value
    double gradient         # the length of the gradient, scaled by the method's own matrix
    double step             # the length of the last step
    double definite         # whether the method's matrix is positive definite (1) or not (0)

ctypedef Status (*Function)(void* context, const double* x, Request* request) noexcept nogil
ctypedef Status (*Observer)(void* context, const double* x, const Iterate* state) noexcept nogil

ctypedef struct Problem:
    int n
    Function evaluate       # any status but OK means that there is no value at x
    Observer observe        # any status but OK stops the optimizer
    void* context

cdef enum Source:
    # Where a gradient comes from: differences, or the function itself. Only `confirmed` uses FINE.
    FORWARD
    CENTRAL
    EXACT
    FINE

ctypedef struct MetricSettings:
    # The settings of the variable-metric methods.
    Source source
    int maxiter
    double dtol             # stop when no element of Hg is larger
    double xtol             # stop when no element of the last step is larger
    double floor            # dfp: an estimate of the least value, or minus infinity
    double accuracy         # shanno, rank_one: the share of the slope that a search may leave
    double t                # shanno: the member of the family

ctypedef Status (*MetricMethod)(
    const Problem* problem, const MetricSettings* settings, double* x, double* h, double* work
) noexcept nogil

cdef Status dfp(
    const Problem* problem, const MetricSettings* settings, double* x, double* h, double* work
) noexcept nogil
cdef Status shanno(
    const Problem* problem, const MetricSettings* settings, double* x, double* h, double* work
) noexcept nogil
cdef size_t confirmed_work_size(int n) noexcept nogil
cdef Status confirmed(
    MetricMethod method, const Problem* problem, const MetricSettings* settings, double* x,
    double* h, double* work, bint* beaten,
) noexcept nogil


cdef class Objective:
    cdef readonly int size
    cdef Interrupt interrupt  # set by one whose evaluations are long enough to poll it themselves

    cdef Status evaluate(self, const double* x, Request* request) noexcept nogil
    cdef Status anchor_at(self, const double* x) noexcept nogil
    cdef void drop_anchor(self) noexcept nogil
    cdef bint can_raise_barrier(self) noexcept nogil
    cdef void set_barrier(self, double weight, long patience) noexcept nogil


@cython.final
cdef class Minimizer:
    cdef Objective objective
    cdef Interrupt interrupt
    cdef Problem problem
    cdef double scale, offset
    cdef bint rescaled, observed
    cdef object observer
    cdef Workspace memory
    cdef double* units
    cdef double* inner      # [n] the optimizer's x
    cdef double* outer      # [n] the objective's
    cdef double* work       # the trust region's
    cdef double* log
    cdef Py_ssize_t length, capacity
    cdef readonly long evaluations
    # The last H of a variable-metric method: for scale * f, in the objective's own units.
    cdef readonly object inverse_hessian
    # Whether such a method is `confirmed`; if so its last gradient, and whether it was beaten.
    cdef public bint confirm
    cdef readonly object gradient
    cdef readonly bint beaten
    # The Hessian at the minimum that the trust region has found, as the optimizer sees it.
    cdef readonly object hessian
    # The weight of the barrier at which a run ended on the boundary.
    cdef readonly double barrier

    cdef Status run(self, double* x, int maxiter, double radius, double enough) noexcept nogil
    cdef Status run_with_barrier(self, double* x, int maxiter, double radius) noexcept nogil
    cdef Status stage(
        self, double* x, Py_ssize_t first, int maxiter, double radius, double weight
    ) noexcept nogil
    cdef Status region(self, double* x, int maxiter, double radius, double enough) noexcept nogil
    cdef double final_value(self) noexcept nogil
    cdef void final_hessian(self, double* out) noexcept nogil
    cdef void clear_history(self) noexcept nogil
    cdef double* row(self, Py_ssize_t k) noexcept nogil
    cdef variable_metric(self, MetricMethod method, double[::1] x, MetricSettings settings)
    cdef Workspace prepare(self, double[::1] x)
    cdef finish(self, double[::1] x, Status status)
    cdef Status ask(self, const double* x, Request* request) noexcept nogil
    cdef void convert(self, const double* inner, double* outer) noexcept nogil
    cdef void stretch(self, double* matrix, double factor) noexcept nogil
    cdef Status append(self, const double* x, const Iterate* state) noexcept nogil
    cdef Status notify(self, double* x, double value) noexcept with gil
