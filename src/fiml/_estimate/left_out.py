"""What a fit says of its weights, and of the periods that it left out."""

import numpy as np

from fiml._errors import counted, listing
from fiml._language.specification import Specification
from fiml._symbolic.graph import lags_in
from fiml._system.dataset import Dataset
from fiml._system.span import Span
from fiml._types import Mask

_RUNS_SHOWN = 6


def warnings(spec: Specification) -> list[str]:
    """A sentence for each weight or omission that moves with the innovations."""
    found = []
    for selector in dict.fromkeys(one for equation in spec.equations for one in equation.selectors):
        lags = lags_in([selector.node])
        if names := [n for n in spec.endogenous if n in lags and lags[n].shortest <= 0]:
            found.append(
                f"{selector.label} reads the endogenous {listing(names)} without a lag. It then"
                " depends on the innovations, which biases the estimates. Use exogenous or lagged"
                " values."
            )
    return found


def notes(data: Dataset, common: bool) -> list[str]:
    """Sentences for the summary. If the sample is `common`, so are the periods left out."""
    equations = data.system.spec.equations
    weighting = data.weighting
    if weighting is None:
        return []
    said: dict[tuple[str, str], list[str]] = {}
    for i, equation in enumerate(equations):
        if equation.weights:
            said.setdefault(("Weights", equation.weights.text), []).append(equation.name)
        for heading, rows in (("Omitted", weighting.omitted), ("Dropped", weighting.dropped)):
            if rows[i].any():
                why = " for missing values" if heading == "Dropped" else ""
                said.setdefault((heading + why, _periods(data, rows[i])), []).append(equation.name)
    found = []
    for (heading, text), names in said.items():
        whose = "" if len(names) == len(equations) else f" in {listing(names, 6)}"
        found.append(f"{heading}{whose}: {text}.")
    if common and len({tuple(equation.omissions) for equation in equations}) > 1:
        found.append("This method has one sample, so what one equation omits, all do.")
    if broken := [equations[i].name for i in weighting.gaps]:
        found.append(
            f"In the moving average of {listing(broken)}, the innovations that missing values hide"
            " were taken as zero."
        )
    return found


def _periods(data: Dataset, rows: Mask) -> str:
    """Count some rows, and name the first few runs of them."""
    edges = np.flatnonzero(np.diff(rows, prepend=False, append=False)).reshape(-1, 2)
    runs = [Span.between(first, stop) for first, stop in edges[:_RUNS_SHOWN].tolist()]
    periods = data.periods
    named = [periods.span(*run) if run.length > 1 else periods.label(run.first) for run in runs]
    if len(edges) > _RUNS_SHOWN:
        named.append("...")
    return f"{counted(int(rows.sum()), 'period')} ({', '.join(named)})"
