# What every part of the core shares: statuses, requests, work arrays and interrupts.

# What the routines of the core return. The facade turns these into words.
cpdef enum Status:
    OK = 0
    # Why an optimizer must stop at once.
    NO_MEMORY
    INTERRUPTED
    BOUNDARY
    # Why a function has no value at a point.
    NOT_FINITE
    SINGULAR_SIGMA
    SINGULAR_JACOBIAN
    SIGN_CHANGE
    UNSTABLE
    # Why an optimizer stopped short of a strict minimum.
    ITERATION_LIMIT
    STALLED
    FLAT

ctypedef struct Request:
    # A request and its answer. An array that is NULL is not wanted.
    double value
    double* gradient        # [n]
    double* hessian         # [n, n] lower triangle, column-major; only with the gradient
    double* metric          # [n, n] likewise; positive semidefinite; only with the Hessian


cdef class Workspace:
    cdef void** blocks
    cdef int count, capacity
    cdef char* spare        # what is left of the last block for small requests
    cdef size_t room

    cdef void* take(self, size_t size) except NULL
    cdef void* allocate(self, size_t size) except NULL
    cdef double* doubles(self, size_t count) except NULL
    cdef int* ints(self, size_t count) except NULL


cdef class Interrupt:
    cdef double last_poll
    cdef int skipped, stride
    cdef object error

    cdef Status poll(self) noexcept nogil
    cdef Status ask_python(self) noexcept with gil
    cdef int reraise(self, Status status) except -1


cdef inline bint fatal(Status status) noexcept nogil:
    """Return whether an optimizer must stop, rather than try a shorter step."""
    return status in (Status.NO_MEMORY, Status.INTERRUPTED, Status.BOUNDARY)


cdef inline int order_of(const Request* request) noexcept nogil:
    """The highest derivative that is wanted."""
    if request.hessian:
        return 2
    return 1 if request.gradient else 0


cdef inline bint finite(Py_ssize_t n, const Request* request) noexcept nogil:
    """Return whether all that was asked for is finite. Zero times anything else is NaN."""
    cdef double column, total = 0.0 * request.value
    cdef Py_ssize_t i, j
    if request.gradient:
        for j in range(n):
            total += 0.0 * request.gradient[j]
    if request.hessian:
        for j in range(n):
            column = 0.0
            for i in range(j, n):
                column += 0.0 * request.hessian[j * n + i]
            total += column
    return total == 0.0
