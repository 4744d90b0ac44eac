/* An extension module that uses fiml.h, both with the GIL and without it. */
#include <fiml.h>

#include <stdlib.h>

static const fiml_api *fiml;

/* at_start(likelihood) -> the log likelihood at its starting values */
static PyObject *at_start(PyObject *module, PyObject *object)
{
    fiml_likelihood *likelihood;
    fiml_error error;
    fiml_status status;
    double *x, llf;
    size_t n;

    (void)module;
    if (fiml->likelihood_from_python(object, &likelihood, &error))
        return PyErr_Format(PyExc_ValueError, "%s", error.message);
    fiml->likelihood_size(likelihood, &n, NULL);
    x = (double *)malloc(n * sizeof *x);
    Py_BEGIN_ALLOW_THREADS
    status = fiml->likelihood_start(likelihood, n, x, &error);
    if (!status)
        status = fiml->likelihood_evaluate(likelihood, n, x, &llf, NULL, NULL, &error);
    Py_END_ALLOW_THREADS
    if (status)
        PyErr_SetString(PyExc_ValueError, error.message);
    free(x);
    fiml->likelihood_free(likelihood);
    return status ? NULL : PyFloat_FromDouble(llf);
}

static PyMethodDef methods[] = {{"at_start", at_start, METH_O, NULL}, {NULL, NULL, 0, NULL}};
static PyModuleDef definition = {
    PyModuleDef_HEAD_INIT, "extension", NULL, -1, methods, NULL, NULL, NULL, NULL,
};

PyMODINIT_FUNC PyInit_extension(void)
{
    fiml_error error;
    if (fiml_import(&fiml, &error))
        return PyErr_Format(PyExc_ImportError, "%s", error.message);
    return PyModule_Create(&definition);
}
