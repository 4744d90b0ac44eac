cdef class Workspace:
    cdef void** blocks
    cdef int count, capacity

    cdef void* take(self, size_t size) except NULL
    cdef double* doubles(self, size_t count) except NULL
    cdef int* ints(self, size_t count) except NULL
