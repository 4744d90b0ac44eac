"""The optimizer `auto` on a likelihood."""

import math

import numpy as np

from fiml._core.criteria import LeastSquares, Samples
from fiml._core.optimize import Minimizer
from fiml._estimate import routes
from fiml._estimate.run import STEP, Run, trust_region
from fiml._estimate.sample_likelihood import SampleLikelihood
from fiml._symbolic.graph import PARAMETER
from fiml._system.span import Span
from fiml._types import Floats


def ascend(likelihood: SampleLikelihood, x: Floats, maxiter: int) -> Run:
    """Make a run from x, by the best of the routes that suit the model."""
    system = likelihood.system
    free = likelihood.places.tolist()
    periods = likelihood.nobs

    def newton(start: Floats, limit: int) -> Run:
        return trust_region(likelihood.function, start, limit, math.sqrt(periods))

    if not routes.is_curved(system, system.groups, free):
        return newton(x, maxiter)
    equations = len(system.spec.equations)
    descent = routes.Descent(likelihood.function, periods * equations, newton)
    choices = routes.routes_of(system, system.groups, free)
    if _jacobian_moves(likelihood):
        # The Gauss-Newton matrix knows nothing of the Jacobian term.
        return descent.best_run(x, maxiter, [None, *choices[:-1]])
    best = descent.best_run(x, maxiter, choices)
    if equations == 1 or not best.started or maxiter < routes.MAXITER:
        return best
    if best.finished and not descent.is_doubtful(best):
        return best
    nearer = _least_squares(likelihood, descent, x, choices[0] or [])
    other = descent.best_run(nearer, maxiter, choices)
    if not other.started or not descent.is_better(other, best):
        return best
    other.history[0, STEP] = np.linalg.norm(nearer - x)
    other.history = np.vstack([best.history[:1], other.history])
    return other


def _jacobian_moves(likelihood: SampleLikelihood) -> bool:
    parts = likelihood.system.jacobian.submatrices
    return any(node.flags & PARAMETER for part in parts for node in part.entries.values())


def _least_squares(
    likelihood: SampleLikelihood, descent: routes.Descent, x: Floats, linear: list[int]
) -> Floats:
    """Approach the minimum with equal weights.

    At a poor start the errors are large and nearly dependent. The likelihood then rewards making
    them more so, rather than small, and that can lead to a low maximum.
    """
    tape_map = likelihood.system.tape_map
    equations = len(likelihood.system.spec.equations)
    spans = [Span(0, likelihood.span.length)] * equations
    samples = Samples(likelihood.tape, spans, [None] * equations)
    criterion = LeastSquares(samples, tape_map.equations, likelihood.theta, likelihood.places)
    nearer = x.copy()
    minimizer = Minimizer(tape_map.stability.guard(criterion))
    minimizer.marquardt(nearer, routes.MAXITER, linear, descent.observations, True)
    return nearer
