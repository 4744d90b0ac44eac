"""Starting values for FIML."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from fiml._core.base import Status
from fiml._core.recursion import Tape
from fiml._estimate.equationwise import CAUTIOUS, Equationwise
from fiml._estimate.guess import Guess
from fiml._estimate.instruments import Bases
from fiml._system.dataset import Dataset
from fiml._system.groups import EquationGroup
from fiml._system.span import Span
from fiml._types import Floats, Mask

# The start of a parameter that is only in identities, where no residual says anything about it.
_BLIND = 0.5


class Start(NamedTuple):
    label: str
    theta: Floats


def rounds(data: Dataset, tape: Tape, span: Span, guess: Guess) -> Iterator[list[Start]]:
    """Lists of starts. All in a list are worth trying; the next list is for when they all fail.

    Values that the user gave are held while the others are found. Those written in the model's
    text, unlike those of `start=`, are set aside in the end.
    """
    partly_started = np.count_nonzero(guess.free & guess.given) > 0
    if np.count_nonzero(guess.given) == len(guess.given):
        yield [Start("as given", guess.theta)]
    else:
        proviso = " for those not given" if partly_started else ""
        yield from _estimated(data, tape, span, guess, guess.free & ~guess.given, proviso)
    if partly_started and not guess.by_caller:
        yield from _estimated(data, tape, span, guess, guess.free, "")


def _estimated(
    data: Dataset, tape: Tape, span: Span, guess: Guess, unknown: Mask, proviso: str
) -> Iterator[list[Start]]:
    """Starts for the `unknown` parameters, from each equation alone.

    The first is 2SLS with white-noise errors, and then the errors' parameters from its residuals.
    A model with rational lags or moving averages starts as Wall's did, from least squares.
    Equations that are nonlinear in parameters may offer several starts.
    """
    system = data.system
    theta = guess.theta.copy()
    for p in system.residuals.in_identities_only:
        if not guess.given[p]:
            theta[p] = _BLIND
    spans = [Span(0, span.length)] * len(system.spec.equations)
    methods = ["least squares", "2SLS"] if system.polynomials else ["2SLS", "least squares"]
    for method in methods:
        bases = instruments(data, tape, span) if method == "2SLS" else None
        points = _group_by_group(Equationwise(system, tape, spans, bases, CAUTIOUS), theta, unknown)
        yield [Start(method + proviso, point) for point in points]
        errors = [p for p in system.residuals.error_only if unknown[p]]
        if errors and method == methods[0]:
            white = points[0].copy()
            white[errors] = 0.0
            yield [Start(f"{method}{proviso}, with white-noise errors", white)]


def instruments(data: Dataset, tape: Tape, span: Span) -> list[Floats | None]:
    """Where the sample is long enough, one basis serves all equations with default instruments."""
    sets = data.system.pooled_instruments
    pooled = 3 * max(len(one.nodes) for one in sets) <= span.length
    return Bases(data, tape, span, [span] * len(sets), strict=False, pooled=pooled).bases


def _group_by_group(equationwise: Equationwise, theta: Floats, unknown: Mask) -> list[Floats]:
    """The k-th point takes each group's k-th best estimate, or its best if it has fewer."""
    groups = equationwise.system.groups
    runners_up = []
    for group in groups:
        theta, *rest = _one_group(equationwise, group, theta, unknown)
        runners_up.append(rest)
    points = [theta.copy() for _ in range(max(map(len, runners_up)))]
    for group, estimates in zip(groups, runners_up, strict=True):
        for point, estimate in zip(points, estimates, strict=False):
            point[group.parameters] = estimate[group.parameters]
    return [theta, *points]


def _one_group(
    equationwise: Equationwise, group: EquationGroup, theta: Floats, unknown: Mask
) -> list[Floats]:
    _, structural, errors = group.split(unknown)
    found = equationwise.search(group, theta, structural)
    if found[0].status == Status.FLAT:
        # The instruments do not identify the equation, though the whole system may.
        found = equationwise.least_squares().search(group, theta, structural) + found[1:]
    if group.recursive:
        minima = [one for one in found if one.status == Status.OK]
        if errors:
            points = [equationwise.autoregress(group, one.theta, errors) for one in minima]
            minima = [equationwise.minimize(group, point, structural + errors) for point in points]
        if points := [one.theta for one in minima if one.status == Status.OK]:
            return points
    return [equationwise.autoregress(group, one.theta, errors) for one in found]
