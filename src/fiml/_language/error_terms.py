"""The `errors` statement.

It is read in two steps, because the parameters that it adds may be named anywhere in the model.
"""

from fiml._language.specification import Specification
from fiml._language.tokens import Statement

MAX_ORDER = 100


class ErrorTerms:
    def __init__(self, spec: Specification, orders: dict[str, int]) -> None:
        self._spec, self._orders = spec, orders

    def apply(self) -> None:
        """Give the equations, once they are read, their error processes."""
        graph = self._spec.scope.graph
        for equation in self._spec.equations:
            name, order = equation.name, self._orders.get(equation.name, 0)
            equation.autoregression = [
                (graph.parameter(f"{name}.ar{lag}"), name, lag) for lag in range(1, order + 1)
            ]
            equation.error_text = f"ar({order})" if order else ""


def declare_errors(chosen: dict[str, Statement], spec: Specification) -> ErrorTerms:
    """Add the parameters of the statement chosen for each equation."""
    read = {s: _order(s) for s in dict.fromkeys(chosen.values())}
    orders = {name: read[s] for name, s in chosen.items() if name}
    for name, order in orders.items():
        for lag in range(1, order + 1):
            spec.scope.parameters.setdefault(f"{name}.ar{lag}", None)
            spec.error_parameters.append(f"{name}.ar{lag}")
    return ErrorTerms(spec, orders)


def _order(s: Statement) -> int:
    if not s.accept("ar"):
        raise s.unexpected("ar(p)")
    s.expect("(")
    token, order = s.peek(), s.integer("the order, a whole number")
    if order > MAX_ORDER:
        raise token.error(f"the order of an error process is at most {MAX_ORDER}.")
    s.expect(")")
    s.finish()
    return order
