"""Gathers the functions of `fiml.h` into the table that `fiml_import` hands out."""

from cpython.pycapsule cimport PyCapsule_New

from fiml._core cimport c_filters, c_fit, c_likelihood, c_minimize, c_model, c_sparse
from fiml.capi cimport FIML_ABI_VERSION, fiml_api

cdef fiml_api api
api.abi_version, api.size = FIML_ABI_VERSION, sizeof(fiml_api)
c_filters.publish(&api)
c_sparse.publish(&api)
c_minimize.publish(&api)
c_model.publish(&api)
c_fit.publish(&api)
c_likelihood.publish(&api)

table = PyCapsule_New(&api, b"fiml._capi.table", NULL)
