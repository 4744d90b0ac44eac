/* Products of matrices, held in the widest registers that the compiler has been given.
 *
 * A `pack` is FIML_PACK doubles; with a compiler that has no vector types it is one double. No loop
 * looks at alignment, so a result never depends on where its operands lie.
 */
#ifndef FIML_SIMD_MATMUL_H
#define FIML_SIMD_MATMUL_H

#include <stddef.h>
#include <string.h>

#include "columns.h"

#if defined(__GNUC__) && defined(__AVX512F__)
#include <immintrin.h>
#define FIML_PACK 8
typedef __m512d pack;
#define pack_load_part(x, n) _mm512_maskz_loadu_pd((1u << (n)) - 1, x)
#define pack_store_part(x, n, p) _mm512_mask_storeu_pd(x, (1u << (n)) - 1, p)
#define pack_total(p) _mm512_reduce_add_pd(p)
#elif defined(__GNUC__) && defined(__AVX2__)
#include <immintrin.h>
#define FIML_PACK 4
typedef __m256d pack;
#define pack_mask(n) _mm256_cmpgt_epi64(_mm256_set1_epi64x(n), _mm256_setr_epi64x(0, 1, 2, 3))
#define pack_load_part(x, n) _mm256_maskload_pd(x, pack_mask(n))
#define pack_store_part(x, n, p) _mm256_maskstore_pd(x, pack_mask(n), p)
#define pack_total(p) (((p)[0] + (p)[2]) + ((p)[1] + (p)[3]))
#elif defined(__GNUC__)
#define FIML_PACK 2
typedef double pack __attribute__((vector_size(16)));
#define pack_load_part(x, n) ((pack){*(x), 0.0})
#define pack_store_part(x, n, p) (*(x) = (p)[0])
#define pack_total(p) ((p)[0] + (p)[1])
#else
#define FIML_PACK 1
typedef double pack;
#define pack_load_part(x, n) (*(x))
#define pack_store_part(x, n, p) (*(x) = (p))
#define pack_total(p) (p)
#endif

/* These routines keep their sums in registers only where their loop counts are constants. */
#ifdef __GNUC__
#define FIML_UNROLLED static inline __attribute__((always_inline))
#else
#define FIML_UNROLLED static inline
#endif

/* A tile of sums is 4 by this, which is as many as there are registers for. */
#define FIML_TILE (FIML_PACK == 8 ? 4 : 2)

/* The first n elements, at most FIML_PACK; the others are zero. */
FIML_UNROLLED pack pack_load(const double *x, int n)
{
    pack p;
    if (n < FIML_PACK)
        return pack_load_part(x, n);
    memcpy(&p, x, sizeof p);
    return p;
}

FIML_UNROLLED void pack_store(double *x, int n, pack p)
{
    if (n < FIML_PACK)
        pack_store_part(x, n, p);
    else
        memcpy(x, &p, sizeof p);
}

static double packs_dot(int n, const double *x, const double *y)
{
    pack sum[4] = {0};
    int t = 0;
    for (; t + 4 * FIML_PACK <= n; t += 4 * FIML_PACK)
        for (int k = 0; k < 4; k++)
            sum[k] += pack_load(x + t + k * FIML_PACK, FIML_PACK)
                      * pack_load(y + t + k * FIML_PACK, FIML_PACK);
    for (; t < n; t += FIML_PACK)
        sum[0] += pack_load(x + t, n - t) * pack_load(y + t, n - t);
    sum[0] = (sum[0] + sum[2]) + (sum[1] + sum[3]);
    return pack_total(sum[0]);
}

FIML_UNROLLED void tile_step(
    pack sum[][4], int wide, const double **a, const double **b, int t, int n)
{
    pack left[4];
    for (int i = 0; i < 4; i++)
        left[i] = pack_load(a[i] + t, n);
    for (int j = 0; j < wide; j++) {
        pack right = pack_load(b[j] + t, n);
        for (int i = 0; i < 4; i++)
            sum[j][i] += left[i] * right;
    }
}

/* The products of columns `first` to m of A with `wide` columns of B. */
FIML_UNROLLED void tile_strip(
    int rows, int first, int m, int wide, const fiml_columns *a, const double **b, double alpha,
    double *out, ptrdiff_t stride)
{
    for (; first < m; first += 4) {
        const double *left[4];
        pack sum[FIML_TILE][4] = {0};
        int t = 0;
        for (int i = 0; i < 4; i++)
            left[i] = fiml_column(a, first + i < m ? first + i : first);
        for (; t + FIML_PACK <= rows; t += FIML_PACK)
            tile_step(sum, wide, left, b, t, FIML_PACK);
        if (t < rows)
            tile_step(sum, wide, left, b, t, rows - t);
        for (int j = 0; j < wide; j++)
            for (int i = 0; i < 4; i++)
                if (first + i < m)
                    out[j * stride + first + i] = alpha * pack_total(sum[j][i]);
    }
}

