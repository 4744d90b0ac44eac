"""What every estimator is given, and what it gives back."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from fiml._core.dense import products, surely_finite
from fiml._errors import EstimationError, FimlError, listing, suggestion, warn
from fiml._system.dataset import Span
from fiml._system.system import System
from fiml._types import Floats, Ints, Mask, Values


def read_values(
    values: "Values | None", names: Mapping[str, object], what: str
) -> dict[str, float]:
    """A user's mapping from parameters to numbers, checked."""
    if values is None:
        return {}
    if not hasattr(values, "items"):
        raise FimlError(f"{what} must map names to numbers, as in {{'a1': 0.5}}.")
    found = {}
    for name, value in values.items():
        if name not in names:
            raise FimlError(f"{what}: the model has no parameter {name}." + suggestion(name, names))
        try:
            found[str(name)] = float(value)
        except (TypeError, ValueError, OverflowError):
            found[str(name)] = np.nan
        if not np.isfinite(found[str(name)]):
            raise FimlError(f"{what}: {name} must be a finite number, not {value!r}.")
    return found


def theta_from(system: System, values: dict[str, float]) -> Floats:
    """Theta from a value for each parameter. Those that restrictions determine may be left out."""
    if missing := [name for name in system.parameters if name not in values]:
        raise FimlError(f"No value is given for {listing(missing)}.")
    theta = np.array([values[name] for name in system.parameters], dtype=float)
    if system.dependent:
        for name, implied in zip(system.names, system.expand(theta)[0], strict=True):
            if name in values and abs(values[name] - implied) > 1e-6 * (1e-6 + abs(implied)):
                warn(
                    f"{name} is given as {values[name]:g}, but a restriction makes it {implied:g}."
                )
    return theta


@dataclass
class Guess:
    """What is known of theta before estimation."""

    theta: Floats
    free: Mask
    # Which have a value, fixed or to start from; and whether the caller gave any with `start=`.
    given: Mask
    by_caller: bool

    @classmethod
    def of(cls, system: System, start: dict[str, float], fixed: dict[str, float]) -> "Guess":
        theta, given = system.starting_values
        theta, given, free = theta.copy(), given.copy(), np.ones(len(theta), dtype=bool)
        for name, value in (start | fixed).items():
            if (p := system.position.get(name)) is not None:
                theta[p], given[p], free[p] = value, True, name not in fixed
        return cls(theta, free, given, bool(start))


def numbers(mask: Mask) -> Ints:
    return mask.nonzero()[0].astype(np.intc)


@dataclass
class Estimate:
    theta: Floats
    # Of the free parameters; NaN where there is none to be had.
    covariance: Floats
    # Each equation's sample, and the innovations over their union: NaN outside an equation's own.
    spans: list[Span]
    innovations: Floats
    llf: float
    converged: bool
    message: str
    # As `fiml._core.minimize.Run.history`, and any further columns.
    history: Floats = field(default_factory=lambda: np.empty((0, 5)))
    annotations: dict[str, list[Any]] = field(default_factory=dict)
    # For the summary: how the fit was made, what to look out for, and what else to know.
    details: dict[str, str] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    # What a search found: for each local maximum, best first, where it started, llf and theta.
    maxima: list[tuple[str, float, Floats]] = field(default_factory=list)


def divisors(system: System, spans: list[Span], free: Mask, dof: bool) -> Floats:
    """What each equation's sum of squares is divided by to give its variance."""
    counts = np.array([count for _, count in spans], dtype=float)
    if dof:
        counts -= [sum(free[p] for p, _ in one.first) for one in system.expansions]
        if counts.min() < 1:
            label = system.spec.equations[int(np.argmin(counts))].label
            raise EstimationError(
                f"There are too few observations: {label} has no degrees of freedom."
            )
    return counts


def sigma(innovations: Floats, divisors: Floats) -> Floats:
    if not surely_finite(innovations := np.ascontiguousarray(innovations)):
        innovations = np.where(np.isnan(innovations), 0.0, innovations)
    return np.asarray(products(innovations) / np.sqrt(divisors * divisors[:, None]))


def union(spans: list[Span]) -> Span:
    distinct = set(spans)
    first = min(distinct)[0]
    return first, max(map(sum, distinct)) - first
