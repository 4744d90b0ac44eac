"""Fair's full-information dynamic estimator (1976, section 3.6), started from FIML."""

import numpy as np

from fiml._core.dense import inverse
from fiml._core.fdyn import SimulatedErrors
from fiml._core.status import Status
from fiml._errors import EstimationError, counted, listing
from fiml._estimate import full, roots
from fiml._estimate.bound import Bound
from fiml._estimate.descent import descend
from fiml._estimate.estimate import Estimate, Guess
from fiml._estimate.options import Options
from fiml._solve.scenario import Assumptions, Scenario
from fiml._symbolic.graph import parameters_in
from fiml._system.dataset import Dataset, Span
from fiml._system.system import System
from fiml._types import Floats

MAXITER = 300
# Solutions are differenced, so they are taken to rounding.
_TOLERANCE = 1e-13


def estimate(data: Dataset, span: Span, guess: Guess, options: Options, whole: System) -> Estimate:
    """`whole` is the system that lacks no variable."""
    system, m = data.system, len(data.system.innovations)
    given = guess.given.all()
    start = None if given else full.estimate(data, span, guess, Options())
    theta = guess.theta if start is None else start.theta
    notes = _hold_idle(system, guess) if options.dynamic is True else []
    bound = Bound(data, span, theta, guess.free)
    assumptions = Assumptions(data.periods.ends(*span), options.dynamic, tol=_TOLERANCE)
    scenario = Scenario(whole, data, theta, assumptions, [span[0]] * m)
    scenario.solve()  # If the model cannot be solved at the start, this says why.
    if scenario.rows[1] <= m:
        raise EstimationError(
            f"There are too few observations: {counted(scenario.rows[1], 'forecast')} cannot give"
            f" the covariance matrix of {counted(m, 'variable')}."
        )
    if unobserved := set(whole.explains[:m]) & system.unobserved.parametric:
        raise EstimationError(f"FDYN needs data on {min(unobserved)}, to measure its errors.")

    x = theta[bound.free]
    status, _, _, _, metric = bound.likelihood(x, 2)
    if status != Status.OK:
        raise bound.explain(status, x)
    explained = np.array(
        [scenario.plan.names.index(name) for name in whole.explains[:m]], dtype=np.intc
    )
    errors = SimulatedErrors(
        scenario.solver,
        explained,
        scenario.horizon,
        np.ascontiguousarray(metric),
        bound.tape,
        system.equations,
        theta,
        bound.free,
    )
    maxiter = MAXITER if options.maxiter is None else options.maxiter
    path = descend(system.stability.guard(errors), x, maxiter, np.sqrt(span[1]) / 4)
    if not len(path.history):
        raise EstimationError(
            "FDYN cannot start: near the starting values the model has no solution, or its errors"
            " are linearly dependent."
        )

    theta, converged = bound.whole(path.x), path.status == Status.OK
    covariance = np.empty((0, 0))
    if len(x):
        bread = inverse(errors(path.x, 2)[4])
        covariance = bread @ _long_run(errors.influences(), scenario.horizon) @ bread
    clause, pinned = roots.on_boundary(system, theta, guess.free)
    if not converged:
        covariance[pinned[bound.free]] = covariance[:, pinned[bound.free]] = np.nan
    why = (
        "the limit was reached. Raise maxiter"
        if path.status == Status.ITERATION_LIMIT
        else clause or "no step lowers det V'V, yet this is not a strict minimum"
    )
    iterations = counted(path.iterations, "iteration")
    status, value = bound.likelihood(path.x)[:2]
    first, last = (2 * v / scenario.rows[1] for v in (path.history[0, 0], path.value))
    return Estimate(
        theta,
        covariance,
        [span] * m,
        bound.innovations(theta),
        -value if status == Status.OK else np.nan,
        converged,
        f"Converged in {iterations}." if converged else f"Did not converge in {iterations}: {why}.",
        path.history,
        details={
            "Horizon": counted(scenario.horizon, "period") if scenario.horizon else "whole sample",
            "Starting values": "as given" if given else "FIML",
            "ln det(V'V/T)": f"{last:.4f}, from {first:.4f}",
            "Standard errors": "sandwich (Newey and West)",
        },
        notes=notes,
        warnings=(start.warnings if start else []),
    )


def _hold_idle(system: System, guess: Guess) -> list[str]:
    """A whole solution has no innovations for a moving average to act on, so its parameters stay
    where they start. Changes `guess`."""
    others = [term[0] for equation in system.spec.equations for term in equation.autoregression]
    acting = parameters_in(*system.errors, *system.identities, *system.restrict(others))
    idle = [name for name, p in system.position.items() if guess.free[p] and name not in acting]
    guess.free[[system.position[name] for name in idle]] = False
    note = f"{listing(idle)} cannot affect a solution of the whole sample, and stayed at the start."
    return [note] if idle else []


def _long_run(scores: Floats, horizon: int) -> Floats:
    """Bartlett's estimate of the variance of the sum of scores [n, T]. The errors of forecasts k
    periods ahead overlap by k - 1; those of a whole solution have no such limit."""
    periods = scores.shape[1]
    width = min(2 * (horizon - 1), periods - 1) if horizon else int(np.sqrt(periods))
    total = scores @ scores.T
    for lag in range(1, width + 1):
        cross = scores[:, lag:] @ scores[:, :-lag].T
        total += (1 - lag / (width + 1)) * (cross + cross.T)
    return np.asarray(total)
