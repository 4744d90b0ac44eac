"""The design of a Monte Carlo experiment, and how a worker carries out a batch of it."""

import contextlib
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Literal, NamedTuple, cast

import numpy as np

from fiml._core.base import Status, stop_if_cancelled
from fiml._core.solve import replicate
from fiml._data.table import Table
from fiml._errors import FimlError, SolutionError
from fiml._estimate import fitting, routes
from fiml._estimate.guess import Guess
from fiml._estimate.options import read_options
from fiml._estimate.record import Fit
from fiml._estimate.request import Options
from fiml._estimate.sample_likelihood import SampleLikelihood
from fiml._experiment.draws import Errors
from fiml._experiment.spreads import endogenous_in, spreads
from fiml._experiment.stages import Stages
from fiml._solve.calibrated_model import CalibratedModel
from fiml._solve.scenario import Scenario
from fiml._symbolic import operations as ops
from fiml._symbolic.program import integers
from fiml._system.compiled_model import CompiledModel
from fiml._system.dataset import Dataset
from fiml._system.span import Span, union
from fiml._system.system import System
from fiml._threads import threads_for
from fiml._types import Floats, Mask, Sample

DEFAULT_OPTIONS = read_options()


class Batch(NamedTuple):
    """Each array has a row for each replication, which is NaN for one that failed.

    `failures` say why those did, by their rows.
    """

    params: Floats
    bse: Floats
    llf: Floats
    failures: dict[int, str]

    def record(
        self, k: int, system: System, theta: Floats, free: Mask, covariance: Floats, llf: float
    ) -> None:
        expanded = system.parameters.expand(theta)
        slopes = expanded.slopes[:, free]
        self.params[k] = expanded.values
        self.bse[k] = np.sqrt(np.einsum("ij,ij->i", slopes @ covariance, slopes))
        self.llf[k] = llf


