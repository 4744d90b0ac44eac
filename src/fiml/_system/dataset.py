"""The data as a compiled model reads them: which periods it can use, and what is missing."""

from collections.abc import Container, Mapping, Sequence

import numpy as np

from fiml._core import tape as core
from fiml._core.dense import surely_finite
from fiml._core.tape import Tape
from fiml._data.dating import clean_name
from fiml._data.table import Table
from fiml._errors import DataError, FimlError, listing, nearest
from fiml._symbolic.graph import Calendar, Lags, Node, Onset, SampleStart, Shock, Source
from fiml._symbolic.program import Evaluator, Program
from fiml._system.system import System
from fiml._types import Floats, Input, Sample

# The first row and the number of rows.
Span = tuple[int, int]

_CALENDAR = {"trend": core.Calendar.TREND, "pulse": core.Calendar.PULSE, "step": core.Calendar.STEP}
_ZERO = core.Calendar.ZERO, 0


class Dataset:
    """A table with the series that the system computes: calendar terms and unobserved variables."""

    def __init__(self, system: System, table: Table, optional: Container[str] = ()) -> None:
        """The `optional` series are empty if neither the table nor an identity has them."""
        self.system, self.table, self.periods = system, table, table.periods
        self._computed: dict[Source, Floats] = {}
        self._starts = [0] * len(system.innovations)
        if table.absent:
            self._supply(optional)
        self._complete = not self._computed and surely_finite(table.values)

    def _supply(self, optional: Container[str]) -> None:
        unobserved = self.system.unobserved
        absent = [name for name in self.table.absent if name not in unobserved.origin]
        if unknown := [name for name in absent if name not in optional]:
            raise self._unknown(unknown)
        self._computed.update((name, np.full(self.periods.count, np.nan)) for name in absent)
        for block in unobserved.implicit:
            self._computed.update((name, np.zeros(self.periods.count)) for name in block.names)
            solved = block.solve(self._run(block.reader, np.empty(0), (0, self.periods.count)))
            self._computed.update(zip(block.names, solved, strict=True))

    def _unknown(self, names: list[str]) -> DataError:
        scope, name = self.system.spec.scope, names[0]
        headings = [clean_name(heading) for heading in self.table.headings]
        match = nearest(name, [*headings, *scope.parameters, *scope.defines])
        message = f"{name} is not a parameter, a definition or a column of the data."
        if match:
            message += f" Did you mean {match}?"
        else:
            message += f" The columns are {listing(headings, 20)}."
        if names[1:]:
            message += f" Also unknown: {listing(names[1:])}."
        return DataError(scope.mentions[name].locate(message))

    def series(self, name: Source) -> Floats:
        row = self.table.row.get(str(name))
        return self._computed[name] if row is None else self.table.values[row]

    def _input(self, source: Source) -> Input:
        """For one that the table does not have."""
        if isinstance(source, str):
            return self._computed[source]
        if isinstance(source, Calendar):
            return _CALENDAR[source.kind], self._origin(source)
        return _ZERO if isinstance(source, Shock) else (_CALENDAR["step"], self.onset(source))

    def _inputs(self, sources: Sequence[Source]) -> list[Input]:
        row: Mapping[Source, int] = self.table.row  # type: ignore[assignment]
        return [row[source] if source in row else self._input(source) for source in sources]

    def starting(self, spans: Sequence[Span]) -> "Dataset":
        """These data, with each equation's moving average starting where its sample does."""
        if not self.system.program.code.recursive:
            return self
        starts = [first for first, _ in spans]
        if starts == self._starts:
            return self
        other = object.__new__(Dataset)
        other.__dict__.update(self.__dict__, _starts=starts)
        return other

    def onset(self, onset: Onset | SampleStart) -> int:
        """The row in which a recursion starts."""
        if isinstance(onset, SampleStart):
            return self._starts[onset.equation]
        reads = self.system.reads(onset)
        if self._complete:
            return reads.deepest
        return max((first for first, _ in self.limits(reads).values()), default=0)

    def _origin(self, term: Calendar) -> int:
        try:
            return self.periods.row(term.period, None if term.kind == "pulse" else "first")
        except DataError as error:
            token = self.system.spec.scope.mentions.get(term)
            raise DataError(token.locate(str(error)) if token else str(error)) from None

    def tape(self, span: Span, program: Program | None = None) -> Tape:
        """For the system's own program, or for another."""
        program = program or self.system.program
        return Tape(program.code, self.table.values, self._inputs(program.sources), *span)

    def evaluate(self, nodes: Sequence[Node], theta: Floats, span: Span) -> Floats:
        """Any expressions, a row for each. They are compiled anew, so this is not for loops."""
        return self._run(Evaluator(nodes, self.system.parameters), theta, span)

    def _run(self, evaluate: Evaluator, theta: Floats, span: Span) -> Floats:
        return evaluate(theta, self.table.values, self._inputs(evaluate.sources), *span)

    def span(self, sample: Sample) -> Span:
        """The rows of a pair of periods."""
        if isinstance(sample, str) or not hasattr(sample, "__len__") or len(sample) != 2:
            raise FimlError(
                f'A sample is a pair of periods, such as ("1960Q1", "1970Q3"), not {sample!r}.'
            )
        first, last = self.periods.row(sample[0], "first"), self.periods.row(sample[1], "last")
        if last < first:
            raise DataError(f"The sample ends ({sample[1]}) before it starts ({sample[0]}).")
        return first, last - first + 1

    def limits(self, lags: Mapping[Source, tuple[int, int]]) -> dict[Source, tuple[int, int]]:
        """For each series, the first and the last row of the sample that it allows."""
        limits: dict[Source, tuple[int, int]] = {}
        for name, (low, high) in lags.items():
            if isinstance(name, str):
                present = np.flatnonzero(~np.isnan(self.series(name)))
                if not len(present):
                    raise DataError(f"{name} has no values{self._provenance(name)}.")
                limits[name] = int(present[0]) + high, int(present[-1]) + low
        return limits

    def longest(self, lags: Lags) -> Span:
        """The longest sample that the starts and ends of the series allow."""
        count = self.periods.count
        if self._complete and lags.deepest < count:
            return lags.deepest, count - lags.deepest
        limits = self.limits(lags)
        latest = max(limits, key=lambda name: limits[name][0])
        earliest = min(limits, key=lambda name: limits[name][1])
        first, last = limits[latest][0], min(limits[earliest][1], count - 1)
        if last < first:
            raise DataError(
                f"There are too few observations: with its lags, {latest} lets the sample start"
                f" no sooner than {self.periods.label(first)}, and {earliest} ends it by"
                f" {self.periods.label(last)}."
            )
        return first, last - first + 1

    def require(self, lags: Lags, span: Span) -> None:
        """Check that every value that the sample needs is there."""
        first, count = span
        periods = self.periods
        if first < 0 or first + count > periods.count:
            raise DataError(
                f"The sample, {periods.span(*span)}, goes beyond the data, which run from"
                f" {periods.span(0, periods.count)}."
            )
        if self._complete and first >= lags.deepest:
            return
        for name, (_, high) in lags.items():
            if isinstance(name, str) and first < high:
                raise DataError(
                    f"The sample starts in {periods.label(first)}, so {name}(-{high}) needs"
                    f" {name} in {periods.label(first - high)}, before the data start. The"
                    f" earliest start is {periods.label(self.longest(lags)[0])}."
                )
        for source, (low, high) in () if self._complete else lags.items():
            if isinstance(source, str):
                self._require_rows(source, first - high, first + count - low, span, "as a lag")
            elif isinstance(source, Onset):
                for name, (_, lag) in self.system.reads(source).items():
                    start = self.onset(source) - lag
                    if isinstance(name, str) and start < first - high:
                        self._require_rows(name, start, first - high, span, "for a rational lag")

    def _require_rows(self, name: str, start: int, stop: int, span: Span, why: str) -> None:
        values, periods = self.series(name)[start:stop], self.periods
        if not np.isfinite(values).all():
            rows = np.flatnonzero(~np.isfinite(values))
            row = int(rows[0]) + start
            raise DataError(
                f"{name} is {'missing' if np.isnan(values[rows[0]]) else 'infinite'} in"
                f" {periods.label(row)}{self._provenance(name)}"
                + f" (and in {len(rows) - 1} more of the periods needed)" * (len(rows) > 1)
                + f". The sample, {periods.span(*span)}, needs it"
                + (f" {why}." if row < span[0] else ".")
            )

    def _provenance(self, name: str) -> str:
        origin = self.system.unobserved.origin.get(name)
        return f", where {origin.label} cannot be solved for it" if origin else ""
