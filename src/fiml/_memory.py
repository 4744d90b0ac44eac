"""Refuses work that the memory cannot hold, before it starts."""

import contextlib
import os
from pathlib import Path

import numpy as np

from fiml._errors import FimlError

# So many numbers are taken to fit without asking.
_FEW = 4_000_000


def require_room(numbers: float, what: str, cure: str) -> None:
    """Raise a `FimlError` unless there is room for so many floating-point numbers."""
    if numbers > _FEW and not (8 * numbers < _available() and _can_reserve(int(numbers))):
        raise FimlError(
            f"{what} would take {8 * numbers / 1e9:,.1f} GB, which is more memory than there is"
            f" to be had. {cure}"
        )


def _can_reserve(numbers: int) -> bool:
    """Reserving touches no page, and finds a limit that was set for this process."""
    try:
        np.empty(numbers)
    except (MemoryError, ValueError):
        return False
    return True


def _available() -> float:
    """The bytes that the machine has free and a container allows, as far as they can be told.

    A system may grant more than that, and then end the process when it is used.
    """
    limits = [np.inf]
    with contextlib.suppress(AttributeError, OSError, ValueError):
        if (pages := os.sysconf("SC_PHYS_PAGES")) > 0:
            limits.append(pages * os.sysconf("SC_PAGE_SIZE"))
    with contextlib.suppress(OSError, ValueError, KeyError):
        lines = Path("/proc/meminfo").read_text(encoding="ascii").splitlines()
        kilobytes = dict(line.split()[:2] for line in lines)
        limits.append(1024 * (int(kilobytes["MemAvailable:"]) + int(kilobytes["SwapFree:"])))
    for path in ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes"):
        with contextlib.suppress(OSError, ValueError):
            limits.append(int(Path(path).read_text(encoding="ascii")))
    return min(limits)
