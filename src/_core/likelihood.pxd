from fiml._core.jacobian cimport Jacobian
from fiml._core.objective cimport TapeObjective
from fiml._core.problem cimport Point
from fiml._core.status cimport Status


cdef class Likelihood(TapeObjective):
    cdef readonly Jacobian jacobian
    cdef int periods
    cdef double* e          # [T, M] the innovations; for derivatives, W = E S^-1
    cdef double* s          # [M, M] the Cholesky factor of S
    cdef double* precision  # [M, M] S^-1
    cdef double* d          # [T, K] the columns
    cdef double* c          # [K, M] D'W
    cdef double* sc         # [K, M] C L, where LL' = S
    cdef double* dd         # [K, K] D'D
    cdef double* csc        # [K, K] C S C' / T

    cdef Status concentrate(self, Point* point) noexcept nogil
    cdef void add_gradient(self, double* gradient) noexcept nogil
    cdef void invert(self) noexcept nogil
    cdef void add_hessian(self, double* hessian, double* metric) noexcept nogil
