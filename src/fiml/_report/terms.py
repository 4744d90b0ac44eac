"""A few words on what each parameter of an equation stands for."""

from typing import NamedTuple

from fiml._language.specification import Equation
from fiml._symbolic import operations as ops
from fiml._symbolic.graph import PARAMETER, Node, parameters_in
from fiml._system.polynomials import lags_used
from fiml._system.system import System

_LONGEST = 28


class Description(NamedTuple):
    """`words` are by parameter, and are empty where none would be plain. They are `complete` if the
    right side is just the sum of the parameters times their terms, so a table need not repeat it.
    """

    words: dict[str, str]
    complete: bool


def each_once(system: System) -> tuple[list[Description], dict[str, str]]:
    """Describe every equation by the parameters that it alone has. Those that equations share are
    returned apart, with their terms if they have few."""
    descriptions = [describe(system, equation) for equation in system.spec.equations]
    uses: dict[str, list[str]] = {name: [] for name in system.parameters.names}
    for description in descriptions:
        for name, term in description.words.items():
            uses[name].append(term)
    shared = {}
    for name, found in uses.items():
        if len(found) > 1:
            text = "; ".join(dict.fromkeys(found))
            shared[name] = text if all(found) and len(text) <= _LONGEST else ""
    own = []
    for words, complete in descriptions:
        kept = {name: term for name, term in words.items() if name not in shared}
        own.append(Description(kept, complete and len(kept) == len(words)))
    return own, shared


def describe(system: System, equation: Equation) -> Description:
    roles = _roles(system, equation)
    words = {}
    linear = set()
    for name, term in system.terms_of(equation).items():
        text = roles.get(name, "")
        if term and not term.flags & PARAMETER:
            text = system.show(term)
            linear.add(name)
        if text == "1":
            text = "constant"
        words[name] = text if len(text) <= _LONGEST else ""
    g = system.graph
    structural = parameters_in(equation.residual)
    all_described = all(words[name] and name in linear for name in structural)
    [rest] = g.substitute([equation.right], dict.fromkeys(structural, g.zero))
    return Description(words, bool(structural) and all_described and rest is g.zero)


def _roles(system: System, equation: Equation) -> dict[str, str]:
    """Describe the parameters that are coefficients in a lag or an error process."""
    roles: dict[str, str] = {}

    def note(coefficient: Node, role: str) -> None:
        if coefficient.op is ops.SUM and len(coefficient.args) == 1:
            [coefficient] = coefficient.args
        if coefficient.op is ops.PARAMETER:
            roles.setdefault(coefficient.data, role)

    for term in lags_used(system.spec, [equation.residual]):
        for k, coefficient in enumerate(term.ratio.numerator):
            note(coefficient, f"{term.operand_text}, numerator{_power(k)}")
        for k, coefficient in enumerate(term.ratio.denominator, 1):
            note(coefficient, f"denominator{_power(k)}")
    for past in equation.autoregression:
        role = f"error(-{past.lag})"
        note(
            past.coefficient, role if past.equation == equation.name else f"{past.equation} {role}"
        )
    for k, coefficient in enumerate(equation.moving_average, 1):
        note(coefficient, f"innovation(-{k})")
    return dict.fromkeys(system.spec.scope.states, "starting state") | roles


def _power(k: int) -> str:
    return {0: "", 1: " L"}.get(k, f" L^{k}")
