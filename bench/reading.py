"""`read_data` beside pandas, on files of simulated numbers."""

import subprocess
import sys
import tempfile
from collections.abc import Iterator
from importlib.util import find_spec
from pathlib import Path

import numpy as np
import pandas as pd

import fiml
from timing import Row, absent, race, seconds, timer

# It prints what reading a file adds to the peak memory of a process, on Linux.
_MEMORY = """
import sys, fiml, pandas
def peak():
    return next(int(line.split()[1]) for line in open("/proc/self/status") if "VmHWM" in line)
read = fiml.read_data if sys.argv[1] == "fiml" else pandas.read_csv
before = peak()
read(sys.argv[2])
print((peak() - before) * 1024 / 1e6)
"""


def _table(rows: int, columns: int) -> pd.DataFrame:
    values = np.random.default_rng(0).normal(size=(rows, columns)).round(6)
    if rows > 1000:
        index = pd.RangeIndex(1, rows + 1, name="obs")
    else:
        index = pd.period_range("1960Q1", periods=rows, freq="Q", name="date").astype(str)
    return pd.DataFrame(values, index, [f"x{k}" for k in range(columns)])


def _beside_pandas(work: str, ours: float, theirs: float, target: float, show=seconds) -> Row:
    ratio = ours / theirs
    beside = f"pandas, {show(theirs)}"
    return Row(work, show(ours), beside, f"{ratio:.2f}x", f"at most {target:g}x", ratio <= target)


def reading() -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as folder:
        for rows, columns in ((300_000, 10), (240, 5_000)):
            yield from _csv(Path(folder, "data.csv"), _table(rows, columns))
        yield _sheet(Path(folder, "data.xlsx"), _table(400, 30))


def _csv(path: Path, table: pd.DataFrame) -> Iterator[Row]:
    table.to_csv(path)
    np.testing.assert_array_equal(fiml.read_data(path), table)
    times = race(timer(lambda: fiml.read_data(path)), timer(lambda: pd.read_csv(path)), rounds=7)
    yield _beside_pandas("Reading a CSV, {:,} by {:,}".format(*table.shape), *times, 2)
    if sys.platform == "linux":
        command = [sys.executable, "-c", _MEMORY]
        peaks = [float(subprocess.check_output([*command, who, path])) for who in ("fiml", "pd")]
        yield _beside_pandas("and the memory that it adds", *peaks, 2, "{:.0f} MB".format)


def _sheet(path: Path, table: pd.DataFrame) -> Row:
    work = "Reading one of 10 sheets"
    if not find_spec("openpyxl"):
        return absent(work, "openpyxl is not installed")
    with pd.ExcelWriter(path) as book:
        for k in range(10):
            table.to_excel(book, sheet_name=f"s{k}")
    ours, theirs = race(
        timer(lambda: fiml.read_data(path, sheet="s5")),
        timer(lambda: pd.read_excel(path, sheet_name="s5")),
        rounds=7,
    )
    return _beside_pandas(work, ours, theirs, 1.5)
