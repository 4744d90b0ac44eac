"""What every part of the core shares. The status codes are in `base.pxd`."""

include "workspace.pxi"
include "interrupt.pxi"
