"""Long work shows progress where a person is watching, and nowhere else."""

import io
import threading

import numpy as np
import pandas as pd
import pytest

import fiml
from fiml import _progress

TEXT = "parameters a\nequation e: y = a*x\nerrors e: ar(1)"
DATA = pd.DataFrame(np.random.default_rng(0).normal(size=(40, 2)), columns=["x", "y"])


class Terminal(io.StringIO):
    def isatty(self):
        return True


def shown(monkeypatch, work, stream=Terminal, quiet=0.0):
    monkeypatch.setattr(_progress, "_QUIET", quiet)
    monkeypatch.setattr("sys.stderr", screen := stream())
    work()
    return screen.getvalue()


@pytest.fixture(scope="module")
def fit():
    return fiml.Model(TEXT).fit(DATA)


def test_each_kind_of_work_has_its_title(monkeypatch, fit):
    threads = threading.active_count()
    assert "Reading the model [00:00]" in shown(monkeypatch, lambda: fiml.Model(TEXT))
    assert "Estimating" in shown(monkeypatch, lambda: fit.model.fit(DATA, search=True))
    assert "Solving" in shown(monkeypatch, fit.solve)
    assert "20/20" in shown(monkeypatch, lambda: fit.simulate(draws=20))
    checking = shown(monkeypatch, lambda: fit.model.check(DATA))
    assert "Checking" in checking
    assert "Estimating" not in checking
    assert threading.active_count() == threads


def test_nothing_is_shown_if_it_is_short_or_unwatched_or_unwanted(monkeypatch, fit):
    assert not shown(monkeypatch, fit.solve, quiet=1000.0)
    assert not shown(monkeypatch, lambda: fit.simulate(draws=20), stream=io.StringIO)
    assert not shown(monkeypatch, lambda: fit.simulate(draws=20, progress=False))


def test_the_core_keeps_the_clock_running(fit):
    beats = []
    token = _progress.heartbeat.set(lambda: beats.append(1))
    try:
        fit.model.fit(DATA)
    finally:
        _progress.heartbeat.reset(token)
    assert beats