@dataclass(frozen=True)
class MonteCarloDesign:
    """Samples are simulated at `theta` with these `errors`, and estimated with these `options`.

    A design holds all that a worker needs, in a form that pickles. If it has `stages`, they say
    which equations are simulated in which periods. If the equations have samples of their own,
    `estimated_on` is what asks `fit` for those. Otherwise the one that is simulated serves all.
    """

    model: CompiledModel
    table: Table
    theta: Floats
    fixed: dict[str, float]
    sample: Sample | None
    errors: Errors
    options: Options
    seed: int
    stages: Stages | None = None
    estimated_on: Literal["simulated", "stated", "each"] = "simulated"

    @classmethod
    def of_fit(cls, fit: Fit, errors: Errors, options: Options, seed: int) -> "MonteCarloDesign":
        """The bootstrap of a fit. Each equation is simulated and estimated on its own sample."""
        spans = fit.estimate.spans
        sample = fit.data.periods.ends(*fit.span)
        table = fit.data.table
        theta = fit.estimate.theta
        # Each replication finds for itself which bounds are active.
        model, fixed = fit.model.as_written, fit.fixed_by_user
        if fit.binding:
            values = dict(zip(fit.system.parameters.names, fit.parameters.values, strict=True))
            theta = model.system_for(fixed).parameters.theta_from(values)
        design = cls(model, table, theta, fixed, sample, errors, options, seed, Stages.of(fit))
        if len(set(spans)) == 1:
            return design
        own = fitting.spans_of(fit.data, "each", fit.method) == spans
        return replace(
            design, estimated_on="each" if own and not options.method.one_sample else "stated"
        )

    @property
    def system(self) -> System:
        return self.model.system_for(self.fixed)

    def with_stated_samples(self) -> "MonteCarloDesign":
        """Unless a sample was given, simulate all that the equations state, and keep to those."""
        stated = [equation.sample for equation in self.system.spec.equations]
        if self.sample is not None or set(stated) == {self.system.spec.sample}:
            return self
        spans = [
            replace(self, sample=own if isinstance(own, tuple) else (None, None)).scenario().span
            for own in set(stated)
        ]
        return replace(self, sample=self.table.periods.ends(*union(spans)), estimated_on="stated")

    def scenario(self) -> Scenario:
        return CalibratedModel(self.system, self._data(), self.theta, self.sample).scenario({})

    def rehearse(self) -> int:
        """Raise what would stop every replication. Return the number of periods simulated."""
        if self.options.method.forms_expectations and self.system.leads:
            raise FimlError(
                "Replication is not available for FIML with expectations. A simulation lets each"
                " period's errors be seen before its expectations are formed, and that estimator"
                ' does not. Replicate with method="2sls", "3sls" or "gmm".'
            )
        span = self.stages.span if self.stages else self.scenario().span
        errors = 0 * self._spreads(span)
        if self.stages:
            if self._omits_by_outcome():
                raise FimlError(
                    "An `omit:` reads an endogenous variable, so each replication would leave out"
                    " other periods than this fit does. Model.replicate simulates every period."
                )
            with contextlib.suppress(SolutionError):
                self._staged(errors)
        return span.length

    def _spreads(self, span: Span) -> Floats:
        return spreads(self._data(), span, omitting=True)

    def _omits_by_outcome(self) -> bool:
        spec = self.system.spec
        return any(endogenous_in(spec, one) for e in spec.equations for one in e.omissions)

    def batch(self, number: int, count: int) -> Batch:
        """A batch's numbers depend on the seed and its own number, and on nothing else."""
        rng = np.random.default_rng(np.random.SeedSequence(self.seed, spawn_key=(number,)))
        params, bse = np.full((2, count, len(self.system.parameters.names)), np.nan)
        batch = Batch(params, bse, np.full(count, np.nan), {})
        if self.stages is not None:
            span = self.stages.span
            shocks = self.errors.draw(rng, count, span.length) * self._spreads(span)
            for k, errors in enumerate(shocks):
                self._in_full(partial(self._staged, errors), span, k, batch)
            return batch
        scenario = self.scenario()
        span = scenario.span
        shocks = self.errors.draw(rng, count, span.length)
        if "weights" in self.system.spec.stated:
            shocks *= self._spreads(span)
        with threads_for(span.length, len(self.theta)):
            self._in_core(scenario, shocks, batch)
            for k in np.flatnonzero(np.isnan(batch.llf)).tolist():
                self._in_full(partial(self._simulated, scenario, shocks[k]), span, k, batch)
        return batch

    def _staged(self, errors: Floats) -> Dataset:
        """As `_simulated`, stage by stage. What the data lack, the identities supply again."""
        assert self.stages is not None
        solved = self.stages.simulate(self.system, self.theta, errors)
        series = {name: solved.values[solved.row[name]] for name in self.table.row}
        return self.model.bind(self.table.with_series(series), self.fixed)

    def _data(self) -> Dataset:
        return self.model.bind(self.table, self.fixed, solving=True)

    def _simulated(self, scenario: Scenario, errors: Floats | None) -> Dataset:
        """Return the data with a solution in them. A variable that an identity with parameters
        supplies stays out, since it is not data."""
        derived = self._data().system.unobserved.parametric
        series = {}
        for name, path in zip(scenario.columns, scenario.solve(errors=errors), strict=True):
            if name not in derived:
                series[name] = scenario.table.values[scenario.table.row[name]].copy()
                series[name][scenario.span.rows] = path
        table = self.table.padded(scenario.span.stop).with_series(series)
        return self.model.bind(table, self.fixed)

    def _in_core(self, scenario: Scenario, shocks: Floats, batch: Batch) -> None:
        """Make the default fit's run from the true values, with the GIL released.

        Only successes are recorded. Other options are left to `_in_full`, as are models with
        leads, or with a lag or a moving average that must be stable.
        """
        options = self.options
        free = Guess.of(scenario.system, {}, self.fixed).free
        plain = replace(DEFAULT_OPTIONS, jacobian=options.jacobian, maxiter=options.maxiter)
        if self.model.bounds or self.estimated_on != "simulated" or self._omits_by_outcome():
            return
        if options != plain or scenario.system.polynomials or scenario.foresight or not free.any():
            return
        try:
            data = self._simulated(scenario, None)
            endpoints = options.jacobian == "endpoints"
            likelihood = SampleLikelihood(data, scenario.span, self.theta, free, endpoints)
        except FimlError:
            return
        system = likelihood.system
        place = {name: k for k, name in enumerate(scenario.order.names)}
        on_tape = {
            node.data.source: value
            for node, value in system.tape_map.program.value.items()
            if node.op is ops.SERIES
        }
        feeds = [(place[name], value) for name, value in on_tape.items() if name in place]
        found = replicate(
            scenario.solver,
            likelihood.criterion,
            integers(feeds, 2),
            self.theta,
            shocks,
            self.theta[free],
            options.iteration_limit(routes.MAXITER),
        )
        good = np.flatnonzero(found.statuses == Status.OK)
        if free.all() and not system.parameters.dependent:
            batch.params[good] = found.x[good]
            batch.bse[good] = np.sqrt(found.covariances.diagonal(axis1=1, axis2=2)[good])
            batch.llf[good] = found.llf[good]
            return
        for k in good.tolist():
            theta = likelihood.theta_at(found.x[k])
            batch.record(k, system, theta, free, found.covariances[k], found.llf[k])

    def _in_full(self, simulate: Callable[[], Dataset], span: Span, k: int, batch: Batch) -> None:
        """Estimate as `Model.fit` does, from the library's own starting values."""
        stop_if_cancelled()
        try:
            data = simulate()
            samples = {"simulated": data.periods.ends(*span), "stated": None, "each": "each"}
            sample = cast(Sample | None, samples[self.estimated_on])
            fit = fitting.fit(self.model, data, sample, {}, self.fixed, self.options)
        except FimlError as error:
            batch.failures[k] = str(error)
            return
        found = fit.estimate
        if found.converged:
            batch.record(k, fit.system, found.theta, found.free, found.covariance, found.llf)
        else:
            batch.failures[k] = found.message
