"""Wall's (1976) model of nine equations, with rational lags and ARMA errors."""

import numpy as np
import pandas as pd

from fiml._data.files import read_data
from fiml._examples import (
    FOLDER,
    LONG_SAMPLE,
    Comparison,
    agreement,
    published,
    quietly,
    recovery,
    same_maximum,
    simulated,
    whole_sample,
)
from fiml._model import Model
from fiml._report.layout import aligned, figure
from fiml._results import Results

SEED = 1976
# His single-equation estimates, for the three final ones that are illegible in the scan.
ILLEGIBLE = {"cn_gnp": 0.073, "cs_gnp": 0.073, "cs_mood": -0.029}
# The paper gives no variances. These are round numbers, in billions of dollars and index points.
_INNOVATIONS = (1.5, 1.5, 0.5, 1.0, 0.5, 2.5, 1.0)
_EXOGENOUS = {"G": 3.0, "MOOD": 3.0, "PE2": 1.5, "HSQ": 7.0}
_WALLS_RUN = ["Wall, on his data", "", "56", "4250"]


def true_values() -> "pd.Series[float]":
    return pd.Series(published("wall")["estimate"].to_dict() | ILLEGIBLE, dtype=float)


def data(periods: int = 51, seed: int = SEED) -> pd.DataFrame:
    """Simulate data from 1958Q1."""
    rng = np.random.default_rng(seed)
    index = pd.period_range("1957Q1", periods=periods + 4, freq="Q")
    given = {name: size * rng.standard_normal(len(index)) for name, size in _EXOGENOUS.items()}
    return simulated("wall", true_values(), pd.DataFrame(given, index), _INNOVATIONS, rng)


def fits(series: pd.DataFrame) -> tuple[dict[str, float], dict[str, Results]]:
    """Fit by each optimizer. A moving average that goes to the boundary is held at Wall's value."""
    model = Model.read(FOLDER / "wall.fiml")
    held: dict[str, float] = {}
    while True:
        fit = quietly(model, series, fixed=held)
        edge = [str(n) for n, value in fit.params.items() if ".ma" in str(n) and abs(value) > 0.999]
        if not edge:
            break
        held |= {name: float(true_values()[name]) for name in edge}
    found = {name: quietly(model, series, fixed=held, optimizer=name) for name in ("dfp", "shanno")}
    return held, found | {"auto": fit}


def run(path: str | None) -> bool:
    held, found = fits(read_data(path) if path else data())
    best = found["auto"]
    table = published("wall")
    if path:
        print(f"Wall (1976), on {path}.")
    else:
        print(f"Wall (1976), on SIMULATED data (seed {SEED}). His own were never published, so")
        print("these are drawn from his estimates. Use --data FILE for real data.")
    for name, value in held.items():
        print(f"{name} runs to the boundary on these data, so it is held at his {value}.")

    rows = [["", "Wall", "Std. error", *found, "Std. error"]]
    for name in best.model.parameters:
        if name in table.index:
            his = [figure(table[column][name], 3) for column in table]
        else:
            his = [f"{ILLEGIBLE[name]}*", ""]
        ours = [figure(fit.params[name], 4) for fit in found.values()]
        rows.append([name, *his, *ours, "fixed" if name in held else figure(best.bse[name], 3)])
    print("", *aligned(rows, left=1), sep="\n")
    print("* His single-equation estimate: the final one is illegible.")
    compared = table.drop(list(held))
    one, two = agreement(best.params, compared)
    print(f"Of {len(compared)}, {one} lie within one of his standard errors and {two} within two.")

    rows = [["Optimizer", "Log likelihood", "Iterations", "Evaluations"]]
    for name, fit in found.items():
        evaluations = fit.history["evaluations"].iloc[-1]
        rows.append([name, f"{fit.llf:.5f}", str(len(fit.history) - 1), str(evaluations)])
    print("", *aligned([*rows, _WALLS_RUN], left=1), sep="\n")
    print("dfp's evaluations include those of its differences. The others have exact derivatives.")
    for name, fit in found.items():
        if not fit.converged:
            print(f"{name}: {fit.message}")
    return best.converged


def figures() -> list[Comparison]:
    _, found = fits(data())
    long = whole_sample("wall").fit(data(LONG_SAMPLE))
    return [
        recovery(long, true_values(), "Wall's estimates"),
        same_maximum(found.pop("auto"), found, 2e-3),
    ]
