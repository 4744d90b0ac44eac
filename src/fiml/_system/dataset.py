"""The data as a compiled model reads them: which periods it can use, and what is missing."""

from collections.abc import Sequence

import numpy as np

from fiml._core.tape import Tape
from fiml._data.table import Table
from fiml._errors import DataError, FimlError, listing, nearest
from fiml._symbolic.graph import Calendar, Node, Source
from fiml._symbolic.program import Evaluator
from fiml._system.system import Lags, System
from fiml._types import Floats, Sample

# The first row and the number of rows.
Span = tuple[int, int]


class Dataset:
    """A table with the series that the system computes: calendar terms and unobserved variables."""

    def __init__(self, system: System, table: Table) -> None:
        self.system, self.table, self.periods = system, table, table.periods
        self._computed: dict[Source, Floats] = {}
        if unknown := [name for name in table.absent if name not in system.unobserved.origin]:
            raise self._unknown(unknown)
        for block in system.unobserved.implicit:
            self._computed.update((name, np.zeros(self.periods.count)) for name in block.names)
            solved = block.solve(self.matrix(block.sources)[:, self.lead :].copy())
            self._computed.update(zip(block.names, solved, strict=True))
        self.inputs = self.matrix(system.program.sources)
        self._complete = bool(np.isfinite(table.values).all()) and not self._computed

    @property
    def lead(self) -> int:
        """How many columns of a matrix come before the data: calendar terms have values there."""
        return self.system.program.code.reach

    def _unknown(self, names: list[str]) -> DataError:
        scope, name = self.system.spec.scope, names[0]
        headings = [str(heading) for heading in self.table.headings]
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

    def matrix(self, sources: Sequence[Source]) -> Floats:
        """A row for each source, with `lead` columns before the first period of the data."""
        lead = self.lead
        result = np.full((len(sources), lead + self.periods.count), np.nan)
        for k, source in enumerate(sources):
            if isinstance(source, Calendar):
                result[k] = self.calendar(source, -lead, result.shape[1])
            else:
                result[k, lead:] = self.series(source)
        return result

    def calendar(self, term: Calendar, first: int, count: int) -> Floats:
        try:
            row = self.periods.row(term.period, None if term.kind == "pulse" else "first")
        except DataError as error:
            token = self.system.spec.scope.mentions.get(term)
            raise DataError(token.locate(str(error)) if token else str(error)) from None
        since = np.arange(first - row, first - row + count, dtype=float)
        if term.kind == "trend":
            return since
        return np.asarray(since == 0 if term.kind == "pulse" else since >= 0, dtype=float)

    def tape(self, span: Span) -> Tape:
        return Tape(self.system.program.code, self.inputs, self.lead + span[0], span[1])

    def evaluate(self, nodes: Sequence[Node], theta: Floats, span: Span) -> Floats:
        """Any expressions, a row for each. They are compiled anew, so this is not for loops."""
        evaluate = Evaluator(nodes, self.system.parameters)
        return evaluate(theta, self.matrix(evaluate.sources), self.lead + span[0], span[1])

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

    def limits(self, lags: Lags) -> dict[Source, tuple[int, int]]:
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
        if self._complete:
            first = max(
                (high for name, (_, high) in lags.items() if isinstance(name, str)), default=0
            )
            if first < count:
                return first, count - first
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
        if self._complete and first >= self.lead:
            return
        for name, (low, high) in lags.items():
            if isinstance(name, Calendar):
                continue
            if first < high:
                raise DataError(
                    f"The sample starts in {periods.label(first)}, so {name}(-{high}) needs {name}"
                    " in"
                    f" {periods.label(first - high)}, before the data start. The earliest start is"
                    f" {periods.label(self.longest(lags)[0])}."
                )
            if self._complete:
                continue
            values = self.series(name)[first - high : first + count - low]
            if not np.isfinite(values).all():
                rows = np.flatnonzero(~np.isfinite(values))
                row = int(rows[0]) + first - high
                raise DataError(
                    f"{name} is {'missing' if np.isnan(values[rows[0]]) else 'infinite'} in"
                    f" {periods.label(row)}{self._provenance(name)}"
                    + f" (and in {len(rows) - 1} more of the periods needed)" * (len(rows) > 1)
                    + f". The sample, {periods.span(*span)}, needs it"
                    + (" as a lag." if row < first else ".")
                )

    def _provenance(self, name: str) -> str:
        origin = self.system.unobserved.origin.get(name)
        return f", where {origin.label} cannot be solved for it" if origin else ""
