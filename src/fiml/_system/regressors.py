"""An equation's regressors, and which of them its instruments stand in for."""

from fiml._language.specification import Equation
from fiml._symbolic import operations as ops
from fiml._symbolic.graph import LEAD, PARAMETER, TIME, Node, Onset, lags_in, left_to_right
from fiml._symbolic.rearranging import current_series
from fiml._system.system import System


def regressors(equation: Equation) -> list[Node]:
    """The largest parts of an equation that are data or dates, and that a parameter acts on."""
    found: list[Node] = []
    for side in (equation.left, equation.right):
        for term in side.args if side.op is ops.SUM else [side]:
            if term.flags & PARAMETER:
                parts = left_to_right(term, lambda node: node.flags & PARAMETER)
                found += (part for part in parts if _is_data(part))
    return list(dict.fromkeys(found))


def _is_data(node: Node) -> bool:
    if node.flags & (TIME | PARAMETER) != TIME:
        return False
    return not any(isinstance(source, Onset) for source in lags_in([node]))


def is_endogenous(system: System, regressor: Node) -> bool:
    """Whether it holds an endogenous variable of this period or of a later one."""
    endogenous = system.spec.endogenous
    if regressor.flags & LEAD and lags_in([regressor]).leads(endogenous):
        return True
    return any(name in endogenous for name in current_series(regressor))


def instrumented(system: System, i: int) -> list[Node]:
    """The regressors of equation i that are neither its instruments nor sums of those."""
    instruments = set(system.instruments.chosen[i])
    if not instruments:
        return []

    def is_covered(node: Node) -> bool:
        parts = left_to_right(node, lambda part: part.op is ops.SUM and part not in instruments)
        return all(
            part in instruments or part.op is ops.SUM or not part.flags & TIME for part in parts
        )

    written = regressors(system.spec.equations[i])
    pairs = zip(written, system.observe(written), strict=True)
    return [node for node, observed in pairs if not is_covered(observed)]
