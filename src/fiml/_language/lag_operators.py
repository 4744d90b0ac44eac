"""Polynomials in the lag operator, and their ratios (Wall 1976, section 2)."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

from fiml._errors import ModelError
from fiml._language.tokens import Token
from fiml._symbolic import operations as ops
from fiml._symbolic.graph import TIME, Calendar, Graph, Node, Onset, below, lags_in

MAX_DENOMINATOR = 100
MAX_NUMERATOR = 1_000

# The coefficients that are not zero, by power of L.
_Polynomial = dict[int, Node]


class _Fraction(NamedTuple):
    top: _Polynomial
    bottom: _Polynomial


def lag_operator(graph: Graph) -> Node:
    """L is parsed as if it were a series, and `Ratio.of` then takes the expression apart."""
    return graph.series(Calendar("L", ""))


@dataclass(frozen=True)
class Ratio:
    """(b0 + b1 L + ...) / (1 + a1 L + ...). `denominator` starts at a1, and may be empty."""

    numerator: list[Node]
    denominator: list[Node]
    token: Token
    text: str

    @classmethod
    def of(cls, graph: Graph, root: Node, token: Token, text: str) -> "Ratio":
        try:
            top, bottom = _Algebra(graph).fraction(root)
            if 0 not in bottom:
                raise ModelError(
                    "the leading coefficient of the denominator is zero, which would make this a"
                    " lead. Write it as 1 - a*L."
                )
            if max(bottom) > MAX_DENOMINATOR:
                raise ModelError(f"the order of a denominator is at most {MAX_DENOMINATOR}.")
        except ModelError as error:
            raise token.error(str(error)) from None

        def dense(polynomial: _Polynomial) -> list[Node]:
            powers = range(max(polynomial, default=0) + 1)
            return [graph.divide(polynomial.get(k, graph.zero), bottom[0]) for k in powers]

        return cls(dense(top), dense(bottom)[1:], token, text)

    @property
    def order(self) -> int:
        """The ratio carries this many numbers from one period to the next."""
        return max(len(self.numerator) - 1, len(self.denominator))

    def apply(self, graph: Graph, operand: Node, steady: bool) -> Node:
        earlier: Callable[[Node, int], Node] = graph.lag
        if self.denominator:
            operand = graph.filter(operand, _onset(graph, operand), self.denominator, steady)
            earlier = graph.delay
        terms = [(b, k) for k, b in enumerate(self.numerator) if b is not graph.zero]
        return graph.add(*(graph.multiply(b, earlier(operand, k)) for b, k in terms))

    def transient(self, graph: Graph, operand: Node, names: list[str]) -> Node:
        """Return what a starting state adds to a lag that starts at zero.

        The k-th of `names` is what the past adds to the recursion in its k-th period. Past outputs
        would not serve, since they run to infinity as the last coefficient passes through zero.
        Only a denominator of first order has the last output (Klein's eta0) as its first state.
        """
        kicks = [graph.parameter(name) for name in names]
        response = impulse_response(graph, operand, self.denominator)
        if len(self.denominator) == 1:
            kicks[0] = graph.scale(-1.0, graph.multiply(self.denominator[0], kicks[0]))
        terms = [graph.multiply(kick, graph.delay(response, k)) for k, kick in enumerate(kicks)]
        return graph.add(*terms)


@dataclass(frozen=True)
class LagTerm:
    """A lag operator as it is used in the model."""

    owner: str
    ratio: Ratio
    operand: Node
    operand_text: str
    node: Node


def impulse_response(graph: Graph, operand: Node, denominator: list[Node]) -> Node:
    """The impulse hits 1 / (1 + a1 L + ...) in the first period in which the operand exists."""
    start = _onset(graph, operand)
    impulse = graph.subtract(start, graph.lag(start, 1))
    return graph.filter(impulse, start, denominator, steady=False)


def _onset(graph: Graph, operand: Node) -> Node:
    lags = lags_in([operand])
    reads = [(name, lags[name].longest) for name in lags if isinstance(name, str)]
    return graph.series(Onset(tuple(sorted(reads))))


class _Algebra:
    """It reduces an expression in L to one fraction."""

    def __init__(self, graph: Graph) -> None:
        self._graph = graph
        self._one = {0: graph.one}

    def fraction(self, root: Node) -> _Fraction:
        known: dict[Node, _Fraction] = {}

        def value(node: Node) -> _Fraction:
            if node in known:
                return known[node]
            constant = {} if node is self._graph.zero else {0: node}
            return _Fraction(constant, self._one)

        for node in below([root], TIME):
            known[node] = self._combine(node, [value(arg) for arg in node.args])
        return value(root)

    def _combine(self, node: Node, args: list[_Fraction]) -> _Fraction:
        if node.op is ops.SERIES:
            return _Fraction({1: self._graph.one}, self._one)
        if node.op is ops.SUM:
            return self._sum(node.data, args)
        a, b = args
        if node.op is ops.PRODUCT:
            return self._product(a, b)
        if node.op is ops.QUOTIENT:
            return self._product(a, _Fraction(b.bottom, b.top))
        assert node.op is ops.POWER, f"the parser lets no L inside {node.op}"
        _, exponent = node.args
        return self._power(a, exponent)

    def _product(self, a: _Fraction, b: _Fraction) -> _Fraction:
        return _Fraction(self._times(a.top, b.top), self._times(a.bottom, b.bottom))

    def _sum(self, weights: tuple[float, ...], terms: list[_Fraction]) -> _Fraction:
        top: _Polynomial = {}
        bottom = terms[0].bottom
        for weight, term in zip(weights, terms, strict=True):
            added = term.top
            if term.bottom != bottom:
                top = self._times(top, term.bottom)
                added = self._times(added, bottom)
                bottom = self._times(bottom, term.bottom)
            scaled = [(power, self._graph.scale(weight, c)) for power, c in added.items()]
            top = self._collect([*top.items(), *scaled])
        return _Fraction(top, bottom)

    def _power(self, base: _Fraction, node: Node) -> _Fraction:
        exponent = node.data
        if node.op is not ops.NUMBER or exponent % 1 or (exponent < 0 and 0 not in base.top):
            raise ModelError("a power of L must be a whole number that is not negative.")
        if abs(exponent) > MAX_NUMERATOR:
            raise ModelError(f"a power of L is at most {MAX_NUMERATOR:,}.")
        result = _Fraction(self._one, self._one)
        for _ in range(int(abs(exponent))):
            result = self._product(result, base)
        return result if exponent > 0 else _Fraction(result.bottom, result.top)

    def _times(self, a: _Polynomial, b: _Polynomial) -> _Polynomial:
        if max(a, default=0) + max(b, default=0) > MAX_NUMERATOR:
            raise ModelError(f"a power of L is at most {MAX_NUMERATOR:,}.")
        multiply = self._graph.multiply
        return self._collect([(j + k, multiply(x, y)) for j, x in a.items() for k, y in b.items()])

    def _collect(self, terms: list[tuple[int, Node]]) -> _Polynomial:
        by_power: dict[int, list[Node]] = {}
        for power, coefficient in terms:
            by_power.setdefault(power, []).append(coefficient)
        sums = {power: self._graph.add(*parts) for power, parts in by_power.items()}
        return {power: node for power, node in sums.items() if node is not self._graph.zero}
