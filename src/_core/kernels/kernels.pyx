"""The loops that run across periods, compiled once for each instruction set.

Nothing imports this module by name: `linalg.kernels()` hands out the table of the right build.
"""

from cpython.pycapsule cimport PyCapsule_New

cdef extern from "simd_elementwise.h" nogil:
    ctypedef struct fiml_wide:
        pass
    ctypedef struct fiml_several:
        pass
    void lanes_fill(int n, double* y, double a)
    void lanes_scale(int n, double* y, double a, const double* x)
    void lanes_add_scaled(int n, double* y, double a, const double* x)
    void lanes_product(int n, double* y, const double* a, const double* b)
    void lanes_quotient(int n, double* y, const double* a, const double* b)
    void lanes_multiply(int n, double* y, const double* a)
    void lanes_reciprocal(int n, double* y, const double* a)
    void lanes_subtract_product(int n, double* y, const double* a, const double* b)
    void lanes_add_magnitude(int n, double* y, double a, const double* x)
    void lanes_carry_sign(int n, double* y, const double* x)
    void lanes_extremes(int n, const double* x, double* least, double* greatest)
    void lanes_add_log(int n, double* y, const double* x)

cdef extern from "simd_matmul.h" nogil:
    int FIML_PACK
    double packs_dot(int n, const double* x, const double* y)
    void packs_cross(
        int rows, int m, int n, double alpha, const Columns* a, const Columns* b, double* out,
        Py_ssize_t stride,
    )
    void packs_combine(
        int n, double* out, double keep, double constant, double alpha, int count,
        const double* weights, Py_ssize_t step, const Columns* x,
    )
    void packs_multiply(
        int m, int n, double* out, Py_ssize_t stride, double keep, double alpha, int count,
        const double* a, Py_ssize_t a_stride, const double* b, Py_ssize_t step, Py_ssize_t next,
    )

include "sparse_lu.pxi"


cdef void fill(int n, double* out, double value) noexcept nogil:
    lanes_fill(n, out, value)


cdef void add_scaled(int n, double* out, double weight, const double* x) noexcept nogil:
    lanes_add_scaled(n, out, weight, x)


cdef void product(int n, double* out, const double* a, const double* b) noexcept nogil:
    lanes_product(n, out, a, b)


cdef void quotient(int n, double* out, const double* a, const double* b) noexcept nogil:
    lanes_quotient(n, out, a, b)


cdef Kernels table = Kernels(
    FIML_PACK, packs_dot, packs_cross, packs_combine, packs_multiply, fill, add_scaled, product,
    quotient, lanes_extremes, factor, solve, solve_several, cross_traces,
)
capsule = PyCapsule_New(&table, b"fiml.kernels", NULL)
