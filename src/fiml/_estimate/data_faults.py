"""Looks in the data for the true cause of a fit's failure.

An estimator sees only a singular matrix, and may blame a rank condition or a flat criterion. The
cause is often plainer: a dummy that is zero in the sample, collinear regressors, or left sides that
add up. Each would stop any estimator, so its message takes the place of the estimator's.
"""

import numpy as np

from fiml._errors import listing
from fiml._estimate import adding_up, diagnosis, sample_bounds
from fiml._estimate.request import Request
from fiml._symbolic.graph import PARAMETER, TIME, Node, lags_in
from fiml._system import regressors
from fiml._system.groups import EquationGroup
from fiml._system.span import Span
from fiml._types import Floats, Sample

# A singular value of columns of unit length that counts as zero.
_COLLINEAR = 1e-13


def explained(message: str, request: Request, sample: Sample | None) -> str:
    """The estimator's message of refusal, or a truer one."""
    if cause := in_regressors(request, sample):
        return cause
    method = request.options.method
    needs_sigma = method.one_sample and request.options.sigma != "diagonal"
    if needs_sigma and (cause := adding_up.refusal(request.data, request.spans[0])):
        return message if "shares that add up" in message else cause
    return message + _idle_instruments(request, sample) if method.instrumented else message


def in_regressors(request: Request, sample: Sample | None) -> str:
    """The message for regressors that are zero or collinear. It is empty if there are none."""
    system = request.data.system
    slopes = {group: _slopes(request, group, request.spans) for group in system.groups}
    idle = {p for found in slopes.values() for p, row in found.items() if not row.any()}
    if cause := _zero(request, sample, idle):
        return cause
    for group, found in slopes.items():
        if cause := _collinear(request, sample, group, found):
            return cause
    return ""


def _slopes(request: Request, group: EquationGroup, spans: list[Span]) -> dict[int, Floats]:
    """A group's derivatives in each free parameter, at a point in general position."""
    data, guess = request.data, request.guess
    scattered = np.random.default_rng(0).uniform(0.1, 0.3, len(guess.theta))
    theta = np.where(guess.free, scattered, guess.theta)
    free = group.split(guess.free).free
    if not free:
        return {}
    zero = data.system.graph.zero
    parts = []
    for i in group.members:
        own = data.system.expansions[i].slopes
        values = data.evaluate([own.get(p, zero) for p in free], theta, spans[i])
        parts.append(values[:, data.kept(spans[i], i)] if data.weighting else values)
    return dict(zip(free, np.hstack(parts), strict=True))


def _values(request: Request, node: Node, span: Span) -> Floats:
    """The values that an expression of the data has in a span."""
    data = request.data
    [values] = data.evaluate(data.system.observe([node]), request.guess.theta, span)
    return np.asarray(values[np.isfinite(values)])


def _used(request: Request, node: Node, i: int) -> Floats:
    """The values that an expression of the data has in the observations of equation i."""
    data, span = request.data, request.spans[i]
    [values] = data.evaluate(data.system.observe([node]), request.guess.theta, span)
    return np.asarray(values[data.kept(span, i)])


def _zero(request: Request, sample: Sample | None, idle: set[int]) -> str:
    """The message for the `idle` parameters, if regressors that are zero make them so."""
    system = request.data.system
    lost: dict[Node, int] = {}
    places: dict[int, None] = {}
    for i, equation in enumerate(system.spec.equations):
        slopes = system.expansions[i].slopes
        reads = {p: set(lags_in([slope])) for p, slope in slopes.items() if p in idle}
        for node in regressors.regressors(equation) if reads else ():
            sources = set(lags_in(system.observe([node])))
            acting = [p for p in reads if sources <= reads[p]]
            if acting and not _used(request, node, i).any():
                lost.setdefault(node, i)
                places.update(dict.fromkeys(acting))
    if not lost:
        return ""
    names = listing((system.parameters.independent[p] for p in places), 8)
    node, i = next(iter(lost.items()))
    terms = f"{listing(map(system.show, lost), 8)} {'is' if len(lost) == 1 else 'are'} zero"
    idleness = "it has no effect" if len(places) == 1 else "they have no effect"
    message = f"{names} cannot be estimated: {idleness}, since {terms} throughout"
    if not _values(request, node, Span(0, request.data.periods.count)).any():
        return f"{message} the data. Drop such terms, or hold their parameters with fixed=."
    if _values(request, node, request.spans[i]).any():
        return (
            f"{message} the periods that are not left out. Drop such terms, or hold their"
            " parameters with fixed=."
        )
    in_own_span = bool(_values(request, node, sample_bounds.own(request, i)).any())
    where = sample_bounds.describe(request, i, sample)
    return f"{message} {where}. {_cure(request, sample, in_own_span)}"


