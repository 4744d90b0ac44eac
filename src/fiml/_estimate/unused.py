"""Warnings of statements and arguments that a fit makes no use of."""

from collections.abc import Collection, Mapping
from weakref import WeakKeyDictionary

from fiml._errors import Caution, listing
from fiml._estimate.request import Method, Options
from fiml._language.specification import Equation
from fiml._symbolic.graph import lags_in, parameters_in
from fiml._symbolic.rearranging import current_series
from fiml._system import regressors
from fiml._system.system import System

_MANY = "The instruments of {count} equations ({subjects}) are not used, and leave out regressors."

_DOUBTED: WeakKeyDictionary[System, list[list[str]]] = WeakKeyDictionary()
_MISTAKEN: WeakKeyDictionary[System, list[tuple[Equation, list[str]]]] = WeakKeyDictionary()


def instruments(system: System, method: Method) -> list[str]:
    """A list of instruments that leaves out a regressor says that it is not exogenous. A method
    that ignores the list takes it as exogenous all the same, unless the model explains it.

    A list for an equation that has endogenous regressors has another purpose, and is often cut
    short. What it leaves out is said in the summary, and gets no warning.
    """
    if method.instrumented or "instruments" not in system.spec.stated:
        return []
    if system not in _MISTAKEN:
        pairs = zip(system.spec.equations, doubted(system), strict=True)
        _MISTAKEN[system] = [
            (equation, names)
            for equation, names in pairs
            if names and not _is_simultaneous(system, equation)
        ]
    found: list[str] = []
    for equation, names in _MISTAKEN[system]:
        cure = "Use 2sls, liml or 3sls"
        if method.whole_system and not set(names) & set(system.spec.endogenous):
            cure += f", or add an equation for {'each' if len(names) > 1 else names[0]}"
        text = (
            f"{method.name} does not use instruments. It takes {listing(names)} as uncorrelated"
            f" with the error of {equation.label}, though the instruments leave"
            f" {'them' if len(names) > 1 else 'it'} out. {cure}; or, if this is meant, remove"
            " the instruments."
        )
        found.append(Caution.of(text, _MANY, equation.name))
    return found


def _is_simultaneous(system: System, equation: Equation) -> bool:
    return any(regressors.is_endogenous(system, node) for node in regressors.regressors(equation))


def doubted(system: System) -> list[list[str]]:
    """For each equation, the predetermined series that its listed instruments leave out."""
    if system not in _DOUBTED:
        _DOUBTED[system] = [_doubted(system, equation) for equation in system.spec.equations]
    return _DOUBTED[system]


def _doubted(system: System, equation: Equation) -> list[str]:
    """The series in predetermined regressors that no instrument reads as recently."""
    if not equation.instruments:
        return []
    vouched = lags_in(equation.instruments)
    own = regressors.regressors(equation)
    read = lags_in(node for node in own if not regressors.is_endogenous(system, node))
    names = []
    for name, reach in read.items():
        if not isinstance(name, str) or reach.shortest < 0:
            continue
        if name in vouched and vouched[name].shortest <= reach.shortest:
            continue
        # A lag of the left side is left out for fear of serial correlation, unless an error process
        # allows for that. Other lags are left out only to keep a list short.
        own_lag = name in current_series(equation.left) and not equation.error_coefficients
        if not reach.shortest or own_lag:
            names.append(name)
    return sorted(names)


def presample(system: System) -> list[str]:
    spec = system.spec
    if spec.scope.presample == "steady" or not all(r.autoregressive for r in system.ratios.each):
        return []
    return [
        f"`presample {spec.scope.presample}` has no effect, since the model has no rational lag. It"
        " does not apply to the errors, whose innovations before the sample are always zero."
    ]


def starts(system: System, started: Collection[str], fixed: Collection[str]) -> list[str]:
    """A start for a restricted parameter is lost, unless those that determine it have one too."""
    found: list[str] = []
    for name, value in system.parameters.dependent.items():
        if name not in started or name in fixed:
            continue
        if lacking := [p for p in parameters_in(value) if p not in started and p not in fixed]:
            text = (
                f"The starting value of {name} has no effect, since a restriction determines it."
                f" Give one to {listing(lacking)} instead."
            )
            kind = "The starting values of {count} parameters have no effect: {subjects}."
            found.append(Caution.of(text, kind, name))
    return found


def true_values(params: Mapping[str, float], fixed: Mapping[str, float]) -> list[str]:
    """A replication simulates from the fixed value of a parameter, whatever `params` says."""
    names = [
        name
        for name, value in fixed.items()
        if abs(params.get(name, value) - value) > 1e-9 * abs(value)
    ]
    if not names:
        return []
    return [
        f"params and fixed disagree on {listing(names)}. The samples are simulated from the values"
        " in fixed, and not from those in params."
    ]


def seed(options: Options) -> list[str]:
    if options.seed and not options.search:
        return ["seed has no effect without search=True: nothing else in a fit is random."]
    return []


def dependence(options: Options) -> list[str]:
    """A bootstrap draws the periods' errors independently, whatever `cov` allows for."""
    if not options.dependent:
        return []
    return [
        f"The replications draw independent errors in each period, so their spread does not allow"
        f' for the correlation that cov="{options.cov}" does.'
    ]
