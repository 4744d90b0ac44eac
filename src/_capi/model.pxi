"""The models of `fiml.h`, and what its fits and likelihoods share with them.

These handles are references to Python objects. The work that needs names is done by
`fiml._embedding`.
"""

from cpython.bytes cimport PyBytes_FromStringAndSize
from cpython.object cimport PyObject
from cpython.ref cimport Py_INCREF, Py_XDECREF

from fiml.capi cimport (
    FIML_BAD_ARGUMENT, FIML_BAD_DATA, FIML_BAD_MODEL, FIML_NOT_ESTIMABLE, FIML_OK,
    FIML_PYTHON_ERROR, FIML_STOPPED, fiml_data, fiml_error, fiml_model, fiml_status,
)

from fiml import _embedding
from fiml._errors import DataError, EstimationError, FimlError, ModelError


cdef extern from "Python.h" nogil:
    int Py_IsInitialized()


cdef fiml_status model_new(const char* text, fiml_model** model, fiml_error* error) noexcept nogil:
    if null("model", model, error):
        return FIML_BAD_ARGUMENT
    model[0] = NULL
    if null("text", text, error):
        return FIML_BAD_ARGUMENT
    return FIML_PYTHON_ERROR if no_interpreter(error) else parse(text, model, error)


cdef fiml_status parse(const char* text, fiml_model** model, fiml_error* error) noexcept with gil:
    try:
        model[0] = <fiml_model*>retain(_embedding.model(text))
    except BaseException as exception:
        return translate(exception, error)
    return FIML_OK


cdef void model_free(fiml_model* model) noexcept nogil:
    release(model)


cdef bint no_interpreter(fiml_error* error) noexcept nogil:
    if Py_IsInitialized():
        return False
    fail(error, FIML_PYTHON_ERROR, "The Python interpreter has been finalized.")
    return True


cdef void* retain(object owned) noexcept:
    Py_INCREF(owned)
    return <void*>owned


cdef void release(void* handle) noexcept nogil:
    if handle and Py_IsInitialized():
        drop(<PyObject*>handle)


cdef void drop(PyObject* owned) noexcept with gil:
    Py_XDECREF(owned)


cdef bint bad_data(const fiml_data* data, fiml_error* error) noexcept nogil:
    cdef size_t k
    if (
        null("data", data, error) or outside("nperiods", data.nperiods, 1, LONGEST, error)
        or outside("ncolumns", data.ncolumns, 1, LONGEST, error)
        or null("names", data.names, error) or null("columns", data.columns, error)
    ):
        return True
    for k in range(data.ncolumns):
        if not data.names[k] or not data.columns[k]:
            fail(error, FIML_BAD_ARGUMENT, "Column %zu, or its name, is NULL.", k)
            return True
    return False


cdef tuple read_data(const fiml_data* data):
    """Return a copy, as `fiml._embedding.Columns`."""
    cdef Py_ssize_t size = data.nperiods * sizeof(double)
    cdef size_t k
    return (
        <bytes>data.first_period if data.first_period else b"1",
        [<bytes>data.names[k] for k in range(data.ncolumns)],
        [PyBytes_FromStringAndSize(<char*>data.columns[k], size) for k in range(data.ncolumns)],
    )


cdef fiml_status report(fiml_status status, str message, fiml_error* error) noexcept:
    """A message that is too long is cut between characters."""
    cdef bytes text
    try:
        text = message.encode("utf-8", "replace")[:sizeof(error.message) - 1]
        text = text.decode("utf-8", "ignore").encode("utf-8")
        return fail(error, status, "%s", <const char*>text)
    except MemoryError:
        return no_memory(error)


cdef fiml_status translate(object exception, fiml_error* error) noexcept:
    if isinstance(exception, KeyboardInterrupt):
        return fail(error, FIML_STOPPED, "Interrupted.")
    if isinstance(exception, MemoryError):
        return no_memory(error)
    try:
        for kind, status in (
            (ModelError, FIML_BAD_MODEL), (DataError, FIML_BAD_DATA),
            (EstimationError, FIML_NOT_ESTIMABLE), (FimlError, FIML_BAD_ARGUMENT),
        ):
            if isinstance(exception, kind):
                return report(status, str(exception), error)
        return report(FIML_PYTHON_ERROR, repr(exception), error)
    except BaseException:
        return fail(error, FIML_PYTHON_ERROR, "An exception could not be described.")
