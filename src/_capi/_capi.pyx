"""The C interface, `fiml.h`. It calls the facade as well as the core, so it sits above both.

`fiml_import` looks for `fiml._capi.table`, and compiled programs rely on that name.
"""

from cpython.pycapsule cimport PyCapsule_New

from fiml.capi cimport FIML_ABI_VERSION, fiml_api

include "checks.pxi"
include "filters.pxi"
include "sparse.pxi"
include "minimize.pxi"
include "model.pxi"
include "fit.pxi"
include "likelihood.pxi"

cdef fiml_api api
api.abi_version = FIML_ABI_VERSION
api.size = sizeof(fiml_api)
api.lag_filter = filter_series
api.residuals = residuals
api.sparse_new = sparse_new
api.sparse_logdet = logdets
api.sparse_free = sparse_free
api.dfp = minimize_by_dfp
api.shanno = minimize_by_shanno
api.model_new = model_new
api.model_free = model_free
api.fit_new = fit_new
api.fit_free = fit_free
api.fit_info = fit_info
api.fit_parameter = fit_parameter
api.fit_covariance = fit_covariance
api.likelihood_new = likelihood_new
api.likelihood_from_python = likelihood_from_python
api.likelihood_free = likelihood_free
api.likelihood_size = likelihood_size
api.likelihood_name = likelihood_name
api.likelihood_start = likelihood_start
api.likelihood_evaluate = likelihood_evaluate

table = PyCapsule_New(&api, b"fiml._capi.table", NULL)
