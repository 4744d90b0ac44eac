"""The likelihood of a model with expectations, which are formed anew at every point."""

import math
from collections.abc import Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from fiml._core.base import Status
from fiml._core.optimize import Callback, Evaluation
from fiml._core.solve import overwrite
from fiml._errors import EstimationError, FimlError
from fiml._estimate.request import Options
from fiml._estimate.sample_likelihood import SampleLikelihood
from fiml._solve.expectations import Ending, Expectations, Formed
from fiml._solve.linear import quick_verdict
from fiml._symbolic import operations as ops
from fiml._system.dataset import Dataset
from fiml._system.span import Span
from fiml._types import Floats, Mask


class Accuracy(NamedTuple):
    """A horizon is doubled from the `shortest`, up to the `longest`, until that moves all the
    innovations together by no more than `change` standard deviations."""

    shortest: int
    longest: int
    change: float


FULL = Accuracy(16, 1024, 1e-5)
ROUGH = Accuracy(8, 64, 0.1)
# In standard errors: the step of a difference, and how far from its point a Hessian still serves.
_STEP = 1e-5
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
        self._farthest = farthest.periods
        self.horizon = options.horizon or max(FULL.shortest, 2 * farthest.periods)
        self.adapts = options.horizon is None
        self.ending: Ending = "constant"
        self.fault = ""
        self._tangent = self.function
        exact = Callback(partial(self._answer, True), len(self.places), True)
        self.function = exact  # type: ignore[assignment]  # It lacks only `hold`.
        self.rough = Callback(partial(self._answer, False), len(self.places), True)
        self._solvers: dict[tuple[int, Ending], Expectations] = {}
        # The last theta, and what is known there.
        self._point: bytes | None = None
        self._formed: dict[tuple[int, Ending, bool], Formed] = {}
        self._has_many = False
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
        if theta.tobytes() != self._point:
            self._point = theta.tobytes()
            self._formed.clear()
            # Only a linear model can be judged. In another, the horizon never ceases to matter.
            self._has_many = quick_verdict(self.system.actual, theta) == "many"
        if self._has_many:
            self.fault = _MANY
            return False
        key = self.horizon, self.ending, slopes
        formed = self._formed.get((self.horizon, self.ending, True)) or self._formed.get(key)
        if formed is None:
            places = self.places.tolist() if slopes else []
            formed = self._formed[key] = self.expectations().form(theta, places)
        if formed.fault:
            self.fault = formed.fault
            return False
        series = self.system.tangents.coefficients(theta, formed.values, formed.slopes)
        overwrite(self.tape, self._inputs, series[self._rows], self.span.first)
        return True

    def settle(self, theta: Floats, accuracy: Accuracy = FULL) -> bool:
        """Choose the horizon for theta, and return whether it is as accurate as was asked."""
        self.horizon = max(accuracy.shortest, 2 * self._farthest)
        shorter = self._innovations_or_none(theta)
        while shorter is not None and self.horizon < accuracy.longest:
            self.horizon *= 2
            longer = self._innovations_or_none(theta)
            if longer is None or _distance(shorter, longer) <= accuracy.change:
                self.horizon //= 2
                return longer is not None
            shorter = longer
        return False

    def evaluate(self, x: Floats, order: int) -> Evaluation | None:
        """The `criterion` at x on its tangents there, or None if it has no value."""
        if not self.move_to(self.theta_at(x)):
            return None
        found = self._tangent(x, order)
        return found if found.status == Status.OK else None

    def rough_value(self, theta: Floats) -> float:
        """Minus the log likelihood at a short horizon, on either side of det J = 0, or infinity."""
        horizon, self.horizon = self.horizon, max(FULL.shortest, 2 * self._farthest)
        formed = self.move_to(theta, slopes=False)
        self.horizon = horizon
        self.jacobian.anchor(False)
        found = self._tangent(theta[self.free], 0) if formed else None
        return found.value if found and found.status == Status.OK else math.inf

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
        if self.adapts:
            self.settle(theta)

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
        if exact and order == 2 and len(x):
            curvature = self._curvature_near(x, found)
            if curvature is None:
                return [math.inf]
            hessian = hessian + curvature
        return found.value, found.gradient, hessian, found.metric

    def _curvature_near(self, x: Floats, found: Evaluation) -> Floats | None:
        """What the Hessian on the tangents at x lacks: the rate at which the exact gradient leaves
        theirs. The differences are along the metric's axes, so collinearity costs no digits."""
        if self._curvature is not None:
            point, horizon, curvature = self._curvature
            if horizon == self.horizon and (x - point) @ found.metric @ (x - point) < _NEARBY**2:
                return curvature
        sizes = np.sqrt(np.diag(found.metric))
        sizes = np.where(sizes > 0, sizes, 1.0)
        values, vectors = np.linalg.eigh(found.metric / np.outer(sizes, sizes))
        lengths = np.sqrt(np.maximum(values, _FLOOR))
        to_axes = (vectors / lengths).T / sizes
        from_axes = (vectors * lengths).T * sizes
        points = np.ascontiguousarray(x + _STEP * to_axes)
        on_tangents = [self._tangent(point, 1) for point in points]
        at_x = self._point, self._formed.copy(), self._has_many
        exact = [self.evaluate(point, 1) for point in points]
        self._point, self._formed, self._has_many = at_x
        self.move_to(self.theta_at(x))
        gaps = []
        for one, other in zip(exact, on_tangents, strict=True):
            if one is None or other.status != Status.OK:
                return None
            gaps.append((one.gradient - other.gradient) / _STEP)
        # It is made symmetric on those axes, where the errors of all its elements are alike.
        on_axes = to_axes @ np.transpose(gaps)
        curvature = np.asarray(from_axes.T @ (on_axes + on_axes.T) @ from_axes / 2)
        self._curvature = x.copy(), self.horizon, curvature
        return curvature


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
