"""Replications: simulate data from a model, estimate it again, and collect the estimates."""

import concurrent.futures
import os
from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from fiml._core.replicate import replicate as replicate_in_core
from fiml._core.status import Status
from fiml._data.table import Table
from fiml._errors import FimlError, warn, whole_number
from fiml._estimate import fitting, optimizers
from fiml._estimate.bound import Bound
from fiml._estimate.estimate import Guess
from fiml._estimate.options import METHODS, Options
from fiml._solve.draws import Errors, progress_bar
from fiml._solve.point import Point
from fiml._solve.scenario import Scenario
from fiml._summary import Summary, aligned, figure
from fiml._symbolic.program import integers
from fiml._system.dataset import Dataset
from fiml._threads import threads_for
from fiml._types import Floats, Sample

if TYPE_CHECKING:
    from fiml._model import Model

# A batch has about this many observations * parameters^2, so that it ends within a moment.
_BATCH_WORK = 2e6
_LARGEST_BATCH = 250

# The parameters, their standard errors, llf, and why it failed (empty if it did not).
_Outcome = tuple[Floats, Floats, float, str]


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

    def __init__(self, true: "pd.Series[float]", outcomes: list[_Outcome], method: str) -> None:
        index = pd.RangeIndex(len(outcomes), name="replication")
        self.true, self._method = true, method
        self.params = pd.DataFrame(np.array([o[0] for o in outcomes]), index, true.index)
        self.bse = pd.DataFrame(np.array([o[1] for o in outcomes]), index, true.index)
        self.llf = pd.Series([o[2] for o in outcomes], index, dtype=float, name="llf")
        self.failures = {k: o[3] for k, o in enumerate(outcomes) if o[3]}

    def __repr__(self) -> str:
        return f"<fiml.Replications: {len(self.llf)}, of which {len(self.failures)} failed>"

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """Percentile intervals of level 1 - alpha, from the replications that did not fail."""
        if not 0 < alpha < 1:
            raise FimlError(f"alpha must lie between 0 and 1, not {alpha!r}.")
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
        rows = [
            [str(name), *(figure(c[name], 5) for c in columns.values())] for name in self.true.index
        ]
        heading = (
            f"{METHODS[self._method]}: {len(self.llf)} replications on simulated data,"
            f" {len(self.failures)} failed"
        )
        return Summary("\n".join([heading, *aligned([["", *columns], *rows], left=1)]))


