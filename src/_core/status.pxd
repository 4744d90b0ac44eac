# What the routines of the core return. The facade turns these into words.

cpdef enum Status:
    OK = 0
    # Why an optimizer must stop at once.
    NO_MEMORY
    INTERRUPTED
    BOUNDARY
    # Why a function has no value at a point.
    NOT_FINITE
    SINGULAR_SIGMA
    SINGULAR_JACOBIAN
    SIGN_CHANGE
    UNSTABLE
    # Why an optimizer stopped short of a strict minimum.
    ITERATION_LIMIT
    STALLED
    FLAT
