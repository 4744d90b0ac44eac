"""Work arrays that are allocated once and freed together."""

from libc.stdint cimport uintptr_t
from libc.stdlib cimport calloc, free, realloc

# Small arrays are cut from blocks of this size, unless a sanitizer is to watch their edges.
cdef extern from *:
    """
    #ifdef __SANITIZE_ADDRESS__
    #define FIML_SHARED_BLOCK 0
    #else
    #define FIML_SHARED_BLOCK 4096
    #endif
    """
    size_t FIML_SHARED_BLOCK


cdef class Workspace:
    """It hands out zeroed memory, aligned for vector loads, that lasts as long as it does."""

    def __dealloc__(self):
        cdef int k
        for k in range(self.count):
            free(self.blocks[k])
        free(self.blocks)

    cdef void* take(self, size_t size) except NULL:
        if size >= FIML_SHARED_BLOCK // 4:
            return self.allocate(size)
        size = (size | 63) + 1
        if size > self.room:
            self.spare = <char*>self.allocate(FIML_SHARED_BLOCK)
            self.room = FIML_SHARED_BLOCK
        self.room -= size
        return self.spare + self.room

    cdef void* allocate(self, size_t size) except NULL:
        cdef void** grown
        if self.count == self.capacity:
            grown = <void**>realloc(self.blocks, (2 * self.capacity + 16) * sizeof(void*))
            if not grown:
                raise MemoryError
            self.blocks = grown
            self.capacity = 2 * self.capacity + 16
        cdef void* block = calloc(size + 64, 1)
        if not block:
            raise MemoryError
        self.blocks[self.count] = block
        self.count += 1
        return <void*>((<uintptr_t>block + 63) & ~<uintptr_t>63)

    cdef double* doubles(self, size_t count) except NULL:
        return <double*>self.take(count * sizeof(double))

    cdef int* ints(self, size_t count) except NULL:
        return <int*>self.take(count * sizeof(int))
