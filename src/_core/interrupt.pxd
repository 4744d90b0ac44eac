from fiml._core.status cimport Status


cdef class Interrupt:
    cdef double last_poll
    cdef int skipped, stride
    cdef object error

    cdef Status poll(self) noexcept nogil
    cdef Status ask_python(self) noexcept with gil
    cdef int reraise(self, Status status) except -1
