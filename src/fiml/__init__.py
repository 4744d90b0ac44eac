"""Full-information maximum likelihood for systems of simultaneous equations.

>>> model = fiml.Model.read("klein.fiml")
>>> fit = model.fit(fiml.read_data("klein.csv"))
>>> print(fit.summary())
"""

import importlib as _importlib
import typing as _typing

from fiml._errors import (
    ConvergenceWarning,
    DataError,
    DataWarning,
    EstimationError,
    FimlError,
    FimlWarning,
    ModelError,
    SolutionError,
)

if _typing.TYPE_CHECKING:
    from fiml._check import Report
    from fiml._compiling import get_include
    from fiml._data.files import read_data
    from fiml._inference.outcome import HypothesisTest
    from fiml._koyck.fit import koyck
    from fiml._lag_filter import lag_filter
    from fiml._lags import Lag
    from fiml._likelihood import Likelihood
    from fiml._minimizers import dfp, shanno
    from fiml._model import Model
    from fiml._report.several_fits import summary_col
    from fiml._results import Results
    from fiml._saving.reading import load
    from fiml._solve.replication import Replications
    from fiml._solve.simulation import Simulation
    from fiml._summary import Summary

__version__ = "0.1.0"

__all__ = [
    "ConvergenceWarning",
    "DataError",
    "DataWarning",
    "EstimationError",
    "FimlError",
    "FimlWarning",
    "HypothesisTest",
    "Lag",
    "Likelihood",
    "Model",
    "ModelError",
    "Replications",
    "Report",
    "Results",
    "Simulation",
    "SolutionError",
    "Summary",
    "dfp",
    "get_include",
    "koyck",
    "lag_filter",
    "load",
    "read_data",
    "shanno",
    "summary_col",
]

# The rest is imported when it is first used.
_HOMES = {
    "HypothesisTest": "_inference.outcome",
    "Lag": "_lags",
    "Likelihood": "_likelihood",
    "Model": "_model",
    "Replications": "_solve.replication",
    "Report": "_check",
    "Results": "_results",
    "Simulation": "_solve.simulation",
    "Summary": "_summary",
    "dfp": "_minimizers",
    "get_include": "_compiling",
    "koyck": "_koyck.fit",
    "lag_filter": "_lag_filter",
    "load": "_saving.reading",
    "read_data": "_data.files",
    "shanno": "_minimizers",
    "summary_col": "_report.several_fits",
}

if not _typing.TYPE_CHECKING:

    def __getattr__(name: str) -> object:
        if name not in _HOMES:
            raise AttributeError(f"module 'fiml' has no attribute {name!r}")
        globals()[name] = getattr(_importlib.import_module(f"fiml.{_HOMES[name]}"), name)
        return globals()[name]

    def __dir__() -> list[str]:
        return sorted({*globals(), *_HOMES})
