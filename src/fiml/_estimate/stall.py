"""Says why an optimizer found no better point, where the criterion is neither flat nor smooth."""

import numpy as np

from fiml._core.base import Status
from fiml._core.optimize import Objective
from fiml._errors import listing
from fiml._symbolic.graph import PARAMETER, Node, below
from fiml._system.system import System
from fiml._types import Floats

# A parameter is at the edge if a change of this share of it, or of a standard error, goes over.
_NEAR = 1e-5
_UNCHANGED = 1e-9


def cause(
    system: System, nodes: list[Node], function: Objective, x: Floats, free: list[int]
) -> str:
    """A clause and a cure. `nodes` are the expressions that the function of x is made from."""
    names = system.parameters.independent
    if at_edge := _at_edge(function, x):
        where = listing(f"{names[free[k]]} = {x[k]:.6g}" for k in at_edge)
        return (
            f"the model has no value just past {where}. Try other starting values, or give a bound"
            " with `restrict`"
        )
    if idle := _idle(function, x):
        where = listing(f"{names[free[k]]} = {x[k]:.6g}" for k in idle)
        return f"it is on a plateau, where {where} could grow with no effect. Try another start"
    kinks = [
        system.show(node)
        for node in below(nodes, PARAMETER)
        if node.op.kinked and not set(free).isdisjoint(system.parameters.positions_in(node))
    ]
    if kinks:
        return f"it may be at a kink of {listing(kinks, 3)}. Try search=True"
    return (
        "rounding hides any further gain. Centre or rescale the data, or try other starting values"
    )


def _idle(function: Objective, x: Floats) -> list[int]:
    """The variables that have an effect, but have gone so far that to double them has none."""
    value = function(x).value

    def matters(k: int, factor: float) -> bool:
        moved = x.copy()
        moved[k] *= factor
        there = function(moved)
        return there.status != Status.OK or abs(there.value - value) > _UNCHANGED * abs(value)

    return [k for k in range(len(x)) if not matters(k, 2.0) and matters(k, 0.0)]


def _at_edge(function: Objective, x: Floats) -> list[int]:
    """The variables in which a very short step downhill leaves the function's domain."""
    here = function(x, 2)
    reach = np.abs(x) + np.minimum(np.diag(here.metric) ** -0.5, 1.0)
    found = []
    for k, step in enumerate(-_NEAR * reach * np.sign(here.gradient)):
        moved = x.copy()
        moved[k] += step
        if function(moved).status == Status.NOT_FINITE:
            found.append(k)
    return found
