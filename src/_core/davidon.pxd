from fiml._core.line cimport Line, Sample
from fiml._core.slopes cimport Source
from fiml._core.status cimport Status

cdef Status search(
    Line* line, Source source, double floor, Sample* best, double* gradient, double* work
) noexcept nogil
