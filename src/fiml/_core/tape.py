"""Earlier names of part of the core."""

from fiml._core.recursion import Calendar, Code, Operation, Tape

__all__ = ["Calendar", "Code", "Operation", "Tape"]
