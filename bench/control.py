"""Optimal control of Fair's US model: python bench/run.py fair_us_control"""

import json
import time
from collections.abc import Iterator

import numpy as np
from scipy.optimize import minimize

import fiml
import problems
from timing import Row, race, seconds, timer, within

SAMPLE = "1990Q1", "1999Q4"
INSTRUMENTS = ["COG", "D1G"]
# Unemployment and inflation, with a cost on moving spending and the tax rate from history.
LOSS = "(100*UR - 5)^2 + (PCGDPD - 2)^2 + 100*(COG/COG0 - 1)^2 + 100*(D1G/D1G0 - 1)^2"


def fair_us_control() -> Iterator[Row]:
    """Our time starts from a model that has just been read, so it includes compiling."""
    folder = problems.case_folder("fair-us")
    [check] = [one for one in json.loads((folder / "expected.json").read_text()) if "solve" in one]
    params, text = check["at"], folder / check["model"]
    model, data = fiml.Model.read(text), fiml.read_data(folder / "data.csv")
    data = data.copy().assign(COG0=data["COG"], D1G0=data["D1G"])

    def control(model: fiml.Model) -> fiml.Control:
        return model.control(params, data, sample=SAMPLE, minimize=LOSS, instruments=INSTRUMENTS)

    def first_call() -> float:
        fresh = fiml.Model.read(text)
        start = time.perf_counter()
        control(fresh)
        return time.perf_counter() - start

    best = control(model)
    assert best.converged
    matrices = np.random.default_rng(0).normal(size=(180, 138, 138))
    yardstick, ours = race(timer(lambda: np.linalg.slogdet(matrices)), first_call, rounds=3)
    yield within("fair-us, control of 2 instruments over 40 quarters", ours, yardstick, 20)

    history = best.baseline[INSTRUMENTS]

    def loss(changes: np.ndarray) -> float:
        """SciPy is given the instruments in per cent, which is a good scale."""
        trial = data.copy()
        trial.loc[history.index, INSTRUMENTS] = history * (1 + changes.reshape(-1, 2) / 100)
        path = model.solve(params, trial, sample=SAMPLE)
        misses = (100 * path["UR"] - 5) ** 2 + (path["PCGDPD"] - 2) ** 2
        return float(misses.sum() + 0.01 * changes @ changes)

    start = time.perf_counter()
    peer = minimize(loss, np.zeros(history.size), method="SLSQP", options={"maxiter": 15})
    theirs = time.perf_counter() - start
    yield Row(
        f"the same, to {best.objective:.6f}",
        seconds(ours),
        f"SLSQP, {peer.nit} steps, {peer.nfev} solutions, to {peer.fun:.6f}, {seconds(theirs)}",
        f"{theirs / ours:.3g}x faster",
        "",
        None,
    )
