"""Says when a fit has failed because the equations share a sample that is too short for one."""

import numpy as np

from fiml._errors import listing
from fiml._estimate.request import Request
from fiml._symbolic.graph import PARAMETER, TIME, Node
from fiml._system import windows
from fiml._system.dataset import Dataset
from fiml._system.span import Span
from fiml._types import Sample


def lost_variation(request: Request, sample: Sample | None) -> str:
    """The message for regressors that vary in their equation's own span and not in the shared one.

    It is empty if there are none, or if the user chose the sample.
    """
    data = request.data
    system = data.system
    if sample is not None:
        return ""
    lost: list[tuple[int, int, Node]] = []
    for i, used in enumerate(request.spans):
        own = _own_span(request, i)
        if own.length > used.length:
            lost += [(i, p, node) for p, node in _constant(request, i, used, own)]
    if not lost:
        return ""

    used = request.spans[lost[0][0]]
    names = listing(dict.fromkeys(system.parameters.independent[p] for _, p, _ in lost), 8)
    terms = list(dict.fromkeys(system.show(node) for _, _, node in lost))
    message = (
        f"{names} cannot be estimated: {listing(terms, 8)} {'does' if len(terms) == 1 else 'do'}"
        f" not vary in {data.periods.span(*used)}, the sample that the equations share"
        f"{_cut_by(request, used, _own_span(request, lost[0][0]))}."
    )
    if request.options.method.one_sample:
        return (
            f"{message} Hold such parameters with fixed=, extend the data, or use a"
            ' single-equation method with sample="each".'
        )
    return f'{message} sample="each" gives each equation its own longest span.'


def _own_span(request: Request, i: int) -> Span:
    """The sample that the model states for an equation, or else the longest that it could have."""
    data = request.data
    reads = data.system.reads.equations
    if data.system.spec.equations[i].sample is None:
        return windows.longest(data, reads[i])
    return windows.estimation_spans(data, None, reads, common=False)[i]


def _constant(request: Request, i: int, used: Span, own: Span) -> list[tuple[int, Node]]:
    """The free parameters of equation i whose regressors vary in `own` but not in `used`."""
    data = request.data
    system = data.system
    position = system.parameters.position
    terms = [
        (position[name], node)
        for name, term in system.terms_of(system.spec.equations[i]).items()
        if term and name in position and request.guess.free[position[name]]
        for node in system.observe([term])
        if node.flags & (TIME | PARAMETER) == TIME
    ]
    return [(p, n) for p, n in terms if _varies(data, n, own) and not _varies(data, n, used)]


def _varies(data: Dataset, node: Node, span: Span) -> bool:
    [values] = data.evaluate([node], np.zeros(len(data.system.parameters.independent)), span)
    return len(np.unique(values[np.isfinite(values)])) > 1


def _cut_by(request: Request, used: Span, own: Span) -> str:
    """A clause that names the equations that end the shared sample early or start it late."""
    equations = request.data.system.spec.equations
    spans = {equation.name: _own_span(request, i) for i, equation in enumerate(equations)}
    clauses = []
    if own.first < used.first and (late := [n for n in spans if spans[n].first == used.first]):
        clauses.append(f"its start is set by equation {listing(late, 4)}")
    if own.stop > used.stop and (early := [n for n in spans if spans[n].stop == used.stop]):
        clauses.append(f"its end is set by equation {listing(early, 4)}")
    return f" ({'; '.join(clauses)})" if clauses else ""
