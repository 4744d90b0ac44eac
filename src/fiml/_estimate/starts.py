"""Starting values for FIML."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from fiml._core.status import Status
from fiml._core.tape import Tape
from fiml._estimate.estimate import Guess
from fiml._estimate.instruments import Bases
from fiml._estimate.limited import CAUTIOUS, Limited
from fiml._system.dataset import Dataset, Span
from fiml._system.layout import Group
from fiml._types import Floats, Mask

# For a parameter that is only in identities, where no residual says anything about it.
_BLIND = 0.5


class Start(NamedTuple):
    label: str
    theta: Floats


def rounds(data: Dataset, tape: Tape, span: Span, guess: Guess) -> Iterator[list[Start]]:
    """Lists of starts. All in a list are worth trying; the next list is for when they all fail.

    The first is 2SLS with white-noise errors, and then the errors' parameters from its residuals.
    A model with rational lags or moving averages starts as Wall's did, from least squares on each
    equation alone. Values that the user gave are held meanwhile. Equations that are nonlinear in
    parameters may offer several starts.
    """
    system = data.system
    plans = []
    some = np.count_nonzero(guess.free & guess.given)
    if np.count_nonzero(guess.given) == len(guess.given):
        yield [Start("as given", guess.theta)]
    else:
        plans.append((guess.free & ~guess.given, " for those not given" if some else ""))
    if some and not guess.by_caller:
        plans.append((guess.free, ""))

    theta = guess.theta.copy()
    for p in system.in_identities_only:
        theta[p] = theta[p] if guess.given[p] else _BLIND
    spans = [(0, span[1])] * len(system.innovations)
    methods = ["2SLS", "least squares"][:: -1 if system.polynomials else 1]
    for unknown, proviso in plans:
        for method in methods:
            none: list[Floats | None] = [None] * len(spans)
            bases = instruments(data, tape, span) if method == "2SLS" else none
            limited = Limited(system, tape, spans, bases, CAUTIOUS)
            found = equation_by_equation(limited, theta, unknown)
            yield [Start(method + proviso, point) for point in found]
            if method == methods[0] and (errors := [p for p in system.error_only if unknown[p]]):
                white = found[0].copy()
                white[errors] = 0.0
                yield [Start(f"{method}{proviso}, with white-noise errors", white)]


def instruments(data: Dataset, tape: Tape, span: Span) -> list[Floats | None]:
    """Where the sample is long enough, one basis serves all equations with default instruments."""
    sets = data.system.pooled_instruments
    pooled = 3 * max(len(one.nodes) for one in sets) <= span[1]
    return Bases(data, tape, span[0], [(0, span[1])] * len(sets), False, pooled).bases


def equation_by_equation(limited: Limited, theta: Floats, unknown: Mask) -> list[Floats]:
    """The k-th point takes each group's k-th best estimate, or its best if it has fewer."""
    groups = limited.system.groups
    others = []
    for group in groups:
        theta, *rest = _one_group(limited, group, theta, unknown)
        others.append(rest)
    points = [theta.copy() for _ in range(max(map(len, others)))]
    for group, estimates in zip(groups, others, strict=True):
        for point, estimate in zip(points, estimates, strict=False):
            point[group.parameters] = estimate[group.parameters]
    return [theta, *points]


def _one_group(limited: Limited, group: Group, theta: Floats, unknown: Mask) -> list[Floats]:
    _, structural, errors = group.split(unknown)
    found = limited.search(group, theta, structural)
    if found[0].status == Status.FLAT:
        # The instruments do not identify the equation, though the whole system may.
        found = limited.least_squares().search(group, theta, structural) + found[1:]
    if group.recursive:
        minima = [one for one in found if one.status == Status.OK]
        if errors:
            starts = [limited.autoregress(group, one.theta, errors) for one in minima]
            minima = [limited.minimize(group, start, structural + errors) for start in starts]
        if points := [one.theta for one in minima if one.status == Status.OK]:
            return points
    return [limited.autoregress(group, one.theta, errors) for one in found]
