"""What a model expects in each period, from the data before it (Fair and Taylor 1983)."""

from typing import Literal, NamedTuple
from weakref import WeakKeyDictionary

import numpy as np
import pandas as pd

from fiml._core.base import Status
from fiml._core.solve import StackedNewton, form_expectations
from fiml._errors import DataError
from fiml._solve import failure, inputs
from fiml._solve.path_equations import PathEquations
from fiml._symbolic import operations as ops
from fiml._symbolic.graph import Graph, Lags, Node, Onset, SampleStart, below, lags_in, reads_in
from fiml._symbolic.program import integers
from fiml._system import expected, unobserved
from fiml._system.dataset import Dataset
from fiml._system.residuals import innovation_of
from fiml._system.span import Span
from fiml._system.system import System
from fiml._types import Floats

# After its data end, an exogenous series stays at its last value, or else retraces its past.
Ending = Literal["constant", "mirrored"]

_TOLERANCE = 1e-10
_MAXITER = 100
# The series that is 1 before the origin of a solution. No model can spell it.
_PAST = "`before the origin`"


def _stored(lead: expected.Lead) -> str:
    """The series of what was expected of a lead in the periods before the origin."""
    return f"`{lead}` as expected"


def _known(equation: int) -> str:
    """The series that is 1 from the first period in which the data give an equation's error."""
    return f"`error {equation} is known`"


class _Relations:
    """The model as it is solved from an origin, compiled. It holds no data.

    A lead is the solution's own later value, but in a period before the origin it is what was
    expected then. A variable that an identity supplies is an unknown only if it has a lead.
    `errors` and `lags` are what each equation's error, and all the relations, read from the data.
    `depth` is the longest lag of an expectation.
    """

    def __init__(self, system: System) -> None:
        spec = system.spec
        self.graph = graph = Graph(system.graph)
        self.leads = leads = system.leads
        stored = {lead: graph.series(_stored(lead)) for lead in leads}
        self.stored = [_stored(lead) for lead in leads]

        def expecting(nodes: list[Node]) -> list[Node]:
            restricted = graph.substitute(nodes, system.parameters.dependent)
            return expected.replaced(graph, restricted, stored)

        self.supplied = supplied = unobserved.derive(graph, spec, list(system.lacking), expecting)
        written = [relation.residual for relation in spec.relations]
        observed = graph.substitute(expecting(written), series=supplied.explicit)
        count = len(spec.equations)
        self.errors = [lags_in([error]) for error in observed[:count]]
        self.lags = lags_in(observed)

        used_up = [supplied.origin[name] for name in supplied.explicit]
        rows = [i for i, relation in enumerate(spec.relations) if relation not in used_up]
        every = self._innovations(system, observed[:count]) + observed[count:]
        residuals = [every[i] for i in rows]
        self.labels = [spec.relations[i].label for i in rows]
        self.unknowns = [name for name in spec.endogenous if name not in supplied.explicit]
        for name, value in supplied.explicit.items():
            if any(lead.variable == name for lead in leads):
                self.unknowns.append(name)
                self.labels.append(supplied.origin[name].label)
                residuals.append(graph.subtract(graph.series(name), value))

        past = graph.series(_PAST)
        by_date = {
            _stored(lead): graph.call(
                ops.IF, past, node, graph.series(lead.variable, -lead.periods)
            )
            for lead, node in stored.items()
        }
        self.residuals = graph.substitute(residuals, series=by_date)
        self.path = PathEquations(
            graph,
            self.residuals,
            self.unknowns,
            system.parameters.independent,
            inputs=list(by_date),
            in_parameters=True,
            also=[past, *stored.values()],
        )
        program = self.path.program
        for_residuals = set(below(self.residuals, children=program.operands))
        for_slopes = set(below(self.path.slopes, children=program.operands)) - for_residuals
        self.schedules = program.instructions(for_residuals), program.instructions(for_slopes)
        self.past = program.value[past]
        reads = reads_in(self.residuals)
        self.depth = max(read.lag for read in reads if read.source in self.stored)
        self.places = integers(
            [
                (self.unknowns.index(lead.variable), lead.periods, program.value[node])
                for lead, node in stored.items()
            ],
            3,
        )

    def _innovations(self, system: System, errors: list[Node]) -> list[Node]:
        """An error that the data do not give is zero, as is an innovation before the sample."""
        graph = self.graph
        equations = system.spec.equations
        in_data = graph.series(Onset(()))
        earlier = {}
        for i, (equation, error) in enumerate(zip(equations, errors, strict=True)):
            known = graph.call(ops.IF, in_data, graph.series(_known(i)), graph.zero)
            earlier[equation.name] = graph.call(ops.IF, known, error, graph.zero)
        innovations = []
        for i, equation in enumerate(equations):
            innovation = innovation_of(graph, system.parameters, i, equation, earlier)
            if equation.moving_average:
                started = graph.series(SampleStart(i))
                innovation = graph.call(ops.IF, started, innovation, innovation.args[0])
            innovations.append(innovation)
        return innovations


