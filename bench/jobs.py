"""Whole jobs, and large models: python bench/run.py draws checking chain processes limits

FIML_FAIR_JOB names a folder that holds Fair's US job, fminput.txt, which may not be redistributed.
"""

import os
import resource
import subprocess
import sys
import time
import warnings
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd

import fiml
import problems
from timing import Row, Timer, absent, race, seconds, timer, within

# Each is just within a limit of the language.
LIMITS = {
    "equations": "19,999 equations and identities, solved",
    "parameters": "9,998 parameters in 4,999 equations, by least squares",
    "ma": "ma(100), T = 1,000, by FIML",
    "sum": "a sum of 260,000 terms, by least squares",
}


def _ratio(work: str, ours: float, other: str, theirs: float, target: float) -> Row:
    ratio, beside = ours / theirs, f"{other}, {seconds(theirs)}"
    return Row(
        work, seconds(ours), beside, f"{ratio:.2f}x", f"at most {target:g}x", ratio <= target
    )


def _frbus() -> tuple[Path, pd.DataFrame]:
    folder = problems.OUTSIDE / "frbus"
    if not folder.is_dir():
        raise problems.AbsentCase("../shared/cases/frbus is absent")
    return folder / "backward.fiml", fiml.read_data(folder / "backward.csv")


def draws() -> Iterator[Row]:
    path, data = _frbus()
    model = fiml.Model.read(path)
    sigma = 1e-6 * np.eye(len(model.equations))

    def simulate() -> None:
        found = model.simulate({}, data, sigma, sample=("2040Q1", "2045Q4"), progress=False)
        assert not found.failures

    matrices = np.random.default_rng(0).normal(size=(180, 138, 138))
    yardstick, ours = race(timer(lambda: np.linalg.slogdet(matrices)), timer(simulate), rounds=5)
    yield within("FRB/US, 1,000 draws over 24 quarters", ours, yardstick, 15)


def checking() -> Iterator[Row]:
    path, data = _frbus()

    def check() -> float:
        model = fiml.Model.read(path)  # A model remembers that it is identified.
        start = time.perf_counter()
        model.check(data)
        return time.perf_counter() - start

    reading, ours = race(timer(lambda: fiml.Model.read(path)), check, rounds=5)
    yield _ratio("FRB/US, check", ours, "reading the model", reading, 3)


def _chain(length: int) -> str:
    identities = [f"identity y{i} = 0.5*y{i - 1} + x" for i in range(1, length)]
    return "\n".join(["parameters a=1", "equation e: y0 = a*x", *identities])


def chain() -> Iterator[Row]:
    data = pd.DataFrame({"x": np.ones(50), "y0": 1.0})
    short, long = race(
        timer(lambda: fiml.Model(_chain(1000)).solve({}, data)),
        timer(lambda: fiml.Model(_chain(4000)).solve({}, data)),
        rounds=3,
    )
    work = "A chain of 4,000 identities with no data, read and solved"
    yield _ratio(work, long, "1,000 identities", short, 5)


def _process(*arguments: str | Path) -> Timer:
    command = [sys.executable, *arguments]
    return timer(lambda: subprocess.run(command, check=True, capture_output=True))


def processes() -> Iterator[Row]:
    folder = problems.case_folder("fair-us")
    timers = [
        _process("-c", "import numpy, pandas, scipy.linalg"),
        _process("-m", "fiml", "fit", folder / "model.fiml", folder / "data.csv"),
    ]
    if job := os.environ.get("FIML_FAIR_JOB"):
        timers.append(_process("-m", "fiml", "solve", Path(job) / "fminput.txt"))
    start_up, fit, *forecast = race(*timers, rounds=9)
    yield _ratio("`fiml fit` on fair-us, whole process", fit, "start-up", start_up, 1.3)
    work = "`fiml solve` on Fair's US job, whole process"
    if forecast:
        yield _ratio(work, forecast[0], "start-up", start_up, 2)
    else:
        yield absent(work, "FIML_FAIR_JOB is not set")


def limits() -> Iterator[Row]:
    for name, work in LIMITS.items():
        took, peak = map(float, subprocess.check_output([sys.executable, __file__, name]).split())
        yield Row(work, seconds(took), "", f"{peak:.0f} MB", "at most 4 GB", peak <= 4000)


def _at_limit(name: str) -> None:
    """The data are simulated."""
    rng = np.random.default_rng(0)

    def noise(periods: int, *columns: str) -> pd.DataFrame:
        return pd.DataFrame(rng.normal(size=(periods, len(columns))), columns=list(columns))

    if name == "equations":
        fiml.Model(_chain(19_999)).solve({}, noise(100, "x", "y0"))
    elif name == "parameters":
        numbers = range(4999)
        text = "".join(
            f"parameters a{i} b{i}\nequation e{i}: y{i} = a{i} + b{i}*x{i}\n" for i in numbers
        )
        fiml.Model(text).fit(noise(100, *(f"{v}{i}" for i in numbers for v in "xy")), "ols")
    elif name == "ma":
        model = fiml.Model("parameters a\nequation e: y = a*x\nerrors e: ma(100)")
        model.fit(noise(1000, "x", "y"))
    else:
        terms = [f"x{i}(-{lag})" for i in range(2600) for lag in range(1, 101)]
        model = fiml.Model(f"parameters a\nequation e: y = a*x + {'+'.join(terms)}")
        model.fit(noise(200, "x", "y", *(f"x{i}" for i in range(2600))), "ols")


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    began = time.perf_counter()
    _at_limit(sys.argv[1])
    kilobytes = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    print(time.perf_counter() - began, kilobytes / (1e6 if sys.platform == "darwin" else 1e3))
