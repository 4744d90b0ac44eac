"""A foreseen fall in the natural rate of interest, which drives the policy rate to zero."""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from fiml._data.files import read_data
from fiml._examples import FOLDER, Comparison, Figure
from fiml._model import Model
from fiml._report import pictures
from fiml._report.layout import aligned
from fiml._types import Floats

if TYPE_CHECKING:
    from matplotlib.figure import Figure as Picture

QUARTERS = 80
SHOWN = 20
# The natural rate is this low from the fifth quarter of the sample to the twelfth.
SLUMP = -5.0
BOUNDED, FREE = "with the zero bound", "without it"
TITLES = {
    "rn": "Natural real rate, % a year",
    "i": "Policy rate, % a year",
    "x": "Output gap, %",
    "pi": "Inflation, % a year",
}


def data() -> pd.DataFrame:
    """The steady state, from the quarter before the sample to the one after it, and the slump."""
    index = pd.period_range("2029Q4", periods=QUARTERS + 2, freq="Q", name="period")
    frame = pd.DataFrame({"x": 0.0, "pi": 2.0, "s": 4.0, "i": 4.0, "rn": 2.0}, index=index)
    frame.loc[index[5:13], "rn"] = SLUMP
    return frame


def solutions(series: pd.DataFrame) -> dict[str, pd.DataFrame]:
    model = Model.read(FOLDER / "new-keynesian.fiml")
    found = {BOUNDED: model.solve({}, series), FREE: model.solve({"floor": -1e6}, series)}
    natural = series.rename(columns=str.casefold)["rn"]
    return {name: path.assign(rn=natural) for name, path in found.items()}


def run(path: str | None) -> bool:
    found = solutions(read_data(path) if path else data())
    bounded, free = found[BOUNDED], found[FREE]
    print("A calibrated New Keynesian model, in which a fall in the natural rate is foreseen, on")
    print(f"{path or 'an invented path for that rate'}.\n")
    rows = [
        ["", "Natural", *["With bound"] * 3, *["Without"] * 3],
        ["", "rate", *["rate", "gap", "inflation"] * 2],
    ]
    for t in bounded.index[:SHOWN]:
        numbers = [
            bounded["rn"][t],
            *(one[v][t] for one in found.values() for v in ("i", "x", "pi")),
        ]
        rows.append([str(t), *(f"{number:z.2f}" for number in numbers)])
    print(*aligned(rows, left=1), sep="\n")
    print(
        f"\nThe rate is at zero in {(bounded['i'] < 1e-9).sum()} quarters. The gap falls to"
        f" {bounded['x'].min():z.2f}, against {free['x'].min():z.2f} without the bound."
    )
    return True


def picture(path: str | None) -> "Picture":
    found = solutions(read_data(path) if path else data())
    return pictures.scenarios({name: one[:SHOWN] for name, one in found.items()}, TITLES)


def figures() -> list[Comparison]:
    found = solutions(data())[BOUNDED]
    known = _by_regimes(data()["rn"].to_numpy()[1:-1])
    pairs = [
        Figure(f"x in {found.index[t]}", found["x"].iloc[t], known[t], 1e-8) for t in (0, 4, 11)
    ]
    return [Comparison("A dense linear solve, repeated until the regimes settle", True, pairs)]


def _by_regimes(natural: Floats) -> Floats:
    """The gap, found by guessing the quarters at the bound. The unknowns are x, pi and s, each less
    its steady value, and the coefficients are those of the model's file."""
    one, ahead = np.eye(QUARTERS), np.eye(QUARTERS, k=1)
    bound = np.zeros(QUARTERS, dtype=bool)
    for _ in range(QUARTERS):
        matrix = np.block(
            [
                [one - ahead, -ahead / 4, np.diag(~bound) / 4],
                [-0.1 * one, one - 0.99 * ahead, 0 * one],
                [-0.3 * 0.5 * one, -0.3 * 1.5 * one, one - 0.7 * ahead.T],
            ]
        )
        known = np.concatenate([(natural - 2 + 4 * bound) / 4, np.zeros(2 * QUARTERS)])
        gap, _, rule = np.linalg.solve(matrix, known).reshape(3, -1)
        if np.array_equal(bound, rule < -4):
            break
        bound = rule < -4
    return np.asarray(gap)
