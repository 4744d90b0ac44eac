"""The minimizers of `fiml.h`: `dfp` and `shanno`, on a C caller's own function."""

from libc.limits cimport INT_MAX
from libc.math cimport INFINITY, NAN, floor, isfinite, isnan
from libc.stdlib cimport calloc, free
from libc.string cimport memcpy, strcmp

from fiml._core.base cimport INTERRUPTED, ITERATION_LIMIT, NOT_FINITE, OK, Request, Status, finite
from fiml._core.linalg cimport mirror
from fiml._core.optimize cimport (
    CENTRAL, EXACT, FORWARD, Iterate, MetricMethod, MetricSettings, Problem, confirmed,
    confirmed_work_size, dfp, shanno,
)
from fiml.capi cimport (
    FIML_BAD_ARGUMENT, FIML_CENTRAL, FIML_EXACT, FIML_FORWARD, FIML_NOT_CONVERGED, FIML_NO_VALUE,
    FIML_OK, FIML_STOPPED, fiml_error, fiml_function, fiml_gradient, fiml_option, fiml_status,
)

cdef enum:
    MOST_VARIABLES = 32768
    ITERATIONS_EACH = 500

ctypedef struct Caller:
    fiml_function function
    void* context
    size_t n
    Iterate last
    int iterations          # -1 until the start has been accepted
    bint beaten


cdef fiml_status minimize_by_dfp(
    fiml_function function, void* context, fiml_gradient gradient, size_t n, double* x,
    size_t noptions, const fiml_option* options, double* value, int* iterations,
    double* inverse_hessian, fiml_error* error,
) noexcept nogil:
    return minimize(
        dfp, function, context, gradient, n, x, noptions, options, value, iterations,
        inverse_hessian, error,
    )


cdef fiml_status minimize_by_shanno(
    fiml_function function, void* context, fiml_gradient gradient, size_t n, double* x,
    size_t noptions, const fiml_option* options, double* value, int* iterations,
    double* inverse_hessian, fiml_error* error,
) noexcept nogil:
    return minimize(
        shanno, function, context, gradient, n, x, noptions, options, value, iterations,
        inverse_hessian, error,
    )


cdef fiml_status minimize(
    MetricMethod method, fiml_function function, void* context, fiml_gradient gradient,
    size_t n, double* x, size_t noptions, const fiml_option* options, double* value,
    int* iterations, double* inverse_hessian, fiml_error* error,
) noexcept nogil:
    cdef MetricSettings settings
    if not function:
        return fail(error, FIML_BAD_ARGUMENT, "function is NULL.")
    if (
        outside("n", n, 1, MOST_VARIABLES, error) or bad_numbers("x", n, x, error)
        or configure(&settings, method, gradient, n, noptions, options, error) != FIML_OK
    ):
        return FIML_BAD_ARGUMENT
    # The run has its own x, which it perturbs, in case the caller's function reads the caller's.
    cdef double* own = <double*>calloc(n + n * n + confirmed_work_size(<int>n), sizeof(double))
    if not own:
        return no_memory(error)
    cdef double* h = own + n
    cdef Caller caller = Caller(function, context, n, Iterate(NAN, 0.0, 0.0, 0.0), -1, False)
    cdef Problem problem = Problem(<int>n, call_function, observe, &caller)
    memcpy(own, x, n * sizeof(double))
    cdef Status status = confirmed(method, &problem, &settings, own, h, h + n * n, &caller.beaten)
    memcpy(x, own, n * sizeof(double))
    if value:
        value[0] = caller.last.value
    if iterations:
        iterations[0] = max(caller.iterations, 0)
    if inverse_hessian:
        mirror(n, h)
        memcpy(inverse_hessian, h, n * n * sizeof(double))
    free(own)
    return conclude(status, &caller, error)


