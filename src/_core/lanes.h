/* Element-wise loops over n periods ("lanes").
 *
 * They are in C only because Cython cannot say `restrict`, without which the compiler will not
 * vectorize a short loop of fixed length. There is nothing here that is specific to a processor.
 */
#ifndef FIML_LANES_H
#define FIML_LANES_H

#include <math.h>

#define FIML_LANES 16
#define FIML_OUT double *__restrict
#define FIML_IN const double *__restrict
#define FIML_EACH for (int s = 0; s < n; s++)

typedef struct {
    double lane[FIML_LANES];
} fiml_wide;

static inline void lanes_fill(int n, FIML_OUT y, double a) { FIML_EACH y[s] = a; }

static inline void lanes_scale(int n, FIML_OUT y, double a, FIML_IN x) { FIML_EACH y[s] = a * x[s]; }

static inline void lanes_add_scaled(int n, FIML_OUT y, double a, FIML_IN x)
{
    FIML_EACH y[s] += a * x[s];
}

static inline void lanes_product(int n, FIML_OUT y, FIML_IN a, FIML_IN b)
{
    FIML_EACH y[s] = a[s] * b[s];
}

static inline void lanes_quotient(int n, FIML_OUT y, FIML_IN a, FIML_IN b)
{
    FIML_EACH y[s] = a[s] / b[s];
}

static inline void lanes_multiply(int n, FIML_OUT y, FIML_IN a) { FIML_EACH y[s] *= a[s]; }

static inline void lanes_reciprocal(int n, FIML_OUT y, FIML_IN a) { FIML_EACH y[s] = 1.0 / a[s]; }

static inline void lanes_subtract_product(int n, FIML_OUT y, FIML_IN a, FIML_IN b)
{
    FIML_EACH y[s] -= a[s] * b[s];
}

/* A sum, not a maximum, so that a NaN is never lost. */
static inline void lanes_add_magnitude(int n, FIML_OUT y, double a, FIML_IN x)
{
    FIML_EACH y[s] += a * fabs(x[s]);
}

#endif
