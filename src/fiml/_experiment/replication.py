"""Replications: simulate data from a model, estimate it again, and collect the estimates."""

import concurrent.futures
import itertools
import os
from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple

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
from fiml._system.system import System
from fiml._threads import threads_for
from fiml._types import Floats, Mask, Sample

if TYPE_CHECKING:
    from fiml._model import Model

# A batch has about this many observations * parameters^2, so that it ends within a moment.
_BATCH_WORK = 2e6
_LARGEST_BATCH = 125


class _Outcomes(NamedTuple):
    """A row for each replication, NaN for one that failed; and why those did, by their rows."""

    params: Floats
    bse: Floats
    llf: Floats
    failures: dict[int, str]

    def record(
        self, k: int, system: System, theta: Floats, free: Mask, covariance: Floats, llf: float
    ) -> None:
        self.params[k], slopes = system.expand(theta)
        slopes = slopes[:, free]
        self.bse[k], self.llf[k] = np.sqrt(np.einsum("ij,ij->i", slopes @ covariance, slopes)), llf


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

    def __init__(self, true: "pd.Series[float]", batches: list[_Outcomes], method: str) -> None:
        params, bse, llf = (
            np.concatenate(part) for part in zip(*(b[:3] for b in batches), strict=True)
        )
        index = pd.RangeIndex(len(llf), name="replication")
        self.true, self._method = true, method
        self.params = pd.DataFrame(params, index, true.index)
        self.bse = pd.DataFrame(bse, index, true.index)
        self.llf = pd.Series(llf, index, name="llf")
        firsts = itertools.accumulate((len(batch.llf) for batch in batches), initial=0)
        self.failures = {
            first + k: why
            for first, batch in zip(firsts, batches, strict=False)
            for k, why in batch.failures.items()
        }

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

    def bind(self) -> Scenario:
        data = self.model._dataset(self.table, self.fixed, solving=True)
        point = Point(self.model._whole(self.fixed), data, self.theta, self.sample)
        return point.scenario({})

    def batch(self, number: int, count: int) -> _Outcomes:
        """A batch's numbers depend on the seed and its own number, and on nothing else."""
        scenario = self.bind()
        rng = np.random.default_rng(np.random.SeedSequence(self.seed, spawn_key=(number,)))
        shocks = self.errors.draw(rng, count, scenario.span[1])
        values = dict(zip(scenario.system.parameters, self.theta.tolist(), strict=True))
        guess = Guess.of(scenario.system, values, self.fixed)
        params, bse = np.full((2, count, len(scenario.system.names)), np.nan)
        out = _Outcomes(params, bse, np.full(count, np.nan), {})
        with threads_for(scenario.span[1], len(self.theta)):
            self._in_core(scenario, shocks, guess, out)
            for k in np.flatnonzero(np.isnan(out.llf)).tolist():
                self._in_full(scenario, shocks[k], k, out)
        return out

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

    def _in_core(self, scenario: Scenario, shocks: Floats, guess: Guess, out: _Outcomes) -> None:
        """Plain FIML from the true values, with the GIL released. It records only successes."""
        plain = Options(jacobian=self.options.jacobian, maxiter=self.options.maxiter)
        if self.options != plain or scenario.system.polynomials or not guess.free.any():
            return
        try:
            data = self._simulated(scenario, None)
            bound = Bound(
                data, scenario.span, self.theta, guess.free, plain.jacobian == "endpoints"
            )
        except FimlError:
            return
        system, place = data.system, {name: k for k, name in enumerate(scenario.plan.names)}
        reads = {n.data[0]: v for n, v in system.program.value.items() if n.op == "series"}
        feeds = integers([(place[name], v) for name, v in reads.items() if name in place], 2)
        maxiter = optimizers.MAXITER if plain.maxiter is None else plain.maxiter
        statuses, x, covariances, llf = replicate_in_core(
            scenario.solver,
            bound.likelihood,
            feeds,
            self.theta,
            shocks,
            self.theta[bound.free],
            maxiter,
        )
        good = np.flatnonzero(statuses == Status.OK)
        if guess.free.all() and not system.dependent:
            out.params[good], out.llf[good] = x[good], llf[good]
            out.bse[good] = np.sqrt(covariances.diagonal(axis1=1, axis2=2)[good])
            return
        for k in good.tolist():
            out.record(k, system, bound.whole(x[k]), guess.free, covariances[k], llf[k])

    def _in_full(self, scenario: Scenario, errors: Floats, k: int, out: _Outcomes) -> None:
        """As `Model.fit` does it, from the library's own starting values."""
        try:
            data = self._simulated(scenario, errors)
            guess = Guess.of(data.system, {}, self.fixed)
            sample = data.periods.ends(*scenario.span)
            found = fitting.estimate(data, sample, guess, self.options, scenario.system)
        except FimlError as error:
            out.failures[k] = str(error)
            return
        if found.converged:
            out.record(k, data.system, found.theta, guess.free, found.covariance, found.llf)
        else:
            out.failures[k] = found.message


def replicate(
    job: Job, count: int, executor: concurrent.futures.Executor | None, progress: bool | None
) -> Replications:
    count = whole_number("replications", count, 1)
    scenario = job.bind()  # Bad input fails here, once, and not in every worker.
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
        for number, size in enumerate(sizes):  # One by one, so that an interrupt loses none.
            futures.append(pool.submit(job.batch, number, size))
        batches: list[_Outcomes] = []
        with progress_bar(count, " replications", progress) as bar:
            for future in futures:
                batches.append(future.result())
                bar.update(len(batches[-1].llf))
    finally:
        for future in futures:
            future.cancel()
        if executor is None:
            pool.shutdown(wait=False, cancel_futures=True)
    system = scenario.system
    true = pd.Series(system.expand(job.theta)[0], system.index, name="true", copy=True)
    result = Replications(true, batches, job.options.method)
    if result.failures:
        warn(
            f"{len(result.failures)} of {count} replications failed, and their rows are NaN. The"
            f" first: {next(iter(result.failures.values()))}"
        )
    return result


def _cores() -> int:
    affinity: Callable[[int], set[int]] | None = getattr(os, "sched_getaffinity", None)
    return len(affinity(0)) if affinity else os.cpu_count() or 1
