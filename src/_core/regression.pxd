cimport cython

from fiml._core.distance cimport Distance
from fiml._core.qr cimport QR
from fiml._core.status cimport Status


@cython.final
cdef class Regression:
    cdef Distance distance
    cdef QR qr
    cdef double* x          # [n]
    cdef double* scale      # [n] of each column of the slopes
    cdef double* y          # [qr.rows]

    cdef Status solve(self, double* theta, bint refine) noexcept nogil
    cdef double minimum(self) noexcept nogil
    cdef bint triangularize(self) noexcept nogil
    cdef void step(self) noexcept nogil
