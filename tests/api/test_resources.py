"""Too little memory and a full disk are met with a message, and lose nothing."""

import errno
import os
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

import fiml
from fiml._cli import main
from fiml._data.output import write_files


def test_an_experiment_that_cannot_fit_in_memory_is_refused_first(klein, klein_data):
    fit = klein.fit(klein_data)
    with pytest.raises(fiml.FimlError, match=r"1,000,000,000,000 draws of .* GB.*fewer draws"):
        fit.simulate(draws=10**12)
    with pytest.raises(fiml.FimlError, match="replications would take"):
        fit.replicate(10**20)


@pytest.mark.skipif(not os.path.exists("/dev/full"), reason="there is no /dev/full")
def test_a_command_whose_output_cannot_be_written_says_so():
    with open("/dev/full", "w") as full:
        command = [sys.executable, "-m", "fiml", "example", "klein"]
        done = subprocess.run(command, stdout=full, stderr=subprocess.PIPE, text=True, check=False)
    assert done.returncode == 2
    assert done.stderr == "error: The output cannot be written: No space left on device.\n"


def test_a_disk_that_fills_up_leaves_every_file_as_it_was(tmp_path, monkeypatch, capsys):
    synced = []

    def fill_up(descriptor):
        synced.append(descriptor)
        if len(synced) % 2 == 0:
            raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(os, "fsync", fill_up)
    assert main(["example", "klein", "--copy", str(tmp_path)]) == 2
    assert "klein.csv cannot be written: No space left" in capsys.readouterr().err
    assert not list(tmp_path.iterdir())

    paths = [tmp_path / "one", tmp_path / "two"]
    for path in paths:
        path.write_text("old")
    with pytest.raises(fiml.FimlError, match="two cannot be written"):
        write_files((path, "new") for path in paths)
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old", "old"]


@pytest.mark.parametrize("year", [900, 1600, 2400])
@pytest.mark.parametrize("kind", ["dates", "dates in a zone", "Y", "Q", "M"])
def test_a_fit_dated_far_from_today_loads_again(year, kind, tmp_path):
    dates = pd.DatetimeIndex((np.datetime64(f"{year:04}") + np.arange(12)).astype("datetime64[s]"))
    if kind.startswith("dates"):
        index = dates if kind == "dates" else dates.tz_localize("UTC")
    else:
        index = pd.period_range(pd.Period(year=year, month=1, freq=kind), periods=12)
    data = pd.DataFrame({"y": np.random.default_rng(0).normal(size=12)}, index)
    fit = fiml.Model("parameters m\nequation e: y = m").fit(data)
    fit.save(tmp_path / "fit.json")
    assert fiml.load(tmp_path / "fit.json").resid.index.tolist() == index.tolist()
