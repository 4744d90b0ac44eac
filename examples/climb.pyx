# cython: language_level=3
"""Maximizes a model's likelihood by Shanno's method, without the GIL.

    CFLAGS=$(fiml config --cflags) cythonize -i climb.pyx

>>> llf, x = climb.maximize(model.likelihood(data))
"""

from cpython.object cimport PyObject

from fiml.capi cimport FIML_EXACT, check, fiml_api, fiml_error, fiml_likelihood, load

cdef const fiml_api* api = load()


cdef int downhill(
    void* likelihood, size_t n, const double* x, double* value, double* gradient
) noexcept nogil:
    """Where the likelihood has no value this is not finite, and the step is shortened."""
    cdef size_t k
    api.likelihood_evaluate(<fiml_likelihood*>likelihood, n, x, value, gradient, NULL, NULL)
    value[0] = -value[0]
    for k in range(n if gradient else 0):
        gradient[k] = -gradient[k]
    return 0


def maximize(likelihood):
    result = likelihood.start
    cdef double[::1] x = result
    cdef fiml_likelihood* handle
    cdef fiml_error error
    cdef double least
    check(api.likelihood_from_python(<PyObject*>likelihood, &handle, &error), &error)
    try:
        with nogil:
            check(api.shanno(
                downhill, handle, FIML_EXACT, x.shape[0], &x[0], 0, NULL, &least, NULL, NULL, &error
            ), &error)
    finally:
        api.likelihood_free(handle)
    return -least, result
