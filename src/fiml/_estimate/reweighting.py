"""The steps of SUR, 3SLS and GMM, in which the last estimates give the next weights."""

from fiml._errors import counted
from fiml._estimate import diagnosis
from fiml._estimate.estimate import Estimate
from fiml._estimate.regressions import Regressions
from fiml._estimate.weighted_system import WeightedSystem
from fiml._types import Floats

_MAX_ROUNDS = 5_000
# The iteration ends when what is left of it would move the estimates by so many standard errors.
_SETTLED = 1e-8
_ELSEWHERE = 1e-3


def first_errors(regressions: Regressions, theta: Floats) -> Floats:
    """The innovations of the first step.

    The estimates depend on the weights that it gives, so its failure is theirs, unless the weights
    are iterated until they owe nothing to it.
    """
    lasting = [] if regressions.options.iterate else dict.fromkeys(regressions.unfinished)
    regressions.failures[:] = [f"in the first step, for the weights, {why}" for why in lasting]
    innovations = regressions.innovations(theta)
    diagnosis.refuse_degenerate(regressions.system, regressions.tape)
    return innovations


def second_step(
    regressions: Regressions, weighted: WeightedSystem, theta: Floats, innovations: Floats
) -> Estimate:
    """Weigh by the first step's innovations and minimize, once or until nothing changes."""
    weighted.weigh(innovations)
    theta, distance = weighted.minimize(theta)
    message, weights = "Converged.", "two-step"
    if regressions.options.iterate:
        theta, rounds = _iterate(regressions, weighted, theta, distance)
        message, weights = f"Converged in {counted(rounds, 'round')}.", "iterated"
    return regressions.report(theta, weighted.covariance(theta), message, {"Weights": weights})


def _iterate(
    regressions: Regressions, weighted: WeightedSystem, theta: Floats, distance: float
) -> tuple[Floats, int]:
    """Weigh and minimize again until the estimates settle. Return them and the number of rounds.

    `distance` is how far the first round moved them.
    """
    limit = max(regressions.options.iteration_limit(_MAX_ROUNDS), 1)
    rounds = 1
    while not regressions.failures and not distance < 0.01 * _SETTLED:
        if rounds == limit:
            why = f"the weights were still changing after {counted(rounds, 'round')}"
            regressions.failures.append(why)
            break
        before = distance
        weighted.weigh(regressions.innovations(theta))
        theta, distance = weighted.minimize(theta, look_around=False)
        rounds += 1
        # It converges linearly, so what is left is a geometric series.
        if distance * before <= _SETTLED * (before - distance):
            # The final weights may favour another minimum than the first did.
            theta, distance = weighted.minimize(theta)
            if distance < _ELSEWHERE:
                break
    return theta, rounds
