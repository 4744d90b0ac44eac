"""Where `fiml_import` finds the C interface. Compiled programs rely on this name and `table`."""

from fiml._core.c_table import table

__all__ = ["table"]
