"""Runs the optimizer that the user named on a likelihood."""

import math
from typing import Any

import numpy as np

from fiml._core.likelihood import Likelihood
from fiml._core.minimize import Run
from fiml._core.objective import Objective, TapeObjective
from fiml._core.status import Status
from fiml._errors import EstimationError, counted
from fiml._estimate.bound import Bound
from fiml._estimate.descent import EVALUATIONS, GRADIENT, LOGGED, STEP, VALUE, Descent, descend
from fiml._estimate.options import Options
from fiml._types import Floats, Ints

MAXITER = 500
HISTORICAL_MAXITER = 5_000
# Calzolari and Panattoni's switch from GLS to the Hessian, and Chow and Fair's tolerance in a step.
_SWITCH = 1e-2
_INNER_XTOL = 1e-3
_PASS_XTOL = 1e-7


def wall_scale(periods: int, equations: int) -> tuple[float, float]:
    """The factor and the offset that take minus the log likelihood to Wall's J, his (3.4)."""
    return 2 / periods, -equations * (1 + float(np.log(2 * np.pi)))


def optimize(bound: Bound, x: Floats, options: Options) -> Descent:
    """From x, at which the likelihood has a value."""
    name, settings = options.optimizer, dict(options.settings)
    if name == "auto" or not len(x):
        maxiter = _patience(bound) if options.maxiter is None else options.maxiter
        return descend(bound.function, x, maxiter, math.sqrt(bound.span[1]))
    maxiter = HISTORICAL_MAXITER if options.maxiter is None else options.maxiter
    if name == "chow-fair":
        return _two_step(bound, x, maxiter, settings)
    if name == "mixed":
        rough = settings | {"xtol": settings.pop("switch", _SWITCH)}
        rough.pop("switch", None)
        first = _gradient_method(_matrix(bound, "gls"), x, maxiter, rough)
        if not len(first.history):
            return first
        return first.then(
            _gradient_method(bound.function, first.x, maxiter - first.iterations, settings)
        )
    if name in ("newton", "gls", "bhhh"):
        return _gradient_method(_matrix(bound, name), x, maxiter, settings)
    scale, offset = wall_scale(bound.span[1], len(bound.system.innovations))
    run = Run(bound.function, scale, offset)
    found = Descent(
        getattr(run, name.replace("-", "_"))(x.copy(), maxiter, **settings), run.history()
    )
    found.history[:, VALUE] = (found.history[:, VALUE] - offset) / scale
    return found


def _patience(bound: Bound) -> int:
    """A small model that is nonlinear in its parameters may have a long curved valley to follow."""
    small = bound.span[1] * len(bound.free) ** 2 < 1e5
    for group in bound.system.groups if small and not bound.system.equations.linear else ():
        if not group.is_linear_in(group.split(bound.mask).structural):
            return HISTORICAL_MAXITER
    return MAXITER


def _matrix(bound: Bound, name: str) -> Objective:
    """The likelihood, with the matrix of a gradient method in the place of its Hessian."""
    if name == "newton":
        return bound.function
    if name == "bhhh" and bound.span[1] <= len(bound.free):
        raise EstimationError(
            f"The outer product of the scores is singular: {counted(bound.span[1], 'observation')}"
            f" for {counted(len(bound.free), 'parameter')}. Use another optimizer."
        )
    if name == "gls" and bound.mask[bound.system.in_identities_only].any():
        raise EstimationError(
            "Amemiya's matrix has no place for parameters that only identities hold."
        )
    return bound.system.stability.guard(bound.amemiya() if name == "gls" else bound.outer_product())


def _gradient_method(
    function: Objective, x: Floats, maxiter: int, settings: dict[str, Any]
) -> Descent:
    run = Run(function)
    return Descent(run.gradient_method(x.copy(), maxiter, **settings), run.history())


def _two_step(bound: Bound, x: Floats, maxiter: int, settings: dict[str, Any]) -> Descent:
    """Chow and Fair (1973, section 3): Newton's method on the equations' parameters given those of
    the errors, then the other way about, until a pass changes nothing. An iteration is a pass."""
    system, theta = bound.system, bound.whole(x)
    of_errors = np.isin(bound.free, list(system.error_only))
    blocks: dict[str, tuple[Ints, TapeObjective]] = {}
    for label, free in (("structural", bound.free[~of_errors]), ("error", bound.free[of_errors])):
        if len(free):
            likelihood = Likelihood(bound.tape, system.equations, bound.jacobian, theta, free)
            blocks[label] = free, system.stability.guard(likelihood)
    inner = {"search": "chow-fair", "xtol": settings.get("inner_xtol", _INNER_XTOL)}
    rows = [np.array([bound.function(x)[1], np.nan, 0, 1, 1, *x])]
    steps: dict[str, list[Any]] = {f"{label} steps": [()] for label in blocks}
    status: int = Status.ITERATION_LIMIT
    while len(rows) <= maxiter and status == Status.ITERATION_LIMIT:
        row = rows[-1].copy()
        for label, (free, function) in blocks.items():
            function.hold(theta)
            part = _gradient_method(function, theta[free], MAXITER, inner)
            if not len(part.history):
                return Descent(
                    part.status, np.array(rows), {k: v[: len(rows)] for k, v in steps.items()}
                )
            theta[free] = part.x
            steps[f"{label} steps"].append(tuple(part.history[1:, STEP].tolist()))
            row[:EVALUATIONS] = part.history[-1, :EVALUATIONS]
            row[EVALUATIONS] += part.history[-1, EVALUATIONS]
        row[LOGGED:] = theta[bound.free]
        change = np.abs(row[LOGGED:] - rows[-1][LOGGED:])
        row[GRADIENT], row[STEP] = np.nan, np.linalg.norm(change)
        rows.append(row)
        if np.all(change <= settings.get("xtol", _PASS_XTOL) * np.abs(row[LOGGED:])):
            status = Status.OK
    history = np.array(rows)
    with np.errstate(over="ignore"):
        steps["likelihood ratio"] = np.exp(
            -np.diff(history[:, VALUE], prepend=history[0, VALUE])
        ).tolist()
    return Descent(status, history, steps)
