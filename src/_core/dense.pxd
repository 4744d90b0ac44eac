# Thin calls to BLAS and LAPACK. Matrices are column-major with no padding, and a symmetric or
# triangular one is held in its lower triangle.

from scipy.linalg.cython_blas cimport ddot, dgemm, dsymv, dsyrk, dtrsm, dtrsv
from scipy.linalg.cython_lapack cimport dpotrf, dpotri


cdef inline double dot(int n, const double* x, const double* y) noexcept nogil:
    cdef double total = 0.0
    cdef int k, step = 1
    if n > 32:
        return ddot(&n, <double*>x, &step, <double*>y, &step)
    for k in range(n):
        total += x[k] * y[k]
    return total


cdef inline void gram(int rows, int n, double alpha, const double* a, double* out) noexcept nogil:
    """out [n, n] = alpha A'A, for A [rows, n]."""
    cdef double zero = 0.0
    if n:
        dsyrk(b"L", b"T", &n, &rows, &alpha, <double*>a, &rows, &zero, out, &n)


cdef inline void cross(
    int rows, int m, int n, const double* a, const double* b, double* out
) noexcept nogil:
    """out [m, n] = A'B, for A [rows, m] and B [rows, n]."""
    cdef double one = 1.0, zero = 0.0
    if m and n:
        dgemm(b"T", b"N", &m, &n, &rows, &one, <double*>a, &rows, <double*>b, &rows, &zero, out, &m)


cdef inline void multiply(
    int m, int inner, int n, const double* a, const double* b, double* out
) noexcept nogil:
    """out [m, n] = AB, for A [m, inner] and B [inner, n]."""
    cdef double one = 1.0, zero = 0.0
    if m and n:
        dgemm(b"N", b"N", &m, &n, &inner, &one, <double*>a, &m, <double*>b, &inner, &zero, out, &m)


cdef inline void symmetric_times(
    int n, const double* a, const double* x, double* out
) noexcept nogil:
    """out = Ax."""
    cdef double one = 1.0, zero = 0.0
    cdef int step = 1
    dsymv(b"L", &n, &one, <double*>a, &n, <double*>x, &step, &zero, out, &step)


cdef inline int cholesky(int n, double* a) noexcept nogil:
    """A = LL' in place. Returns 0, or the order of the first minor that is not positive."""
    cdef int info = 0
    dpotrf(b"L", &n, a, &n, &info)
    return info


cdef inline void cholesky_inverse(int n, double* a) noexcept nogil:
    """Overwrite L with the whole of (LL')^-1."""
    cdef int info = 0
    dpotri(b"L", &n, a, &n, &info)
    mirror(n, a)


cdef inline void triangular_solve(
    int n, const double* lower, bint transposed, double* x
) noexcept nogil:
    """Overwrite x with L^-1 x, or with L'^-1 x."""
    cdef int step = 1
    cdef char trans = c"T" if transposed else c"N"
    dtrsv(b"L", &trans, b"N", &n, <double*>lower, &n, x, &step)


cdef inline void cholesky_solve(int n, const double* lower, double* x) noexcept nogil:
    """Overwrite x with (LL')^-1 x."""
    triangular_solve(n, lower, False, x)
    triangular_solve(n, lower, True, x)


cdef inline void divide_right(
    int rows, int n, const double* lower, bint transposed, double* b
) noexcept nogil:
    """Overwrite B [rows, n] with B L^-1, or with B L'^-1."""
    cdef double one = 1.0
    cdef char trans = c"T" if transposed else c"N"
    if rows:
        dtrsm(b"R", b"L", &trans, b"N", &rows, &n, &one, <double*>lower, &n, b, &rows)


cdef inline void mirror(Py_ssize_t n, double* a) noexcept nogil:
    """Copy the lower triangle to the upper."""
    cdef Py_ssize_t i, j
    for j in range(n):
        for i in range(j + 1, n):
            a[i * n + j] = a[j * n + i]


cdef inline void add_symmetric(Py_ssize_t n, double* a, int i, int j, double value) noexcept nogil:
    """Add to element (i, j), wherever the lower triangle keeps it."""
    a[min(i, j) * n + max(i, j)] += value


cdef inline void add_pair(
    Py_ssize_t n, double* a, int i, int j, bint distinct, double value
) noexcept nogil:
    """Add the term of one pair of items, which belong to parameters i and j, to a Hessian.

    Two distinct items of the same parameter meet twice on the diagonal.
    """
    add_symmetric(n, a, i, j, 2.0 * value if distinct and i == j else value)
