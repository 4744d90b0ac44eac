"""Prints the tables of docs/size-and-coverage.md: python bench/size_and_coverage.py [WORD ...]

Each row fits a true model to many simulated samples. It counts how often the 95% intervals cover
the truth, and how often the 5% tests reject it. Words choose the rows whose labels hold them all,
and a number sets the count of samples.
"""

import collections
import contextlib
import sys
import warnings
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np

import fiml
import null_designs as designs
from null_designs import TRUE, Design

SAMPLES = 200
LEVEL = 0.05


class Row(NamedTuple):
    """`keywords` are those of `fit`. `only` names the measures to take, if not all."""

    design: Design
    method: str
    keywords: dict[str, Any] | None = None
    only: tuple[str, ...] = ()

    @property
    def label(self) -> str:
        words = {"dof": "dof", "iterate": "iterated", "groups": "", "hac_lags": "{} lags"}
        chosen = [words.get(k, "{}").format(v) for k, v in (self.keywords or {}).items()]
        return f"{self.design.name} | {', '.join([self.method, *filter(None, chosen)])}"

    def fit(self, model: fiml.Model, data: dict[str, np.ndarray]) -> fiml.Results:
        return model.fit(data, self.method, **(self.keywords or {}))


# The measures that depend on the covariance of the estimates.
PRECISION = ("Parameters", "Function", "Wald")
# Sargan's test of a linear model is the same after any method, and those of normality all but so.
OWN = (*PRECISION, "Ljung-Box", "Diagonal")
SANDWICH = {"cov": "sandwich"}
HAC = {"cov": "hac"}
CLUSTER = {"cov": "cluster", "groups": "block"}
WITH_J = (*PRECISION, "Sargan")

ROWS = [
    Row(designs.EXOGENOUS, "ols"),
    Row(designs.EXOGENOUS, "ols", {"dof": True}, PRECISION),
    Row(designs.EXOGENOUS, "sur"),
    Row(designs.EXOGENOUS, "lad"),
    *(Row(designs.EXOGENOUS_ARMA, method, only=OWN) for method in ("ols", "sur", "lad")),
    Row(designs.EXOGENOUS_VAR, "ols", only=OWN),
    *(Row(designs.EXOGENOUS_UNEVEN, m, SANDWICH, PRECISION) for m in ("ols", "sur", "lad")),
    Row(designs.SYSTEM, "fiml"),
    *(Row(designs.SYSTEM, "fiml", {"cov": cov}, PRECISION) for cov in ("gls", "bhhh")),
    Row(designs.SYSTEM, "liml", only=(*OWN, "Overid. LR")),
    *(Row(designs.SYSTEM, method, only=OWN) for method in ("2sls", "3sls", "2slad", "fdyn")),
    *(Row(designs.SYSTEM_ARMA, method) for method in ("fiml", "2sls")),
    *(Row(designs.SYSTEM_ARMA, method, only=OWN) for method in ("liml", "3sls")),
    Row(designs.SYSTEM_ARMA, "fiml", {"cov": "blockwise"}, PRECISION),
    Row(designs.SYSTEM_AR, "2sls", {"cov": "fair"}, PRECISION),
    Row(designs.SYSTEM_UNEVEN, "2sls", SANDWICH),
    *(
        Row(designs.SYSTEM_UNEVEN, m, SANDWICH, PRECISION)
        for m in ("fiml", "liml", "3sls", "2slad")
    ),
    Row(designs.SYSTEM_SAMPLES, "2sls"),
    Row(designs.SYSTEM_UNEVEN, "gmm", only=WITH_J),
    Row(designs.SYSTEM_UNEVEN, "gmm", {"iterate": True}, WITH_J),
    Row(designs.SYSTEM_SERIAL, "2sls", SANDWICH, WITH_J),
    *(Row(designs.SYSTEM_SERIAL, method, HAC, PRECISION) for method in ("fiml", "2sls", "2slad")),
    Row(designs.SYSTEM_SERIAL, "gmm", HAC, WITH_J),
    Row(designs.SYSTEM_CLUSTERS, "2sls", SANDWICH, WITH_J),
    *(Row(designs.SYSTEM_CLUSTERS, m, CLUSTER, PRECISION) for m in ("fiml", "2sls", "2slad")),
    Row(designs.SYSTEM_CLUSTERS, "2sls", CLUSTER | {"dof": True}, PRECISION),
    Row(designs.SYSTEM_CLUSTERS, "gmm", CLUSTER, WITH_J),
    Row(designs.LEAD, "2sls", only=WITH_J),
    Row(designs.LEAD, "2sls", HAC | {"hac_lags": 4}, PRECISION),
    Row(designs.LEAD, "2sls", HAC, PRECISION),
    Row(designs.LEAD, "gmm", HAC, WITH_J),
    Row(designs.SYSTEM, "fiml", only=("Bootstrap", "Forecast")),
]


class Trial(NamedTuple):
    """A fit to one sample. `later` has the same series, with one more period."""

    row: Row
    data: dict[str, np.ndarray]
    later: dict[str, np.ndarray]
    fit: fiml.Results
    seed: int


def covers(intervals: Any, design: Design) -> list[bool]:
    true = TRUE | design.true
    ends = dict(zip(intervals.index, intervals.to_numpy(), strict=True))
    return [ends[name][0] <= value <= ends[name][1] for name, value in true.items()]


