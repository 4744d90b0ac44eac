"""Thresholds that no derivative sees, such as the c of if(x > c, a, b).

The criterion is a staircase in such a parameter. So the estimators hold it while they optimize and
compute standard errors, and the search moves it from one interval between observations to another.
Its estimate converges faster than the others do (Chan 1993), so theirs may take it as given.
"""

from dataclasses import replace

import numpy as np

from fiml._core.base import Status
from fiml._errors import EstimationError, listing
from fiml._estimate.equationwise import Equationwise
from fiml._estimate.estimate import Estimate
from fiml._estimate.guess import Guess
from fiml._estimate.request import Request
from fiml._estimate.run import LOGGED
from fiml._estimate.shape import shape_of
from fiml._symbolic.graph import PARAMETER, jumps_in
from fiml._system.groups import EquationGroup
from fiml._system.span import union
from fiml._system.system import System
from fiml._types import Floats

# A regime is suspect if it has fewer distinct values than this, and less than this share of them.
_FEWEST = 10
_LEAST_SHARE = 0.05


def may_jump(system: System) -> bool:
    """Whether any comparison in the model holds a parameter."""
    identities = system.residuals.identities
    return any(group.compared for group in system.groups) or (
        any(node.flags & PARAMETER for node in identities) and bool(jumps_in(*identities))
    )


def set_aside(request: Request) -> Guess:
    """The guess, with its stepped thresholds held: where they were given, or amid the data."""
    guess = request.guess
    equationwise = _equationwise(request)
    system = equationwise.system
    theta = guess.theta.copy()
    # Values with nothing special about them, at which to see what a threshold does.
    plain = np.where(guess.given, theta, np.random.default_rng(0).uniform(0.3, 0.7, len(theta)))
    stepped = []
    for group in system.groups:
        compared = [p for p in group.compared if guess.free[p]]
        for k, p in enumerate(compared):
            points = _breakpoints(equationwise, group, plain, p)
            if len(points) and not (guess.given[p] and points[0] < plain[p] < points[-1]):
                middle = int((len(points) - 1) * (k + 1) / (len(compared) + 1))
                plain[p] = points[middle : middle + 2].mean()
        for p in compared:
            if _is_level(equationwise, group, plain, group.split(guess.free).free, p):
                if len(_breakpoints(equationwise, group, plain, p)) < 2:
                    raise _unplaced(system, p)
                stepped.append(p)
                theta[p] = plain[p]
    return guess.holding(stepped)._replace(theta=theta, stepped=tuple(stepped))


def cautions(request: Request, theta: Floats) -> list[str]:
    """Warnings of jumps that the search cannot follow, that standard errors do not allow for,
    or that leave a regime almost empty.

    The request's guess has its stepped thresholds set aside, and theta has the estimates.
    """
    guess = request.guess
    equationwise = _equationwise(request)
    system = equationwise.system
    unsure, rough = [], []
    for group in system.groups:
        shape = shape_of(system, group)
        moving = {p for p in group.parameters if guess.free[p] or p in guess.stepped}
        for p in moving.intersection(group.compared):
            holding = [one for one in shape.kinks if p in one.parameters]
            alone = all(one.parameters & moving == {p} and p in one.shifting for one in holding)
            if p in guess.stepped or _jumps(equationwise, group, theta, p):
                if not (holding and alone):
                    unsure.append(p)
                elif p not in guess.stepped:
                    rough.append(p)
    # Only the equations are searched.
    in_identities = system.parameters.positions_in(*jumps_in(*system.residuals.identities))
    unsure += [p for p in in_identities if guess.free[p] and p not in unsure]
    names = system.parameters.independent
    found = []
    if unsure:
        found.append(
            f"The criterion jumps as {listing(names[p] for p in sorted(unsure))} change, and the"
            " search is sure only where one parameter alone is the threshold of a series. There"
            " may be a better optimum, and standard errors do not allow for the jumps."
        )
    for group in system.groups:
        for p in guess.stepped_in(group):
            points = _breakpoints(equationwise, group, theta, p)
            fewest = min(int(np.sum(points < theta[p])), int(np.sum(points > theta[p])))
            if fewest < min(_FEWEST, _LEAST_SHARE * len(points)):
                found.append(
                    f"The best threshold, {names[p]} = {theta[p]:.6g}, leaves only {fewest} of"
                    f" {len(points)} distinct values on one side, so that regime may merely fit"
                    f" outliers. Keep it further in with `restrict ... <= {names[p]} <= ...`."
                )
    if rough:
        found.append(
            f"The criterion both slopes and jumps in {listing(names[p] for p in sorted(rough))}."
            " Standard errors allow only for the slope."
        )
    return found


