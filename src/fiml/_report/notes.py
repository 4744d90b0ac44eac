"""The sentences beneath the table of one fit. Each kind is a function, and a row of `_WRITERS`."""

from collections.abc import Iterator

import numpy as np

from fiml._errors import listing
from fiml._estimate import unused
from fiml._estimate.record import Fit
from fiml._symbolic.graph import Node
from fiml._system import regressors
from fiml._system.polynomials import lags_used

_MOST_NAMES = 40
_PRESAMPLE = {
    "steady": "from a steady state",
    "zero": "from zero",
    "estimate": "from estimated states",
}


def of(fit: Fit) -> list[str]:
    return [sentence for write in _WRITERS for sentence in write(fit)]


def _endogenous(fit: Fit) -> Iterator[str]:
    yield f"Endogenous: {listing(fit.system.spec.endogenous, _MOST_NAMES)}."


def _instrumented(fit: Fit) -> Iterator[str]:
    """Say which regressors were instrumented, and which endogenous ones were not."""
    system = fit.system
    method = fit.method
    equations = system.spec.equations
    replaced: list[Node] = []
    as_they_are: list[Node] = []
    for i, equation in enumerate(() if method.whole_system else equations):
        own = regressors.instrumented(system, i) if method.instrumented else []
        replaced += own
        for node in regressors.regressors(equation):
            if node not in own and regressors.is_endogenous(system, node):
                as_they_are.append(node)

    def written(nodes: list[Node]) -> str:
        return listing(dict.fromkeys(map(system.show, nodes)), _MOST_NAMES)

    if replaced:
        yield f"Instrumented: {written(replaced)}."
    elif method.instrumented:
        yield "Instrumented: nothing, since every regressor is taken as its own instrument."
    elif any(equation.instruments for equation in equations):
        sentence = f"The instruments that the model lists are not used by {method.name}."
        if names := dict.fromkeys(name for own in unused.doubted(system) for name in own):
            sentence += f" They leave out {listing(names)}, which it takes as predetermined."
        yield sentence
    if as_they_are:
        yield f"Endogenous, but not instrumented: {written(as_they_are)}."


def _conditional(fit: Fit) -> Iterator[str]:
    spec = fit.system.spec
    if np.isfinite(fit.estimate.llf):
        lagged = " and on values before the sample" if fit.system.reads.likelihood.deepest else ""
        yield f"The likelihood is conditional on the exogenous variables{lagged}."
    if any(equation.moving_average for equation in spec.equations):
        yield "Innovations before the sample are taken as zero."
    if any(term.ratio.denominator for term in lags_used(spec)):
        rule = spec.scope.presample
        yield f"Rational lags start {_PRESAMPLE[rule]} (presample {rule})."


def _samples(fit: Fit) -> Iterator[str]:
    stated = {equation.sample for equation in fit.system.spec.equations}
    if fit.method.one_sample and len(stated) > 1:
        yield f"The model gives its equations different samples, but {fit.method.name} takes one."


def _restrictions(fit: Fit) -> Iterator[str]:
    spec = fit.system.spec
    if restrictions := [restriction.text for restriction in (*spec.restrictions, *spec.bounds)]:
        yield f"Restrictions: {'; '.join(dict.fromkeys(restrictions))}"


def _from_the_estimator(fit: Fit) -> Iterator[str]:
    yield from (f"Warning: {text}" for text in fit.estimate.warnings)
    yield from (f"Note: {text}" for text in fit.estimate.notes)


def _search(fit: Fit) -> Iterator[str]:
    if others := listing(f"{maximum.llf:.4f}" for maximum in fit.estimate.maxima[1:]):
        yield f"The search found other local maxima, at {others}."
    elif fit.options.search:
        yield "The search found no other maximum."


_WRITERS = (
    _endogenous,
    _instrumented,
    _conditional,
    _samples,
    _restrictions,
    _from_the_estimator,
    _search,
)
