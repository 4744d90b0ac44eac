"""Says why an equation's sample is no longer than it is, and what would lengthen it."""

from fiml._errors import listing
from fiml._estimate.request import Request
from fiml._system import windows
from fiml._system.span import Span
from fiml._types import Sample


def longest(request: Request, i: int) -> Span:
    """The longest sample that the data allow equation i."""
    return windows.longest(request.data, request.data.system.reads.equations[i])


def own(request: Request, i: int) -> Span:
    """The sample that the model states for an equation, or else the longest that it could have."""
    data = request.data
    if data.system.spec.equations[i].sample is None:
        return longest(request, i)
    return windows.estimation_spans(data, None, data.system.reads.equations, common=False)[i]


def describe(request: Request, i: int, sample: Sample | None) -> str:
    """The sample of equation i, with a clause that says what chose it."""
    used = request.spans[i]
    periods = request.data.periods.span(*used)
    if sample is not None and not windows.is_each(sample):
        return f"the sample that was asked for, {periods}"
    if sample is None and used != own(request, i) and len(request.spans) > 1:
        return f"the sample that the equations share, {periods}{_ends(request, i)}"
    return f"the sample, {periods}{_ends(request, i)}"


def _ends(request: Request, i: int) -> str:
    """Name what sets each end of a sample, unless it is the end of the data."""
    used = request.spans[i]
    clauses = []
    if used.first > 0 and (causes := _setting(request, used, at_start=True)):
        clauses.append(f"its start is set by {listing(causes, 4)}")
    if used.stop < request.data.periods.count and (causes := _setting(request, used, False)):
        clauses.append(f"its end is set by {listing(causes, 4)}")
    return f" ({'; '.join(clauses)})" if clauses else ""


def _setting(request: Request, used: Span, at_start: bool) -> list[str]:
    """The stated samples, or else the series, that allow no more than `used` at one end."""
    data = request.data
    system = data.system
    method = request.options.method

    def binds(span: Span) -> bool:
        return span.first == used.first if at_start else span.stop == used.stop

    equations = system.spec.equations
    spans = windows.estimation_spans(data, None, system.reads.equations, common=False)
    stated = [
        equation.name
        for equation, span in zip(equations, spans, strict=True)
        if equation.sample and not windows.is_each(equation.sample) and binds(span)
    ]
    if stated:
        return [f"the `sample` statement for equation {listing(stated, 4)}"]
    readers = [
        (f" in {equation.label}" if len(equations) > 1 else "", reads)
        for equation, reads in zip(equations, system.reads.equations, strict=True)
    ]
    if method.whole_system:
        readers.append((" in an identity", system.reads.likelihood))
    elif method.instrumented:
        readers += [(" among the instruments", reads) for reads in system.reads.instrumented]
    causes: dict[str, str] = {}
    for where, reads in readers:
        for name, span in windows.allowed(data, reads).items():
            lag = reads[name].longest if at_start else reads[name].shortest
            if binds(span):
                causes.setdefault(f"{name}({-lag:+d})" if lag else name, where)
    return [term + where for term, where in causes.items()]
