"""Kmenta's (1986) supply and demand, on his data."""

import pandas as pd

from fiml._data.files import read_data
from fiml._examples import FOLDER, Comparison, Figure
from fiml._model import Model

_SYSTEMFIT_3SLS = {
    "a0": 94.6333,
    "a1": -0.2436,
    "a2": 0.3140,
    "b0": 52.1176,
    "b1": 0.2289,
    "b2": 0.2290,
    "b3": 0.3579,
}


def data() -> pd.DataFrame:
    return read_data(FOLDER / "kmenta.csv")


def run(path: str | None) -> bool:
    fit = Model.read(FOLDER / "kmenta.fiml").fit(read_data(path) if path else data())
    source = path or "the data of Kmenta (1986), who SIMULATED Q and P"
    print(f"A market for food, on {source}.\n")
    print(fit.summary())
    return fit.converged


def figures() -> list[Comparison]:
    fit = Model.read(FOLDER / "kmenta.fiml").fit(data(), "3sls")
    found = [Figure(name, fit.params[name], value, 1e-4) for name, value in _SYSTEMFIT_3SLS.items()]
    return [Comparison("3SLS by the R package systemfit", True, found)]
