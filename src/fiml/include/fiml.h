/* The C interface of fiml: lag filters, sparse determinants, minimizers, likelihoods and fits.
 *
 * The library is a Python package, so THE PROGRAM MUST RUN A CPYTHON INTERPRETER that can import
 * it: the program is an extension module, or it calls Py_Initialize. It links to nothing of
 * fiml's. `fiml config --cflags --libs` prints the flags. This header includes Python.h, so it
 * goes before any standard header.
 *
 *     const fiml_api *fiml;
 *     fiml_error error;
 *     if (fiml_import(&fiml, &error) || fiml->model_new(text, &model, &error))
 *         fputs(error.message, stderr);
 *
 * Errors    A function that can fail returns a status, which is zero for success. Otherwise it
 *           writes a sentence to `error`, unless that is NULL. Nothing prints, exits or leaves a
 *           Python exception set. Outputs mean nothing after a failure, except as stated.
 * Arrays    b [nb] says that b has nb elements. Matrices are row-major. Indices start at 0. An
 *           array with no elements may be NULL, and so may whatever is marked "optional".
 * Owners    The caller owns every array and string that it passes; the library keeps no pointer to
 *           them. It also owns each handle, which it gives to the matching `_free` once, before
 *           Py_Finalize. A function that fails sets its handle to NULL, and freeing NULL does
 *           nothing. Handles do not depend on each other. A string that the library gives is
 *           UTF-8, and lasts as long as its handle.
 * Threads   Any function may be called from any thread, with or without the GIL. Those marked
 *           [GIL] take it for themselves, so no other thread may hold it for good; the rest never
 *           touch it. Threads may share a handle, though they take turns on a fiml_sparse or a
 *           fiml_likelihood. Subinterpreters, and restarting the interpreter, are not supported.
 */
#ifndef FIML_H
#define FIML_H

#include <Python.h>

#include <stddef.h>
#include <stdio.h>

