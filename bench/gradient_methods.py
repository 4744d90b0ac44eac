"""Calzolari and Panattoni's (1985) experiment: python bench/gradient_methods.py [REPLICATIONS]

Each replication simulates a model, starts every method from the same 2SLS estimates, and records
d(k) = -log10(D(k)/D(0)), their (8), where D(k) is how far the log likelihood is from its maximum
after k iterations. It draws docs/gradient-methods.png, and prints how often and how fast each
method reached the maximum.
"""

import sys
import time
import warnings

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

import fiml
import problems

STYLES = {"newton": "C0o-", "gls": "C1s-", "bhhh": "C2^-", "mixed": "C3v-", "auto": "k.--"}
ITERATIONS, MOST_DIGITS = 12, 8


def experiment(
    model: fiml.Model, data: pd.DataFrame, replications: int
) -> tuple[pd.DataFrame, pd.DataFrame, int]:
    """The mean d(k), each method's record, and how many replications had no maximum to aim at."""
    true = model.fit(data)
    draws = true.simulate(draws=replications, progress=False)
    digits, records = {name: [] for name in STYLES}, []
    for draw in (k for k in range(replications) if k not in draws.failures):
        sample = draws.path(draw).combine_first(data).copy()
        try:
            start = model.fit(sample, maxiter=0).params
            timed = {name: _timed(model, sample, start, name) for name in STYLES}
        except fiml.EstimationError:
            continue
        top = max(fit.llf for fit, _ in timed.values())
        if not any(fit.converged and fit.llf > top - 1e-6 for fit, _ in timed.values()):
            continue
        for name, (fit, took) in timed.items():
            gaps = top - fit.history["llf"].reindex(range(ITERATIONS + 1)).ffill()
            digits[name].append(-np.log10(np.maximum(gaps / gaps[0], 10.0**-MOST_DIGITS)))
            records.append((name, top - fit.llf < 1e-6, len(fit.history) - 1, 1e3 * took))
    table = pd.DataFrame(records, columns=["method", "reached", "iterations", "ms"])
    summary = table.groupby("method", sort=False).agg(
        {"reached": "mean", "iterations": "median", "ms": "median"}
    )
    means = pd.DataFrame({name: np.mean(rows, axis=0) for name, rows in digits.items()})
    return means, summary, replications - len(digits["auto"])


def _timed(
    model: fiml.Model, data: pd.DataFrame, start: pd.Series, optimizer: str
) -> tuple[fiml.Results, float]:
    began = time.perf_counter()
    fit = model.fit(data, start=start, optimizer=optimizer, maxiter=300)
    return fit, time.perf_counter() - began


def main(replications: int) -> None:
    models = {
        "Klein, T = 21": problems.case("klein"),
        "Log-linear Klein, T = 21": problems.case("klein", "log-linear.fiml"),
        "70 equations, 75 parameters, T = 120": problems.world(2, 120)[:2],
    }
    figure, panels = plt.subplots(1, 3, figsize=(11, 3.6), sharey=True, layout="constrained")
    for panel, (title, (model, data)) in zip(panels, models.items(), strict=True):
        means, summary, left_out = experiment(model, data, replications)
        print(f"{title}: {replications} replications, {left_out} with no maximum found")
        print(summary.join(means.loc[[1, 2, 3, 6]].T.add_prefix("d")).round(2), end="\n\n")
        for name, style in STYLES.items():
            panel.plot(means[name], style, label=name, markersize=4, linewidth=1.2)
        panel.set(title=title, xlabel="iteration k")
        panel.grid(alpha=0.3)
    panels[0].set_ylabel("mean d(k), simulated data")
    panels[0].legend()
    figure.savefig(problems.ROOT / "docs" / "gradient-methods.png", dpi=90)


if __name__ == "__main__":
    warnings.simplefilter("ignore", fiml.FimlWarning)
    main(int(sys.argv[1]) if sys.argv[1:] else 300)