static void packs_cross(
    int rows, int m, int n, double alpha, const fiml_columns *a, const fiml_columns *b,
    double *out, ptrdiff_t stride)
{
    const double *right[FIML_TILE];
    int j = 0;
    for (; j + FIML_TILE <= n; j += FIML_TILE) {
        for (int k = 0; k < FIML_TILE; k++)
            right[k] = fiml_column(b, j + k);
        tile_strip(rows, a == b ? j : 0, m, FIML_TILE, a, right, alpha, out + j * stride, stride);
    }
    for (; j < n; j++) {
        right[0] = fiml_column(b, j);
        tile_strip(rows, a == b ? j : 0, m, 1, a, right, alpha, out + j * stride, stride);
    }
}

/* From row t, `high` packs of `wide` combinations. The last pack has `rest` elements. */
FIML_UNROLLED void combine_tile(
    int high, int wide, int rest, int t, double *out, ptrdiff_t stride, double keep,
    double constant, double alpha, int count, const double *weights, ptrdiff_t step,
    ptrdiff_t next, const fiml_columns *x)
{
    pack sum[16] = {0}, part[8];
    for (int i = 0; i < high * wide; i++)
        sum[i] += constant;
    for (int k = 0; k < count; k++) {
        const double *column = fiml_column(x, k) + t;
        for (int i = 0; i < high; i++)
            part[i] = pack_load(column + i * FIML_PACK, i + 1 < high ? FIML_PACK : rest);
        for (int j = 0; j < wide; j++)
            for (int i = 0; i < high; i++)
                sum[j * high + i] += weights[j * next + k * step] * part[i];
    }
    for (int j = 0; j < wide; j++)
        for (int i = 0; i < high; i++) {
            int n = i + 1 < high ? FIML_PACK : rest;
            double *at = out + j * stride + t + i * FIML_PACK;
            pack found = alpha * sum[j * high + i];
            if (keep)
                found += keep * pack_load(at, n);
            pack_store(at, n, found);
        }
}

/* All n rows, in tiles of `high` packs (2, 4 or 8) while they last. */
FIML_UNROLLED void combine_strip(
    int high, int wide, int n, double *out, ptrdiff_t stride, double keep, double constant,
    double alpha, int count, const double *weights, ptrdiff_t step, ptrdiff_t next, fiml_columns x)
{
    int t = 0;
#define FIML_COMBINE(high, rest) \
    combine_tile(high, wide, rest, t, out, stride, keep, constant, alpha, count, weights, step, \
                 next, &x)
    for (; t + high * FIML_PACK <= n; t += high * FIML_PACK)
        FIML_COMBINE(high, FIML_PACK);
    if (high > 4 && n - t >= 4 * FIML_PACK) {
        FIML_COMBINE(4, FIML_PACK);
        t += 4 * FIML_PACK;
    }
    if (high > 2 && n - t > 3 * FIML_PACK)
        FIML_COMBINE(4, n - t - 3 * FIML_PACK);
    else if (high > 2 && n - t > 2 * FIML_PACK)
        FIML_COMBINE(3, n - t - 2 * FIML_PACK);
    else if (n - t > FIML_PACK)
        FIML_COMBINE(2, n - t - FIML_PACK);
    else if (n > t)
        FIML_COMBINE(1, n - t);
#undef FIML_COMBINE
}

static void packs_combine(
    int n, double *out, double keep, double constant, double alpha, int count,
    const double *weights, ptrdiff_t step, const fiml_columns *x)
{
    combine_strip(8, 1, n, out, 0, keep, constant, alpha, count, weights, step, 0, *x);
}

static void packs_multiply(
    int m, int n, double *out, ptrdiff_t stride, double keep, double alpha, int count,
    const double *a, ptrdiff_t a_stride, const double *b, ptrdiff_t step, ptrdiff_t next)
{
    const fiml_columns x = {a, a_stride, NULL};
    for (; n >= 4; n -= 4, out += 4 * stride, b += 4 * next)
        combine_strip(FIML_TILE, 4, m, out, stride, keep, 0.0, alpha, count, b, step, next, x);
    for (; n > 0; n--, out += stride, b += next)
        packs_combine(m, out, keep, 0.0, alpha, count, b, step, &x);
}

#endif
