from fiml.capi cimport fiml_api


cdef void publish(fiml_api* api) noexcept
