"""Keeps BLAS on one thread while a problem of modest size is being solved.

For such matrices, waking other threads costs more than they save, and very much more when the
cores are busy, as they are when several fits run at once. The limit is process-wide, as BLAS has
it, and the earlier setting returns when the last such fit ends.
"""

import contextlib
import functools
import threading
from typing import Any

# Sizes are observations * parameters^2. The smallest do not reach BLAS, or get one thread anyway.
_SMALL, _LARGE = 2e5, 1e9


@functools.cache
def _libraries() -> list[Any]:
    from threadpoolctl import ThreadpoolController

    return list(ThreadpoolController().select(user_api="blas").lib_controllers)


class _OneThread:
    def __init__(self) -> None:
        self._lock, self._users = threading.Lock(), 0
        self._before: list[tuple[Any, int]] = []

    def __enter__(self) -> None:
        with self._lock:
            if not self._users:
                self._before = [(library, library.get_num_threads()) for library in _libraries()]
                for library, _ in self._before:
                    library.set_num_threads(1)
            self._users += 1

    def __exit__(self, *_: object) -> None:
        with self._lock:
            self._users -= 1
            if not self._users:
                for library, count in self._before:
                    library.set_num_threads(count)


_ONE_THREAD, _ANY = _OneThread(), contextlib.nullcontext()


def threads_for(periods: int, parameters: int) -> contextlib.AbstractContextManager[None]:
    return _ONE_THREAD if _SMALL < periods * parameters**2 < _LARGE else _ANY
