# What all criteria on a tape have in common.

from fiml._core.base cimport Request, Workspace
from fiml._core.optimize cimport Objective
from fiml._core.recursion cimport Tape

ctypedef struct Slope:
    int equation, parameter, value
    int sign                # the slope is the value times this, 1 or -1

ctypedef struct Curvature:
    int equation, parameter, other, value


cdef class Equations:
    cdef const int[::1] residuals
    cdef const int[:, ::1] slopes
    cdef const int[:, ::1] curvatures
    cdef const int[::1] schedule
    cdef int[3] stages
    cdef readonly bint linear
    cdef const int[::1] members


cdef class TapeObjective(Objective):
    cdef readonly Tape tape
    cdef Equations equations
    cdef Workspace memory
    cdef list free
    cdef int* chosen        # [size] the same
    cdef int* position      # [nparameters] the place of each in x, or -1
    cdef double* theta      # with the last x in it
    cdef int nequations, ncolumns
    cdef Slope* columns
    cdef int nbends
    cdef Curvature* bends
    cdef long long[2] kept  # the edition of the tape from which D, and D'D, are still good

    cdef int bind(self, Tape tape, Equations equations, const double* theta, list free) except -1
    cdef bint stale(self, int what) noexcept nogil
    cdef void pick(self, const double* theta, double* x) noexcept nogil
    cdef void place(self, const double* x, double* theta) noexcept nogil
    cdef void advance(self, const double* x, const Request* request) noexcept nogil


cdef inline double* parameters_of(Tape tape, const double[::1] theta) except? NULL:
    if theta.shape[0] != tape.code.nparameters:
        raise ValueError("the parameters do not fit the code")
    return <double*>&theta[0]
