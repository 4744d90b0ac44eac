"""Looks for other local maxima of the likelihood."""

import itertools
from collections.abc import Callable, Iterator
from weakref import WeakKeyDictionary

import numpy as np

from fiml._core.base import Status
from fiml._core.linalg import inverse
from fiml._estimate import starts
from fiml._estimate.equationwise import CAUTIOUS, Equationwise, own_autoregression
from fiml._estimate.run import Run
from fiml._estimate.sample_likelihood import SampleLikelihood
from fiml._symbolic.graph import lags_in
from fiml._system.groups import EquationGroup
from fiml._system.span import Span
from fiml._system.system import System
from fiml._types import Floats

# Makes a run from a start, which is given in words and as x.
RunFrom = Callable[[str, Floats], Run | None]

_RIVAL_ROOTS = (0.0, 0.9)
_RANDOM_STARTS = 12
# Log likelihoods closer than this belong to one maximum.
_SAME = 1e-6

_PRONE: WeakKeyDictionary[System, list[str]] = WeakKeyDictionary()


def prone_equations(system: System) -> list[str]:
    """The equations that have both a lagged left side and an autoregressive error.

    Such an equation often has two maxima, with the two coefficients swapped.
    """
    if system not in _PRONE:
        prone = []
        for equation in system.spec.equations:
            if equation.autoregression:
                lagged = {name for name, lag in lags_in([equation.right]).items() if lag.longest}
                if lagged.intersection(lags_in([equation.left]), system.spec.endogenous):
                    prone.append(equation.name)
        _PRONE[system] = prone
    return _PRONE[system]


def search(likelihood: SampleLikelihood, first: Run, run_from: RunFrom, seed: int) -> list[Run]:
    """The distinct maxima, highest first.

    Each equation with autoregressive errors restarts from other roots while the rest stay at the
    best maximum so far, until no restart gains. Then come random points around the best, and the
    restarts again if one of those gains.
    """
    state = _Search(likelihood, first, run_from)
    state.try_rival_roots()
    if state.try_random_points(np.random.default_rng(seed)):
        state.try_rival_roots()
    return state.found


class _Search:
    def __init__(self, likelihood: SampleLikelihood, first: Run, run_from: RunFrom) -> None:
        self.found = [first]
        self._likelihood = likelihood
        self._run_from = run_from
        system = likelihood.system
        spans = [Span(0, likelihood.span.length)] * len(system.spec.equations)
        bases = starts.instruments(likelihood.data, likelihood.tape, likelihood.span)
        self._equationwise = Equationwise(system, likelihood.tape, spans, bases, CAUTIOUS)

    def try_rival_roots(self) -> None:
        system = self._likelihood.system
        restarts = [
            (group, i, root)
            for group in system.groups
            for i in group.members
            if self._own_roots(i)
            for root in _RIVAL_ROOTS
        ]
        since_gain = 0
        for group, i, root in itertools.cycle(restarts):
            best = self._likelihood.theta_at(self.found[0].x)
            theta = self._with_roots(group, best, {i: root})
            name = system.parameters.independent[self._own_roots(i)[0]]
            since_gain = 0 if self._gains(f"{name} = {root:g}", theta) else since_gain + 1
            if since_gain == len(restarts):
                return

    def try_random_points(self, rng: np.random.Generator) -> bool:
        """Return whether any of them led higher."""
        points = list(self._random_points(self.found[0].x, rng))
        gains = [self._gains(f"random point {k + 1}", point) for k, point in enumerate(points)]
        return any(gains)

    def _gains(self, start: str, theta: Floats) -> bool:
        """Make a run, keep it if it finds a new maximum, and return whether that is the highest."""
        run = self._run_from(start, theta[self._likelihood.free])
        if run and run.finished and all(abs(run.value - old.value) > _SAME for old in self.found):
            self.found.append(run)
            self.found.sort(key=lambda one: one.rank)
        return self.found[0] is run

    def _own_roots(self, i: int) -> list[int]:
        """The places in theta of the free coefficients on an equation's own lagged errors."""
        system = self._likelihood.system
        own = own_autoregression(system, system.spec.equations[i])
        return [p for p in own.values() if self._likelihood.free[p]]

    def _with_roots(self, group: EquationGroup, theta: Floats, roots: dict[int, float]) -> Floats:
        """Set some equations' errors to ar(1) with these roots, and estimate the group to suit."""
        for i, root in roots.items():
            first, *later = self._own_roots(i)
            theta[first] = root
            theta[later] = 0.0
        structural = group.split(self._likelihood.free).structural
        found = self._equationwise.minimize(group, theta, structural)
        if found.status == Status.FLAT:
            found = self._equationwise.least_squares().minimize(group, theta, structural)
        return found.theta

    def _random_points(self, x: Floats, rng: np.random.Generator) -> Iterator[Floats]:
        """By turns, points several standard errors from x and points with some random roots."""
        likelihood = self._likelihood
        spread = self._spread(x)
        for k in range(_RANDOM_STARTS):
            theta = likelihood.theta_at(x)
            if k % 2:
                theta = self._with_random_roots(theta, rng)
            if np.array_equal(theta[likelihood.free], x):
                step = rng.choice([3.0, 10.0]) * spread @ rng.standard_normal(len(x))
                likelihood.jacobian.anchor(False)
                while likelihood.function(x + step).status != Status.OK:
                    step /= 2
                theta = likelihood.theta_at(x + step)
            yield theta

    def _with_random_roots(self, theta: Floats, rng: np.random.Generator) -> Floats:
        for group in self._likelihood.system.groups:
            if chosen := [i for i in group.members if self._own_roots(i) and rng.random() < 1 / 3]:
                theta = self._with_roots(group, theta, {i: rng.uniform(-0.5, 0.95) for i in chosen})
        return theta

    def _spread(self, x: Floats) -> Floats:
        """A square root of the covariance of the estimates at x, or of a stand-in for it."""
        evaluation = self._likelihood.criterion(x, 2)
        covariance = inverse(evaluation.hessian)
        if np.isnan(covariance).any():
            covariance = np.diag(1 / np.maximum(np.diag(evaluation.metric), 1e-300))
        scale = np.sqrt(np.diag(covariance))
        values, vectors = np.linalg.eigh(covariance / scale / scale[:, None])
        return np.asarray(scale[:, None] * vectors * np.sqrt(np.abs(values)))