_COMPILED: WeakKeyDictionary[System, _Relations] = WeakKeyDictionary()


def _relations_of(system: System) -> _Relations:
    if system not in _COMPILED:
        _COMPILED[system] = _Relations(system)
    return _COMPILED[system]


def first_origin(data: Dataset, start: int | None = None) -> int:
    """The first row from which the model can be solved, with no gap in the data from there to the
    row `start`. Without a `start`, gaps are overlooked."""
    return _first_row(data, _relations_of(data.system).lags, start)


def widest(data: Dataset) -> Span:
    """The periods whose expectations, and any earlier ones that they need, the data allow."""
    relations = _relations_of(data.system)
    stops = [data.periods.count]
    for name, reach in relations.lags.items():
        if isinstance(name, str) and name not in relations.stored:
            least = 1 if name in relations.unknowns else 0
            stops.append(data.extent(name).stop + max(reach.shortest, least))
    return Span.between(first_origin(data) + relations.depth, min(stops))


def _first_row(data: Dataset, lags: Lags, start: int | None) -> int:
    own = [_stored(lead) for lead in data.system.leads]
    rows = [0]
    for name, reach in lags.items():
        if isinstance(name, str) and name not in own:
            first = data.extent(name).first
            if start is not None:
                gaps = np.flatnonzero(~np.isfinite(data.series(name)[: max(start, 0)]))
                first = max(first, int(gaps.max(initial=-1)) + 1)
            rows.append(first + reach.longest)
    return max(rows)


class Formed(NamedTuple):
    """The `values` [lead, row of the data] and their `slopes` [lead, parameter, row].

    The values are NaN outside the origins. If a solution failed, `fault` says why.
    """

    values: Floats
    slopes: Floats
    fault: str


