/* The columns of a matrix: `stride` apart from `first`, or else wherever `each` says. */
#ifndef FIML_COLUMNS_H
#define FIML_COLUMNS_H

#include <stddef.h>

typedef struct {
    const double *first;
    ptrdiff_t stride;
    const double **each;
} fiml_columns;

static inline const double *fiml_column(const fiml_columns *a, ptrdiff_t k)
{
    return a->each ? a->each[k] : a->first + k * a->stride;
}

#endif
