"""Estimates within bounds, by any method: the active-set method, with a whole fit for each step.

A bound that binds is imposed as an equality, so the estimates, their standard errors and all that
follows are those of `fixed=` or of `restrict a = b`. The first fit has no bound binding. If a fit
ends outside the bounds, the first that is crossed on the way there is made to bind. If it ends
inside, each that binds is let go in turn, and stays so if the estimates then move inwards.
"""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace

import numpy as np

from fiml._errors import EstimationError, FimlError, listing
from fiml._estimate.guess import Guess
from fiml._estimate.record import Fit
from fiml._estimate.regressions import Regressions
from fiml._estimate.request import Options, Request
from fiml._estimate.run import VALUE
from fiml._system.bounds import Bounds
from fiml._system.compiled_model import CompiledModel
from fiml._system.system import System
from fiml._types import Floats

# A bound is let go from this share of its size inside it. A run that fails so near is against it.
_INSIDE = 1e-6
# How many more starts are spread within the bounds of a curved model, without and with a search.
_STARTS = 8
_SEARCH_STARTS = 32
# Shares of the criterion: within the first two optima tie, and beyond the second they differ.
_TIE = 1e-8
_NOTABLE = 1e-4

# The numbers of the bounds that bind.
Face = tuple[int, ...]
# A fit in which some bounds bind and the rest are ignored, from some starting values.
FitOn = Callable[[Face, Mapping[str, float], Options], Fit]


def fit(
    model: CompiledModel,
    fit_on: FitOn,
    start: Mapping[str, float],
    fixed: Mapping[str, float],
    options: Options,
) -> Fit:
    """The best fit within the model's bounds."""
    bounds = model.bounds
    assert bounds
    written = {name: v for name, v in model.spec.scope.parameters.items() if v is not None}
    given = {name: value for name, value in {**written, **start}.items() if name not in fixed}
    bounds.require_room(fixed, given)
    walk = _Walk(bounds, fit_on, fixed)
    first = fit_on((), start, options)
    if first.estimate.converged and not bounds.broken(_values(first)).any():
        return _reported(first, bounds)

    ends: list[Fit] = []
    refusals: list[FimlError] = []
    further = _further_starts(first, bounds, given, fixed) if options.maxiter is None else ()
    local = replace(options, search=False)
    for point in (start, *further):
        try:
            ends.append(walk.onwards(first if point is start else fit_on((), point, local), point))
        except FimlError as error:
            refusals.append(error)
    if not ends:
        raise refusals[0]
    return _reported(walk.searched(_best(ends), options), bounds)


def guess_for(
    model: CompiledModel,
    system: System,
    start: Mapping[str, float],
    fixed: Mapping[str, float],
    provisional: bool,
) -> Guess:
    """The guess of one fit. With starting values, it looks for rivals only within the bounds.

    Without them it looks everywhere, since an optimum outside points to a bound that may bind.
    """
    bounds = model.bounds
    assert bounds

    def admits(theta: Floats) -> bool:
        return not bounds.broken(system.parameters.expand(theta).values).any()

    guess = Guess.of(system, start, fixed)
    if not (guess.given & guess.free).any():
        return guess
    return guess._replace(admits=admits, provisional=provisional)


class _Walk:
    """The way from a fit that ignores the bounds to one that obeys them."""

    def __init__(self, bounds: Bounds, fit_on: FitOn, fixed: Mapping[str, float]) -> None:
        self._bounds = bounds
        self._fit_on = fit_on
        self._fixed = fixed
        self._movable = bounds.matrix[:, [name not in fixed for name in bounds.names]].any(axis=1)

    def onwards(self, first: Fit, start: Mapping[str, float]) -> Fit:
        """`first` was made from `start`."""
        bounds, options = self._bounds, first.options
        origin = _values(first)
        for name, value in start.items():
            origin[bounds.names.index(name)] = value
        inside = bounds.nearest(origin, _units(first), self._fixed)
        found = self._tighten(first, inside, start, options)
        seen = {found.binding}
        while (looser := self._loosen(found, options)) is not None:
            found = self._tighten(looser, _values(found), None, options)
            if found.binding in seen:
                break
            seen.add(found.binding)
        return found

    def searched(self, found: Fit, options: Options) -> Fit:
        """The fit after the search that the options ask for, if it was made without."""
        if found.options.search or not options.search:
            return found
        inside = _values(found)
        again = self._on(found.binding, self._named(inside), options)
        return self._tighten(again, inside, None, options)

    def _tighten(
        self, found: Fit, inside: Floats, start: Mapping[str, float] | None, options: Options
    ) -> Fit:
        """Make one bound after another bind, until the fit is within them all.

        `inside` is a point that is, and at which the fit's own bounds bind. With no `start`, each
        fit starts where the way from there meets the bound.
        """
        bounds = self._bounds
        while True:
            values = _values(found)
            crossed = bounds.broken(values)
            if not found.estimate.converged and options.maxiter is None:
                crossed |= bounds.slack(values) < _INSIDE * (bounds.size(values) + 1e-6)
            crossed &= self._movable
            crossed[list(found.binding)] = False
            if not crossed.any():
                return found
            before = np.maximum(bounds.slack(inside), 0.0)
            excess = np.maximum(-bounds.slack(values), 1e-300)
            shares = np.where(crossed, before / (before + excess), np.inf)
            # Of those that are met together, the one that is exceeded most in standard errors.
            tied = shares <= shares.min() + 1e-9
            k = int(np.argmax(tied * (1 + excess / (np.abs(bounds.matrix) @ _units(found)))))
            inside = inside + shares[k] * (values - inside)
            face = tuple(sorted((*found.binding, k)))
            found = self._on(face, self._named(inside) if start is None else start, options)

    def _loosen(self, found: Fit, options: Options) -> Fit | None:
        """A fit with one bound fewer binding, in which the estimates move inwards from it."""
        bounds = self._bounds
        values = _values(found)
        for k in found.binding:
            row = bounds.matrix[k]
            step = _INSIDE * (bounds.size(values)[k] or 1.0)
            start = self._named(values - step * row / (row @ row))
            face = tuple(other for other in found.binding if other != k)
            try:
                looser = self._fit_on(face, start, replace(options, search=False))
            except FimlError:  # There is nothing to be had inside this bound.
                continue
            least = 0.0 if looser.estimate.converged else 2 * step
            if bounds.slack(_values(looser))[k] > least:
                return looser
        return None

    def _on(self, face: Face, start: Mapping[str, float], options: Options) -> Fit:
        try:
            return self._fit_on(face, start, options)
        except FimlError as error:
            labels = listing(self._bounds.relations[k].label for k in face)
            raise EstimationError(
                f"The estimates run into {labels}, and the model cannot be estimated there. {error}"
            ) from None

    def _named(self, values: Floats) -> dict[str, float]:
        return dict(zip(self._bounds.names, values.tolist(), strict=True))