class Expectations:
    """The expectations of a span of periods, and of those before it that lagged errors need.

    The data are those of a system that `expects`. `origins` are the rows that are solved from, and
    `ends` has the row at which each exogenous series ends, if that is within the horizon. An
    instance serves one thread at a time.
    """

    def __init__(
        self, data: Dataset, span: Span, horizon: int, ending: Ending = "constant"
    ) -> None:
        data = data.weighted(None)
        self.horizon = horizon
        self._relations = relations = _relations_of(data.system)
        self._count = data.periods.count
        self.origins = self._origins(data, span)
        window = Span(self.origins.first, self.origins.length + horizon)
        self.ends: dict[str, int] = {}
        self._data = self._continued(data, window, ending)
        values = np.array([self._data.series(name) for name in relations.unknowns])
        self._actual = np.ascontiguousarray(values[:, window.rows])
        program = relations.path.program
        self._tape = self._data.tape(window, program)
        self._path = relations.path.path(self._tape)
        self._newton = StackedNewton(
            self._path.stack,
            program.values(map(relations.graph.series, relations.unknowns)),
            program.values(relations.residuals),
            *relations.schedules,
            inputs.typical_sizes(values, span),
            lags_in(relations.residuals).farthest,
            _TOLERANCE,
            _MAXITER,
        )

    def form(self, theta: Floats, places: list[int]) -> Formed:
        """The slopes are in the parameters at some `places` of theta, and zero in the others."""
        relations = self._relations
        status, origin, found, moves = form_expectations(
            self._newton,
            self._path,
            theta,
            np.ascontiguousarray(np.eye(len(theta))[:, places]),
            self._actual,
            relations.places,
            relations.past,
            self.origins.length,
            self.horizon,
        )
        values = np.full((len(found), self._count), np.nan)
        slopes = np.zeros((len(found), len(theta), self._count))
        values[:, self.origins.rows] = found
        slopes[:, places, self.origins.rows] = moves.transpose(0, 2, 1)
        return Formed(values, slopes, "" if status == Status.OK else self._explain(status, origin))

    def _origins(self, data: Dataset, span: Span) -> Span:
        """Earlier periods are solved from only if an error or a lag carries their expectations."""
        relations = self._relations
        own = relations.stored
        depth = relations.depth
        if not depth and not relations.path.program.code.recursive:
            first = span.first
        else:
            first = min(first_origin(data, span.first), span.first - depth)
        for name, reach in relations.lags.items():
            if isinstance(name, str) and name not in own:
                unknown = name in relations.unknowns
                last = span.stop - max(reach.shortest, 1 if unknown else 0)
                if not unknown or reach.longest or depth:
                    _require(data, name, Span.between(first - reach.longest, last))
        return Span.between(first, span.stop)

    def _continued(self, data: Dataset, window: Span, ending: Ending) -> Dataset:
        """The data as far as the solutions read them, with the series that only they read."""
        relations = self._relations
        count = max(window.stop + lags_in(relations.residuals).farthest, self._count)
        series = {}
        for name in dict.fromkeys([*relations.lags, *relations.unknowns]):
            if not isinstance(name, str) or name in relations.stored:
                continue
            supplied = name in relations.supplied.explicit
            known = _guess(data, name) if supplied else data.series(name)
            values = series[name] = _padded(known, count + 1)
            if name in relations.unknowns:
                values[window.first :] = _filled(values)[window.first :]
                continue
            shortest = relations.lags[name].shortest
            stop = self.origins.stop - max(shortest, 0)
            end = stop + int(np.argmin(np.isfinite(values[stop:])))
            if end < window.stop - shortest:
                self.ends[name] = end
                own = values[min(window.first, end - 1) : end]
                if ending == "constant":
                    values[end:] = own[-1]
                else:
                    values[end:] = np.pad(own, (0, count + 1 - end), "reflect")[len(own) :]
        for lead in relations.leads:
            # An equation may lag an expectation from before the first origin.
            later = _filled(series[lead.variable])[lead.periods :]
            series[_stored(lead)] = np.pad(later, (0, lead.periods), "edge")
        for i, lags in enumerate(relations.errors):
            first = _first_row(data, lags, window.first)
            if not lags.keys().isdisjoint(relations.stored):
                first = window.first
            series[_known(i)] = (np.arange(count + 1) >= min(first, window.first)).astype(float)
        series[_PAST] = np.ones(count + 1)
        return data.longer(count + 1, series)

    def _explain(self, status: int, origin: int) -> str:
        relations = self._relations
        period, row = self._newton.furthest()

        def label(offset: int) -> str:
            return self._data.periods.label(self.origins.first + offset)

        furthest = failure.Furthest(
            relations.residuals[row], period, relations.labels[row], label(period)
        )
        singular = label(self._path.stack.failed_period)
        why = failure.explain_stack(
            self._data.system, relations.path.program, self._tape, status, furthest, singular
        )
        return (
            f"The expectations of {label(origin)} need a solution up to"
            f" {label(origin + self.horizon)}. {why}"
        )


def _require(data: Dataset, name: str, rows: Span) -> None:
    """Even a period that is left out of the sample is part of the solutions."""
    missing = np.flatnonzero(~np.isfinite(data.series(name)[max(rows.first, 0) : rows.stop]))
    if rows.first < 0 or len(missing):
        row = rows.first + (0 if rows.first < 0 else int(missing[0]))
        raise DataError(
            f"{name} has no value in {data.periods.label(row)}, and the model cannot be solved for"
            ' its expectations without it, even under `omit:` or missing="drop". Fill it in, or'
            " choose a sample on one side of it."
        )


def _guess(data: Dataset, name: str) -> Floats:
    """Rough values of a variable that an identity supplies, for a start and for the far end."""
    system = data.system
    nodes = system.observe([system.graph.series(name)])
    theta = np.where(system.parameters.is_written, system.parameters.written, 0.5)
    return np.asarray(data.evaluate(nodes, theta, Span(0, data.periods.count))[0])


def _padded(values: Floats, count: int) -> Floats:
    return np.pad(values, (0, count - len(values)), constant_values=np.nan)


def _filled(values: Floats) -> Floats:
    """Give each missing value the one before it, or else the one after it, or else one."""
    known = pd.Series(np.where(np.isfinite(values), values, np.nan))
    return np.asarray(known.ffill().bfill().fillna(1.0).to_numpy())