@dataclass(frozen=True)
class Job:
    """All that a worker needs, in a form that pickles."""

    model: "Model"
    table: Table
    theta: Floats
    fixed: dict[str, float]
    sample: Sample | None
    errors: Errors
    options: Options
    seed: int

    def bind(self) -> tuple[Dataset, Scenario]:
        data = self.model._dataset(self.table, self.fixed, solving=True)
        point = Point(self.model._whole(self.fixed), data, self.theta, self.sample)
        return data, point.scenario({})

    def batch(self, number: int, count: int) -> list[_Outcome]:
        """A batch's numbers depend on the seed and its own number, and on nothing else."""
        data, scenario = self.bind()
        rng = np.random.default_rng(np.random.SeedSequence(self.seed, spawn_key=(number,)))
        shocks = self.errors.draw(rng, count, scenario.span[1])
        values = dict(zip(scenario.system.parameters, self.theta.tolist(), strict=True))
        guess = Guess.of(scenario.system, values, self.fixed)
        with threads_for(scenario.span[1], len(self.theta)):
            quick = self._in_core(data, scenario, shocks, guess)
            return [
                found or self._in_full(scenario, errors)
                for found, errors in zip(quick, shocks, strict=True)
            ]

    def _simulated(self, scenario: Scenario, errors: Floats | None) -> Dataset:
        """The table with a solution in it. A variable that an identity with parameters supplies
        stays out, since it is not data."""
        first, count = scenario.span
        table, series = scenario.table, {}
        for name, path in zip(scenario.columns, scenario.solve(errors=errors), strict=True):
            series[name] = table.values[table.row[name]].copy()
            series[name][first : first + count] = path
        derived = self.model._dataset(
            self.table, self.fixed, solving=True
        ).system.unobserved.parametric
        kept = {name: values for name, values in series.items() if name not in derived}
        return self.model._dataset(self.table.padded(first + count).with_series(kept), self.fixed)

    def _in_core(
        self, data: Dataset, scenario: Scenario, shocks: Floats, guess: Guess
    ) -> list[_Outcome | None]:
        """Plain FIML from the true values, with the GIL released. None is left to `_in_full`."""
        plain = Options(jacobian=self.options.jacobian, maxiter=self.options.maxiter)
        if self.options != plain or scenario.system.polynomials or not guess.free.any():
            return [None] * len(shocks)
        try:
            data = self._simulated(scenario, None)
            bound = Bound(
                data, scenario.span, self.theta, guess.free, plain.jacobian == "endpoints"
            )
        except FimlError:
            return [None] * len(shocks)
        system, place = data.system, {name: k for k, name in enumerate(scenario.plan.names)}
        reads = {n.data[0]: v for n, v in system.program.value.items() if n.op == "series"}
        feeds = integers([(place[name], v) for name, v in reads.items() if name in place], 2)
        maxiter = optimizers.MAXITER if plain.maxiter is None else plain.maxiter
        results = replicate_in_core(
            scenario.solver,
            bound.likelihood,
            feeds,
            self.theta,
            shocks,
            self.theta[bound.free],
            maxiter,
        )
        if guess.free.all() and not system.dependent:
            errors = np.sqrt(np.abs(np.diagonal(results[2], axis1=1, axis2=2)))
            rows = zip(results[0].tolist(), results[1], errors, results[3].tolist(), strict=True)
            return [
                (x, bse, llf, "") if status == Status.OK else None for status, x, bse, llf in rows
            ]
        return [
            _outcome(data, bound.whole(x), guess, covariance, llf) if status == Status.OK else None
            for status, x, covariance, llf in zip(*results, strict=True)
        ]

    def _in_full(self, scenario: Scenario, errors: Floats) -> _Outcome:
        """As `Model.fit` does it, from the library's own starting values."""
        try:
            data = self._simulated(scenario, errors)
            guess = Guess.of(data.system, {}, self.fixed)
            sample = data.periods.ends(*scenario.span)
            found = fitting.estimate(data, sample, guess, self.options, scenario.system)
            if found.converged:
                return _outcome(data, found.theta, guess, found.covariance, found.llf)
            why = found.message
        except FimlError as error:
            why = str(error)
        nothing = np.full(len(scenario.system.names), np.nan)
        return nothing, nothing, np.nan, why


def _outcome(
    data: Dataset, theta: Floats, guess: Guess, covariance: Floats, llf: float
) -> _Outcome:
    values, slopes = data.system.expand(theta)
    slopes = slopes[:, guess.free]
    return values, np.sqrt(np.einsum("ij,ij->i", slopes @ covariance, slopes)), float(llf), ""


def replicate(
    job: Job, count: int, executor: concurrent.futures.Executor | None, progress: bool | None
) -> Replications:
    count = whole_number("replications", count, 1)
    scenario = job.bind()[1]  # Bad input fails here, once, and not in every worker.
    size = int(
        np.clip(_BATCH_WORK / (scenario.span[1] * (len(job.theta) + 1) ** 2), 1, _LARGEST_BATCH)
    )
    if job.options != Options():
        size = 1 if job.options.search or job.options.method == "fdyn" else (size + 9) // 10
    sizes = [min(size, count - done) for done in range(0, count, size)]
    if hasattr(executor, "get_executor"):  # A Dask client.
        executor = executor.get_executor()  # type: ignore[union-attr]
    pool = executor or concurrent.futures.ThreadPoolExecutor(_cores())
    futures = []
    try:
        futures += [pool.submit(job.batch, number, size) for number, size in enumerate(sizes)]
        outcomes: list[_Outcome] = []
        with progress_bar(count, " replications", progress) as bar:
            for future in futures:
                outcomes += future.result()
                bar.update(len(outcomes) - bar.n)
    finally:
        for future in futures:
            future.cancel()
        if executor is None:
            pool.shutdown(wait=False)
    system = scenario.system
    true = pd.Series(system.expand(job.theta)[0], system.index, name="true", copy=True)
    result = Replications(true, outcomes, job.options.method)
    if result.failures:
        warn(
            f"{len(result.failures)} of {count} replications failed, and their rows are NaN. The"
            f" first: {next(iter(result.failures.values()))}"
        )
    return result


def _cores() -> int:
    affinity: Callable[[int], set[int]] | None = getattr(os, "sched_getaffinity", None)
    return len(affinity(0)) if affinity else os.cpu_count() or 1
