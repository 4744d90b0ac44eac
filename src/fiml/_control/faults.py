"""Names what is wrong with a control problem that has no answer, or whose answer is in doubt."""

from collections.abc import Iterator

import numpy as np

from fiml._control.conditions import NewtonStep
from fiml._control.problem import Point, Problem
from fiml._errors import FimlError, SolutionError, listing
from fiml._symbolic import operations as ops
from fiml._symbolic.graph import TIME, below, lags_in
from fiml._types import Floats, Mask


def require_effects(problem: Problem, point: Point, units: Floats) -> None:
    """Each instrument must move something that the objective or a constraint reads."""
    for k, one in enumerate(problem.instruments):
        if not any(
            _has_effect(problem, point, k, units * share) for share in (0, 0.1, -0.1, 1, -1)
        ):
            scenario = problem.scenario
            raise FimlError(
                f"The instrument {one.name} has no effect on anything that the objective or a"
                f" constraint reads, from {scenario.table.periods.span(*scenario.solved)}. Leave it"
                " out or, if it acts only with a lag, lengthen the sample."
            )


def _has_effect(problem: Problem, point: Point, k: int, changes: Floats) -> bool:
    """Judge by the slope or, since that may vanish at one point alone, by some finite changes."""
    read = [problem.names.index(name) for name in problem.terms.series]
    if problem.instruments[k].name in problem.terms.series:
        return True
    if not changes.any():
        return bool(problem.lasting_effects(point, k)[read].any())
    own = np.arange(len(point.x)) // problem.periods == k
    try:
        moved = problem.at(point.x + own * changes)
    except SolutionError:
        return False
    return not np.allclose(moved.paths[read], point.paths[read], rtol=1e-12, atol=0)


def no_start(error: SolutionError | None) -> FimlError:
    return FimlError(
        f"There is nowhere to start from. With the instruments at their data, or at the nearest"
        f" bound: {error} Give them data, or bounds, at which all can be computed."
    )


def unbounded(problem: Problem, growth: Floats) -> FimlError:
    name, way = _fastest(problem, growth)
    minimizing = problem.goals.sign > 0
    return FimlError(
        f"The objective has no {'minimum' if minimizing else 'maximum'}: the problem is unbounded,"
        f" and goes on improving as {name} {way}. Give {name} bounds, or a cost in the"
        f" objective, and check that {'maximize' if minimizing else 'minimize'} was not meant."
    )


def infeasible(problem: Problem, point: Point, unmet: Mask) -> FimlError:
    """`point` is where the constraints fail least."""
    failures = []
    by_constraint = unmet.reshape(-1, problem.periods), point.slacks.reshape(-1, problem.periods)
    for constraint, fails, slacks in zip(problem.goals.constraints, *by_constraint, strict=True):
        if fails.any():
            failures.append(
                f"{constraint.text} fails in {_periods(problem, fails)}, by up to"
                f" {np.abs(slacks[fails]).max():.4g}"
            )
    at_bound = np.isclose(point.x, problem.low) | np.isclose(point.x, problem.high)
    held = _instruments(problem, at_bound)
    return FimlError(
        f"The constraints cannot be met by any path that was found. At the nearest,"
        f" {'; '.join(failures)}. Loosen them{f', or the bounds of {held}' if held else ''}."
    )


def why_not(problem: Problem, distance: float, last_move: Floats, obstacle: str) -> str:
    """Say why a search ended short of an optimum."""
    message = "Control did not converge: the first-order conditions do not hold."
    name, way = _fastest(problem, last_move)
    if obstacle:
        return (
            f"{message} The search was stopped by paths at which the problem cannot be evaluated,"
            " and towards which the objective may be unbounded. Keep away from them with bounds or"
            f" constraints. At the last of them: {obstacle}"
        )
    if np.abs(last_move).max() > 0.1:
        return (
            f"{message} The objective still improves as {name} {way}, so it may be unbounded, or"
            f" reach its best only in the limit. Give {name} bounds, or a cost in the objective."
        )
    nodes = below([*problem.goals.nodes, *problem.scenario.order.residuals], TIME)
    if kinks := sorted({node.op.name for node in nodes if node.op.kinked}):
        return (
            f"{message} The optimum may lie on a kink or a jump, from {listing(kinks)}, where they"
            " cannot. Write a limit as a bound or a constraint, or use a smooth function."
        )
    if np.isfinite(distance):
        message += f" An instrument may still be off by {distance:.1g} of its size."
    return f"{message} A small cost on each instrument often helps, as does a smaller tol."


def notes(problem: Problem, newton: NewtonStep) -> Iterator[str]:
    """Say which values are not determined because nothing depends on them."""
    by_instrument = newton.idle[: problem.chosen].reshape(-1, problem.periods)
    for one, idle in zip(problem.instruments, by_instrument, strict=True):
        if idle.any():
            yield f"{one.name} has no effect on the objective in {_periods(problem, idle)}."


def blindness(problem: Problem, point: Point) -> str:
    """A warning that the goals jump as the instruments move, if they do.

    The condition of an `if` is let pass, since its two branches usually meet.
    """
    roots = problem.goals.nodes
    nodes = below(roots, TIME, lambda node: node.args[1:] if node.op is ops.IF else node.args)
    compared = lags_in(node for node in nodes if node.op.jumps)
    if compared.keys().isdisjoint(problem.terms.series):
        return ""
    effects = [problem.lasting_effects(point, k) for k in range(len(problem.instruments))]
    moved = zip(problem.names, np.abs(effects).sum(axis=(0, 2)), strict=True)
    if not (names := [name for name, moves in moved if moves and name in compared]):
        return ""
    return (
        f"A comparison of {listing(names)} jumps, and the search sees only slopes, so a better path"
        " may lie across the jump. Write a limit as a constraint, or a penalty with max(0, ...)."
    )


def doubt(problem: Problem, point: Point, newton: NewtonStep) -> str:
    """A warning that other paths do as well, if they do."""
    moves = np.abs(newton.flat[: problem.chosen])
    sizes = np.abs(point.x).reshape(-1, problem.periods).mean(axis=1)
    moves = moves.max(axis=1, initial=0.0) / np.repeat(np.where(sizes, sizes, 1.0), problem.periods)
    wholly_idle = newton.idle[: problem.chosen].reshape(-1, problem.periods).all(axis=1)
    names = _instruments(
        problem, (moves > 1e-6 * moves.max()) | wholly_idle.repeat(problem.periods)
    )
    if not names:
        return ""
    return (
        f"The optimum is not unique: other paths of {names} do as well, to within rounding. A small"
        " cost on each instrument would choose among them."
    )


def _fastest(problem: Problem, moves: Floats) -> tuple[str, str]:
    j = int(np.abs(moves[: problem.chosen]).argmax())
    return problem.instruments[j // problem.periods].name, "rises" if moves[j] > 0 else "falls"


def _instruments(problem: Problem, marked: Mask) -> str:
    any_marked = [row.any() for row in marked.reshape(-1, problem.periods)]
    return listing(
        one.name for one, has in zip(problem.instruments, any_marked, strict=True) if has
    )


def _periods(problem: Problem, marked: Mask) -> str:
    scenario = problem.scenario
    rows = scenario.solved.first + np.flatnonzero(marked)
    return listing((scenario.table.periods.label(int(row)) for row in rows), 4)
