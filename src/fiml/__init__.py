"""Full-information maximum likelihood for systems of simultaneous equations.

Start from `Model`, whose `fit` returns `Results`. At a shell, `fiml example klein --copy .` writes
a model and its data for `Model.read` and `read_data`.

Examples
--------
>>> import fiml
>>> model = fiml.Model("parameters a b\\nequation e: y = a + b*x")
>>> fit = model.fit({"y": [1, 3, 2, 5, 6, 6], "x": [1, 2, 3, 4, 5, 6]})
>>> fit.params.round(3).to_dict()
{'a': 0.133, 'b': 1.057}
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
from fiml._version import __version__ as __version__

if _typing.TYPE_CHECKING:
    from fiml._check import Report
    from fiml._compiling import get_include
    from fiml._control.control import Control
    from fiml._data.files import read_data
    from fiml._experiment.replication import Replications
    from fiml._experiment.simulation import Simulation
    from fiml._inference.outcome import HypothesisTest
    from fiml._koyck.fit import koyck
    from fiml._lag_distribution import Lag
    from fiml._lag_filter import lag_filter
    from fiml._likelihood import Likelihood
    from fiml._load import load
    from fiml._minimizers import dfp, shanno
    from fiml._model import Model
    from fiml._report.summary import Summary
    from fiml._results import Results
    from fiml._summary_col import summary_col

__all__ = [
    "Control",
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
    "Control": "_control.control",
    "HypothesisTest": "_inference.outcome",
    "Lag": "_lag_distribution",
    "Likelihood": "_likelihood",
    "Model": "_model",
    "Replications": "_experiment.replication",
    "Report": "_check",
    "Results": "_results",
    "Simulation": "_experiment.simulation",
    "Summary": "_report.summary",
    "dfp": "_minimizers",
    "get_include": "_compiling",
    "koyck": "_koyck.fit",
    "lag_filter": "_lag_filter",
    "load": "_load",
    "read_data": "_data.files",
    "shanno": "_minimizers",
    "summary_col": "_summary_col",
}

if not _typing.TYPE_CHECKING:

    def __getattr__(name: str) -> object:
        if name not in _HOMES:
            raise AttributeError(f"module 'fiml' has no attribute {name!r}")
        globals()[name] = getattr(_importlib.import_module(f"fiml.{_HOMES[name]}"), name)
        return globals()[name]

    def __dir__() -> list[str]:
        return sorted({*globals(), *_HOMES})
