from fiml._core cimport variable
from fiml._core.interrupt cimport Interrupt
from fiml._core.objective cimport Objective
from fiml._core.problem cimport Iterate, Point, Problem
from fiml._core.status cimport Status
from fiml._core.workspace cimport Workspace

cdef enum:
    # The fields of an `Iterate`, and the count of evaluations.
    LOGGED = 5


cdef class Run:
    cdef Objective objective
    cdef Interrupt interrupt
    cdef Problem problem
    cdef double scale, offset
    cdef bint rescaled, observed
    cdef object observer
    cdef Workspace memory
    cdef double* units
    cdef double* inner      # [n] the optimizer's x
    cdef double* outer      # [n] the objective's
    cdef double* work       # the trust region's
    cdef double* log
    cdef Py_ssize_t length, capacity
    cdef readonly long evaluations
    # The last H of a variable-metric method: for scale * f, in the objective's own units.
    cdef readonly object inverse_hessian
    # The Hessian at the minimum that the trust region has found, as the optimizer sees it.
    cdef readonly object hessian
    # The weight of the barrier at which a descent ended on the boundary.
    cdef readonly double barrier

    cdef int descend(self, double* x, int maxiter, double radius, double enough) except -1
    cdef int stage(
        self, double* x, Py_ssize_t first, int maxiter, double radius, double weight
    ) except -1
    cdef int region(self, double* x, int maxiter, double radius, double enough) except -1
    cdef double* row(self, Py_ssize_t k) noexcept nogil
    cdef variable_metric(self, double[::1] x, variable.Settings settings)
    cdef Workspace prepare(self, double[::1] x)
    cdef finish(self, double[::1] x, Status status)
    cdef Status ask(self, const double* x, Point* point) noexcept nogil
    cdef void convert(self, const double* inner, double* outer) noexcept nogil
    cdef void stretch(self, double* matrix, double factor) noexcept nogil
    cdef Status append(self, const double* x, const Iterate* state) noexcept nogil
    cdef Status notify(self, double* x, double value) noexcept with gil
