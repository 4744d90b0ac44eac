"""Runs the optimizer that the user named on a likelihood."""

from typing import Any, NamedTuple

import numpy as np

from fiml._core.base import Status
from fiml._core.criteria import TapeObjective
from fiml._core.optimize import Minimizer, Objective
from fiml._errors import EstimationError, counted
from fiml._estimate.ascent import ascend
from fiml._estimate.request import Options, wall_scale
from fiml._estimate.routes import MAXITER
from fiml._estimate.run import EVALUATIONS, GRADIENT, LOGGED, STEP, VALUE, Run
from fiml._estimate.sample_likelihood import SampleLikelihood
from fiml._types import Floats, Ints

_VARIABLE_METRIC = ("gradient", "dtol", "xtol")
_GRADIENT_METHOD = ("gtol", "xtol", "accuracy")
# Each optimizer, with the settings that it takes.
SETTINGS: dict[str, tuple[str, ...]] = {
    "auto": (),
    "newton": _GRADIENT_METHOD,
    "gls": _GRADIENT_METHOD,
    "bhhh": _GRADIENT_METHOD,
    "mixed": (*_GRADIENT_METHOD, "switch"),
    "dfp": _VARIABLE_METRIC,
    "shanno": (*_VARIABLE_METRIC, "accuracy", "t"),
    "rank-one": (*_VARIABLE_METRIC, "accuracy"),
    "powell": ("xtol",),
    "chow-fair": ("xtol", "inner_xtol"),
}

_LONG_MAXITER = 5_000
# Calzolari and Panattoni's switch from GLS to the Hessian, and Chow and Fair's tolerance in a step.
_SWITCH = 1e-2
_INNER_XTOL = 1e-3
_PASS_XTOL = 1e-7


def optimize(likelihood: SampleLikelihood, x: Floats, options: Options) -> Run:
    """Make a run from x, at which the likelihood has a value."""
    name = options.optimizer
    if name == "auto" or not len(x):
        maxiter = options.iteration_limit(_patience(likelihood))
        return ascend(likelihood, x, maxiter)
    maxiter = options.iteration_limit(_LONG_MAXITER)
    settings = dict(options.settings)
    if name == "chow-fair":
        return _chow_fair(likelihood, x, maxiter, settings)
    if name == "mixed":
        return _mixed(likelihood, x, maxiter, settings)
    if name in ("newton", "gls", "bhhh"):
        return _gradient_method(_with_matrix(likelihood, name), x, maxiter, settings)
    # The others are methods of the core's minimizer, and work on Wall's scale as his did.
    scale = wall_scale(likelihood.nobs, len(likelihood.system.spec.equations))
    minimizer = Minimizer(likelihood.function, scale.factor, scale.offset)
    status = getattr(minimizer, name.replace("-", "_"))(x.copy(), maxiter, **settings)
    history = minimizer.history()
    history[:, VALUE] = (history[:, VALUE] - scale.offset) / scale.factor
    return Run(status, history)


def _patience(likelihood: SampleLikelihood) -> int:
    """A small model that is nonlinear in its parameters may have a long curved valley to follow."""
    system = likelihood.system
    large = likelihood.nobs * len(likelihood.places) ** 2 >= 1e5
    if large or system.tape_map.equations.linear:
        return MAXITER
    for group in system.groups:
        if not group.is_linear_in(group.split(likelihood.free).structural):
            return _LONG_MAXITER
    return MAXITER


def _with_matrix(likelihood: SampleLikelihood, name: str) -> Objective:
    """The likelihood, with the matrix of a gradient method in the place of its Hessian."""
    system = likelihood.system
    periods = likelihood.nobs
    if name == "newton":
        return likelihood.function
    if name == "bhhh":
        if periods <= len(likelihood.places):
            raise EstimationError(
                f"The outer product of the scores is singular: {counted(periods, 'observation')}"
                f" for {counted(len(likelihood.places), 'parameter')}. Use another optimizer."
            )
        return system.tape_map.stability.guard(likelihood.outer_product())
    if likelihood.free[system.residuals.in_identities_only].any():
        raise EstimationError(
            "Amemiya's matrix has no place for parameters that only identities hold."
        )
    return system.tape_map.stability.guard(likelihood.amemiya())


