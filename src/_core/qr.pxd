ctypedef struct QR:
    # AP = QR for A [rows, n], held as LAPACK's dgeqp3 leaves it.
    int rows, n, rank
    double* a
    double* tau             # [n]
    int* order              # [n] the columns of A in pivot order, counted from 1
    double* work            # [work_size(n)]

cdef size_t work_size(int n) noexcept nogil
cdef void factor(QR* qr, double tolerance) noexcept nogil
cdef void regress(const QR* qr, double* y) noexcept nogil
