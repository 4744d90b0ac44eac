"""Says in a few words what each parameter of an equation stands for."""

from fiml._language.specification import Equation
from fiml._symbolic.graph import PARAMETER, Node, parameters_in
from fiml._system.polynomials import lags_used
from fiml._system.system import System

_LONGEST = 28


def describe(system: System, equation: Equation) -> tuple[dict[str, str], bool]:
    """The words for each parameter, empty where none would be plain; and whether the right side is
    just the sum of the parameters times their terms, so that a table need not repeat it."""
    terms = system.terms_of(equation)
    roles = _roles(system, equation)
    words = {}
    for name, term in terms.items():
        text = system.show(term) if term and not term.flags & PARAMETER else roles.get(name, "")
        words[name] = "constant" if text == "1" else text if len(text) <= _LONGEST else ""
    g, structural = system.graph, parameters_in(equation.residual)
    linear = all(
        words[name] and (term := terms[name]) and not term.flags & PARAMETER for name in structural
    )
    rest = g.substitute([equation.right], dict.fromkeys(structural, g.zero))[0]
    return words, linear and rest is g.zero and bool(structural)


def _roles(system: System, equation: Equation) -> dict[str, str]:
    """Of the parameters that are coefficients in a lag or an error process."""
    roles: dict[str, str] = {}

    def note(coefficient: Node, role: str) -> None:
        alone = (
            coefficient.args[0]
            if coefficient.op == "sum" and len(coefficient.args) == 1
            else coefficient
        )
        if alone.op == "parameter":
            roles.setdefault(alone.data, role)

    for term in lags_used(system.spec, [equation.residual]):
        for k, coefficient in enumerate(term.ratio.numerator):
            note(coefficient, f"{term.operand_text}, numerator{_power(k)}")
        for k, coefficient in enumerate(term.ratio.denominator, 1):
            note(coefficient, f"denominator{_power(k)}")
    for coefficient, name, lag in equation.autoregression:
        note(coefficient, f"error(-{lag})" if name == equation.name else f"{name} error(-{lag})")
    for k, coefficient in enumerate(equation.moving_average, 1):
        note(coefficient, f"innovation(-{k})")
    return dict.fromkeys(system.spec.scope.states, "starting state") | roles


def _power(k: int) -> str:
    return "" if k == 0 else " L" if k == 1 else f" L^{k}"