def _gradient_method(function: Objective, x: Floats, maxiter: int, settings: dict[str, Any]) -> Run:
    minimizer = Minimizer(function)
    status = minimizer.gradient_method(x.copy(), maxiter, **settings)
    return Run(status, minimizer.history())


def _mixed(likelihood: SampleLikelihood, x: Floats, maxiter: int, settings: dict[str, Any]) -> Run:
    """Calzolari and Panattoni (1985): Amemiya's matrix until steps are small, then the Hessian."""
    switch = settings.pop("switch", _SWITCH)
    rough = settings | {"xtol": switch}
    first = _gradient_method(_with_matrix(likelihood, "gls"), x, maxiter, rough)
    if not first.started:
        return first
    left = maxiter - first.iterations
    return first.then(_gradient_method(likelihood.function, first.x, left, settings))


class _Half(NamedTuple):
    """The parameters of the equations, or those of the errors, and the likelihood in them alone."""

    column: str
    places: Ints
    function: TapeObjective


def _halves(likelihood: SampleLikelihood, theta: Floats) -> list[_Half]:
    tape_map = likelihood.system.tape_map
    of_errors = np.isin(likelihood.places, list(likelihood.system.residuals.error_only))
    halves = []
    for column, chosen in (("structural steps", ~of_errors), ("error steps", of_errors)):
        if chosen.any():
            places = likelihood.places[chosen]
            criterion = likelihood.criterion_in(places, theta)
            halves.append(_Half(column, places, tape_map.stability.guard(criterion)))
    return halves


def _chow_fair(
    likelihood: SampleLikelihood, x: Floats, maxiter: int, settings: dict[str, Any]
) -> Run:
    """Chow and Fair (1973, section 3). An iteration is a pass over both halves of the parameters.

    Newton's method finds the equations' parameters given those of the errors, and then the other
    way about, until a pass changes nothing.
    """
    theta = likelihood.theta_at(x)
    halves = _halves(likelihood, theta)
    inner = {"search": "chow-fair", "xtol": settings.get("inner_xtol", _INNER_XTOL)}
    rows = [np.array([likelihood.function(x).value, np.nan, 0, 1, 1, *x])]
    annotations: dict[str, list[Any]] = {half.column: [()] for half in halves}
    status: int = Status.ITERATION_LIMIT
    while len(rows) <= maxiter and status == Status.ITERATION_LIMIT:
        row = rows[-1].copy()
        for half in halves:
            half.function.hold(theta)
            run = _gradient_method(half.function, theta[half.places], MAXITER, inner)
            if not run.started:
                complete = {column: steps[: len(rows)] for column, steps in annotations.items()}
                return Run(run.status, np.array(rows), complete)
            theta[half.places] = run.x
            annotations[half.column].append(tuple(run.history[1:, STEP].tolist()))
            row[:EVALUATIONS] = run.history[-1, :EVALUATIONS]
            row[EVALUATIONS] += run.history[-1, EVALUATIONS]
        row[LOGGED:] = theta[likelihood.free]
        change = np.abs(row[LOGGED:] - rows[-1][LOGGED:])
        row[GRADIENT] = np.nan
        row[STEP] = np.linalg.norm(change)
        rows.append(row)
        if np.all(change <= settings.get("xtol", _PASS_XTOL) * np.abs(row[LOGGED:])):
            status = Status.OK
    history = np.array(rows)
    gains = -np.diff(history[:, VALUE], prepend=history[0, VALUE])
    with np.errstate(over="ignore"):
        annotations["likelihood ratio"] = np.exp(gains).tolist()
    return Run(status, history, annotations)
