"""Models with expectations: python bench/run.py frbus fair_taylor"""

import resource
import subprocess
import sys
import warnings
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd

import fiml
import problems
from timing import Row, race, seconds, timer, within

FIRST, HALFWAY, LAST = "2040Q1", "2070Q1", "2100Q1"


def _folder() -> Path:
    folder = problems.OUTSIDE / "frbus"
    if not folder.is_dir():
        raise problems.AbsentCase("../shared/cases/frbus is absent")
    return folder


def _solve(model: fiml.Model, data: pd.DataFrame, last: str) -> pd.DataFrame:
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "The solution depends on where the sample ends")
        return model.solve({}, data, sample=(FIRST, last))


def fair_taylor() -> Iterator[Row]:
    """The whole fit: starting values, the choice of a horizon, and standard errors."""
    model, data = problems.case("fair-is", "expectations.fiml")
    assert abs(model.fit(data).llf + 1023.910593) < 1e-5
    matrices = np.random.default_rng(0).normal(size=(180, 138, 138))
    yardstick, whole = race(
        timer(lambda: np.linalg.slogdet(matrices)), timer(lambda: model.fit(data)), rounds=3
    )
    yield within("fair-is, FIML with expectations", whole, yardstick, 10)


def frbus() -> Iterator[Row]:
    """The data hold a shock of 100 basis points. Times include the check of where it ends."""
    path = _folder() / "forward.fiml"
    model, data = fiml.Model.read(path), fiml.read_data(_folder() / "forward.csv")
    assert abs(_solve(model, data, LAST)["xgap2"]["2040Q4"] + 0.17763) < 1e-5
    matrices = np.random.default_rng(0).normal(size=(180, 138, 138))
    yardstick, from_text, whole, half = race(
        timer(lambda: np.linalg.slogdet(matrices)),
        timer(lambda: _solve(fiml.Model.read(path), data, LAST)),
        timer(lambda: _solve(model, data, LAST)),
        timer(lambda: _solve(model, data, HALFWAY)),
        rounds=3,
    )
    yield within("FRB/US with leads, 241 quarters, from the model's text", from_text, yardstick, 40)
    growth = (whole / 241) / (half / 121)
    yield Row(
        "FRB/US with leads, 241 quarters, solving alone",
        seconds(whole),
        f"121 quarters, {seconds(half)}",
        f"{growth:.2f}x the time for each quarter",
        "at most 1.25x",
        growth <= 1.25,
    )
    peak = float(subprocess.check_output([sys.executable, __file__]))
    work = "FRB/US with leads, memory of the process"
    yield Row(work, f"{peak:.0f} MB", "", "", "at most 500 MB", peak <= 500)


def _peak_megabytes() -> float:
    """On Linux, `ru_maxrss` starts from the parent's peak, so the kernel's own figure is read."""
    status = Path("/proc/self/status")
    if not status.exists():
        return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6
    [line] = [line for line in status.read_text().splitlines() if line.startswith("VmHWM")]
    return int(line.split()[1]) * 1024 / 1e6


if __name__ == "__main__":
    text, series = _folder() / "forward.fiml", _folder() / "forward.csv"
    _solve(fiml.Model.read(text), fiml.read_data(series), LAST)
    print(_peak_megabytes())
