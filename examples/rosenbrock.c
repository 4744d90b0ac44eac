/* Minimizes Rosenbrock's function by DFP. Run it in the Python environment that has fiml:
 *
 *     cc rosenbrock.c -o rosenbrock $(fiml config --cflags --libs) && ./rosenbrock
 */
#include <fiml.h>

static int valley(void *context, size_t n, const double *x, double *value, double *gradient)
{
    const double steepness = *(double *)context, across = x[1] - x[0] * x[0], along = 1 - x[0];
    (void)n;
    *value = steepness * across * across + along * along;
    if (gradient) {
        gradient[0] = -4 * steepness * across * x[0] - 2 * along;
        gradient[1] = 2 * steepness * across;
    }
    return 0;
}

int main(void)
{
    const fiml_option options[] = {{"maxiter", 200}, {"floor", 0}};
    double x[] = {-1.2, 1}, steepness = 100, value;
    const fiml_api *fiml;
    fiml_error error;
    int iterations;

    Py_InitializeEx(0);
    if (fiml_import(&fiml, &error) ||
        fiml->dfp(valley, &steepness, FIML_EXACT, 2, x, 2, options, &value, &iterations, NULL,
                  &error)) {
        fprintf(stderr, "%s\n", error.message);
        return 1;
    }
    printf("f(%.6f, %.6f) = %.6f after %d iterations\n", x[0], x[1], value, iterations);
    return Py_FinalizeEx() < 0;
}
