"""Keeps BLAS on one thread while a problem of modest size is being solved.

For such matrices, waking other threads costs more than they save, and very much more when the
cores are busy, as they are when several fits run at once. The limit is process-wide, as BLAS has
it, and the earlier setting returns when the last such fit ends.
"""

import contextlib
import functools
import threading
from collections.abc import Iterator
from typing import Any

# Sizes are observations * parameters^2. BLAS itself keeps the smallest to one thread.
_SMALL, _LARGE = 2e4, 1e9

_lock = threading.Lock()
_users = 0
_limit: Any = None


@functools.cache
def _libraries() -> Any:
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController().select(user_api="blas")


@contextlib.contextmanager
def _one_thread() -> Iterator[None]:
    global _users, _limit
    with _lock:
        if not _users:
            _limit = _libraries().limit(limits=1)
        _users += 1
    try:
        yield
    finally:
        with _lock:
            _users -= 1
            if not _users:
                _limit.restore_original_limits()


def threads_for(periods: int, parameters: int) -> contextlib.AbstractContextManager[None]:
    return _one_thread() if _SMALL < periods * parameters**2 < _LARGE else contextlib.nullcontext()
