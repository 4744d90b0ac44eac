"""Keeps BLAS on one thread during work of modest size, if nothing else can notice.

For such matrices, waking other threads costs more than they save, and very much more when the
cores are busy. But OpenBLAS has one limit for the whole process. So the limit is set only while the
program has no thread but its main one, and is put back before the call returns. A program with
threads of its own keeps the limits that it has chosen.
"""

import contextlib
import functools
import threading
from collections.abc import Iterator
from typing import Any

# Sizes are observations * parameters^2. The smallest do not reach BLAS, or get one thread anyway.
_SMALL, _LARGE = 2e5, 1e9
# The threads of progress bars and notebooks do no arithmetic.
_BYSTANDERS = ("tqdm", "IPython", "ipykernel")
_UNCHANGED = contextlib.nullcontext()


def threads_for(periods: int, parameters: int) -> contextlib.AbstractContextManager[Any]:
    if _SMALL < periods * parameters**2 < _LARGE and _is_alone():
        return _one_thread()
    return _UNCHANGED


@contextlib.contextmanager
def _one_thread() -> Iterator[None]:
    before = [(library, library.get_num_threads()) for library in _blas()]
    changed = [(library, count) for library, count in before if count != 1]
    try:
        for library, _ in changed:
            library.set_num_threads(1)
        yield
    finally:
        for library, count in changed:
            library.set_num_threads(count)


@functools.cache
def _blas() -> list[Any]:
    from threadpoolctl import ThreadpoolController

    return list(ThreadpoolController().select(user_api="blas").lib_controllers)


def _is_alone() -> bool:
    main = threading.main_thread()
    return threading.current_thread() is main and all(
        thread is main or _is_bystander(thread) for thread in threading.enumerate()
    )


def _is_bystander(thread: threading.Thread) -> bool:
    """A notebook's kernel marks some of its threads only as being of no interest to a debugger."""
    package = type(thread).__module__.partition(".")[0]
    return package in _BYSTANDERS or getattr(thread, "pydev_do_not_trace", False)