def _values(found: Fit) -> Floats:
    return found.parameters.values.copy()


def _units(found: Fit) -> Floats:
    """The standard errors, or the sizes of the estimates that have none."""
    values, covariance = found.parameters
    errors = np.sqrt(np.abs(covariance.diagonal()))
    return np.where((errors > 0) & (errors < np.inf), errors, np.abs(values) + (values == 0))


def _further_starts(
    first: Fit, bounds: Bounds, given: Mapping[str, float], fixed: Mapping[str, float]
) -> Iterator[dict[str, float]]:
    """Bounds on a curved model may shut out its best optimum and hold another. So these are the
    optima that a search found within them, and points that are spread between them."""
    system = first.system
    if system.expects and first.estimate.converged and not first.options.search:
        return  # Only a search looks for rivals there, as a start with no solution costs minutes.
    for maximum in first.estimate.maxima:
        values = system.parameters.expand(maximum.theta).values
        if not bounds.broken(values).any():
            yield dict(zip(bounds.names, values.tolist(), strict=True))
    chosen = [
        bounds.names.index(system.parameters.independent[p])
        for group in system.groups
        for p in group.split(first.estimate.free).free
        if not group.is_linear_in([p]) or p in group.compared
    ]
    chosen = [p for p in chosen if bounds.matrix[:, p].any()]
    if not first.options.search:
        chosen = [p for p in chosen if bounds.names[p] not in given]
    if not chosen:
        return
    count = _SEARCH_STARTS if first.options.search else _STARTS
    rng = np.random.default_rng(first.options.seed)
    values, units = _values(first), _units(first)
    inside = bounds.nearest(values, units, fixed)
    points = np.tile(inside, (count, 1))
    for p in chosen:
        low, high = bounds.interval(p)
        shares = (rng.permutation(count) + 0.5) / count
        # Towards an open end they go out by the distance that the optimum was moved, and more.
        reach = max(abs(values[p] - inside[p]), abs(inside[p]), units[p]) * 10 ** (2 * shares - 1)
        if np.isfinite(high - low):
            points[:, p] = low + shares * (high - low)
        elif np.isfinite(low) or np.isfinite(high):
            points[:, p] = low + reach if np.isfinite(low) else high - reach
        else:
            points[:, p] += reach * rng.choice([-1, 1], count)
    for point in points:
        point = bounds.nearest(point, units, fixed)
        yield {**given, **{bounds.names[p]: float(point[p]) for p in chosen}}


def _best(ends: list[Fit]) -> Fit:
    """The lowest that has converged. Of those that tie, it is the first."""
    if len(ends) == 1:
        return ends[0]
    values = np.array([_criterion(end) for end in ends])
    converged = np.array([end.estimate.converged for end in ends])
    eligible = converged if converged.any() else ~converged
    least = values[eligible].min()
    best = ends[int(np.argmax(eligible & (values <= least + _TIE * abs(least))))]
    if not values.min() < least - _NOTABLE * abs(least):
        return best
    warning = (
        "This optimum is only local. Another run within the bounds went further. "
        + ends[int(values.argmin())].estimate.message
    )
    estimate = replace(best.estimate, warnings=[*best.estimate.warnings, warning])
    return replace(best, estimate=estimate)


def _criterion(found: Fit) -> float:
    """What chooses among the optima of a method. In the least-squares family it is the first
    step's criterion, since the weights of a second differ from one fit to another."""
    estimate = found.estimate
    if found.method.whole_system:
        return float(estimate.history[-1, VALUE])
    guess = Guess(estimate.theta, estimate.free, estimate.free, False)
    request = Request(found.data, estimate.spans, guess, found.options, lambda: found.system)
    equationwise = Regressions(request).equationwise
    return equationwise.criterion(found.system.whole_group, estimate.theta, [])(np.empty(0)).value


def _reported(found: Fit, bounds: Bounds) -> Fit:
    """The fit with a note of the bounds that bind, and without the optima that lie outside."""
    estimate = found.estimate
    expand = found.system.parameters.expand
    maxima = [one for one in estimate.maxima if not bounds.broken(expand(one.theta).values).any()]
    notes = estimate.notes
    if texts := [bounds.relations[k].text for k in found.binding]:
        note = f"The bound {texts[0]} is active. The standard errors take it as an equality."
        if len(texts) > 1:
            names = listing(texts, len(texts))
            note = f"The bounds {names} are active. The standard errors take them as equalities."
        notes = [note, *notes]
    return replace(found, estimate=replace(estimate, maxima=maxima, notes=notes))
