"""Full-information maximum likelihood for systems of simultaneous equations.

>>> model = fiml.Model.read("klein.fiml")
>>> fit = model.fit(fiml.read_data("klein.csv"))
>>> print(fit.summary())
"""

from fiml._check import Report
from fiml._compiling import get_include
from fiml._data.files import read_data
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
