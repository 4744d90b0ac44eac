from fiml.capi cimport fiml_api, fiml_data, fiml_error, fiml_status


cdef void publish(fiml_api* api) noexcept

cdef bint no_interpreter(fiml_error* error) noexcept nogil
cdef bint bad_data(const fiml_data* data, fiml_error* error) noexcept nogil
cdef tuple read_data(const fiml_data* data)
cdef fiml_status report(fiml_status status, str message, fiml_error* error) noexcept
cdef fiml_status translate(object exception, fiml_error* error) noexcept
cdef void* retain(object owned) noexcept
cdef void release(void* handle) noexcept nogil
