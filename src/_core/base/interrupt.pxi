"""An `Interrupt` lets Ctrl-C stop a long run in which the GIL is released.

Only the main thread gets signals. Work on another thread is stopped by an event that it watches.
"""

from contextvars import ContextVar

from cpython.exc cimport PyErr_CheckSignals

cdef extern from * nogil:
    """
    #include <time.h>
    static double fiml_seconds(void) {
    #ifdef __linux__ /* There clock() is a system call, and this is not. */
        struct timespec now;
        clock_gettime(CLOCK_MONOTONIC, &now);
        return now.tv_sec + 1e-9 * now.tv_nsec;
    #else
        return (double)clock() / CLOCKS_PER_SEC;
    #endif
    }
    """
    double fiml_seconds()

cdef double INTERVAL = 0.1

watched_event = ContextVar("watched_event", default=None)
# A function to call at every poll, which shows the progress of the work.
heartbeat = ContextVar("heartbeat", default=None)


def stop_if_cancelled():
    """Show progress, and raise KeyboardInterrupt if this thread watches an event that is set."""
    beat = heartbeat.get()
    if beat is not None:
        beat()
    event = watched_event.get()
    if event is not None and event.is_set():
        raise KeyboardInterrupt


cdef class Interrupt:
    """It runs Python's signal handlers about ten times a second, however often it is polled."""

    def __cinit__(self):
        self.last_poll = -1.0

    cdef Status poll(self) noexcept nogil:
        # Quick loops read the clock less and less often.
        if self.skipped < self.stride:
            self.skipped += 1
            return OK
        self.skipped = 0
        cdef double now = fiml_seconds()
        if self.last_poll < 0.0:
            self.last_poll = now
        if 0.0 <= now - self.last_poll < INTERVAL:
            if now - self.last_poll < 0.01 * INTERVAL:
                self.stride = min(2 * self.stride + 1, 31)
            return OK
        self.last_poll = now
        return self.ask_python()

    cdef Status ask_python(self) noexcept with gil:
        try:
            PyErr_CheckSignals()
            stop_if_cancelled()
        except BaseException as error:
            self.error = error
            return INTERRUPTED
        return OK

    cdef int reraise(self, Status status) except -1:
        """Raise what ended a run, if it was an exception or a want of memory."""
        if status == NO_MEMORY:
            raise MemoryError
        if self.error is not None:
            error = self.error
            self.error = None
            raise error
        # Many short runs may each end before they poll.
        stop_if_cancelled()
        return 0
