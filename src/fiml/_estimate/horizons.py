"""Whether the horizon of the expectations matters to a likelihood, or the end of the data does."""

import numpy as np

from fiml._core.linalg import inverse
from fiml._errors import listing
from fiml._estimate.expected_likelihood import ExpectedLikelihood
from fiml._solve.expectations import Ending
from fiml._solve.linear import quick_verdict
from fiml._types import Floats

# These changes matter: in an estimate, in standard errors; or else in the log likelihood.
_BY_HORIZON = 0.01
_BY_ENDING = 0.1


def notes(likelihood: ExpectedLikelihood) -> list[str]:
    found = [
        f"{listing(map(str, likelihood.system.leads), 6)}: expected from the data up to the period"
        " before, with the exogenous series foreseen."
    ]
    if likelihood.expectations().ends:
        found.append(f"{_ends(likelihood)} Expectations take the last value to hold from then on.")
    return found


def cautions(likelihood: ExpectedLikelihood, theta: Floats) -> list[str]:
    """Warnings at theta, which is a maximum if any parameter is free."""
    found = []
    if quick_verdict(likelihood.system.actual, theta) == "none":
        found.append("At these parameters the model has no stable solution: see its roots.")
    x = theta[likelihood.free]
    likelihood.adapts = False
    horizon = likelihood.horizon
    settled = likelihood.settle(theta)
    needed, likelihood.horizon = likelihood.horizon, horizon
    cure = "Leave horizon out, or raise it."
    if not settled:
        cure = "The model may have no unique stable solution, or a root very near one."
    if horizon < needed or not settled:
        longer = max(2 * horizon, needed)
        if change := _change(likelihood, x, longer, "constant", _BY_HORIZON):
            found.append(f"The horizon, {horizon}, matters: with one of {longer}, {change}. {cure}")
    if likelihood.expectations().ends and (
        change := _change(likelihood, x, horizon, "mirrored", _BY_ENDING)
    ):
        found.append(
            f"{_ends(likelihood)} Expectations take the last value to hold from then on, and that"
            f" matters: if the past were retraced instead, {change}. End the sample sooner, or add"
            " later values or forecasts to the data."
        )
    return found


def _ends(likelihood: ExpectedLikelihood) -> str:
    ends = likelihood.expectations().ends
    periods = likelihood.data.periods
    first, last = (periods.label(row - 1) for row in (min(ends.values()), max(ends.values())))
    when = f"in {first}" if first == last else f"between {first} and {last}"
    return f"The data on {listing(ends, 6)} end {when}, within the horizon."


def _change(
    likelihood: ExpectedLikelihood, x: Floats, horizon: int, ending: Ending, matters: float
) -> str:
    """What another horizon or ending would do to the estimates, by one of Newton's steps.

    If no parameter is free, it is what that would do to the log likelihood.
    """
    here = likelihood.function(x, 2)
    kept = likelihood.horizon, likelihood.ending
    likelihood.horizon, likelihood.ending = horizon, ending
    there = likelihood.evaluate(x, 1)
    likelihood.horizon, likelihood.ending = kept
    if there is None:
        return "the model cannot be solved"
    gain = here.value - there.value
    if len(x):
        covariance = inverse(here.hessian)
        moves = np.abs(covariance @ (there.gradient - here.gradient)) / np.sqrt(np.diag(covariance))
        if moves.max() > matters:
            name = likelihood.name_of(int(np.argmax(moves)))
            return f"{name} would move by about {moves.max():.2g} standard errors"
    if abs(gain) > matters and (ending == "constant" or not len(x)):
        return f"the log likelihood would change by {gain:.2g}"
    return ""
