"""Starting values for FIML."""

from collections.abc import Iterator
from typing import NamedTuple

from fiml._core.status import Status
from fiml._core.tape import Tape
from fiml._estimate.estimate import Guess
from fiml._estimate.instruments import Bases
from fiml._estimate.limited import Limited
from fiml._system.dataset import Dataset, Span
from fiml._types import Floats, Mask

# For a parameter that is only in identities, where no residual says anything about it.
_BLIND = 0.5


class Start(NamedTuple):
    label: str
    theta: Floats


def rounds(data: Dataset, tape: Tape, span: Span, guess: Guess) -> Iterator[list[Start]]:
    """Lists of starts. All in a list are worth trying; the next list is for when they all fail.

    The first is 2SLS with white-noise errors, and then the errors' parameters from its residuals.
    Values that the user gave are held meanwhile. Equations that are nonlinear in parameters may
    offer several starts.
    """
    system = data.system
    if guess.given.all():
        yield [Start("as given", guess.theta)]
        if guess.by_caller:
            return
    spans = [(0, span[1])] * len(system.innovations)
    instrumented = Limited(system, tape, spans, Bases(data, tape, span[0], spans, False).bases)
    theta = guess.theta.copy()
    theta[[p for p in system.in_identities_only if not guess.given[p]]] = _BLIND
    plans = [
        (guess.free & ~guess.given, " for those not given" * bool((guess.free & guess.given).any()))
    ]
    if guess.given.all():
        plans = []
    if not guess.by_caller and (guess.free & guess.given).any():
        plans.append((guess.free, ""))
    for unknown, proviso in plans:
        for label, limited in (
            ("2SLS", instrumented),
            ("least squares", instrumented.least_squares()),
        ):
            found = _equation_by_equation(limited, theta, unknown)
            yield [Start(label + proviso, point) for point in found]
            errors = [p for p in system.error_only if unknown[p]]
            if errors and label == "2SLS":
                white = found[0].copy()
                white[errors] = 0.0
                yield [Start(f"2SLS{proviso}, with white-noise errors", white)]


def _equation_by_equation(limited: Limited, theta: Floats, unknown: Mask) -> list[Floats]:
    """The k-th point takes each group's k-th best estimate, or its best if it has fewer."""
    options = []
    for group in limited.system.groups:
        structural, errors = limited.split(group, unknown)
        found = limited.search(group, theta, structural)
        if found[0].status == Status.FLAT:
            # The instruments do not identify the equation, though the whole system may.
            found = limited.least_squares().search(group, theta, structural) + found[1:]
        options.append([limited.autoregress(group, one.theta, errors) for one in found])
    points = [theta.copy() for _ in range(max(map(len, options)))]
    for group, estimates in zip(limited.system.groups, options, strict=True):
        for k, point in enumerate(points):
            point[group.parameters] = estimates[k if k < len(estimates) else 0][group.parameters]
    return points
