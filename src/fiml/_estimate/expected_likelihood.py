"""The likelihood of a model with expectations, which are formed anew at every point."""

import math
from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np

from fiml._core.base import Status
from fiml._core.optimize import Callback, Evaluation
from fiml._core.solve import overwrite
from fiml._errors import EstimationError, FimlError
from fiml._estimate.request import Options
from fiml._estimate.sample_likelihood import SampleLikelihood
from fiml._solve.expectations import Ending, Expectations
from fiml._solve.linear import quick_verdict
from fiml._symbolic import operations as ops
from fiml._system.dataset import Dataset
from fiml._system.span import Span
from fiml._types import Floats, Mask

# The default horizon is doubled from the shortest until that moves the innovations, all together,
# by less than so many standard deviations.
_SHORTEST = 16
LONGEST = 1024
NEGLIGIBLE = 1e-5
# In standard errors: the step of a difference, and how far from its point a Hessian still serves.
_STEP = 1e-3
_NEARBY = 1e-4
# No eigenvalue of the scaled metric counts as less than this.
_FLOOR = 1e-8

_MANY = (
    "At these parameters the model has many stable solutions, so it does not determine its"
    " expectations."
)


class ExpectedLikelihood(SampleLikelihood):
    """`criterion` is minus the log likelihood with the expectations on their last tangents.

    `function` forms them at its own point first, so its value and gradient are exact, and its
    Hessian comes from differences of that gradient. `rough` has the Hessian of `criterion`, which
    leaves out the curvature of the expectations. Neither has a value where they cannot be formed,
    and then `fault` says why. While `adapts` is set, each point gets the horizon that it needs.
    """

    def __init__(
        self, options: Options, data: Dataset, span: Span, theta: Floats, free: Mask
    ) -> None:
        endpoints, diagonal = options.jacobian == "endpoints", options.sigma == "diagonal"
        super().__init__(data, span, theta, free, endpoints, diagonal=diagonal)
        farthest = max(self.system.leads, key=lambda lead: lead.periods)
        if options.horizon is not None and options.horizon < farthest.periods:
            raise FimlError(
                f"horizon={options.horizon} is too short for {farthest}. It must be"
                f" {farthest.periods} or more, and is best left out."
            )
        self._shortest = max(_SHORTEST, 2 * farthest.periods)
        self.horizon = options.horizon or self._shortest
        self.adapts = options.horizon is None
        self.ending: Ending = "constant"
        self.fault = ""
        self._tangent = self.function
        self.function = Callback(partial(self._answer, True), len(self.places), True)
        self.rough = Callback(partial(self._answer, False), len(self.places), True)
        self._solvers: dict[tuple[int, Ending], Expectations] = {}
        self._formed_at: tuple[Any, ...] = ()
        self._judged: tuple[bytes, bool] = b"", False
        self._curvature: tuple[Floats, int, Floats] | None = None
        program = self.system.tape_map.program
        on_tape = {n.data.source: k for n, k in program.value.items() if n.op is ops.SERIES}
        names = self.system.tangents.series
        self._rows = [k for k, name in enumerate(names) if name in on_tape]
        self._inputs = np.array([on_tape[names[k]] for k in self._rows], dtype=np.intc)
        self.expectations()  # It refuses data that lack what the solutions need.

    def expectations(self) -> Expectations:
        """The solver for the present horizon and ending."""
        key = self.horizon, self.ending
        if key not in self._solvers:
            self._solvers[key] = Expectations(self.data, self.span, *key)
        return self._solvers[key]

    def move_to(self, theta: Floats, slopes: bool = True) -> bool:
        """Put the tangents at theta on the tape, and return whether there are any."""
        key = theta.tobytes(), self.horizon, self.ending
        if self._formed_at in ((*key, True), (*key, slopes)):
            return True
        if self._has_many_solutions(theta):
            self.fault = _MANY
            return False
        formed = self.expectations().form(theta, self.places.tolist() if slopes else [])
        if formed.fault:
            self.fault = formed.fault
            return False
        series = self.system.tangents.coefficients(theta, formed.values, formed.slopes)
        overwrite(self.tape, self._inputs, series[self._rows], self.span.first)
        self._formed_at = (*key, slopes)
        return True

    def lengthen(self, theta: Floats, enough: float = NEGLIGIBLE, longest: int = LONGEST) -> None:
        """Double the horizon until doubling it again would change little at theta, or fail."""
        shorter = self._innovations_or_none(theta)
        while shorter is not None and self.horizon < longest:
            self.horizon *= 2
            longer = self._innovations_or_none(theta)
            if longer is None or _distance(shorter, longer) <= enough:
                self.horizon //= 2
                return
            shorter = longer

    def evaluate(self, x: Floats, order: int) -> Evaluation | None:
        """The `criterion` at x on its tangents there, or None if it has no value."""
        if not self.move_to(self.theta_at(x)):
            return None
        found = self._tangent(x, order)
        return found if found.status == Status.OK else None

    def reraise(self) -> None:
        """Raise what interrupted an evaluation, if anything did."""
        for function in (self.function, self.rough):
            if isinstance(function, Callback) and (error := function.error):
                function.error = None
                raise error

    def innovations(self, theta: Floats) -> Floats:
        if not self.move_to(theta):
            raise EstimationError(self.fault)
        return super().innovations(theta)

    def loglike(self, x: Floats) -> float:
        theta = self.theta_at(x)
        self._adapt(theta)
        self.innovations(theta)
        return super().loglike(x)

    def explain(self, status: int, x: Floats) -> FimlError:
        if not self.move_to(self.theta_at(x)):
            return EstimationError(self.fault)
        return super().explain(self.criterion(x, 2).status, x)

    def _adapt(self, theta: Floats) -> None:
        if self.adapts and self._formed_at[:1] != (theta.tobytes(),):
            self.horizon = self._shortest
            self.lengthen(theta)

    def _has_many_solutions(self, theta: Floats) -> bool:
        """Only a linear model can be judged. In any other, the horizon never ceases to matter."""
        if self._judged[0] != theta.tobytes():
            self._judged = theta.tobytes(), quick_verdict(self.system.actual, theta) == "many"
        return self._judged[1]

    def _innovations_or_none(self, theta: Floats) -> Floats | None:
        if not self.move_to(theta, slopes=False):
            return None
        innovations = super().innovations(theta)
        return innovations if np.isfinite(innovations).all() else None

    def _answer(self, exact: bool, x: Floats, order: int) -> Sequence[Any]:
        self._adapt(self.theta_at(x))
        found = self.evaluate(x, order)
        if found is None:
            return [math.inf]
        hessian = found.hessian
        if exact and order == 2:
            curvature = self._curvature_near(x, found)
            if curvature is None:
                return [math.inf]
            hessian = hessian + curvature
        return found.value, found.gradient, hessian, found.metric

    def _curvature_near(self, x: Floats, found: Evaluation) -> Floats | None:
        """What the Hessian on the tangents lacks.

        The differences are along the axes of the metric, so collinear regressors cost no digits.
        """
        if self._curvature is not None:
            point, horizon, curvature = self._curvature
            if horizon == self.horizon and (x - point) @ found.metric @ (x - point) < _NEARBY**2:
                return curvature
        sizes = np.sqrt(np.diag(found.metric))
        sizes = np.where(sizes > 0, sizes, 1.0)
        values, vectors = np.linalg.eigh(found.metric / np.outer(sizes, sizes))
        lengths = np.sqrt(np.maximum(values, _FLOOR))
        changes = [self._difference(x, axis) for axis in (vectors / lengths).T / sizes]
        if not self.move_to(self.theta_at(x)) or not np.isfinite(changes).all():
            return None
        hessian = np.transpose(changes) @ ((vectors * lengths).T * sizes)
        curvature = np.asarray((hessian + hessian.T) / 2 - found.hessian)
        self._curvature = x.copy(), self.horizon, curvature
        return curvature

    def _difference(self, x: Floats, axis: Floats) -> Floats:
        """The derivative of the gradient along an axis. Near an edge the step is shorter."""
        for step in (_STEP, _STEP / 30, _STEP / 1000):
            ahead, behind = self.evaluate(x + step * axis, 1), self.evaluate(x - step * axis, 1)
            if ahead and behind:
                return np.asarray((ahead.gradient - behind.gradient) / (2 * step))
        return np.full(len(x), np.nan)


def likelihood_under(
    options: Options, data: Dataset, span: Span, theta: Floats, free: Mask
) -> SampleLikelihood:
    """The likelihood that the keywords of a fit ask for, with expectations or without."""
    if data.system.expects:
        return ExpectedLikelihood(options, data, span, theta, free)
    return SampleLikelihood.under(options, data, span, theta, free)


def _distance(one: Floats, other: Floats) -> float:
    """The root of the summed squares of a change in the innovations, in standard deviations."""
    variances = np.mean(other**2, axis=1, keepdims=True)
    return float(np.sqrt(np.sum((one - other) ** 2 / np.where(variances > 0, variances, 1.0))))
