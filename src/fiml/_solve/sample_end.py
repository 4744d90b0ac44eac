"""Finds out whether a solution with leads depends on where its sample ends.

The sample is cut by a tenth and solved again. The end always shapes the last periods, so only the
first half is compared.
"""

from collections.abc import Iterator

import numpy as np

from fiml._core.base import Status
from fiml._errors import listing
from fiml._solve import terminal
from fiml._solve.linearized import Linearized
from fiml._solve.stacked import Forces, Stacked
from fiml._system.dataset import Dataset
from fiml._system.span import Span
from fiml._types import Floats

# A change matters if it is this share of a variable's whole movement.
_NOTICEABLE = 0.01
# The shorter sample is solved only this closely.
_TOLERANCE = 1e-8


def dependence_on_end(stack: Stacked, theta: Floats, forces: Forces, horizon: int) -> str:
    """A warning about the stack's last solution, or nothing if its end does not matter."""
    sample = stack.sample
    lead_in = max(horizon - 1, 0)
    reported = sample.length - lead_in
    if reported < 2:
        return _warning(stack, "solution", "the leads of its one period are terminal values")

    cut = _cut(reported)
    shorter = Span(sample.first, sample.length - cut)
    led = [stack.order.names.index(name) for name in stack.equations.leads]
    early = slice(lead_in, lead_in + reported // 2)
    movement = _movement(stack, led, lead_in)
    iteration = stack.iteration._replace(tolerance=max(stack.iteration.tolerance, _TOLERANCE))
    least: Floats | None = None
    for data in _earlier_terminals(stack, cut):
        other = Stacked(stack.order, data, shorter, stack.rule, iteration)
        start = None if horizon else stack.path[:, : other.span.length]
        path, fault = other.solve(theta, forces.cut(shorter.length), horizon, start)
        if fault:
            continue
        shares = (
            np.abs(path - stack.path[:, : other.span.length])[led, early].max(axis=1) / movement
        )
        if shares.max() <= _NOTICEABLE:
            return ""
        if least is None or shares.max() < least.max():
            least = shares
    if least is None:
        return _warning(stack, "solution", "none was found for a slightly shorter one")
    return _warning(stack, "solution", _changes(stack, cut, least))


def effect_dependence_on_end(
    stack: Stacked, linearized: Linearized, theta: Floats, inputs: Floats
) -> str:
    """As `dependence_on_end`, for the effect of `inputs` [inputs, periods, 1] on the last solution.

    `linearized` has the stack's equations, and must be moved to its path again afterwards.
    """
    length = stack.sample.length
    led = [stack.order.names.index(name) for name in stack.equations.leads]
    if length < 2 or not led:
        return ""
    cut = _cut(length)
    effects = []
    for end in (length - cut, length):
        linearized.set(terminal.AFTER, (np.arange(stack.span.length) >= end).astype(float))
        linearized.move_to(theta, stack.path, periods=end + stack.equations.extra)
        if linearized.factor() == Status.OK:
            effects.append(linearized.forward(inputs=inputs)[:, :end, 0])
    if len(effects) < 2:
        return ""
    shorter, whole = effects
    movement = np.abs(whole[led]).max(axis=1) + 1e-10 * (np.abs(whole).max() or 1.0)
    shares = np.abs(shorter - whole[:, :-cut])[led, : length // 2].max(axis=1) / movement
    if shares.max() <= _NOTICEABLE:
        return ""
    return _warning(stack, "effect", _changes(stack, cut, shares))


def _cut(periods: int) -> int:
    return max(periods // 10, 1)


def _changes(stack: Stacked, cut: int, shares: Floats) -> str:
    """`shares` has the change in each variable that has a lead."""
    led = list(stack.equations.leads)
    names = [led[k] for k in np.argsort(-shares) if shares[k] > _NOTICEABLE]
    return (
        f"an end in {stack.data.periods.label(stack.sample.stop - cut - 1)} would change"
        f" {listing(names, 4)} in the first half of it, by up to {100 * shares.max():.1f}% of the"
        " whole movement"
    )


def _warning(stack: Stacked, what: str, evidence: str) -> str:
    end = stack.data.periods.label(stack.sample.stop - 1)
    return (
        f"The {what} depends on where the sample ends, in {end}: {evidence}. Solve over a longer"
        " sample than you need."
    )


def _earlier_terminals(stack: Stacked, cut: int) -> Iterator[Dataset]:
    """Data for a sample that ends `cut` periods sooner.

    The data within a sample may be a baseline or only guesses, so the terminal values are first
    taken from there, and then moved there from the true end.
    """
    data = stack.data
    if stack.rule != "data":
        yield data
        return
    stop = stack.sample.stop
    moved = {}
    present = True
    for name, lead in stack.equations.leads.items():
        values = moved[name] = data.series(name).copy()
        earlier = slice(stop - cut, stop - cut + lead)
        present &= bool(np.isfinite(values[earlier]).all())
        values[earlier] = data.series(name)[stop : stop + lead]
    if present:
        yield data
    yield data.with_table(data.table.with_series(moved))


def _movement(stack: Stacked, unknowns: list[int], lead_in: int) -> Floats:
    """How far each of some unknowns moves: over time or, if that is less, from the data."""
    sample = stack.sample
    everything = stack.path[:, lead_in : sample.length]
    path = everything[unknowns]
    given = np.array([stack.data.series(stack.order.names[k]) for k in unknowns])
    around = np.hstack([given[:, max(sample.first - 1, 0) : sample.first], path])
    over_time = np.nanmax(around, axis=1) - np.nanmin(around, axis=1)
    from_data = np.abs(path - given[:, sample.first + lead_in : sample.stop]).max(axis=1)
    # A change that the solver's own error could make never counts.
    error = max(stack.iteration.tolerance, _TOLERANCE) * 10 / _NOTICEABLE * np.abs(path).max(axis=1)
    rounding = 1e-10 * (np.abs(everything).max() or 1.0)
    return np.asarray(np.fmin(over_time, from_data) + error + rounding)
