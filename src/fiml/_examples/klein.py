"""Klein's Model I, on the data of Klein (1950)."""

import pandas as pd

from fiml._data.files import read_data
from fiml._examples import FOLDER
from fiml._model import Model

# Calzolari and Panattoni (1988), by way of Cummins's benchmarks for TSP.
PUBLISHED_LLF = -83.3238


def data() -> pd.DataFrame:
    return read_data(FOLDER / "klein.csv")


def run(path: str | None) -> bool:
    fit = Model.read(FOLDER / "klein.fiml").fit(read_data(path) if path else data())
    print(f"Klein's Model I, on {path or 'the data of Klein (1950)'}.\n")
    print(fit.summary())
    print(f"\nThe published log likelihood on Klein's data is {PUBLISHED_LLF}.")
    return fit.converged
