"""Solving a model, and the estimates that need solutions."""

include "order.pxi"
include "period_by_period.pxi"
include "fdyn.pxi"
include "replicate.pxi"
