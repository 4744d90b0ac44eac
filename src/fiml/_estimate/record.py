"""`Fit`, the frozen record of a fit. Inference, reports and saving work from it alone."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from fiml._data.table import Table
from fiml._estimate import expecting, variances
from fiml._estimate.estimate import Estimate
from fiml._estimate.request import Method, Options
from fiml._estimate.sandwich import Sandwich
from fiml._solve.calibrated_model import CalibratedModel
from fiml._symbolic.graph import Graph, Node
from fiml._system.compiled_model import CompiledModel
from fiml._system.dataset import Dataset
from fiml._system.span import Span, union
from fiml._system.system import System
from fiml._system.weighting import Weighting
from fiml._system.windows import FittedStarts, Within
from fiml._types import Floats


class Estimated(NamedTuple):
    """Some functions of the estimates, and their covariance by the delta method."""

    values: Floats
    covariance: Floats


@dataclass(frozen=True)
class Fit:
    """What was estimated, how, on what, and with what outcome.

    The moving averages of `data` start where the equations' samples do. `binding` are the numbers
    of the bounds that are active, which `model` and `fixed` hold as equalities.
    """

    model: CompiledModel
    options: Options
    fixed: dict[str, float]
    data: Dataset
    estimate: Estimate
    binding: tuple[int, ...] = ()

    @classmethod
    def on_table(
        cls,
        model: CompiledModel,
        options: Options,
        fixed: dict[str, float],
        table: Table,
        estimate: Estimate,
        weighting: Weighting | None = None,
        binding: tuple[int, ...] = (),
    ) -> "Fit":
        """Make the record again from what was stored."""
        data = expecting.as_read_by(options.method, model.bind(table, fixed))
        data = data.starting([span.first for span in estimate.spans]).weighted(weighting)
        return cls(model, options, fixed, expecting.at_estimates(data, estimate), estimate, binding)

    def __reduce__(self) -> tuple[Any, ...]:
        stored = self.data.table, self.estimate, self.data.weighting, self.binding
        return Fit.on_table, (self.model, self.options, self.fixed, *stored)

    @property
    def method(self) -> Method:
        return self.options.method

    @property
    def fixed_by_user(self) -> dict[str, float]:
        """The fixed values, without those that are on a bound."""
        bounds = self.model.bounds
        bound = {name for k in self.binding if bounds for name in bounds.lone_value(k)}
        return {name: value for name, value in self.fixed.items() if name not in bound}

    @property
    def system(self) -> System:
        return self.data.system

    @property
    def span(self) -> Span:
        """The union of the equations' samples."""
        return union(self.estimate.spans)

    @property
    def nobs(self) -> int:
        """The number of periods that some equation uses."""
        if self.data.weighting is None:
            return self.span.length
        return int(self.data.kept_by_any(self.span).sum())

    @property
    def counts(self) -> list[int]:
        """The number of periods that each equation uses."""
        return [self.data.count(span, i) for i, span in enumerate(self.estimate.spans)]

    @property
    def starts(self) -> FittedStarts:
        rows = [span.first for span in self.estimate.spans]
        across_gaps = self.options.missing == "drop" or bool(self.data.gaps)
        return FittedStarts(self.data.periods, rows, across_gaps)

    @property
    def free_count(self) -> int:
        """The number of free parameters, without the elements of sigma."""
        return int(self.estimate.free.sum())

    @cached_property
    def parameters(self) -> Estimated:
        """Every parameter, with those that are fixed or restricted."""
        estimate = self.estimate
        if self.system.parameters.dependent:
            values, slopes = self.system.parameters.expand(estimate.theta)
            return Estimated(values, self.propagate(slopes))
        if len(estimate.covariance) == len(estimate.theta):
            return Estimated(estimate.theta, estimate.covariance)
        covariance = np.zeros((len(estimate.theta), len(estimate.theta)))
        covariance[np.ix_(estimate.free, estimate.free)] = estimate.covariance
        return Estimated(estimate.theta, covariance)

    @cached_property
    def divisors(self) -> Floats:
        """What each equation's sum of squares is divided by to give its variance."""
        estimate = self.estimate
        return variances.divisors(self.data, estimate.spans, estimate.free, self.options.dof)

    @cached_property
    def sandwich(self) -> Sandwich:
        return Sandwich(self.data, self.estimate.spans, self.options)

    @property
    def robust(self) -> bool:
        """Whether tests on the innovations should use the `sandwich`. FDYN's default one is for
        the errors of solutions, and says nothing of them."""
        return self.options.dependent if self.method.simulates else self.options.robust

    @cached_property
    def degrees(self) -> Floats:
        """The degrees of freedom of each parameter's t distribution; infinite unless dof=True."""
        parameters = self.system.parameters
        if not self.options.dof:
            return np.full(len(parameters.names), np.inf)
        clusters = self.sandwich.cluster_counts
        by_equation = self.divisors if clusters is None else clusters - 1
        least = variances.least_by_parameter(self.system, by_equation)
        own = dict(zip(parameters.independent, least, strict=True))
        return np.array([own.get(name, by_equation.min()) for name in parameters.names])

    def sigma(self) -> Floats:
        """The covariance matrix of the innovations, in a period whose weight is one."""
        sigma = variances.sigma(self.estimate.innovations, self.divisors)
        return np.diag(np.diag(sigma)) if self.options.sigma == "diagonal" else sigma

    def plain_innovations(self) -> Floats:
        """The innovations without their weights, [equation, period]."""
        innovations = self.estimate.innovations
        if self.data.weighting is None:
            return innovations
        return innovations / [self.data.root_weights(self.span, i) for i in range(len(innovations))]

    def propagate(self, slopes: Floats) -> Floats:
        """The covariance of quantities with these derivatives in theta.

        It is NaN only for those that depend on a parameter that has no standard error.
        """
        slopes = slopes[:, self.estimate.free]
        covariance = self.estimate.covariance
        result: Floats = slopes @ np.nan_to_num(covariance) @ slopes.T
        unknown = slopes[:, np.isnan(covariance.diagonal())].any(axis=1)
        result[unknown] = result[:, unknown] = np.nan
        return result

    def delta(self, graph: Graph, nodes: list[Node]) -> Estimated:
        """Expressions in the parameters, which `graph` has made, at the estimates."""
        values, slopes = self.system.parameters.linearize(graph, nodes)(self.estimate.theta)
        return Estimated(values, self.propagate(slopes))

    def calibrated(self, table: Table | None = None) -> CalibratedModel:
        """The model at the estimates, ready to be solved.

        It is on the fit's data and sample, or else on another table and the model's own sample.
        """
        system = self.model.system_for(self.fixed)
        theta = self.estimate.theta
        if table is None:
            sample = self.data.periods.ends(*self.span)
            if len(set(self.estimate.spans)) > 1:
                sample = Within(*sample)
            return CalibratedModel(
                system, self.data.weighted(None).actual(), theta, sample, self.starts
            )
        data = self.model.bind(table, self.fixed, solving=True)
        return CalibratedModel(system, data, theta, None, self.starts)