def _cure(request: Request, sample: Sample | None, in_own_span: bool) -> str:
    """`in_own_span` is whether the equation's own span would mend the fault."""
    if not in_own_span or sample is not None or len(request.spans) == 1:
        return "Drop such terms, hold their parameters with fixed=, or use a longer sample."
    if request.options.method.one_sample:
        return (
            "Drop such terms, hold their parameters with fixed=, or use a single-equation method"
            ' with sample="each".'
        )
    return 'sample="each" gives each equation its own longest span.'


def _dependent(slopes: dict[int, Floats]) -> list[int]:
    """The parameters whose derivatives are linearly dependent."""
    usable = {p: row for p, row in slopes.items() if np.isfinite(row).all() and row.any()}
    rows = np.array([row / np.abs(row).max() for row in usable.values()])
    if not 1 < len(rows) < rows.shape[-1]:
        return []
    rows /= np.linalg.norm(rows, axis=1, keepdims=True)
    if np.linalg.svd(rows, compute_uv=False)[-1] > _COLLINEAR:
        return []
    return [list(usable)[k] for k in diagnosis.weakest(rows @ rows.T).rows]


def _collinear(
    request: Request, sample: Sample | None, group: EquationGroup, slopes: dict[int, Floats]
) -> str:
    """The message for collinear regressors, among the terms that are linear in a parameter."""
    system = request.data.system
    position = system.parameters.position
    linear: dict[int, tuple[int, Node]] = {}
    for i in group.members:
        for name, term in system.terms_of(system.spec.equations[i]).items():
            if term and not term.flags & PARAMETER and position.get(name) in slopes:
                linear.setdefault(position[name], (i, term))
    places = _dependent({p: slopes[p] for p in linear})
    if not places:
        return ""
    i, _ = linear[places[0]]
    nodes = [linear[p][1] for p in places]
    names = listing(system.parameters.independent[p] for p in places)
    terms = listing(system.show(node) if node.flags & TIME else "the constant" for node in nodes)
    message = f"{names} cannot be told apart: {terms} are collinear"

    def is_mended_by(spans: list[Span]) -> bool:
        wider = _slopes(request, group, spans)
        return not _dependent({p: wider[p] for p in places})

    numbers = range(len(request.spans))
    if not is_mended_by([sample_bounds.longest(request, k) for k in numbers]):
        return f"{message}. Drop or fix one of them."
    in_own_span = is_mended_by([sample_bounds.own(request, k) for k in numbers])
    for node in nodes:
        if node.flags & TIME and len(set(_used(request, node, i))) == 1:
            message += f", since {system.show(node)} does not vary"
            break
    where = sample_bounds.describe(request, i, sample)
    return f"{message} in {where}. {_cure(request, sample, in_own_span)}"


def _idle_instruments(request: Request, sample: Sample | None) -> str:
    """A sentence to append on listed instruments that are constant, and so count for nothing."""
    system = request.data.system
    for i, equation in enumerate(system.spec.equations):
        listed = [node for node in equation.instruments or () if node.flags & TIME]
        if idle := [node for node in listed if len(set(_used(request, node, i))) == 1]:
            verb = "does" if len(idle) == 1 else "do"
            return (
                f" Of the instruments of {equation.label}, {listing(map(system.show, idle))} {verb}"
                f" not vary in {sample_bounds.describe(request, i, sample)}."
            )
    return ""
