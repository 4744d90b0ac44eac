"""Determinants of sparse matrices, and the Jacobian term of the likelihood."""

include "markowitz.pxi"
include "sparse_determinant.pxi"
include "jacobian.pxi"
