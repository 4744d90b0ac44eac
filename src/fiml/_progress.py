"""Shows on standard error how work is going, once it has proved long."""

import functools
import sys
import threading
import time
from collections.abc import Callable
from typing import Any, ParamSpec, TypeVar

from fiml._core.base import heartbeat

# Work that ends within so many seconds shows nothing.
_QUIET = 2.0

_P = ParamSpec("_P")
_Result = TypeVar("_Result")


class Progress:
    """A context in which a bar counts up to `total`, or in which a clock runs if there is none.

    If `wanted` is None, it appears only on a terminal or in a notebook. The core keeps it running
    wherever it polls for Ctrl-C. Work within other work shows nothing of its own.
    """

    def __init__(
        self, title: str = "", total: int | None = None, unit: str = "", wanted: bool | None = None
    ) -> None:
        self._title, self._total, self._unit, self._wanted = title, total, unit, wanted
        self._done = 0
        self._bar: Any = None

    def __enter__(self) -> "Progress":
        self._began = time.monotonic()
        self._outermost = heartbeat.get() is None
        self._token = heartbeat.set(self.update) if self._outermost else None
        self.update()
        return self

    def __exit__(self, *_: object) -> None:
        if self._token:
            heartbeat.reset(self._token)
        if self._bar is not None:
            self._bar.close()

    def update(self, done: int = 0) -> None:
        """Count some more pieces of the work as done."""
        self._done += done
        if self._bar is not None:
            self._bar.update(done)
        elif self._wanted:
            self._bar = self._open()
        elif self._wanted is None and time.monotonic() - self._began >= _QUIET:
            self._wanted = self._outermost and _is_watched()
            self.update()

    def _open(self) -> Any:
        from tqdm import tqdm

        class Bar(tqdm):  # type: ignore[type-arg]
            # A thread to watch the bar would keep BLAS from being held to one: see `_threads`.
            monitor_interval = 0

        counting = self._total is not None
        bar = Bar(
            desc=self._title,
            total=self._total,
            initial=self._done,
            unit=self._unit,
            miniters=0,
            leave=counting,
            bar_format=None if counting else "{desc} [{elapsed}]",
        )
        bar.start_t -= time.monotonic() - self._began
        bar.initial = 0
        bar.refresh()
        return bar


def shows_progress(title: str) -> Callable[[Callable[_P, _Result]], Callable[_P, _Result]]:
    """Run a clock, with this title, in any call of a function that proves long."""

    def decorate(work: Callable[_P, _Result]) -> Callable[_P, _Result]:
        @functools.wraps(work)
        def timed(*args: _P.args, **keywords: _P.kwargs) -> _Result:
            with Progress(title):
                return work(*args, **keywords)

        return timed

    return decorate


def beat() -> None:
    """Keep the clock running, from a long loop outside the core."""
    if update := heartbeat.get():
        update()


def _is_watched() -> bool:
    """Whether this is the main thread of a process whose messages a person sees as they come."""
    if threading.current_thread() is not threading.main_thread() or sys.stderr is None:
        return False
    return sys.stderr.isatty() or type(sys.stderr).__module__.startswith("ipykernel")
