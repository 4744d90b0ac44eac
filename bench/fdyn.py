"""How well FDYN's estimates of Fair's US model track history: python bench/fdyn.py [FIT ...]

Each figure is a root mean squared error over FIML's: first the geometric mean for the 24 variables
that the equations explain, and then that of real GDP. `fdyn_iteration` is a part of run.py.
"""

import sys
import time
import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

import fiml
import problems
from fiml._model import compiled_of
from timing import Row, race, timer, within

FITS: dict[str, dict[str, Any]] = {
    "static": {"dynamic": False},
    "4-ahead": {"dynamic": 4},
    "4-ahead-diagonal": {"dynamic": 4, "sigma": "diagonal"},
    "whole": {},
    "whole-diagonal": {"sigma": "diagonal"},
    "whole-shrunk": {"options": {"shrinkage": 10}},
    "whole-diagonal-shrunk": {"sigma": "diagonal", "options": {"shrinkage": 10}},
}
# The model is estimated from 1956 to 2000.
TRIALS: dict[str, dict[str, Any]] = {
    "1956-2000, whole": {"sample": ("1956Q1", "2000Q4")},
    "1956-2000, 4 ahead": {"sample": ("1956Q1", "2000Q4"), "dynamic": 4},
    "2001-2007, whole": {"sample": ("2001Q1", "2007Q4")},
    "2001-2019, 4 ahead": {"sample": ("2001Q1", "2019Q4"), "dynamic": 4},
}


def quiet_fit(model: fiml.Model, data: pd.DataFrame, *method: str, **keywords: Any) -> fiml.Results:
    with warnings.catch_warnings(action="ignore", category=fiml.FimlWarning):
        return model.fit(data, *method, **keywords)


def fdyn_iteration() -> Iterator[Row]:
    """Ten iterations from FIML's estimates, less a fit that makes none."""
    model, data = problems.case("fair-us")
    start = quiet_fit(model, data).params
    matrices = np.random.default_rng(0).normal(size=(180, 138, 138))
    yardstick, none, ten = race(
        timer(lambda: np.linalg.slogdet(matrices)),
        timer(lambda: quiet_fit(model, data, "fdyn", start=start, maxiter=0)),
        timer(lambda: quiet_fit(model, data, "fdyn", start=start, maxiter=10)),
        rounds=3,
    )
    yield within("fair-us, an iteration of FDYN", (ten - none) / 10, yardstick, 5)


def errors(fit: fiml.Results, data: pd.DataFrame, trial: dict[str, Any]) -> pd.Series:
    solution = fit.solve(**trial)
    return np.sqrt(((solution - data.loc[solution.index, solution.columns]) ** 2).mean())


def main(chosen: list[str]) -> None:
    if set(chosen) - FITS.keys():
        sys.exit(f"The fits are: {', '.join(FITS)}")
    model, data = problems.case("fair-us")
    explained = compiled_of(model).system.jacobian.explains[: len(model.equations)]
    start = quiet_fit(model, data)
    baselines = [errors(start, data, trial) for trial in TRIALS.values()]
    print(f"| Fit | Iterations | Seconds | {' | '.join(TRIALS)} |\n|" + "---|" * (3 + len(TRIALS)))
    for name in chosen or FITS:
        began = time.process_time()
        fit = quiet_fit(model, data, "fdyn", **FITS[name])
        ended = "" if fit.converged else ", no minimum"
        cells = [name, f"{len(fit.history) - 1}{ended}", f"{time.process_time() - began:.0f}"]
        for trial, baseline in zip(TRIALS.values(), baselines, strict=True):
            try:
                ratios = errors(fit, data, trial) / baseline
            except fiml.SolutionError:
                cells.append("no solution")
            else:
                cells.append(
                    f"{np.exp(np.log(ratios[explained]).mean()):.2f}, {ratios['GDPR']:.2f}"
                )
        print(f"| {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main(sys.argv[1:])
