from fiml._core.line cimport Line, Sample
from fiml._core.status cimport Status

cdef Status search(
    Line* line, double first, double relative, double absolute, Sample* best, double* curvature
) noexcept nogil
