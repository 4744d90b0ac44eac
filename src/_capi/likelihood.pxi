"""The likelihoods of `fiml.h`. A handle holds an `Objective`, and evaluates it without the GIL."""

cimport cython
from cpython.object cimport PyObject
from cpython.pythread cimport (
    WAIT_LOCK, PyThread_acquire_lock, PyThread_release_lock, PyThread_type_lock,
)
from libc.math cimport INFINITY

from fiml._core.base cimport (
    BOUNDARY, NO_MEMORY, OK, SINGULAR_JACOBIAN, SINGULAR_SIGMA, UNSTABLE, Request, Status,
    Workspace,
)
from fiml._core.optimize cimport Objective
from fiml.capi cimport (
    FIML_BAD_ARGUMENT, FIML_NO_VALUE, FIML_OK, FIML_PYTHON_ERROR, fiml_data, fiml_error,
    fiml_likelihood, fiml_model, fiml_status,
)

from fiml import _embedding


@cython.final
cdef class Evaluator:
    cdef object source      # the `fiml.Likelihood`
    cdef list encoded       # owns the names
    cdef Objective function
    cdef Workspace memory
    cdef PyThread_type_lock lock
    cdef size_t n
    cdef const char** names  # [n]
    cdef double* gradient   # [n]
    cdef double* hessian    # [n, n]

    def __init__(self, source):
        cdef bytes name
        cdef size_t k
        self.function, self.encoded = _embedding.workings(source)
        self.source = source
        self.memory = Workspace()
        self.n = self.function.size
        self.names = <const char**>self.memory.take(self.n * sizeof(char*))
        for k in range(self.n):
            name = self.encoded[k]
            self.names[k] = name
        self.gradient = self.memory.doubles(self.n)
        self.hessian = self.memory.doubles(self.n * self.n)
        self.lock = allocate_lock()
        if not self.lock:
            raise MemoryError

    def __dealloc__(self):
        if self.lock:
            free_lock(self.lock)

    cdef Status evaluate(
        self, const double* x, double* llf, double* gradient, double* hessian
    ) noexcept nogil:
        """The core's function is minus the log likelihood."""
        cdef Request request = Request(0.0, NULL, NULL, NULL)
        cdef size_t i, j, n = self.n
        if gradient or hessian:
            request.gradient = self.gradient
        if hessian:
            request.hessian = self.hessian
        PyThread_acquire_lock(self.lock, WAIT_LOCK)
        cdef Status status = self.function.evaluate(x, &request)
        llf[0] = -request.value if status == OK else -INFINITY
        if status == OK and gradient:
            for j in range(n):
                gradient[j] = -self.gradient[j]
        if status == OK and hessian:
            for j in range(n):
                for i in range(j, n):
                    hessian[j * n + i] = hessian[i * n + j] = -self.hessian[j * n + i]
        PyThread_release_lock(self.lock)
        return status


cdef fiml_status likelihood_new(
    const fiml_model* model, const fiml_data* data, const char* options,
    fiml_likelihood** likelihood, fiml_error* error,
) noexcept nogil:
    if null("likelihood", likelihood, error):
        return FIML_BAD_ARGUMENT
    likelihood[0] = NULL
    if null("model", model, error) or bad_data(data, error):
        return FIML_BAD_ARGUMENT
    if no_interpreter(error):
        return FIML_PYTHON_ERROR
    return bind(model, data, options, likelihood, error)


cdef fiml_status bind(
    const fiml_model* model, const fiml_data* data, const char* options,
    fiml_likelihood** likelihood, fiml_error* error,
) noexcept with gil:
    try:
        source = _embedding.likelihood(
            <object><void*>model, read_data(data), <bytes>options if options else b""
        )
    except BaseException as exception:
        return translate(exception, error)
    return wrap(<PyObject*>source, likelihood, error)


cdef fiml_status likelihood_from_python(
    PyObject* source, fiml_likelihood** likelihood, fiml_error* error
) noexcept nogil:
    if null("likelihood", likelihood, error):
        return FIML_BAD_ARGUMENT
    likelihood[0] = NULL
    if null("object", source, error):
        return FIML_BAD_ARGUMENT
    return FIML_PYTHON_ERROR if no_interpreter(error) else wrap(source, likelihood, error)


cdef fiml_status wrap(
    PyObject* source, fiml_likelihood** likelihood, fiml_error* error
) noexcept with gil:
    try:
        likelihood[0] = <fiml_likelihood*>retain(Evaluator(<object>source))
    except BaseException as exception:
        return translate(exception, error)
    return FIML_OK


cdef void likelihood_free(fiml_likelihood* likelihood) noexcept nogil:
    release(likelihood)


cdef fiml_status likelihood_size(
    const fiml_likelihood* likelihood, size_t* n, fiml_error* error
) noexcept nogil:
    if null("likelihood", likelihood, error) or null("n", n, error):
        return FIML_BAD_ARGUMENT
    n[0] = (<Evaluator><void*>likelihood).n
    return FIML_OK


cdef fiml_status likelihood_name(
    const fiml_likelihood* likelihood, size_t k, const char** name, fiml_error* error
) noexcept nogil:
    cdef void* handle = <void*>likelihood
    if (
        null("likelihood", handle, error) or null("name", name, error)
        or bad_index(k, (<Evaluator>handle).n, error)
    ):
        return FIML_BAD_ARGUMENT
    name[0] = (<Evaluator>handle).names[k]
    return FIML_OK


cdef bint bad_size(void* handle, size_t n, fiml_error* error) noexcept nogil:
    return (
        null("likelihood", handle, error)
        or outside("n", n, (<Evaluator>handle).n, (<Evaluator>handle).n, error)
    )


cdef fiml_status likelihood_start(
    const fiml_likelihood* likelihood, size_t n, double* x, fiml_error* error
) noexcept nogil:
    if bad_size(<void*>likelihood, n, error) or (n and null("x", x, error)):
        return FIML_BAD_ARGUMENT
    return FIML_PYTHON_ERROR if no_interpreter(error) else find_start(<void*>likelihood, x, error)


cdef fiml_status find_start(void* handle, double* x, fiml_error* error) noexcept with gil:
    cdef size_t k
    try:
        values = _embedding.start((<Evaluator>handle).source)
        for k in range((<Evaluator>handle).n):
            x[k] = values[k]
    except BaseException as exception:
        return translate(exception, error)
    return FIML_OK


cdef fiml_status likelihood_evaluate(
    fiml_likelihood* likelihood, size_t n, const double* x, double* llf, double* gradient,
    double* hessian, fiml_error* error,
) noexcept nogil:
    if bad_size(likelihood, n, error) or bad_numbers("x", n, x, error) or null("llf", llf, error):
        return FIML_BAD_ARGUMENT
    cdef Status status = (<Evaluator><void*>likelihood).evaluate(x, llf, gradient, hessian)
    cdef const char* reason = "an equation is undefined or overflows"
    if status == OK:
        return FIML_OK
    if status == NO_MEMORY:
        return no_memory(error)
    if status == SINGULAR_SIGMA:
        reason = "the covariance matrix of the errors is singular"
    elif status == SINGULAR_JACOBIAN:
        reason = "the Jacobian is singular"
    elif status == UNSTABLE or status == BOUNDARY:
        reason = "a lag is not stable, or a moving average is not invertible"
    return fail(error, FIML_NO_VALUE, "The likelihood has no value at x: %s.", reason)
