"""Replications: simulate data from a model, estimate it again, and collect the estimates."""

import collections
import concurrent.futures
import contextlib
import os
import signal
import threading
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import pandas as pd

from fiml._core.base import stop_if_cancelled, watched_event
from fiml._errors import warn, whole_number
from fiml._experiment.monte_carlo import DEFAULT_OPTIONS, Batch, MonteCarloDesign
from fiml._inference.coefficients import checked_alpha
from fiml._memory import require_room
from fiml._progress import Progress
from fiml._report.layout import Layout, Record, Section, figure
from fiml._report.summary import Summary
from fiml._threads import threads_for

# A batch has about this many observations * parameters^2, so that it ends within a moment.
_BATCH_WORK = 2e6
_LARGEST_BATCH = 125
# So many batches may wait for a worker.
_MOST_PENDING = 2000


class Replications:
    """The estimates from many simulated samples. `replicate` makes it.

    Attributes
    ----------
    true : Series
        The parameters from which the samples were simulated.
    params, bse : DataFrame
        A row for every replication; NaN for one that failed.
    llf : Series
        The log likelihood of each replication.
    failures : dict
        Why each one that failed did so, by its number.

    Examples
    --------
    >>> import fiml
    >>> model = fiml.Model("parameters a b\\nequation e: y = a + b*x")
    >>> data = {"y": [1, 3, 2, 5, 6, 6], "x": [1, 2, 3, 4, 5, 6]}
    >>> trial = model.replicate({"a": 0, "b": 1}, data, [[0.25]], 50)
    >>> trial.params.shape, trial.failures
    ((50, 2), {})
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
        """Compute percentile intervals, from the replications that did not fail.

        Parameters
        ----------
        alpha
            The intervals have the level 1 - alpha.

        Returns
        -------
        DataFrame
            By parameter, in columns `lower` and `upper`.

        Raises
        ------
        FimlError
            If `alpha` is not between 0 and 1.

        Examples
        --------
        >>> import fiml
        >>> model = fiml.Model("parameters a b\\nequation e: y = a + b*x")
        >>> data = {"y": [1, 3, 2, 5, 6, 6], "x": [1, 2, 3, 4, 5, 6]}
        >>> model.fit(data).replicate(50).conf_int(0.1).round(1)
           lower  upper
        a   -0.7    1.3
        b    0.7    1.3
        """
        alpha = checked_alpha(alpha)
        return pd.DataFrame(
            {"lower": self.params.quantile(alpha / 2), "upper": self.params.quantile(1 - alpha / 2)}
        )

    def summary(self) -> Summary:
        """Make a table of the estimates' distribution.

        Returns
        -------
        Summary
            For each parameter: its true value; the mean, median and standard deviation of its
            estimates; and their median standard error.

        Examples
        --------
        >>> import fiml
        >>> model = fiml.Model("parameters a b\\nequation e: y = a + b*x")
        >>> data = {"y": [1, 3, 2, 5, 6, 6], "x": [1, 2, 3, 4, 5, 6]}
        >>> model.fit(data, "ols").replicate(20).summary().splitlines()[0]
        'Least squares: 20 replications on simulated data, 0 failed'
        """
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
    design = design.with_stated_samples()
    periods = design.rehearse()  # Bad input fails here, once, and not in every worker.
    parameters = design.system.parameters
    require_room(
        count * (5 * len(parameters.names) + 3), f"{count:,} replications", "Ask for fewer."
    )
    size = _batch_size(design, periods)
    if hasattr(executor, "get_executor"):  # A Dask client.
        executor = executor.get_executor()  # type: ignore[union-attr]
    with Progress(total=count, unit=" replications", wanted=progress) as bar:
        if executor is not None:
            batches = _run(design, count, size, executor, bar)
        else:
            with (
                threads_for(periods, len(design.theta)),
                concurrent.futures.ThreadPoolExecutor(_cores()) as pool,
            ):
                batches = _run(design, count, size, pool, bar)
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


class _Cancellation(threading.Event):
    """It stops batches on threads. One in another process gets an event of its own, and so runs to
    its end unless Ctrl-C reaches that process too."""

    def __reduce__(self) -> tuple[Any, ...]:
        return _Cancellation, ()


@contextlib.contextmanager
def _ctrl_c_deferred() -> Iterator[None]:
    """A pool that is interrupted while it takes a task may keep a lock that its workers need."""
    handler = signal.getsignal(signal.SIGINT)
    if threading.current_thread() is not threading.main_thread() or not callable(handler):
        yield
        return
    caught = []
    signal.signal(signal.SIGINT, lambda *arguments: caught.append(arguments))
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, handler)
    if caught:
        handler(*caught[0])


def _run(
    design: MonteCarloDesign, count: int, size: int, pool: concurrent.futures.Executor, bar: Any
) -> list[Batch]:
    """Run the batches. However this ends, none is left running or waiting."""
    cancellation = _Cancellation()
    pending: collections.deque[concurrent.futures.Future[Batch]] = collections.deque()
    batches: list[Batch] = []

    def collect() -> None:
        batches.append(pending[0].result())
        pending.popleft()
        bar.update(len(batches[-1].llf))

    try:
        for number, first in enumerate(range(0, count, size)):
            own = min(size, count - first)
            with _ctrl_c_deferred():
                pending.append(pool.submit(_batch, design, number, own, cancellation))
            if len(pending) > _MOST_PENDING:
                collect()
        while pending:
            collect()
    finally:
        cancellation.set()
        for future in pending:
            future.cancel()
    return batches


def _batch(design: MonteCarloDesign, number: int, count: int, event: threading.Event) -> Batch:
    token = watched_event.set(event)
    try:
        stop_if_cancelled()
        return design.batch(number, count)
    except KeyboardInterrupt:
        # A worker passes this on as the failure of one task, which nobody is waiting for.
        if event.is_set():
            raise concurrent.futures.CancelledError from None
        raise
    finally:
        watched_event.reset(token)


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
