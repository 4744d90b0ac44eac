"""Work arrays that are allocated once and freed together."""

from libc.stdint cimport uintptr_t
from libc.stdlib cimport calloc, free, realloc


cdef class Workspace:
    """Hands out zeroed memory, aligned for vector loads, that lasts as long as it does."""

    def __dealloc__(self):
        cdef int k
        for k in range(self.count):
            free(self.blocks[k])
        free(self.blocks)

    cdef void* take(self, size_t size) except NULL:
        cdef void** grown
        if self.count == self.capacity:
            grown = <void**>realloc(self.blocks, (2 * self.capacity + 16) * sizeof(void*))
            if not grown:
                raise MemoryError
            self.blocks, self.capacity = grown, 2 * self.capacity + 16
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
