from fiml._core.objective cimport Equations, TapeObjective
from fiml._core.problem cimport Point
from fiml._core.tape cimport Tape
from fiml._core.workspace cimport Workspace

ctypedef struct Sample:
    int first, periods      # the equation's span on the tape
    int rank                # the length of m_i
    const double* basis     # [periods, rank], or NULL

ctypedef struct Regressor:
    int value, equation     # the first equation that has it
    double* copy            # [rows] projected or padded; NULL if it is read where the tape has it
    double length           # squared, before projection


cdef class Samples:
    cdef Tape tape
    cdef list bases
    cdef Workspace memory
    cdef int count
    cdef Sample* each


cdef class Distance(TapeObjective):
    cdef Samples samples
    cdef Sample* own        # [M]
    cdef readonly int rows  # the greatest rank; shorter vectors are padded with zeros
    cdef double* w          # [M, M]
    cdef bint equal         # whether w is a multiple of the identity
    cdef const double[:, ::1] v
    cdef bint stacked       # whether v stands in for w
    cdef double* m          # [rows, M]
    cdef double* wm         # [rows, M] m w
    # Equations often share a column, which is then projected and multiplied only once.
    cdef int nregressors
    cdef Regressor* regressors
    cdef int* slot          # [K] the regressor of each column
    cdef const double** g   # [nregressors] each as projected, [rows], without its sign
    cdef double* gg         # [nregressors, nregressors]
    cdef double* raw        # [T, the most regressors that one equation projects]

    cdef int attach(self, Samples samples) except -1
    cdef int find_regressors(self) except -1
    cdef void weigh_equally(self, double weight) noexcept nogil
    cdef const double* series(self, int value, const Sample* sample) noexcept nogil
    cdef double squares(self, const double* x) noexcept nogil
    cdef void linearize(self, const double* x, const Point* point) noexcept nogil
    cdef void project_regressors(self) noexcept nogil
    cdef void add_products(self, double* out) noexcept nogil
    cdef void add_stacked_products(self, double* out) noexcept nogil
    cdef void add_bends(self, double* hessian) noexcept nogil


cdef Distance distance_for(Samples samples, Equations equations, const double* theta, list free)
