# Dense linear algebra. `linalg.pyx` says how matrices are stored.

from fiml._core.kernels cimport Kernels

ctypedef struct QR:
    # AP = QR for A [rows, n], held as LAPACK's dgeqp3 leaves it.
    int rows, n, rank
    double* a
    double* tau             # [n]
    int* order              # [n] the columns of A in pivot order, counted from 1
    double* work            # [work_size(n)]

cdef size_t qr_work_size(int n) noexcept nogil
cdef void qr_factor(QR* qr, double tolerance) noexcept nogil
cdef void qr_regress(const QR* qr, double* y) noexcept nogil
cdef orthonormalize(series)

cdef const Kernels* kernels() noexcept nogil

cdef bint small(int rows, int n) noexcept nogil
cdef double dot(int n, const double* x, const double* y) noexcept nogil
cdef void add_scaled(int n, double weight, const double* x, double* y) noexcept nogil
cdef void gram(int rows, int n, double alpha, const double* a, double* out) noexcept nogil
cdef void outer(int n, int columns, double alpha, const double* a, double* out) noexcept nogil
cdef void cross(
    int rows, int m, int n, const double* a, const double* b, double* out
) noexcept nogil
cdef void multiply(
    int m, int inner, int n, const double* a, const double* b, double* out
) noexcept nogil
cdef void symmetric_times(int n, const double* a, const double* x, double* out) noexcept nogil
cdef int cholesky(int n, double* a) noexcept nogil
cdef void cholesky_inverse(int n, double* a) noexcept nogil
cdef void invert_definite(int n, double* a) noexcept nogil
cdef void triangular_solve(int n, const double* lower, bint transposed, double* x) noexcept nogil
cdef void cholesky_solve(int n, const double* lower, double* x) noexcept nogil
cdef void divide_right(
    int rows, int n, const double* lower, bint transposed, double* b
) noexcept nogil
cdef void mirror(Py_ssize_t n, double* a) noexcept nogil


cdef inline void reflect(int length, const double* v, double tau, double* y) noexcept nogil:
    """Overwrite y with (I - tau vv')y, taking v[0] as 1."""
    cdef double along = tau * (y[0] + dot(length - 1, v + 1, y + 1))
    y[0] -= along
    add_scaled(length - 1, -along, v + 1, y + 1)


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
