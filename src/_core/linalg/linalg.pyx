"""Dense linear algebra.

Matrices are column-major with no padding, and a symmetric or triangular one is held in its lower
triangle; what lies above that may be overwritten. Large ones go to BLAS and LAPACK. Those that fit
in the cache are done by `kernels`, which neither copies them first nor takes a lock that fits on
other threads must wait for.
"""

include "cpu_dispatch.pxi"
include "products.pxi"
include "cholesky.pxi"
include "qr.pxi"
