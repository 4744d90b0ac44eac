cdef void prefer_huge_pages(void* block, size_t size) noexcept


cdef class Workspace:
    cdef void** blocks
    cdef int count, capacity
    cdef char* spare        # what is left of the last block for small requests
    cdef size_t room

    cdef void* take(self, size_t size) except NULL
    cdef void* allocate(self, size_t size) except NULL
    cdef double* doubles(self, size_t count) except NULL
    cdef int* ints(self, size_t count) except NULL
