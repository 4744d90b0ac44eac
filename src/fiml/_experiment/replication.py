"""Replications: simulate data from a model, estimate it again, and collect the estimates."""

import concurrent.futures
import os
from collections.abc import Callable

import numpy as np
import pandas as pd

from fiml._errors import warn, whole_number
from fiml._experiment.draws import progress_bar
from fiml._experiment.monte_carlo import DEFAULT_OPTIONS, Batch, MonteCarloDesign
from fiml._inference.coefficients import checked_alpha
from fiml._report.layout import Layout, Record, Section, figure
from fiml._report.summary import Summary

# A batch has about this many observations * parameters^2, so that it ends within a moment.
_BATCH_WORK = 2e6
_LARGEST_BATCH = 125


class Replications:
    """The estimates from many simulated samples. `replicate` makes it.

    Attributes
    ----------
    true : Series
        The parameters from which the samples were simulated.
    params, bse : DataFrame
        A row for every replication; NaN for one that failed.
    llf : Series
    failures : dict
        Why each one that failed did so, by its number.
    """

    __module__ = "fiml"

    def __init__(self, true: "pd.Series[float]", batches: list[Batch], title: str) -> None:
        self.true = true
        self._title = title
        self.failures: dict[int, str] = {}
        count = 0
        for batch in batches:
            self.failures.update((count + k, why) for k, why in batch.failures.items())
            count += len(batch.llf)
        index = pd.RangeIndex(count, name="replication")
        self.params = pd.DataFrame(np.vstack([one.params for one in batches]), index, true.index)
        self.bse = pd.DataFrame(np.vstack([one.bse for one in batches]), index, true.index)
        self.llf = pd.Series(np.concatenate([one.llf for one in batches]), index, name="llf")

    def __repr__(self) -> str:
        return f"<fiml.Replications: {len(self.llf)}, of which {len(self.failures)} failed>"

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """Percentile intervals of level 1 - alpha, from the replications that did not fail."""
        alpha = checked_alpha(alpha)
        return pd.DataFrame(
            {"lower": self.params.quantile(alpha / 2), "upper": self.params.quantile(1 - alpha / 2)}
        )

    def summary(self) -> Summary:
        columns = {
            "True": self.true,
            "Mean": self.params.mean(),
            "Median": self.params.median(),
            "Std. dev.": self.params.std(),
            "Median s.e.": self.bse.median(),
        }
        title = (
            f"{self._title}: {len(self.llf)} replications on simulated data,"
            f" {len(self.failures)} failed"
        )
        rows = []
        records: list[Record] = [[title], ["", *columns]]
        for name in self.true.index:
            numbers = [float(column[name]) for column in columns.values()]
            rows.append([name, *(figure(number, 5) for number in numbers)])
            records.append([name, *numbers])
        return Summary(Layout(title, ["", *columns], 1, [Section("", rows)], records))


def replicate(
    design: MonteCarloDesign,
    count: int,
    executor: concurrent.futures.Executor | None,
    progress: bool | None,
) -> Replications:
    count = whole_number("replications", count, 1)
    scenario = design.scenario()  # Bad input fails here, once, and not in every worker.
    size = _batch_size(design, scenario.span.length)
    if hasattr(executor, "get_executor"):  # A Dask client.
        executor = executor.get_executor()  # type: ignore[union-attr]
    pool = executor or concurrent.futures.ThreadPoolExecutor(_cores())
    futures = []
    try:
        # The futures are kept one by one, so that an interrupt loses none.
        for number, first in enumerate(range(0, count, size)):
            futures.append(pool.submit(design.batch, number, min(size, count - first)))
        batches: list[Batch] = []
        with progress_bar(count, " replications", progress) as bar:
            for future in futures:
                batches.append(future.result())
                bar.update(len(batches[-1].llf))
    finally:
        for future in futures:
            future.cancel()
        if executor is None:
            pool.shutdown(wait=False, cancel_futures=True)
    parameters = scenario.system.parameters
    true = pd.Series(
        parameters.expand(design.theta).values, parameters.index, name="true", copy=True
    )
    result = Replications(true, batches, design.options.method.title)
    if result.failures:
        warn(
            f"{len(result.failures)} of {count} replications failed, and their rows are NaN. The"
            f" first: {next(iter(result.failures.values()))}"
        )
    return result


def _batch_size(design: MonteCarloDesign, periods: int) -> int:
    """The size depends on the design alone, since the random numbers depend on it."""
    options = design.options
    if options.search or options.method.simulates:
        return 1
    size = int(np.clip(_BATCH_WORK / (periods * (len(design.theta) + 1) ** 2), 1, _LARGEST_BATCH))
    return size if options == DEFAULT_OPTIONS else (size + 9) // 10


def _cores() -> int:
    affinity: Callable[[int], set[int]] | None = getattr(os, "sched_getaffinity", None)
    return len(affinity(0)) if affinity else os.cpu_count() or 1
