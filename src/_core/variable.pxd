from fiml._core.problem cimport Problem
from fiml._core.slopes cimport Source
from fiml._core.status cimport Status

cdef enum Update:
    DFP
    SHANNO
    RANK_ONE

ctypedef struct Settings:
    Update update
    Source source
    int maxiter
    double dtol             # stop when no element of Hg is larger
    double xtol             # stop when no element of the last step is larger
    double floor            # DFP: an estimate of the least value, or minus infinity
    double accuracy         # the others: the share of the slope that a line search may leave
    double t                # SHANNO: the member of the family

cdef size_t work_size(int n) noexcept nogil
cdef Status minimize(
    const Problem* problem, const Settings* settings, double* x, double* h, double* work
) noexcept nogil
