/* Estimates Klein's Model I by FIML. Run it in the Python environment that has fiml:
 *
 *     cc klein.c -o klein $(fiml config --cflags --libs) && ./klein
 */
#include <fiml.h>

static const char *text =
    "parameters a0 a1 a2 a3 b0 b1 b2 b3 c0 c1 c2 c3\n"
    "equation consumption: C = a0 + a1*P + a2*P(-1) + a3*(Wp + Wg)\n"
    "equation investment:  I = b0 + b1*P + b2*P(-1) + b3*K(-1)\n"
    "equation wages:      Wp = c0 + c1*X + c2*X(-1) + c3*trend(1931)\n"
    "identity X = C + I + G\n"
    "identity P = X - T - Wp\n"
    "identity K = K(-1) + I\n";

/* 1920 to 1941. X and P come from their identities. */
static const double
    c[] = {39.8, 41.9, 45, 49.2, 50.6, 52.6, 55.1, 56.2, 57.3, 57.8, 55, 50.9, 45.6, 46.5, 48.7,
           51.3, 57.7, 58.7, 57.5, 61.6, 65, 69.7},
    wp[] = {28.8, 25.5, 29.3, 34.1, 33.9, 35.4, 37.4, 37.9, 39.2, 41.3, 37.9, 34.5, 29, 28.5, 30.6,
            33.2, 36.8, 41, 38.2, 41.6, 45, 53.3},
    i[] = {2.7, -0.2, 1.9, 5.2, 3, 5.1, 5.6, 4.2, 3, 5.1, 1, -3.4, -6.2, -5.1, -3, -1.3, 2.1, 2,
           -1.9, 1.3, 3.3, 4.9},
    k[] = {182.8, 182.6, 184.5, 189.7, 192.7, 197.8, 203.4, 207.6, 210.6, 215.7, 216.7, 213.3,
           207.1, 202, 199, 197.7, 199.8, 201.8, 199.9, 201.2, 204.5, 209.4},
    wg[] = {2.2, 2.7, 2.9, 2.9, 3.1, 3.2, 3.3, 3.6, 3.7, 4, 4.2, 4.8, 5.3, 5.6, 6, 6.1, 7.4, 6.7,
            7.7, 7.8, 8, 8.5},
    g[] = {2.4, 3.9, 3.2, 2.8, 3.5, 3.3, 3.3, 4, 4.2, 4.1, 5.2, 5.9, 4.9, 3.7, 4, 4.4, 2.9, 4.3,
           5.3, 6.6, 7.4, 13.8},
    t[] = {3.4, 7.7, 3.9, 4.7, 3.8, 5.5, 7, 6.7, 4.2, 4, 7.7, 7.5, 8.3, 5.4, 6.8, 7.2, 8.3, 6.7,
           7.4, 8.9, 9.6, 11.6};

int main(void)
{
    const char *names[] = {"C", "Wp", "I", "K", "Wg", "G", "T"}, *name;
    const double *columns[] = {c, wp, i, k, wg, g, t};
    const fiml_data data = {"1920", 22, 7, names, columns};
    const fiml_api *fiml;
    fiml_model *model;
    fiml_fit *fit;
    fiml_error error;
    double llf, estimate, se;
    size_t n;

    Py_InitializeEx(0);
    if (fiml_import(&fiml, &error) || fiml->model_new(text, &model, &error) ||
        fiml->fit_new(model, &data, NULL, &fit, &error)) {
        fprintf(stderr, "%s\n", error.message);
        return 1;
    }
    fiml->fit_info(fit, &n, NULL, &llf, NULL, NULL);
    for (size_t p = 0; p < n; p++) {
        fiml->fit_parameter(fit, p, &name, &estimate, &se, NULL);
        printf("%s %10.4f %10.4f\n", name, estimate, se);
    }
    printf("log likelihood %.4f\n", llf);
    fiml->fit_free(fit);
    fiml->model_free(model);
    return Py_FinalizeEx() < 0;
}
