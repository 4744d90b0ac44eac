"""`Report`: what a model and its data are like, and what stands in the way of estimating it."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import partial
from itertools import groupby
from typing import Any

import numpy as np

from fiml._errors import Caution, EstimationError, FimlError, counted, listing
from fiml._estimate import (
    advice,
    data_faults,
    diagnosis,
    expecting,
    fitting,
    identification,
    left_out,
    starts,
)
from fiml._estimate.guess import Guess
from fiml._estimate.instruments import Bases
from fiml._estimate.request import Method, Options, Request
from fiml._progress import shows_progress
from fiml._report.formats import wrapped
from fiml._report.layout import aligned
from fiml._symbolic.graph import PARAMETER, Lags
from fiml._symbolic.printing import dated
from fiml._system import identities, windows
from fiml._system.compiled_model import CompiledModel
from fiml._system.dataset import Dataset
from fiml._system.span import Span, union
from fiml._system.system import System
from fiml._types import Data, Sample, Values


@dataclass(repr=False)
class Report:
    """What `Model.check` found. It prints in full.

    Attributes
    ----------
    problems : list of str
        What stops the estimation, or its convergence.
    warnings : list of str
        What does not, such as an identity that the data fail.
    usable : pair of periods, or None
        The longest sample that the starts and ends of the series allow.
    blocks : list of tuples of str
        The endogenous variables in order of solution. Those of one tuple are simultaneous.

    Examples
    --------
    >>> import fiml
    >>> model = fiml.Model("parameters a b\\nequation e: y = a + b*x")
    >>> report = model.check({"y": [1, 3, 2]})  # There is no x.
    >>> len(report.problems)
    1
    """

    __module__ = "fiml"

    problems: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    usable: tuple[Any, Any] | None = None
    blocks: list[tuple[str, ...]] = field(default_factory=list)
    _sections: dict[str, list[str]] = field(default_factory=dict, compare=False)

    def __repr__(self) -> str:
        text = []
        for title, lines in self._sections.items():
            if lines:
                text += [title, *lines, ""]
        problems = counted(len(self.problems), "problem")
        warnings = counted(len(self.warnings), "warning")
        return "\n".join([*text, f"{problems}, {warnings}."])


class _Examiner:
    """Writes a report. Each step goes as far as it can, so that one fault hides no other."""

    def __init__(self) -> None:
        self._sections: dict[str, list[str]] = {}
        self._lines: list[str] = []
        self.report = Report(_sections=self._sections)

    def begin(self, title: str) -> None:
        self._lines = self._sections.setdefault(title, [])

    def say(self, text: str) -> None:
        first, *pointer = text.split("\n")
        self._lines += [f"  {line}" for line in (*wrapped(first, 76), *pointer)]

    def table(self, rows: list[list[str]], left: int) -> None:
        self._lines += [f"  {line}" for line in aligned(rows, left)]

    def note(self, text: str, problem: bool) -> None:
        found = self.report.problems if problem else self.report.warnings
        if text not in found:
            found.append(text)
            self.say(f"{'Problem' if problem else 'Warning'}: {text}")

    @contextmanager
    def trying(self) -> Iterator[None]:
        try:
            yield
        except FimlError as error:
            self.note(str(error), problem=True)


@shows_progress("Checking")
def check(
    model: CompiledModel,
    data: Data,
    options: Options,
    sample: Sample | None,
    start: "Values | None",
    fixed: "Values | None",
) -> Report:
    held = model.read_values(fixed, "fixed")
    given = model.read_values(start, "start")
    method = options.method
    out = _Examiner()
    _blocks(out, model.system)
    out.begin("Model")
    out.say(f"Endogenous: {listing(model.spec.endogenous, 40)}.")
    for text in advice.beforehand(model.system, method, given, held):
        out.note(text, problem=False)
    out.begin("Sample")
    with out.trying():
        dataset = model.bind(model.table(data, quiet=True), held)
        dataset = expecting.as_read_by(method, dataset)
        spans = _sample(out, dataset, sample, method)
        dataset = _observations(out, dataset, spans, options)
        complete = not out.report.problems
        _identities(out, dataset, union(spans))
        # With expectations, only the trial estimation can show what is identified.
        if complete and not dataset.system.expects:
            out.begin("Identification")
            guess = Guess.of(dataset.system, given, held)
            request = Request(dataset, spans, guess, options, partial(model.system_for, held))
            with np.errstate(all="ignore"):
                if cause := data_faults.in_regressors(request, sample):
                    raise EstimationError(cause)
            with out.trying():
                _identification(out, dataset, spans, guess, options)
        if not out.report.problems:
            out.begin(f"Trial estimation ({method.title.lower()})")
            estimate = advice.fit(model, data, sample, given, held, options).estimate
            if estimate.converged:
                out.say(estimate.message)
            else:
                out.note(estimate.message, problem=True)
            for warning in estimate.warnings:
                parts = warning.parts if isinstance(warning, Caution) else ()
                for text in parts or [warning]:
                    out.note(text, problem=False)
    return out.report


def _blocks(out: _Examiner, system: System) -> None:
    spec = system.spec
    parameters = system.parameters
    out.begin("Model")
    sizes = (
        f"Equations: {len(spec.equations)}. Identities: {len(spec.identities)}. Parameters:"
        f" {len(parameters.names)}."
    )
    if parameters.dependent:
        sizes += f" Restrictions determine {len(parameters.dependent)} of them."
    out.say(sizes)

    jacobian = system.jacobian
    out.report.blocks = [tuple(jacobian.explains[i] for i in rows) for rows in jacobian.block_rows]
    out.begin("Blocks, in order of solution")
    for alone, blocks in groupby(out.report.blocks, key=lambda block: len(block) == 1):
        if alone:
            out.say("One at a time: " + ", ".join(name for (name,) in blocks))
        else:
            for block in blocks:
                out.say(f"Simultaneous ({len(block)}): {', '.join(block)}")


def _sample(out: _Examiner, data: Dataset, sample: Sample | None, method: Method) -> list[Span]:
    system = data.system
    periods = data.periods
    out.say(f"The data run from {periods.span(0, periods.count)}.")
    if supplied := system.unobserved.origin:
        out.say(f"Identities supply {listing(supplied, 40)}.")
    reads = fitting.reads_of(system, method)
    lags = Lags()
    for own in reads:
        for source, lag in own.items():
            lags.include(source, lag.shortest, lag.longest)
    usable = windows.longest(data, lags)
    out.report.usable = tuple(periods.index(*usable)[[0, -1]].tolist())
    out.say(f"Usable: {periods.span(*usable)} ({counted(usable.length, 'period')}).")
    _what_bounds(out, data, lags, usable)

    spans = fitting.spans_of(data, sample, method)
    for span in dict.fromkeys(spans):
        pairs = zip(system.spec.equations, spans, strict=True)
        owners = [equation.name for equation, own_span in pairs if own_span == span]
        whose = "" if len(owners) == len(spans) else f" for {listing(owners, 6)}"
        out.say(f"Used{whose}: {periods.span(*span)} ({counted(span.length, 'period')}).")
    return spans


def _observations(out: _Examiner, data: Dataset, spans: list[Span], options: Options) -> Dataset:
    """The data as the fit would have them. Say what it would leave out, or what it lacks."""
    data = data.starting([span.first for span in spans])
    with out.trying():
        data = fitting.observed(data, spans, options)
    for text in left_out.notes(data, options.method.one_sample):
        out.say(text)
    return data


def _what_bounds(out: _Examiner, data: Dataset, lags: Lags, usable: Span) -> None:
    """Say which series set the ends of the usable sample, and which have gaps."""
    allowed = windows.allowed(data, lags)
    if usable.first > 0:
        binding = [name for name, span in allowed.items() if span.first == usable.first]
        _set_by(out, data, "start", usable.first, {name: lags[name].longest for name in binding})
    if usable.stop < data.periods.count:
        binding = [name for name, span in allowed.items() if span.stop == usable.stop]
        _set_by(out, data, "end", usable.stop - 1, {name: lags[name].shortest for name in binding})
    for name in allowed:
        extent = data.extent(name)
        gaps = extent.first + np.flatnonzero(np.isnan(data.series(name)[extent.rows]))
        if len(gaps):
            missing = listing((data.periods.label(row) for row in gaps.tolist()), 6)
            out.say(f"{name} has no value in {missing}.")


def _set_by(out: _Examiner, data: Dataset, end: str, row: int, lag_of: dict[str, int]) -> None:
    for lag in sorted(set(lag_of.values()), reverse=True):
        names = [name for name in lag_of if lag_of[name] == lag]
        terms = listing((dated(name, lag) for name in names), 8)
        subject = listing(names, 8) if lag else "the series"
        verb = f"{end}s" if len(names) == 1 else end
        out.say(
            f"The {end} is set by {terms}: {subject} {verb} in {data.periods.label(row - lag)}."
        )


def _identities(out: _Examiner, data: Dataset, sample: Span) -> None:
    system = data.system
    residuals = system.residuals.identities
    if not residuals:
        return
    out.begin("Identities")
    span = sample.intersection(windows.longest(data, system.reads.likelihood))
    if span.length < 1:
        return
    failures = identities.failures(data, data.tape(span), span, None)
    for text in failures:
        out.note(text, problem=False)
    supplying = set(system.unobserved.origin.values())
    waiting = sum(
        identity not in supplying and bool(residual.flags & PARAMETER)
        for identity, residual in zip(system.spec.identities, residuals, strict=True)
    )
    holding = len(residuals) - len(failures) - len(supplying) - waiting
    text = f"Holding to rounding from {data.periods.span(*span)}: {holding} of {len(residuals)}."
    if supplying:
        text += f" Used to supply a variable: {len(supplying)}."
    if waiting:
        text += f" Depending on parameters, and so left to the estimation: {waiting}."
    out.say(text)


def _identification(
    out: _Examiner, data: Dataset, spans: list[Span], guess: Guess, options: Options
) -> None:
    """Check the order condition by counting, and the rank condition at the starting values."""
    system = data.system
    method = options.method
    for group in system.groups:
        observations = sum(data.count(spans[i], i) for i in group.members)
        free = len(group.split(guess.free).free)
        diagnosis.require_observations(system, group.members, free, observations)
    whole = union(spans)
    tape = data.tape(whole)
    bases = Bases(data, tape, whole, spans, strict=False, pooled=method.pools_instruments).bases

    groups = identification.groups_tested(system, method, spans)
    theta = guess.theta
    if groups:
        first_start, *_ = next(starts.rounds(data, tape, whole, guess))
        theta = first_start.theta
    verdicts, faults = {}, []
    # All are tested at once, and the halves of any list that fails, until each fault is found.
    untested = [list(groups)]
    while untested:
        some = untested.pop()
        try:
            identification.check(data, whole, theta, guess.free, some, options.sigma == "diagonal")
        except FimlError as error:
            if len(some) > 1:
                untested += [some[len(some) // 2 :], some[: len(some) // 2]]
            else:
                faults.append(str(error))
                verdicts.update(dict.fromkeys(some[0].members, "not identified"))

    rows = [["Equation", "", "Parameters", "Instruments", "Surplus"]]
    for i, (equation, basis) in enumerate(zip(system.spec.equations, bases, strict=True)):
        free = sum(bool(guess.free[p]) for p in system.expansions[i].slopes)
        counts = ["none", ""] if basis is None else [str(len(basis)), str(len(basis) - free)]
        rows.append([equation.name, verdicts.get(i, ""), str(free), *counts])
    out.table(rows, 2)
    for text in faults:
        out.note(text, problem=True)
    if groups and not faults:
        out.say("No equation fails the rank condition.")
