from fiml._core.line cimport Line, Sample
from fiml._core.problem cimport Problem
from fiml._core.status cimport Status

cdef enum Source:
    FORWARD
    CENTRAL
    EXACT

cdef double interval(double x) noexcept nogil
cdef Status evaluate(
    const Problem* problem, Source source, double* x, double* value, double* gradient
) noexcept nogil
cdef Status probe(
    Line* line, Source source, double step, Sample* out, double* gradient
) noexcept nogil
cdef double cubic_minimum(const Sample* a, const Sample* b) noexcept nogil
