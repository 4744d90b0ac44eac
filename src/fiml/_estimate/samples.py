"""Chooses the periods on which to estimate."""

from fiml._errors import DataError
from fiml._symbolic.graph import Lags
from fiml._system.dataset import Dataset, Span
from fiml._types import Sample


def system_sample(data: Dataset, sample: Sample | None, lags: Lags) -> Span:
    """One span for all: the one asked for, or the overlap of those in the model."""
    return overlap(data, equation_samples(data, sample, [lags] * len(data.system.innovations)))


def overlap(data: Dataset, spans: list[Span]) -> Span:
    if len(set(spans)) == 1:
        return spans[0]
    latest, earliest = max(spans), min(spans, key=sum)
    if sum(earliest) <= latest[0]:
        one, other = (data.system.spec.equations[spans.index(s)].name for s in (earliest, latest))
        raise DataError(
            f"The samples of equations {one} and {other} do not overlap, and a system method needs"
            " one sample for all."
        )
    return latest[0], sum(earliest) - latest[0]


def equation_samples(data: Dataset, sample: Sample | None, lags: list[Lags]) -> list[Span]:
    """A span for each equation. Those that state none share the longest that suits them all."""
    equations = data.system.spec.equations
    if sample is not None:
        return [data.span(sample)] * len(equations)
    stated = {s: data.span(s) for s in {equation.sample for equation in equations} if s}
    unstated = {id(one): one for one, eq in zip(lags, equations, strict=True) if not eq.sample}
    default = 0, 0
    if unstated:
        longest = set(map(data.longest, unstated.values()))
        first, stop = max(longest)[0], min(map(sum, longest))
        if stop <= first:
            raise DataError(
                "There are too few observations: no period has the data of every equation."
            )
        default = first, stop - first
    return [stated[equation.sample] if equation.sample else default for equation in equations]
