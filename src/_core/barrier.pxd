from fiml._core.objective cimport Equations, TapeObjective
from fiml._core.problem cimport Point


cdef class Stability:
    cdef Equations equations
    cdef const int[::1] orders
    cdef int highest

    cdef bint concerns(self, TapeObjective function) noexcept
    cpdef TapeObjective guard(self, TapeObjective function, double weight=*)


cdef class Barrier(TapeObjective):
    cdef TapeObjective inner
    cdef const int[::1] orders
    cdef public double weight
    cdef long patience
    cdef double* a          # [p + 1]
    cdef double* w          # [p, p] M, then its inverse W
    cdef double* slope      # [p, p] dM/da_j
    cdef double* products   # [p, p, p] W dM/da_j

    cdef int wrap(self, TapeObjective inner, Stability stability) except -1
    cdef bint admits(self, const double* x) noexcept nogil
    cdef bint add_all(self, Point* point) noexcept nogil
    cdef bint factor(self, int p, Point* point) noexcept nogil
    cdef double first_derivative(self, int p, int lag) noexcept nogil
    cdef double second_derivative(self, int p, int one, int other) noexcept nogil
    cdef void add_derivatives(
        self, int p, int first, int start, int stop, Point* point
    ) noexcept nogil
