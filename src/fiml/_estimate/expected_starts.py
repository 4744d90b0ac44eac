"""Starting values for FIML with expectations, at which the model must have a solution."""

from collections.abc import Iterator

import numpy as np

from fiml._estimate import starts
from fiml._estimate.expected_likelihood import ExpectedLikelihood
from fiml._estimate.guess import Guess
from fiml._estimate.scout import Start
from fiml._symbolic.derivatives import Differentiator
from fiml._symbolic.graph import Graph
from fiml._system import expected, windows
from fiml._system.system import System
from fiml._types import Floats

# If a start has no expectations, the coefficients of the leads are cut to these shares.
_SHARES = (0.9, 0.6, 0.3, 0.05)
# Random points are drawn until so many have a likelihood, but no more than so many in all.
_USABLE = 40
_DRAWS = 300


def estimated(likelihood: ExpectedLikelihood, guess: Guess) -> Iterator[Start]:
    """The starts of an ordinary fit, with actual later values in the place of the expectations."""
    data = likelihood.data
    actual = data.actual()
    span = likelihood.span.intersection(windows.longest(actual, actual.system.reads.likelihood))
    tried: list[Start] = []
    for candidates in starts.rounds(actual, actual.tape(span), span, guess):
        for start in candidates:
            if not any(np.array_equal(start.theta, other.theta) for other in tried):
                tried.append(start)
                yield start


def starting_points(likelihood: ExpectedLikelihood, guess: Guess) -> Iterator[Start]:
    """Every point that a fit might start from, in order."""
    found = list(estimated(likelihood, guess))
    for start in found:
        yield from weakened(likelihood.system.actual, start, guess)
    yield from drawn(likelihood, guess, found[0].theta, 0)


def weakened(system: System, start: Start, guess: Guess) -> Iterator[Start]:
    """A start, and then the same with less and less weight on the future."""
    yield start
    graph = Graph(system.graph)
    marks = {lead: graph.series(lead.series) for lead in system.leads}
    relations = system.parameters.restrict([one.residual for one in system.spec.relations])
    differentiate = Differentiator.in_current(graph, [lead.series for lead in marks])
    gradients = map(differentiate, expected.replaced(graph, relations, marks))
    slopes = [slope for gradient in gradients for slope in gradient.values()]
    places = [p for p in system.parameters.positions_in(*slopes) if not guess.given[p]]
    for share in _SHARES if places else ():
        theta = start.theta.copy()
        theta[places] *= share
        yield Start(f"{start.label}, with the leads weakened", theta)


def drawn(likelihood: ExpectedLikelihood, guess: Guess, centre: Floats, seed: int) -> list[Start]:
    """Random points that have a likelihood, the highest first. Values that were given are kept.

    Each changes some parameters of the centre: to a multiple of themselves, or to a positive number
    near one, as the parameters of such models mostly are.
    """
    rng = np.random.default_rng(seed)
    size = len(centre)
    unknown = guess.free & ~guess.given
    of_errors = np.isin(range(size), list(likelihood.system.actual.residuals.error_only))
    found: list[tuple[float, Floats]] = []
    for _ in range(_DRAWS if unknown.any() else 0):
        multiples = centre * rng.normal(1.0, 1.0, size)
        others = np.where(rng.random(size) < 0.3, multiples, rng.lognormal(-0.5, 1.0, size))
        others[of_errors] = rng.uniform(0.0, 0.9, of_errors.sum())
        theta = np.where(unknown & (rng.random(size) < rng.random()), others, centre)
        if np.isfinite(value := likelihood.rough_value(theta)):
            found.append((value, theta))
        if len(found) == _USABLE:
            break
    return [Start("drawn at random", theta) for _, theta in sorted(found, key=lambda one: one[0])]
