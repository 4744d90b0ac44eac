"""The status codes of `status.pxd`, for Python."""