def function(trial: Trial) -> list[bool]:
    """A long-run effect, by the delta method."""
    return list(trial.fit.t_test(f"c/(1 - g) = {TRUE['c'] / (1 - TRUE['g'])}").pvalue > LEVEL)


def bootstrap(trial: Trial) -> list[bool]:
    runs = trial.fit.replicate(199, seed=trial.seed, progress=False)
    return covers(runs.conf_int(), trial.row.design)


def forecast(trial: Trial) -> list[bool]:
    last = len(trial.later["y"])
    paths = trial.fit.simulate(
        trial.later, sample=(last, last), draws=199, parameters=True, seed=trial.seed
    )
    lower, upper = (paths.quantile(q).iloc[0] for q in (LEVEL / 2, 1 - LEVEL / 2))
    return [lower[name] <= trial.later[name][-1] <= upper[name] for name in "yz"]


def likelihood_ratio(trial: Trial) -> list[float]:
    if trial.row.method != "fiml":
        return []
    narrow = trial.row.fit(trial.row.design.restricted, trial.data)
    return [trial.fit.compare_lr_test(narrow).pvalue]


def reduced_form(trial: Trial) -> list[float]:
    if trial.row.method not in ("fiml", "liml"):
        return []
    return list(trial.fit.test_overidentification("lr").pvalue)


# An interval's measure says whether each interval covered. "Worst" is taken from "Parameters".
INTERVALS: dict[str, Callable[[Trial], list[bool]]] = {
    "Parameters": lambda trial: covers(trial.fit.conf_int(), trial.row.design),
    "Function": function,
    "Bootstrap": bootstrap,
    "Forecast": forecast,
}
# These are slow, and so are taken only where a row names them.
ON_REQUEST = ("Bootstrap", "Forecast")
# A test's measure gives p-values. With two names, the last p-value goes to the second.
TESTS: dict[tuple[str, ...], Callable[[Trial], Any]] = {
    ("Wald",): lambda trial: [trial.fit.wald_test("c = h, b = 0.5").pvalue],
    ("LR",): likelihood_ratio,
    ("Sargan", "Hansen"): lambda trial: trial.fit.test_overidentification().pvalue,
    ("Overid. LR",): reduced_form,
    ("Ljung-Box", "Hosking"): lambda trial: trial.fit.test_serial_correlation().pvalue,
    ("Godfrey",): lambda trial: trial.fit.test_serial_correlation(method="breusch-godfrey").pvalue,
    ("D-H",): lambda trial: trial.fit.test_normality().pvalue,
    ("J-B",): lambda trial: trial.fit.test_normality("jarque-bera").pvalue,
    ("Diagonal",): lambda trial: [trial.fit.test_diagonal().pvalue],
}


def trials(row: Row, samples: int) -> Iterator[Trial]:
    """All the rows of a design have the same samples. Fits that fail are left out."""
    for seed in range(samples):
        later = row.design.draw(np.random.default_rng(seed), designs.PERIODS + 1)
        data = {name: values[:-1] for name, values in later.items()}
        with contextlib.suppress(fiml.FimlError):
            fit = row.fit(row.design.model, data)
            if fit.converged:
                yield Trial(row, data, later, fit, seed)


def measure(row: Row, samples: int) -> dict[str, float]:
    """The percentage of intervals that covered, and of tests that rejected, by name."""

    def wanted(name: str) -> bool:
        asked = name in row.only if row.only else name not in ON_REQUEST
        return asked and name not in row.design.untrue

    found: dict[str, list[Any]] = collections.defaultdict(list)
    fitted = 0
    for trial in trials(row, samples):
        fitted += 1
        for name in filter(wanted, INTERVALS):
            found[name].append(INTERVALS[name](trial))
        for names, test in TESTS.items():
            if not wanted(names[0]):
                continue
            with contextlib.suppress(fiml.FimlError):  # The test does not apply to the method.
                pvalues = list(test(trial))
                if len(names) == 2:
                    found[names[1]].append(pvalues.pop())
                found[names[0]] += pvalues
    result = {"Failed": 100 * (1 - fitted / samples)}
    for name, values in found.items():
        if name in INTERVALS:
            result[name] = 100 * float(np.mean(values))
        elif pvalues := [p for p in values if not np.isnan(p)]:
            result[name] = 100 * float(np.mean(np.array(pvalues) < LEVEL))
    if "Parameters" in found:
        result["Worst"] = 100 * float(np.mean(found["Parameters"], axis=0).min())
    return result


def print_table(results: list[tuple[Row, dict[str, float]]], columns: list[str]) -> None:
    print(f"| Design | Method | {' | '.join(columns)} |\n|---|---|{'--:|' * len(columns)}")
    for row, result in results:
        if not result.keys().isdisjoint(columns):
            cells = [f"{result[name]:.1f}" if name in result else "" for name in columns]
            print(f"| {row.label} | {' | '.join(cells)} |")
    print()


def main(words: list[str]) -> None:
    samples = next((int(word) for word in words if word.isdigit()), SAMPLES)
    chosen = [row for row in ROWS if all(w in row.label for w in words if not w.isdigit())]
    warnings.simplefilter("ignore", fiml.FimlWarning)
    results = []
    for row in chosen:
        results.append((row, measure(row, samples)))
        print(row.label, {k: round(v, 1) for k, v in results[-1][1].items()}, file=sys.stderr)
    first, *others = INTERVALS
    print_table(results, ["Failed", first, "Worst", *others])
    print_table(results, [name for names in TESTS for name in names])


if __name__ == "__main__":
    main(sys.argv[1:])
