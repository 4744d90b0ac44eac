"""The weights of equations that a single-equation method estimates together.

Equations that share a parameter are pooled with equal weights, as in restricted least squares.
Those that are tied by their error processes have no unit in common, so each is divided by the size
of its innovations. The estimates then do not depend on units.
"""

from collections.abc import Callable, Iterable

import numpy as np

from fiml._core.base import Status
from fiml._core.criteria import LeastSquares
from fiml._core.optimize import Objective
from fiml._estimate.run import trust_region
from fiml._system.groups import EquationGroup
from fiml._system.system import System
from fiml._types import Floats, Mask

_MOST_ROUNDS = 100
# The weights have settled when none of the sizes changes by more than this share.
_SETTLED = 1e-9
# In a pool, innovations that are so many times another equation's leave that one almost no say.
_LOPSIDED = 10.0


def is_needed(system: System, group: EquationGroup) -> bool:
    """Whether it is error processes that tie the equations of a group together."""
    if len(group.members) == 1:
        return False
    equations = [system.spec.equations[i] for i in group.members]
    if any(term.equation != one.name for one in equations for term in one.autoregression):
        return True
    errors = system.residuals.errors
    held = [p for i in group.members for p in system.parameters.positions_in(errors[i])]
    return len(set(held)) == len(held)


def sizes_of(innovations: Iterable[Floats]) -> Floats:
    """The root mean square of each row, without its NaN. All are one if any is of no use."""
    sizes = np.sqrt([np.mean(row[~np.isnan(row)] ** 2) for row in innovations])
    return np.asarray(sizes) if np.isfinite(sizes).all() and sizes.all() else np.ones(len(sizes))


def minimize(
    criterion: LeastSquares,
    guarded: Objective,
    innovations_at: Callable[[Floats], list[Floats]],
    x: Floats,
    maxiter: int,
) -> tuple[Floats, float, int, int]:
    """Weigh and minimize by turns until the weights settle. `guarded` is the criterion within
    its stable region.

    Returns x, the criterion in the equations' mean unit, the status, and the most iterations that
    a round took.
    """
    innovations = innovations_at(x)
    sizes = sizes_of(innovations)
    radius = float(np.sqrt(sum(map(len, innovations))))
    iterations = 0
    for _ in range(_MOST_ROUNDS):
        criterion.weigh(np.diag(sizes**-2))
        run = trust_region(guarded, x, maxiter, radius)
        if not run.started:
            return x, np.inf, run.status, iterations
        x, iterations = run.x, max(iterations, run.iterations)
        value = run.value * float(np.exp(2 * np.log(sizes).mean()))
        before, sizes = sizes, sizes_of(innovations_at(x))
        if not run.finished or np.abs(sizes / before - 1).max() < _SETTLED:
            return x, value, run.status, iterations
    return x, value, Status.ITERATION_LIMIT, iterations


def cautions(system: System, innovations: Floats, free: Mask) -> list[str]:
    """Warnings of the pools in which units decide the estimates."""
    found = []
    for group in system.groups:
        if len(group.members) == 1 or is_needed(system, group):
            continue
        for p in group.split(free).free:
            sharing = [i for i in group.members if p in system.expansions[i].slopes]
            if len(sharing) < 2:
                continue
            sizes = np.nanmedian(np.abs(innovations[sharing]), axis=1)
            if sizes.max() > _LOPSIDED * sizes.min() > 0:
                large = system.spec.equations[sharing[int(np.argmax(sizes))]].name
                small = system.spec.equations[sharing[int(np.argmin(sizes))]].name
                found.append(
                    f"Equations {large} and {small} share {system.parameters.independent[p]} and"
                    f" have equal weights, though the errors of {large} are"
                    f" {sizes.max() / sizes.min():.3g} times as large. So the estimates depend on"
                    " the units. Use sur or 3sls with iterate=True, or fiml, which weigh each"
                    " equation by its errors."
                )
                break
    return found
