"""The estimators of Klein (1957) for a geometric lag, on simulated data: the paper has none."""

import numpy as np
import pandas as pd

from fiml._data.files import read_data
from fiml._data.table import Table
from fiml._errors import DataError, listing
from fiml._examples import FOLDER, Comparison, Figure
from fiml._koyck.fit import koyck
from fiml._model import Model
from fiml._report.layout import aligned, figure

ALPHA, LAMBDA = 1.0, 0.7
PERIODS = 200
WARM_UP = 100
SEED = 1957
ROWS = {
    "ols": "Least squares",
    "koyck": "Koyck's two steps (5)",
    "klein": "Klein's quadratic (6)",
    "determinant": "Determinantal equation",
    "ml": "Maximum likelihood (appendix)",
}


def data() -> pd.DataFrame:
    x, u = np.random.default_rng(SEED).standard_normal((2, WARM_UP + PERIODS))
    y = np.convolve(x, ALPHA * LAMBDA ** np.arange(len(x)))[: len(x)] + u
    index = pd.RangeIndex(1, PERIODS + 1, name="period")
    return pd.DataFrame({"y": y[WARM_UP:], "x": x[WARM_UP:]}, index=index)


def run(path: str | None) -> bool:
    table = Table(read_data(path) if path else data(), ["y", "x"])
    if table.absent:
        raise DataError(f"{path} needs columns y and x, and lacks {listing(table.absent)}.")
    index = table.periods.index(0, table.values.shape[1])
    y, x = (pd.Series(table.values[table.row[name]], index) for name in ("y", "x"))
    fits = {method: koyck(y, x, method) for method in ROWS}

    rows = [["", "alpha", "Std. error", "lambda", "Std. error"]]
    for method, fit in fits.items():
        numbers = fit.params["alpha"], fit.bse["alpha"], fit.params["lambda"], fit.bse["lambda"]
        rows.append([ROWS[method], *(figure(number, 4) for number in numbers)])
    if path:
        print(f"Koyck's geometric lag, on {path}.\n")
    else:
        print(f"Koyck's geometric lag, on simulated data (seed {SEED}): Klein (1957) has none.\n")
        rows.append(["True values", figure(ALPHA, 4), "", figure(LAMBDA, 4), ""])
    print(*aligned(rows, left=1), sep="\n")
    print("\nLeast squares is biased. The next three are one estimator, computed in three ways.\n")
    print(fits["ml"].summary())
    return all(fit.converged for fit in fits.values())


def figures() -> list[Comparison]:
    series = data()
    fits = {method: koyck(series["y"], series["x"], method).params for method in ROWS}
    general = Model.read(FOLDER / "koyck.fiml").fit(series).params
    names = ("alpha", "lambda")
    alike = [
        Figure(f"{name} by {m}", fits[m][name], fits["koyck"][name], 1e-10)
        for m in ("klein", "determinant")
        for name in names
    ]
    appendix = [Figure(name, general[name], fits["ml"][name], 1e-7) for name in names]
    return [
        Comparison("Koyck's two steps, which Klein (1957) proves equal to these", True, alike),
        Comparison(
            "The estimator of Klein's appendix, which `presample estimate` must be", True, appendix
        ),
    ]
