"""Starting values for FIML."""

from collections import Counter
from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

from fiml._core.base import Status
from fiml._core.recursion import Tape
from fiml._estimate.equationwise import CAUTIOUS, Equationwise
from fiml._estimate.guess import Guess
from fiml._estimate.instruments import Bases
from fiml._estimate.scout import Scout, Start, is_bent
from fiml._system.dataset import Dataset
from fiml._system.groups import EquationGroup
from fiml._system.span import Span
from fiml._system.system import System
from fiml._types import Floats, Mask

# The start of a parameter that is only in identities, where no residual says anything about it.
_BLIND = 0.5


def scout_of(
    data: Dataset, tape: Tape, span: Span, guess: Guess, instrumented: bool | None = None
) -> Scout:
    """By default it uses instruments, except where the model has rational lags or moving averages.

    Such a model starts as Wall's did, from least squares.
    """
    system = data.system
    if instrumented is None:
        instrumented = not system.polynomials
    spans = [Span(0, span.length)] * len(system.spec.equations)
    bases = _instruments(data, tape, span) if instrumented else None
    if bases and not system.tape_map.equations.linear:
        # A curve in exogenous variables needs no instruments, and they would hide much of it.
        endogenous = Counter(i for i, _ in system.jacobian.entries)
        for group in system.groups:
            if is_bent(group, guess) and all(endogenous[i] == 1 for i in group.members):
                bases = [None if i in group.members else basis for i, basis in enumerate(bases)]
    return Scout(Equationwise(system, tape, spans, bases, CAUTIOUS), guess)


def rounds(
    data: Dataset, tape: Tape, span: Span, guess: Guess, scout: Callable[[], Scout] | None = None
) -> Iterator[list[Start]]:
    """Lists of starts. All in a list are worth trying; the next list is for when they all fail.

    Values that the user gave are held while the others are found. Those written in the model's
    text, unlike those of `start=`, are set aside in the end. `scout` may supply the default one.
    """
    new_scout = partial(scout_of, data, tape, span, guess)
    scouts = {"2SLS": partial(new_scout, True), "least squares": partial(new_scout, False)}
    first = "least squares" if data.system.polynomials else "2SLS"
    methods = {first: scout or new_scout} | {k: v for k, v in scouts.items() if k != first}
    partly_started = np.count_nonzero(guess.free & guess.given) > 0
    if np.count_nonzero(guess.given) == len(guess.given):
        yield [Start("as given", guess.theta)]
    else:
        proviso = " for those not given" if partly_started else ""
        yield from _estimated(data.system, methods, guess, guess.free & ~guess.given, proviso)
    if partly_started and not guess.by_caller:
        yield from _estimated(data.system, methods, guess, guess.free, "")


def _estimated(
    system: System,
    methods: dict[str, Callable[[], Scout]],
    guess: Guess,
    unknown: Mask,
    proviso: str,
) -> Iterator[list[Start]]:
    """Starts for the `unknown` parameters, from each equation alone.

    The first is 2SLS with white-noise errors, and then the errors' parameters from its residuals.
    Equations that are nonlinear in parameters may offer several starts.
    """
    theta = guess.theta.copy()
    for p in system.residuals.in_identities_only:
        if not guess.given[p]:
            theta[p] = _BLIND
    for number, (method, scout) in enumerate(methods.items()):
        points = _group_by_group(scout(), theta, unknown)
        yield [Start(method + proviso, point) for point in points]
        errors = [p for p in system.residuals.error_only if unknown[p]]
        if errors and number == 0:
            white = points[0].copy()
            white[errors] = 0.0
            yield [Start(f"{method}{proviso}, with white-noise errors", white)]


def _instruments(data: Dataset, tape: Tape, span: Span) -> list[Floats | None]:
    """Where the sample is long enough, one basis serves all equations with default instruments."""
    sets = data.system.pooled_instruments
    pooled = 3 * max(len(one.nodes) for one in sets) <= span.length
    return Bases(data, tape, span, [span] * len(sets), strict=False, pooled=pooled).bases


def _group_by_group(scout: Scout, theta: Floats, unknown: Mask) -> list[Floats]:
    """The k-th point takes each group's k-th best estimate, or its best if it has fewer."""
    groups = scout.equationwise.system.groups
    runners_up = []
    for group in groups:
        theta, *rest = _one_group(scout, group, theta, unknown)
        runners_up.append(rest)
    points = [theta.copy() for _ in range(max(map(len, runners_up)))]
    for group, estimates in zip(groups, runners_up, strict=True):
        for point, estimate in zip(points, estimates, strict=False):
            point[group.parameters] = estimate[group.parameters]
    return [theta, *points]


def _one_group(scout: Scout, group: EquationGroup, theta: Floats, unknown: Mask) -> list[Floats]:
    equationwise = scout.equationwise
    _, structural, errors = group.split(unknown)
    found = scout.starts(group, theta, structural)
    if found[0].status == Status.FLAT:
        # The instruments do not identify the equation, though the whole system may.
        found = scout.least_squares().starts(group, theta, structural) + found[1:]
    if group.recursive:
        minima = [one for one in found if one.status == Status.OK]
        if errors:
            points = [equationwise.autoregress(group, one.theta, errors) for one in minima]
            minima = [equationwise.minimize(group, point, structural + errors) for point in points]
        if points := [one.theta for one in minima if one.status == Status.OK]:
            return points
    if len(found) > 1 and not scout.may_mislead(group):
        found = found[:1]
    return [equationwise.autoregress(group, one.theta, errors) for one in found]
