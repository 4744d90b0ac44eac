/* Element-wise loops over n periods ("lanes").
 *
 * They are in C only because Cython cannot say `restrict`, without which the compiler will not
 * vectorize a short loop of fixed length. There is nothing here that is specific to a processor.
 */
#ifndef FIML_SIMD_ELEMENTWISE_H
#define FIML_SIMD_ELEMENTWISE_H

#include <math.h>
#include <stdint.h>
#include <string.h>

#define FIML_LANES 16
/* The right-hand sides that one pass over some sparse factors serves. */
#define FIML_SIDES 4
#define FIML_OUT double *__restrict
#define FIML_IN const double *__restrict
#define FIML_EACH for (int s = 0; s < n; s++)

typedef struct {
    double lane[FIML_LANES];
} fiml_wide;

typedef struct {
    fiml_wide side[FIML_SIDES];
} fiml_several;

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

static inline void lanes_carry_sign(int n, FIML_OUT y, FIML_IN x)
{
    FIML_EACH y[s] *= copysign(1.0, x[s]);
}

/* The least and the greatest of x, leaving out NaN. */
static inline void lanes_extremes(int n, FIML_IN x, FIML_OUT least, FIML_OUT greatest)
{
    double low[FIML_LANES], high[FIML_LANES];
    lanes_fill(FIML_LANES, low, INFINITY);
    lanes_fill(FIML_LANES, high, -INFINITY);
    for (int t = 0; t < n; t += FIML_LANES)
        for (int s = 0; s < (n - t < FIML_LANES ? n - t : FIML_LANES); s++) {
            low[s] = x[t + s] < low[s] ? x[t + s] : low[s];
            high[s] = x[t + s] > high[s] ? x[t + s] : high[s];
        }
    *least = low[0], *greatest = high[0];
    for (int s = 1; s < FIML_LANES; s++) {
        *least = low[s] < *least ? low[s] : *least;
        *greatest = high[s] > *greatest ? high[s] : *greatest;
    }
}

/* y += ln |x|, to a relative 1e-15; n is at most FIML_LANES.
 *
 * With |x| = 2^k m and m near 1, ln m = 2 atanh z for z = (m - 1) / (m + 1), and z^2 < 0.03.
 */
static inline void lanes_add_log(int n, FIML_OUT y, FIML_IN x)
{
    const uint64_t root_half = 0x3fe6a09e667f3bcd, one = 0x3ff0000000000000;
    double logs[FIML_LANES];
    uint64_t odd = 0;
    FIML_EACH {
        double m = fabs(x[s]), k;
        uint64_t bits, power;
        memcpy(&bits, &m, 8);
        power = (bits + (one - root_half)) >> 52;
        odd |= ((power - 2) | (2045 - power)) >> 63;
        bits -= (power << 52) - one;
        power |= 0x4330000000000000; /* As a double, that is 2^52 + k + 1023. */
        memcpy(&m, &bits, 8);
        memcpy(&k, &power, 8);
        double z = (m - 1.0) / (m + 1.0), w = z * z, series = 2.0 / 21;
        for (int j = 19; j > 1; j -= 2)
            series = series * w + 2.0 / j;
        logs[s] = (k - (0x1p52 + 1023)) * 0.6931471805599453 + (2.0 * z + z * w * series);
    }
    /* Zeros, infinities and numbers too small to be normal have no such form. */
    for (int s = 0; odd && s < n; s++)
        logs[s] = fabs(logs[s]) < 700.0 ? logs[s] : log(fabs(x[s]));
    FIML_EACH y[s] += logs[s];
}

#endif
