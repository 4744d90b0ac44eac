"""The `errors` statement."""

from typing import NamedTuple

from fiml._language.expressions import Parser
from fiml._language.lag_operators import MAX_DENOMINATOR, Ratio
from fiml._language.specification import Equation, LaggedError, Specification
from fiml._language.tokens import Statement

MAX_PARAMETERS = 10_000
_ORDERS = {"ar": ("ar",), "ma": ("ma",), "arma": ("ar", "ma"), "var": ("var",)}


class _Process(NamedTuple):
    text: str
    ar: int = 0
    ma: int = 0
    var: int = 0


class _Added(NamedTuple):
    """The parameters that a process adds to an equation."""

    # For each name, the equation and the lag of the error that it multiplies.
    autoregression: dict[str, tuple[str, int]]
    moving_average: list[str]


class ErrorTerms:
    """The statements are read in two steps, because the parameters that they add may be named
    anywhere in the model. `chosen` has the statement for each equation that has one.
    """

    def __init__(self, chosen: dict[str, Statement], names: list[str], spec: Specification) -> None:
        self._chosen = chosen
        self._names = names
        self._spec = spec
        self._processes = {
            s: _process(s) for s in dict.fromkeys(chosen.values()) if s.peek().text != "["
        }
        parameters = spec.scope.parameters
        for name in names:
            if name in chosen and (process := self._processes.get(chosen[name])):
                if len(parameters) + process.var * len(names) > MAX_PARAMETERS:
                    raise chosen[name].keyword.error(
                        f"the model has more than {MAX_PARAMETERS:,} parameters."
                    )
                added = self._parameters(name, process)
                for parameter in (*added.autoregression, *added.moving_average):
                    # One that is declared, to give it a starting value, takes its usual place.
                    parameters[parameter] = parameters.pop(parameter, None)

    def _parameters(self, name: str, process: _Process) -> _Added:
        own = {f"{name}.ar{lag}": (name, lag) for lag in range(1, process.ar + 1)}
        across = {
            f"var{lag}.{name}.{other}": (other, lag)
            for lag in range(1, process.var + 1)
            for other in self._names
        }
        return _Added(own | across, [f"{name}.ma{lag}" for lag in range(1, process.ma + 1)])

    def apply(self) -> None:
        """Give the equations, once they are read, their error processes."""
        scope = self._spec.scope
        statements = dict.fromkeys(self._chosen.values())
        ratios = {s: Parser(s, scope).ratio() for s in statements if s not in self._processes}
        for s in ratios:
            s.finish()
        for equation in self._spec.equations:
            chosen = self._chosen.get(equation.name)
            if chosen in ratios:
                self._apply_ratio(equation, ratios[chosen])
            elif chosen:
                self._apply_process(equation, self._processes[chosen])

    def _apply_process(self, equation: Equation, process: _Process) -> None:
        graph = self._spec.scope.graph
        added = self._parameters(equation.name, process)
        equation.autoregression = [
            LaggedError(graph.parameter(name), other, lag)
            for name, (other, lag) in added.autoregression.items()
        ]
        equation.moving_average = [graph.parameter(name) for name in added.moving_average]
        equation.error_text = process.text

    def _apply_ratio(self, equation: Equation, ratio: Ratio) -> None:
        graph = self._spec.scope.graph
        if ratio.numerator[0] is not graph.one:
            raise ratio.token.error(
                "both polynomials of an error process start with 1, as in [(1 + c*L)/(1 - d*L)]."
            )
        if len(ratio.numerator) > MAX_DENOMINATOR + 1:
            raise ratio.token.error(f"the order of an error process is at most {MAX_DENOMINATOR}.")
        equation.autoregression = [
            LaggedError(graph.scale(-1.0, a), equation.name, lag)
            for lag, a in enumerate(ratio.denominator, 1)
            if a is not graph.zero
        ]
        equation.moving_average = ratio.numerator[1:]
        equation.error_text = ratio.text


def _process(s: Statement) -> _Process:
    start = s.mark()
    kind = s.peek().text.lower()
    if kind not in _ORDERS:
        raise s.unexpected("ar(p), ma(q), arma(p, q), var(p) or [c(L)/d(L)]")
    s.take()
    s.expect("(")
    orders: dict[str, int] = {}
    for part in _ORDERS[kind]:
        if orders:
            s.expect(",")
        token = s.peek()
        orders[part] = s.integer("the order, a whole number")
        if orders[part] > MAX_DENOMINATOR:
            raise token.error(f"the order of an error process is at most {MAX_DENOMINATOR}.")
    s.expect(")")
    s.finish()
    return _Process(s.text(start), **orders)
