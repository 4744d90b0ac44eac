"""Solving a model, and the estimates that need solutions."""

include "order.pxi"
include "period_by_period.pxi"
include "row_operations.pxi"
include "stack.pxi"
include "path.pxi"
include "fdyn.pxi"
include "replicate.pxi"
