"""The fits of `fiml.h`. A handle holds a copy of the results, which is read without the GIL."""

from libc.string cimport memcpy

from fiml._core.base cimport Workspace
from fiml.capi cimport (
    FIML_BAD_ARGUMENT, FIML_NOT_CONVERGED, FIML_OK, FIML_PYTHON_ERROR, fiml_data, fiml_error,
    fiml_fit, fiml_model, fiml_status,
)

from fiml import _embedding


cdef class Fit:
    cdef object outcome     # owns the strings and the covariance
    cdef Workspace memory
    cdef size_t n, nobs
    cdef double llf
    cdef const char* warnings
    cdef const char** names     # [n]
    cdef double* estimates      # [n]
    cdef double* errors         # [n]
    cdef const char* covariance  # the bytes of [n, n]

    def __init__(self, outcome):
        cdef Workspace memory = Workspace()
        cdef bytes text
        cdef size_t k
        self.outcome, self.memory = outcome, memory
        self.n = len(outcome.names)
        self.nobs = outcome.nobs
        self.llf = outcome.llf
        self.names = <const char**>memory.take(self.n * sizeof(char*))
        self.estimates, self.errors = memory.doubles(self.n), memory.doubles(self.n)
        for k in range(self.n):
            text = outcome.names[k]
            self.names[k] = text
            self.estimates[k] = outcome.params[k]
            self.errors[k] = outcome.bse[k]
        text = outcome.warnings
        self.warnings = text
        text = outcome.covariance
        self.covariance = text


cdef fiml_status fit_new(
    const fiml_model* model, const fiml_data* data, const char* options, fiml_fit** fit,
    fiml_error* error,
) noexcept nogil:
    if null("fit", fit, error):
        return FIML_BAD_ARGUMENT
    fit[0] = NULL
    if null("model", model, error) or bad_data(data, error):
        return FIML_BAD_ARGUMENT
    if no_interpreter(error):
        return FIML_PYTHON_ERROR
    return make_fit(model, data, options, fit, error)


cdef fiml_status make_fit(
    const fiml_model* model, const fiml_data* data, const char* options, fiml_fit** fit,
    fiml_error* error,
) noexcept with gil:
    cdef fiml_status status = FIML_OK
    try:
        outcome = _embedding.fit(
            <object><void*>model, read_data(data), <bytes>options if options else b""
        )
        if not outcome.converged:
            status = report(FIML_NOT_CONVERGED, outcome.message, error)
        if status in (FIML_OK, FIML_NOT_CONVERGED):
            fit[0] = <fiml_fit*>retain(Fit(outcome))
    except BaseException as exception:
        return translate(exception, error)
    return status


cdef void fit_free(fiml_fit* fit) noexcept nogil:
    release(fit)


cdef fiml_status fit_info(
    const fiml_fit* fit, size_t* n, size_t* nobs, double* llf, const char** warnings,
    fiml_error* error,
) noexcept nogil:
    cdef void* handle = <void*>fit
    if null("fit", fit, error):
        return FIML_BAD_ARGUMENT
    if n:
        n[0] = (<Fit>handle).n
    if nobs:
        nobs[0] = (<Fit>handle).nobs
    if llf:
        llf[0] = (<Fit>handle).llf
    if warnings:
        warnings[0] = (<Fit>handle).warnings
    return FIML_OK


cdef fiml_status fit_parameter(
    const fiml_fit* fit, size_t k, const char** name, double* estimate, double* standard_error,
    fiml_error* error,
) noexcept nogil:
    cdef void* handle = <void*>fit
    if null("fit", fit, error) or bad_index(k, (<Fit>handle).n, error):
        return FIML_BAD_ARGUMENT
    if name:
        name[0] = (<Fit>handle).names[k]
    if estimate:
        estimate[0] = (<Fit>handle).estimates[k]
    if standard_error:
        standard_error[0] = (<Fit>handle).errors[k]
    return FIML_OK


cdef fiml_status fit_covariance(
    const fiml_fit* fit, size_t n, double* out, fiml_error* error
) noexcept nogil:
    cdef void* handle = <void*>fit
    if (
        null("fit", fit, error) or outside("n", n, (<Fit>handle).n, (<Fit>handle).n, error)
        or (n and null("covariance", out, error))
    ):
        return FIML_BAD_ARGUMENT
    if n:
        memcpy(out, (<Fit>handle).covariance, n * n * sizeof(double))
    return FIML_OK