cdef fiml_status conclude(Status status, const Caller* caller, fiml_error* error) noexcept nogil:
    if status == INTERRUPTED:
        return fail(error, FIML_STOPPED, "The function asked to stop.")
    if caller.iterations < 0:
        return fail(error, FIML_NO_VALUE, "The function or its gradient is not finite at x.")
    if status == ITERATION_LIMIT:
        return fail(error, FIML_NOT_CONVERGED, "The limit on iterations was reached.")
    if caller.beaten:
        return fail(
            error, FIML_NOT_CONVERGED,
            "A stopping rule was met, but a lower point lies nearby. Give an exact gradient, or"
            " shift and scale the variables and the function to be of order one.",
        )
    if status != OK:
        return fail(
            error, FIML_NOT_CONVERGED,
            "The line search found no lower point. The gradient may be inaccurate, the function may"
            " have no lower bound, or x may be at a kink or at the edge of its domain.",
        )
    if not caller.last.definite:
        return fail(
            error, FIML_NOT_CONVERGED,
            "A stopping rule was met, but H is indefinite, so x may not be a minimum.",
        )
    return FIML_OK


cdef fiml_status configure(
    MetricSettings* settings, MetricMethod method, fiml_gradient gradient, size_t n,
    size_t noptions, const fiml_option* options, fiml_error* error,
) noexcept nogil:
    cdef size_t k
    settings[0] = MetricSettings(
        EXACT, ITERATIONS_EACH * <int>n, 1e-8, 1e-10, -INFINITY, 0.1, INFINITY
    )
    if gradient == FIML_CENTRAL:
        settings.source = CENTRAL
    elif gradient == FIML_FORWARD:
        settings.source = FORWARD
    elif gradient != FIML_EXACT:
        return fail(
            error, FIML_BAD_ARGUMENT, "gradient must be FIML_EXACT, FIML_CENTRAL or FIML_FORWARD."
        )
    if outside("noptions", noptions, 0, LONGEST, error) or (
        noptions and null("options", options, error)
    ):
        return FIML_BAD_ARGUMENT
    for k in range(noptions):
        if null("The name of an option", options[k].name, error) or (
            set_option(settings, method, options[k].name, options[k].value, error) != FIML_OK
        ):
            return FIML_BAD_ARGUMENT
    return FIML_OK


cdef fiml_status set_option(
    MetricSettings* settings, MetricMethod method, const char* name, double value, fiml_error* error
) noexcept nogil:
    cdef bint valid, classical = method == dfp
    cdef const char* rule = "a finite number, zero or more"
    if not strcmp(name, "maxiter"):
        valid, rule = 0.0 <= value < INFINITY and value == floor(value), "whole, zero or more"
        settings.maxiter = <int>min(value, <double>INT_MAX) if valid else 0
    elif not strcmp(name, "dtol"):
        valid = 0.0 <= value < INFINITY
        settings.dtol = value
    elif not strcmp(name, "xtol"):
        valid = 0.0 <= value < INFINITY
        settings.xtol = value
    elif classical and not strcmp(name, "floor"):
        valid = value < INFINITY
        rule = "a number"
        settings.floor = value
    elif not classical and not strcmp(name, "t"):
        valid = not isnan(value)
        rule = "a number or infinity"
        settings.t = value
    elif not classical and not strcmp(name, "accuracy"):
        valid = 0.0 < value < 1.0
        rule = "between 0 and 1"
        settings.accuracy = value
    else:
        return fail(error, FIML_BAD_ARGUMENT, "This minimizer has no option %s.", name)
    if not valid:
        return fail(error, FIML_BAD_ARGUMENT, "%s must be %s, not %g.", name, rule, value)
    return FIML_OK


cdef Status call_function(void* context, const double* x, Request* request) noexcept nogil:
    """Whatever the function does not set is NaN, and it never sees an x that has overflowed."""
    cdef Caller* caller = <Caller*>context
    cdef size_t k
    request.value = NAN
    for k in range(caller.n):
        if not isfinite(x[k]):
            return NOT_FINITE
        if request.gradient:
            request.gradient[k] = NAN
    if caller.function(caller.context, caller.n, x, &request.value, request.gradient):
        return INTERRUPTED
    return OK if finite(caller.n, request) else NOT_FINITE


cdef Status observe(void* context, const double* x, const Iterate* state) noexcept nogil:
    cdef Caller* caller = <Caller*>context
    caller.last = state[0]
    caller.iterations += 1
    return OK
