/* A program that embeds the interpreter named by its argument, and fits from threads of its own.
 * It prints only if something is wrong. */
#include <fiml.h>

#include <pthread.h>

#define REQUIRE(condition) \
    ((condition) ? (void)0 : (fprintf(stderr, "line %d: %s\n", __LINE__, #condition), exit(1)))

static const double x[] = {1, 2, 3, 4, 5, 6, 7, 8}, y[] = {2.1, 3.9, 6.2, 7.8, 9.7, 12.4, 13.8, 16.1};
static const char *const names[] = {"x", "y"};
static const double *const columns[] = {x, y};
static const fiml_data data = {NULL, 8, 2, names, columns};
static const fiml_api *fiml;
static fiml_model *model;

static void *estimate(void *llf)
{
    fiml_fit *fit;
    for (int k = 0; k < 20; k++) {
        REQUIRE(fiml->fit_new(model, &data, NULL, &fit, NULL) == FIML_OK);
        REQUIRE(fiml->fit_info(fit, NULL, NULL, (double *)llf, NULL, NULL) == FIML_OK);
        fiml->fit_free(fit);
    }
    return NULL;
}

int main(int argc, char **argv)
{
    double serial, llf[4];
    pthread_t threads[4];
    PyThreadState *state;
    fiml_error error;
    PyConfig config;

    REQUIRE(argc == 2);
    REQUIRE(fiml_import(NULL, NULL) == FIML_BAD_ARGUMENT);
    REQUIRE(fiml_import(&fiml, &error) == FIML_PYTHON_ERROR && !fiml);
    REQUIRE(strstr(error.message, "Py_Initialize"));

    PyConfig_InitPythonConfig(&config);
    config.install_signal_handlers = 0;
    REQUIRE(!PyStatus_Exception(PyConfig_SetBytesString(&config, &config.program_name, argv[1])));
    REQUIRE(!PyStatus_Exception(Py_InitializeFromConfig(&config)));
    PyConfig_Clear(&config);

    REQUIRE(!PyRun_SimpleString("import sys; sys.modules['fiml'] = None"));
    REQUIRE(fiml_import(&fiml, &error) == FIML_PYTHON_ERROR && !PyErr_Occurred());
    REQUIRE(strstr(error.message, "cannot import fiml"));
    REQUIRE(!PyRun_SimpleString("del sys.modules['fiml']"));

    state = PyEval_SaveThread();
    REQUIRE(fiml_import(&fiml, NULL) == FIML_OK);
    REQUIRE(fiml->model_new("parameters a b\nequation y: y = a + b*x", &model, NULL) == FIML_OK);
    estimate(&serial);
    for (int k = 0; k < 4; k++)
        REQUIRE(!pthread_create(&threads[k], NULL, estimate, &llf[k]));
    for (int k = 0; k < 4; k++)
        REQUIRE(!pthread_join(threads[k], NULL) && llf[k] == serial);
    fiml->model_free(model);
    PyEval_RestoreThread(state);

    REQUIRE(Py_FinalizeEx() == 0);
    REQUIRE(fiml->model_new("", &model, NULL) == FIML_PYTHON_ERROR && !model);
    return 0;
}
