"""Chow and Fair's (1973) model of eight equations, with autoregressive errors."""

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

SEED = 1973
# The paper gives no variances. These are round numbers, in billions of dollars.
_INNOVATIONS = (1.2, 1.3, 0.5, 1.0, 0.5, 2.0, 0.7)
# For each exogenous series: its level, its rise over the paper's sample, and its noise.
_EXOGENOUS = {"G": (120, 130, 3), "MOOD": (92, 0, 3), "PE2": (45, 55, 2), "HSQ": (110, 0, 7)}
_WARM_UP = 200
_PERSISTENCE = 0.7
_PAPERS_COLUMNS = ("two_stage", "first_pass", "fourth_pass", "estimate", "std_error")


def data(periods: int = 52, seed: int = SEED) -> pd.DataFrame:
    """Simulate data from 1957Q4."""
    rng = np.random.default_rng(seed)
    index = pd.period_range(
        end=pd.Period("1957Q4", "Q") + (periods - 1), periods=_WARM_UP + periods
    )
    rise = np.clip((np.arange(len(index)) - _WARM_UP) / 52, 0, 1)
    given = {}
    for name, (level, gain, noise) in _EXOGENOUS.items():
        swings = np.convolve(rng.standard_normal(len(index)), _PERSISTENCE ** np.arange(40))
        given[name] = level + gain * rise + noise * swings[: len(index)]
    estimates = published("chow-fair")["estimate"]
    series = simulated("chow-fair", estimates, pd.DataFrame(given, index), _INNOVATIONS, rng)
    return series[-periods:]


def fits(series: pd.DataFrame) -> tuple[Results, Results]:
    """Fit by 2SLS, and by the two-step process from there."""
    model = Model.read(FOLDER / "chow-fair.fiml")
    first = quietly(model, series, method="2sls")
    start = first.params if first.converged else None
    return first, quietly(model, series, optimizer="chow-fair", start=start, cov="blockwise")


def run(path: str | None) -> bool:
    first, fit = fits(read_data(path) if path else data())
    if path:
        print(f"Chow and Fair (1973), on {path}.")
    else:
        print(f"Chow and Fair (1973), on SIMULATED data (seed {SEED}). Their own were never")
        print("published, so these are drawn from their Table II. Use --data FILE for real data.")
    table = published("chow-fair")
    passes = fit.iterates
    last = len(passes) - 1
    ours = [first.params, passes.loc[min(1, last)], passes.loc[min(4, last)], fit.params, fit.bse]
    headings = ["2SLS", "Pass 1", "Pass 4", "Pass {}", "Std. err."]
    rows = [
        ["", "Here", *[""] * 4, "|", "Paper", *[""] * 4],
        ["", *(h.format(last) for h in headings), "|", *(h.format(11) for h in headings)],
    ]
    for name in table.index:
        theirs = (figure(table[column][name], 4) for column in _PAPERS_COLUMNS)
        rows.append([name, *(figure(column[name], 4) for column in ours), "|", *theirs])
    print("", *aligned(rows, left=1), "", sep="\n")
    one, two = agreement(fit.params, table)
    print(f"Log likelihood {fit.llf:.5f}. {fit.message}")
    print(
        f"Of {len(table)}, {one} lie within one of the paper's standard errors and {two} within"
        " two."
    )
    print("The standard errors are block-wise, as the paper's are, and so understate.")
    if not first.converged:
        print(f"The passes started from the library's own values. 2SLS: {first.message}")
    return fit.converged


def figures() -> list[Comparison]:
    _, passes = fits(data())
    long = whole_sample("chow-fair").fit(data(LONG_SAMPLE))
    return [
        recovery(long, published("chow-fair")["estimate"], "Chow and Fair's Table II"),
        same_maximum(passes.model.fit(data()), {"chow-fair": passes}, 1e-4),
    ]
