from fiml._core.line cimport Line, Sample
from fiml._core.status cimport Status

cdef Status search(Line* line, Sample* best) noexcept nogil
