"""How a model's weights scale the innovations that are drawn for it."""

import numpy as np

from fiml._errors import DataError, FimlError, listing
from fiml._language.specification import Selector, Specification
from fiml._symbolic.graph import lags_in
from fiml._system import observations
from fiml._system.dataset import Dataset
from fiml._system.span import Span
from fiml._types import Floats


def spreads(data: Dataset, span: Span, omitting: bool = False) -> Floats:
    """What to multiply innovations of weight one by, [equation, period]: 1/sqrt(weight).

    If the periods that have no proper weight are left out anyway, `omitting` lets them pass.
    """
    spec = data.system.spec
    result = np.ones((len(spec.equations), span.length))
    for row, equation in zip(result, spec.equations, strict=True):
        if equation.weights is None:
            continue
        if names := endogenous_in(spec, equation.weights):
            raise FimlError(
                f"{equation.weights.label} reads the endogenous {listing(names)}, so the variance"
                " of an innovation would depend on the draws. That cannot be simulated."
            )
        weights = observations.evaluate(data, equation.weights, span)
        proper = (weights > 0) & (weights < np.inf)
        if not (proper.any() if omitting else proper.all()):
            t = int(proper.argmin())
            fault = "has no value" if np.isnan(weights[t]) else f"is {weights[t]:.6g}"
            raise DataError(
                f"{equation.weights.label} {fault} in {data.periods.label(span.first + t)}. To"
                " draw an innovation, its weight must be finite and above zero."
            )
        row /= np.sqrt(np.where(proper, weights, np.median(weights[proper])))
    return result


def endogenous_in(spec: Specification, selector: Selector) -> list[str]:
    """The endogenous variables that a weight or an omission reads, at any lag."""
    lags = lags_in([selector.node])
    return [name for name in spec.endogenous if name in lags]
