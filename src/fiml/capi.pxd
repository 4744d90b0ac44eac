# The public Cython interface. It declares `fiml.h`, which documents every function, so the C
# compiler needs `fiml.get_include()` on its path. No function of the table needs the GIL.
#
#     from fiml.capi cimport check, fiml_api, fiml_error, load
#     cdef const fiml_api* api = load()

from cpython.object cimport PyObject


cdef extern from "fiml.h" nogil:
    enum:
        FIML_ABI_VERSION

    ctypedef enum fiml_status:
        FIML_OK
        FIML_BAD_ARGUMENT
        FIML_BAD_MODEL
        FIML_BAD_DATA
        FIML_NOT_ESTIMABLE
        FIML_NO_VALUE
        FIML_NOT_CONVERGED
        FIML_STOPPED
        FIML_NO_MEMORY
        FIML_WRONG_VERSION
        FIML_PYTHON_ERROR

    ctypedef enum fiml_presample:
        FIML_ZERO
        FIML_STEADY

    ctypedef enum fiml_gradient:
        FIML_EXACT
        FIML_CENTRAL
        FIML_FORWARD

    ctypedef struct fiml_error:
        char[1024] message

    ctypedef struct fiml_sparse
    ctypedef struct fiml_model
    ctypedef struct fiml_fit
    ctypedef struct fiml_likelihood

    ctypedef struct fiml_option:
        const char* name
        double value

    ctypedef struct fiml_data:
        const char* first_period
        size_t nperiods
        size_t ncolumns
        const char* const* names
        const double* const* columns

    ctypedef int (*fiml_function)(
        void* context, size_t n, const double* x, double* value, double* gradient
    ) noexcept nogil

    ctypedef fiml_status (*fiml_minimizer)(
        fiml_function function, void* context, fiml_gradient gradient, size_t n, double* x,
        size_t noptions, const fiml_option* options, double* value, int* iterations,
        double* inverse_hessian, fiml_error* error,
    ) noexcept nogil

    ctypedef struct fiml_api:
        int abi_version
        size_t size

        fiml_status (*lag_filter)(
            size_t nb, const double* b, size_t na, const double* a, fiml_presample presample,
            size_t n, const double* x, double* y, fiml_error* error,
        ) noexcept nogil
        fiml_status (*residuals)(
            size_t p, const double* ar, size_t q, const double* ma, size_t n, const double* u,
            double* e, fiml_error* error,
        ) noexcept nogil

        fiml_status (*sparse_new)(
            size_t n, size_t count, const int* rows, const int* columns, fiml_sparse** sparse,
            fiml_error* error,
        ) noexcept nogil
        fiml_status (*sparse_logdet)(
            fiml_sparse* sparse, size_t count, size_t nmatrices, const double* values,
            double* logdet, double* sign, fiml_error* error,
        ) noexcept nogil
        void (*sparse_free)(fiml_sparse* sparse) noexcept nogil

        fiml_minimizer dfp
        fiml_minimizer shanno

        fiml_status (*model_new)(
            const char* text, fiml_model** model, fiml_error* error
        ) noexcept nogil
        void (*model_free)(fiml_model* model) noexcept nogil

        fiml_status (*fit_new)(
            const fiml_model* model, const fiml_data* data, const char* options, fiml_fit** fit,
            fiml_error* error,
        ) noexcept nogil
        fiml_status (*fit_info)(
            const fiml_fit* fit, size_t* n, size_t* nobs, double* llf, const char** warnings,
            fiml_error* error,
        ) noexcept nogil
        fiml_status (*fit_parameter)(
            const fiml_fit* fit, size_t k, const char** name, double* estimate,
            double* standard_error, fiml_error* error,
        ) noexcept nogil
        fiml_status (*fit_covariance)(
            const fiml_fit* fit, size_t n, double* covariance, fiml_error* error
        ) noexcept nogil
        void (*fit_free)(fiml_fit* fit) noexcept nogil

        fiml_status (*likelihood_new)(
            const fiml_model* model, const fiml_data* data, const char* options,
            fiml_likelihood** likelihood, fiml_error* error,
        ) noexcept nogil
        fiml_status (*likelihood_from_python)(
            PyObject* source, fiml_likelihood** likelihood, fiml_error* error
        ) noexcept nogil
        fiml_status (*likelihood_size)(
            const fiml_likelihood* likelihood, size_t* n, fiml_error* error
        ) noexcept nogil
        fiml_status (*likelihood_name)(
            const fiml_likelihood* likelihood, size_t k, const char** name, fiml_error* error
        ) noexcept nogil
        fiml_status (*likelihood_start)(
            const fiml_likelihood* likelihood, size_t n, double* x, fiml_error* error
        ) noexcept nogil
        fiml_status (*likelihood_evaluate)(
            fiml_likelihood* likelihood, size_t n, const double* x, double* llf, double* gradient,
            double* hessian, fiml_error* error,
        ) noexcept nogil
        void (*likelihood_free)(fiml_likelihood* likelihood) noexcept nogil

    fiml_status fiml_import(const fiml_api** api, fiml_error* error)


cdef inline const fiml_api* load() except NULL:
    """The table of functions. Raises ImportError if fiml is absent or of another ABI version."""
    cdef const fiml_api* api
    cdef fiml_error error
    if fiml_import(&api, &error) != FIML_OK:
        raise ImportError((<char*>error.message).decode("utf-8", "replace"))
    return api


cdef inline int check(fiml_status status, const fiml_error* error) except -1 nogil:
    """Unless the status is FIML_OK, raise MemoryError or `fiml.FimlError` with the message."""
    if status == FIML_OK:
        return 0
    with gil:
        raise (MemoryError if status == FIML_NO_MEMORY else __import__("fiml").FimlError)(
            (<char*>error.message).decode("utf-8", "replace") if error else f"Status {<int>status}."
        )
