"""The data as a system reads them."""

import copy
from collections.abc import Container, Mapping, Sequence

import numpy as np

from fiml._core import recursion as core
from fiml._core.linalg import surely_finite
from fiml._core.recursion import Tape
from fiml._data.dating import clean_name
from fiml._data.table import Table
from fiml._errors import DataError, listing, nearest
from fiml._language import habits
from fiml._language.functions import FUNCTIONS
from fiml._symbolic.graph import Calendar, Node, Onset, RootWeight, SampleStart, Shock, Source
from fiml._symbolic.program import Evaluator, Program
from fiml._system import calendar
from fiml._system.span import Span
from fiml._system.system import System
from fiml._system.weighting import Weighting
from fiml._types import Floats, Input, Ints, Mask


class Dataset:
    """A table with the series that the system computes: calendar terms and unobserved variables.

    The `optional` series are empty if neither the table nor an identity has them. A dataset is
    `complete` if it is known to lack no value. It has a `weighting` if some periods of a sample are
    weighted or left out, and its system is then the weighted one.
    """

    def __init__(self, system: System, table: Table, optional: Container[str] = ()) -> None:
        self.system = system
        self._plain_system = system
        self.weighting: Weighting | None = None
        self.table = table
        self.periods = table.periods
        self.moving_average_starts = [0] * len(system.spec.equations)
        # By equation, the rows in which missing values hide the innovation of a moving average.
        self.gaps: dict[int, Ints] = {}
        self._computed: dict[str, Floats] = {}
        if table.absent:
            self._supply(optional)
        self.complete = not self._computed and surely_finite(table.values)

    def series(self, name: str) -> Floats:
        row = self.table.row.get(name)
        return self._computed[name] if row is None else self.table.values[row]

    def extent(self, name: str) -> Span:
        """The rows from a series' first value to its last."""
        present = np.flatnonzero(~np.isnan(self.series(name)))
        if not len(present):
            raise DataError(f"{name} has no values{self.provenance(name)}.")
        return Span.between(int(present[0]), int(present[-1]) + 1)

    def finite_over(self, span: Span) -> set[str]:
        """The series of the table that lack no value in some rows."""
        finite = np.ravel(np.isfinite(self.table.values[:, span.rows]).all(axis=1)).tolist()
        return {name for name, row in self.table.row.items() if finite[row]}

    def provenance(self, name: str) -> str:
        """A clause for the message about a missing value, if an identity was to supply it."""
        origin = self.system.unobserved.origin.get(name)
        return f", where {origin.label} cannot be solved for it" if origin else ""

    def starting(self, rows: Sequence[int]) -> "Dataset":
        """These data, with each equation's moving average starting in the given row."""
        if not self.system.tape_map.program.code.recursive:
            return self
        if list(rows) == self.moving_average_starts:
            return self
        other = copy.copy(self)
        other.moving_average_starts = list(rows)
        return other

    def with_table(self, table: Table) -> "Dataset":
        """Another table that starts in the same period, with the moving averages started alike."""
        other = Dataset(self.system, table).starting(self.moving_average_starts)
        return other.with_gaps(self.gaps)

    def with_computed(self, series: Mapping[str, Floats]) -> "Dataset":
        """These data with some series that are no part of the table, added or replaced."""
        other = copy.copy(self)
        other._computed = {**self._computed, **series}  # noqa: SLF001
        other.complete = False
        return other

    def longer(self, count: int, series: Mapping[str, Floats]) -> "Dataset":
        """These data over so many periods, with some series added or replaced. The others are
        missing in the new periods."""
        more = (0, count - self.periods.count)
        computed = {k: np.pad(v, more, constant_values=np.nan) for k, v in self._computed.items()}
        other = self.with_computed(computed)
        other.table = self.table.padded(count).with_series(series)
        other.periods = other.table.periods
        return other

    def actual(self) -> "Dataset":
        """These data, with actual later values in the place of any expectations."""
        if not self.system.expects:
            return self
        other = Dataset(self.system.actual, self.table).starting(self.moving_average_starts)
        return other.weighted(self.weighting)

    def with_gaps(self, gaps: dict[int, Ints]) -> "Dataset":
        """These data, with some innovations of some equations' moving averages taken as zero."""
        if not gaps and not self.gaps:
            return self
        other = copy.copy(self)
        other.gaps = gaps
        return other

    def weighted(self, weighting: Weighting | None) -> "Dataset":
        """These data with a weighting, or with none."""
        if weighting is self.weighting:
            return self
        other = copy.copy(self)
        other.weighting = weighting
        other.gaps = {} if weighting is None else weighting.gaps
        other.system = self._plain_system if weighting is None else self._plain_system.weighted
        return other

    def root_weights(self, span: Span, equation: int = 0) -> Floats:
        """What an equation's innovations are multiplied by: zero in a period that is left out."""
        if self.weighting is None:
            return np.ones(span.length)
        return self.weighting.roots[equation][span.rows]

    def kept(self, span: Span, equation: int = 0) -> Mask:
        """The periods of an equation's sample that are not left out."""
        return self.root_weights(span, equation) > 0

    def count(self, span: Span, equation: int = 0) -> int:
        """The number of observations in an equation's sample."""
        if self.weighting is None:
            return span.length
        return int(np.count_nonzero(self.root_weights(span, equation)))

    def counts(self, spans: list[Span]) -> list[int]:
        """The same for every equation, given each one's sample."""
        if self.weighting is None:
            return [span.length for span in spans]
        return [self.count(span, i) for i, span in enumerate(spans)]

    def kept_by_any(self, span: Span) -> Mask:
        """The periods of a span that some equation does not leave out."""
        if self.weighting is None:
            return np.ones(span.length, dtype=bool)
        distinct = {id(roots): roots for roots in self.weighting.roots}
        return np.asarray(np.logical_or.reduce([one[span.rows] > 0 for one in distinct.values()]))

    def weigh(self, values: Floats, span: Span, equation: int = 0) -> Floats:
        """Series over a span, [*, period], treated as an equation's innovations are."""
        if self.weighting is None:
            return values
        roots = self.root_weights(span, equation)
        return np.where(roots > 0, values, 0.0) * roots

    def blank(self, innovations: Floats, span: Span) -> Floats:
        """Write NaN in innovations [equation, period] wherever a period is left out."""
        if self.weighting is not None:
            for i, row in enumerate(innovations):
                row[~self.kept(span, i)] = np.nan
        return innovations

    def onset(self, onset: Onset | SampleStart) -> int:
        """The row in which a recursion starts."""
        if isinstance(onset, SampleStart):
            return self.moving_average_starts[onset.equation]
        reads = self.system.reads.onset(onset)
        if self.complete:
            return reads.deepest
        names = [name for name in reads if isinstance(name, str)]
        return max([0, *(self.extent(name).first + reads[name].longest for name in names)])

    def tape(self, span: Span, program: Program | None = None) -> Tape:
        """A tape over a span, for the system's own program or for another."""
        program = program or self.system.tape_map.program
        return Tape(program.code, self.table.values, self._inputs(program.sources), *span)

    def evaluate(self, nodes: Sequence[Node], theta: Floats, span: Span) -> Floats:
        """Any expressions, a row for each. They are compiled anew, so this is not for loops."""
        return self.run(Evaluator(nodes, self.system.parameters.independent), theta, span)

    def run(self, evaluate: Evaluator, theta: Floats, span: Span) -> Floats:
        """Expressions that have been compiled already, a row for each."""
        return evaluate(theta, self.table.values, self._inputs(evaluate.sources), *span)

    def _inputs(self, sources: Sequence[Source]) -> list[Input]:
        """Where a tape finds each source."""
        row = self.table.row
        return [row[source] if source in row else self._input(source) for source in sources]

    def _input(self, source: Source) -> Input:
        """Where it finds one that is not in the table."""
        if isinstance(source, str):
            return self._computed[source]
        if isinstance(source, Calendar):
            return self._calendar(source)
        if isinstance(source, Shock):
            return core.Calendar.ZERO, 0
        if isinstance(source, RootWeight):
            assert self.weighting
            return self.weighting.roots[source.equation]
        return self._start(source)

    def _start(self, source: Onset | SampleStart) -> Input:
        """The series that starts a recursion, and marks a moving average's gaps for the tape."""
        row = self.onset(source)
        if not isinstance(source, SampleStart) or source.equation not in self.gaps:
            return core.Calendar.STEP, row
        marks = np.ones(self.periods.count)
        marks[self.gaps[source.equation]] = -1.0
        marks[:row] = np.nan
        return marks

    def _calendar(self, term: Calendar) -> Input:
        try:
            return calendar.tape_input(term, self.periods)
        except DataError as error:
            token = self.system.spec.scope.mentions.get(term)
            raise DataError(token.locate(str(error)) if token else str(error)) from None

    def _supply(self, optional: Container[str]) -> None:
        """Compute the series that the table lacks."""
        unobserved = self.system.unobserved
        count = self.periods.count
        absent = [name for name in self.table.absent if name not in unobserved.origin]
        if unknown := [name for name in absent if name not in optional]:
            raise self._unknown(unknown)
        self._computed.update((name, np.full(count, np.nan)) for name in absent)
        for block in unobserved.implicit:
            self._computed.update((name, np.zeros(count)) for name in block.names)
            solved = block.solve(self.run(block.reader, np.empty(0), Span(0, count)))
            self._computed.update(zip(block.names, solved, strict=True))

    def _unknown(self, names: list[str]) -> DataError:
        scope = self.system.spec.scope
        name, *others = names
        headings = [clean_name(heading) for heading in self.table.headings]
        message = f"{name} is not a parameter, a definition or a column of the data."
        if hint := habits.for_name(name):
            message += f" {hint} The columns are {listing(headings, 20)}."
        elif name in FUNCTIONS:
            message += f" For the function of a whole number, add a point, as in {name}(-1.0)."
        elif match := nearest(name, [*headings, *scope.parameters, *scope.defines]):
            message += f" Did you mean {match}?"
        else:
            message += f" The columns are {listing(headings, 20)}."
        if others:
            message += f" Also unknown: {listing(others)}."
        return DataError(scope.mentions[name].locate(message))