def restore(system: System, estimate: Estimate, stepped: tuple[int, ...]) -> Estimate:
    """Count the stepped thresholds among the estimates. They have no standard errors."""
    if not stepped:
        return estimate
    free = estimate.free.copy()
    free[list(stepped)] = True
    smooth = estimate.free[free]
    covariance = np.full((len(smooth), len(smooth)), np.nan)
    covariance[np.ix_(smooth, smooth)] = estimate.covariance
    path = np.tile(estimate.theta[free], (len(estimate.history), 1))
    if len(path):
        path[:, smooth] = estimate.history[:, LOGGED:]
    names = listing(system.parameters.independent[p] for p in stepped)
    note = (
        f"The fit is the same for any threshold ({names}) between the two observations beside it,"
        " and the midpoint is reported. It has no standard error, and the others take it as given."
    )
    return replace(
        estimate,
        free=free,
        covariance=covariance,
        history=np.hstack([estimate.history[:, :LOGGED], path]),
        notes=[*estimate.notes, note],
    )


def _equationwise(request: Request) -> Equationwise:
    whole = union(request.spans)
    spans = [span.within(whole) for span in request.spans]
    return Equationwise(request.data.system, request.data.tape(whole), spans)


def _jumps(equationwise: Equationwise, group: EquationGroup, theta: Floats, p: int) -> bool:
    """Whether the errors may jump as parameter p changes. In if(x > c, x - c, 0) they only bend."""
    points = _breakpoints(equationwise, group, theta, p)
    if len(points) < 3:
        return True
    tape_map = equationwise.system.tape_map
    before, middle, after = points[len(points) // 2 - 1 :][:3]
    errors = []
    for share in (-1e-6, 1e-6, 0.5):
        theta = theta.copy()
        theta[p] = middle + share * min(middle - before, after - middle)
        equationwise.tape.update(theta, tape_map.residual_schedule)
        errors.append(np.nan_to_num(equationwise.tape.read(tape_map.innovations[group.members])))
    below, above, beyond = errors
    return bool(np.abs(above - below).max() > 1e-3 * np.abs(beyond - above).max())


def _breakpoints(equationwise: Equationwise, group: EquationGroup, theta: Floats, p: int) -> Floats:
    shape = shape_of(equationwise.system, group)
    if not shape.sharp(p):
        return np.empty(0)
    rows = shape.rows(equationwise.tape, equationwise.spans)
    return shape.breakpoints(equationwise.tape, rows, theta, p)


def _is_level(
    equationwise: Equationwise, group: EquationGroup, theta: Floats, free: list[int], p: int
) -> bool:
    """Whether the other parameters can undo all that a small change in parameter p does."""
    if p in group.slopeless:
        return True
    evaluation = equationwise.criterion(group, theta, free)(theta[free], 2)
    if evaluation.status != Status.OK:
        return False
    scale = np.sqrt(np.diag(evaluation.metric))
    scale[scale == 0] = 1.0
    metric = evaluation.metric / scale / scale[:, None]
    others = [k for k, q in enumerate(free) if q != p]
    ranks = [np.linalg.matrix_rank(m, 1e-11) for m in (metric, metric[np.ix_(others, others)])]
    return bool(ranks[0] == ranks[1])


def _unplaced(system: System, p: int) -> EstimationError:
    name = system.parameters.independent[p]
    return EstimationError(
        f"{name} cannot be estimated: it acts only through a comparison, and is not a threshold of"
        f" a series that varies. Write the comparison so that it is linear in {name}, as in"
        f" x > {name}, or hold {name} with fixed=."
    )