#ifdef __cplusplus
extern "C" {
#endif

/* Within one ABI version, fiml_api grows only at its end and fiml_status only by new failures. */
#define FIML_ABI_VERSION 1

typedef enum {
    FIML_OK = 0,
    FIML_BAD_ARGUMENT = 1,  /* a null pointer, size, index or option, or a number not finite */
    FIML_BAD_MODEL = 2,     /* the text of the model is at fault */
    FIML_BAD_DATA = 3,      /* the data do not serve the model */
    FIML_NOT_ESTIMABLE = 4, /* the model cannot be estimated from these data */
    FIML_NO_VALUE = 5,      /* singular, unstable, outside a function's domain, or overflowing */
    FIML_NOT_CONVERGED = 6, /* there is a result, but it is not an optimum */
    FIML_STOPPED = 7,       /* by the caller's function, or by Ctrl-C */
    FIML_NO_MEMORY = 8,
    FIML_WRONG_VERSION = 9, /* the installed library does not match this header */
    FIML_PYTHON_ERROR = 10  /* no interpreter, no fiml in it, or an unforeseen exception */
} fiml_status;

typedef struct {
    char message[1024];
} fiml_error;

typedef struct fiml_sparse fiml_sparse;
typedef struct fiml_model fiml_model;
typedef struct fiml_fit fiml_fit;
typedef struct fiml_likelihood fiml_likelihood;

/* Before the series starts, input and output were zero; or the input had always stood at its
 * first value, and the output at its steady state. */
typedef enum { FIML_ZERO = 0, FIML_STEADY = 1 } fiml_presample;

/* Whether the function gives its gradient, or the minimizer takes differences. */
typedef enum { FIML_EXACT = 0, FIML_CENTRAL = 1, FIML_FORWARD = 2 } fiml_gradient;

/* A function to minimize. It sets *value and, unless that is NULL, gradient [n]. Where it has no
 * value it gives NaN or infinity, and the step is shortened. It returns 0, or else stops the run. */
typedef int (*fiml_function)(void *context, size_t n, const double *x, double *value,
                             double *gradient);

/* A setting of a minimizer.
 *   "maxiter"   the limit on iterations; by default 500 n
 *   "dtol"      stop when no element of Hg is larger; 1e-8
 *   "xtol"      stop when no element of the last step is larger; 1e-10
 *   "floor"     dfp: an estimate of the least value, which shortens first steps; none
 *   "t"         shanno: the member of the family of corrections; infinity, which is BFGS
 *   "accuracy"  shanno: the share of its first slope that a line search may leave; 0.1 */
typedef struct {
    const char *name;
    double value;
} fiml_option;

/* Minimizes from x [n], where 1 <= n <= 32768. The last three outputs are optional. They and x
 * describe the last point accepted, also after FIML_NOT_CONVERGED and FIML_STOPPED; if there was
 * none, *value is NaN. FIML_NO_VALUE means that the function has none at the start. FIML_OK means
 * that a stopping rule was met, and that a second run from close by found no lower point. */
typedef fiml_status (*fiml_minimizer)(fiml_function function, void *context,
                                      fiml_gradient gradient, size_t n, double *x, size_t noptions,
                                      const fiml_option *options, double *value, int *iterations,
                                      double *inverse_hessian /* [n][n] */, fiml_error *error);

/* Series over consecutive periods. NaN is a missing value, which is an error only if it is needed. */
typedef struct {
    const char *first_period;     /* such as "1920", "1952Q1" or "1990-01"; NULL is "1" */
    size_t nperiods;
    size_t ncolumns;
    const char *const *names;     /* [ncolumns] */
    const double *const *columns; /* [ncolumns], each [nperiods] */
} fiml_data;

typedef struct {
    int abi_version;
    size_t size; /* of this table in the installed library */

    /* ---- Filters. The output may not overlap an input. Overflow is FIML_NO_VALUE. ---- */

    /* y [n] = (b[0] + b[1] L + ...) / (a[0] + a[1] L + ...) x [n], where a[0] is 1. */
    fiml_status (*lag_filter)(size_t nb, const double *b, size_t na, const double *a,
                              fiml_presample presample, size_t n, const double *x, double *y,
                              fiml_error *error);

    /* The innovations e [n - p] of u = ar[0] u(-1) + ... + e + ma[0] e(-1) + ..., from u [n],
     * ar [p] and ma [q]. e[0] belongs to u[p], and innovations before it are zero. */
    fiml_status (*residuals)(size_t p, const double *ar, size_t q, const double *ma, size_t n,
                             const double *u, double *e, fiml_error *error);

    /* ---- Determinants of n by n matrices that share a pattern. ---- */

    /* Entry k is at (rows[k], columns[k]), for k < count. No place may be listed twice. A pattern
     * with fewer entries than rows is FIML_NO_VALUE. */
    fiml_status (*sparse_new)(size_t n, size_t count, const int *rows, const int *columns,
                              fiml_sparse **sparse, fiml_error *error);

    /* ln |det| and the sign of det, each [nmatrices], for values [count][nmatrices]; sign is
     * optional. The first matrix is analysed, and its pivot order serves in this and later calls
     * for as long as it is safe. Many matrices in one call are quicker than one in each. A singular
     * one is FIML_NO_VALUE, and the message gives its index. */
    fiml_status (*sparse_logdet)(fiml_sparse *sparse, size_t count, size_t nmatrices,
                                 const double *values, double *logdet, double *sign,
                                 fiml_error *error);

    void (*sparse_free)(fiml_sparse *sparse);

    /* ---- Minimizers. ---- */

    fiml_minimizer dfp;    /* Davidon, Fletcher and Powell's, with no safeguards */
    fiml_minimizer shanno; /* Shanno's, which keeps H positive definite */

    /* ---- Models. ---- */

    /* [GIL] Compiles UTF-8 text in the model language. */
    fiml_status (*model_new)(const char *text, fiml_model **model, fiml_error *error);

    /* [GIL] */
    void (*model_free)(fiml_model *model);

    /* ---- Fits. ---- */

    /* [GIL] Estimates the model. `options` is NULL for FIML, or a JSON object with keywords of
     * Model.fit, such as {"method": "3sls", "sample": [1925, 1941], "fixed": {"a1": 0}}.
     * FIML_NOT_CONVERGED gives a handle too. */
    fiml_status (*fit_new)(const fiml_model *model, const fiml_data *data, const char *options,
                           fiml_fit **fit, fiml_error *error);

    /* How many parameters there are, with those fixed or restricted; the observations; the log
     * likelihood; and the warnings, each ending in a newline. Every output is optional. */
    fiml_status (*fit_info)(const fiml_fit *fit, size_t *n, size_t *nobs, double *llf,
                            const char **warnings, fiml_error *error);

    /* Parameter k. Every output is optional. A standard error that does not exist is NaN. */
    fiml_status (*fit_parameter)(const fiml_fit *fit, size_t k, const char **name,
                                 double *estimate, double *standard_error, fiml_error *error);

    /* The covariance [n][n] of the estimates. */
    fiml_status (*fit_covariance)(const fiml_fit *fit, size_t n, double *covariance,
                                  fiml_error *error);

    /* [GIL] */
    void (*fit_free)(fiml_fit *fit);

    /* ---- Likelihoods, as functions of the parameters that are neither fixed nor restricted. ---- */

    /* [GIL] `options` is NULL, or a JSON object with keywords of Model.likelihood. */
    fiml_status (*likelihood_new)(const fiml_model *model, const fiml_data *data,
                                  const char *options, fiml_likelihood **likelihood,
                                  fiml_error *error);

    /* [GIL] From what Model.likelihood returns. Each handle has work arrays of its own. */
    fiml_status (*likelihood_from_python)(PyObject *object, fiml_likelihood **likelihood,
                                          fiml_error *error);

    fiml_status (*likelihood_size)(const fiml_likelihood *likelihood, size_t *n, fiml_error *error);

    fiml_status (*likelihood_name)(const fiml_likelihood *likelihood, size_t k, const char **name,
                                   fiml_error *error);

    /* [GIL] Starting values x [n], at which the likelihood has a value. */
    fiml_status (*likelihood_start)(const fiml_likelihood *likelihood, size_t n, double *x,
                                    fiml_error *error);

    /* The log likelihood at x [n] and, optionally, its gradient [n] and Hessian [n][n]. After
     * FIML_NO_VALUE, *llf is minus infinity and the other outputs are as they were. */
    fiml_status (*likelihood_evaluate)(fiml_likelihood *likelihood, size_t n, const double *x,
                                       double *llf, double *gradient, double *hessian,
                                       fiml_error *error);

    /* [GIL] */
    void (*likelihood_free)(fiml_likelihood *likelihood);
} fiml_api;

/* [GIL] Imports the package, checks its ABI version, and points *api at its functions. The table
 * never changes, and lasts until Py_Finalize. */
static inline fiml_status fiml_import(const fiml_api **api, fiml_error *error)
{
    fiml_error unwanted;
    char *message = (error ? error : &unwanted)->message;
    const size_t room = sizeof unwanted.message;
    const fiml_api *table = NULL;
    PyObject *module, *capsule;
    PyGILState_STATE gil;

    if (!api) {
        snprintf(message, room, "api is NULL.");
        return FIML_BAD_ARGUMENT;
    }
    *api = NULL;
    if (!Py_IsInitialized()) {
        snprintf(message, room, "fiml needs a Python interpreter. Call Py_Initialize first.");
        return FIML_PYTHON_ERROR;
    }
    gil = PyGILState_Ensure();
    module = PyImport_ImportModule("fiml._capi");
    capsule = module ? PyObject_GetAttrString(module, "table") : NULL;
    if (capsule)
        table = (const fiml_api *)PyCapsule_GetPointer(capsule, "fiml._capi.table");
    if (!table) {
        PyObject *type, *value, *traceback, *text, *bytes;
        PyErr_Fetch(&type, &value, &traceback);
        text = value ? PyObject_Str(value) : NULL;
        bytes = text ? PyUnicode_AsUTF8String(text) : NULL;
        snprintf(message, room, "The interpreter cannot import fiml: %.900s",
                 bytes ? PyBytes_AsString(bytes) : "no reason is given");
        Py_XDECREF(type);
        Py_XDECREF(value);
        Py_XDECREF(traceback);
        Py_XDECREF(text);
        Py_XDECREF(bytes);
        PyErr_Clear();
    }
    Py_XDECREF(capsule);
    Py_XDECREF(module);
    PyGILState_Release(gil);
    if (!table)
        return FIML_PYTHON_ERROR;
    if (table->abi_version != FIML_ABI_VERSION) {
        snprintf(message, room, "The program is for ABI version %d of fiml, but %d is installed."
                 " Compile it again.", FIML_ABI_VERSION, table->abi_version);
        return FIML_WRONG_VERSION;
    }
    if (table->size < sizeof(fiml_api)) {
        snprintf(message, room, "The program is for a later release of fiml than is installed.");
        return FIML_WRONG_VERSION;
    }
    *api = table;
    return FIML_OK;
}

#ifdef __cplusplus
}
#endif

#endif
