"""`Report`: what a model and its data are like, and what stands in the way of estimating it."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from itertools import groupby
from typing import TYPE_CHECKING, Any

import numpy as np

from fiml._errors import FimlError, counted, listing
from fiml._estimate import diagnosis, fitting, identification, samples, starts
from fiml._estimate.estimate import Guess, read_values, union
from fiml._estimate.instruments import Bases
from fiml._estimate.options import METHODS, Options
from fiml._estimate.stage import INSTRUMENTED
from fiml._report.formats import wrapped
from fiml._report.layout import aligned
from fiml._symbolic.graph import PARAMETER, Lags
from fiml._system import identities
from fiml._system.dataset import Dataset, Span
from fiml._system.system import System
from fiml._types import Data, Sample, Values

if TYPE_CHECKING:
    from fiml._model import Model

_ONE_SAMPLE = ("fiml", "fdyn", "sur", "3sls")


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
    """

    __module__ = "fiml"

    problems: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    usable: tuple[Any, Any] | None = None
    blocks: list[tuple[str, ...]] = field(default_factory=list)
    _parts: dict[str, list[str]] = field(default_factory=dict, init=False)

    def __repr__(self) -> str:
        parts = {title: lines for title, lines in self._parts.items() if lines}
        text = [line for title, lines in parts.items() for line in (title, *lines, "")]
        found = [counted(len(self.problems), "problem"), counted(len(self.warnings), "warning")]
        return "\n".join([*text, f"{found[0]}, {found[1]}."])


class _Examiner:
    """Each step goes as far as it can, so that one fault does not hide the others."""

    def __init__(self) -> None:
        self.report, self._lines = Report(), list[str]()

    def begin(self, title: str) -> None:
        self._lines = self.report._parts.setdefault(title, [])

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


def check(
    model: "Model",
    data: Data,
    method: str,
    sample: Sample | None,
    start: "Values | None",
    fixed: "Values | None",
) -> Report:
    options, names, out = Options(method), model._spec.scope.parameters, _Examiner()
    held, given = read_values(fixed, names, "fixed"), read_values(start, names, "start")
    _blocks(out, model._system)
    out.begin("Sample")
    with out.trying():
        dataset = model._bind(data, held)
        guess = Guess.of(dataset.system, given, held)
        spans = _sample(out, dataset, sample, options.method)
        dataset = dataset.starting(spans)
        sound = not out.report.problems
        _identities(out, dataset, union(spans))
        if sound:
            out.begin("Identification")
            with out.trying():
                _identification(out, dataset, spans, guess, options.method)
        if not out.report.problems:
            out.begin(f"Trial estimation ({METHODS[options.method].lower()})")
            found = fitting.estimate(dataset, sample, guess, options, model._whole(held))
            if found.converged:
                out.say(found.message)
            else:
                out.note(found.message, problem=True)
            for text in found.warnings:
                out.note(text, problem=False)
    return out.report


def _blocks(out: _Examiner, system: System) -> None:
    spec = system.spec
    out.begin("Model")
    out.say(
        f"Equations: {len(spec.equations)}. Identities: {len(spec.identities)}. Parameters:"
        f" {len(system.names)}."
        + f" Restrictions determine {len(system.dependent)} of them."
        * bool(system.dependent)
    )
    out.report.blocks = [tuple(system.explains[i] for i in rows) for rows in system.block_rows]
    out.begin("Blocks, in order of solution")
    for alone, run in groupby(out.report.blocks, key=lambda block: len(block) == 1):
        if alone:
            out.say("One at a time: " + ", ".join(name for (name,) in run))
        else:
            for block in run:
                out.say(f"Simultaneous ({len(block)}): {', '.join(block)}")


def _merged(needs: list[Lags]) -> Lags:
    whole = Lags()
    for lags in needs:
        for source, (low, high) in lags.items():
            known = whole.get(source, (low, high))
            whole[source] = min(low, known[0]), max(high, known[1])
    return whole


def _sample(out: _Examiner, data: Dataset, sample: Sample | None, method: str) -> list[Span]:
    system, periods, equations = data.system, data.periods, data.system.spec.equations
    needs = system.instrumented_lags if method in INSTRUMENTED else system.equation_lags
    needs = [system.lags] * len(needs) if method in ("fiml", "fdyn") else needs
    out.say(f"The data run from {periods.span(0, periods.count)}.")
    if supplied := system.unobserved.origin:
        out.say(f"Identities supply {listing(supplied, 40)}.")
    lags = _merged(needs)
    first, count = data.longest(lags)
    out.report.usable = tuple(periods.index(first, count)[[0, -1]].tolist())
    out.say(f"Usable: {periods.span(first, count)} ({counted(count, 'period')}).")
    limits = data.limits(lags)
    for verb, side, row, edge in (
        ("start", 0, first, 0),
        ("end", 1, first + count - 1, periods.count - 1),
    ):
        binding = {name: lags[name][1 - side] for name, ends in limits.items() if ends[side] == row}
        for lag in sorted(set(binding.values()), reverse=True) if row != edge else ():
            names = [name for name in binding if binding[name] == lag]
            shown = listing((f"{name}(-{lag})" if lag else name for name in names), 8)
            out.say(
                f"The {verb} is set by {shown}: {listing(names, 8) if lag else 'the series'}"
                f" {verb}{'s' * (len(names) == 1)} in {periods.label(row - lag)}."
            )
    for name, (start, end) in limits.items():
        low, high = lags[name]
        if len(gaps := np.flatnonzero(np.isnan(data.series(name)[start - high : end - low]))):
            missing = listing((periods.label(start - high + int(k)) for k in gaps), 6)
            out.say(f"{name} has no value in {missing}.")

    spans = samples.equation_samples(data, sample, needs)
    spans = [samples.overlap(data, spans)] * len(spans) if method in _ONE_SAMPLE else spans
    for span in dict.fromkeys(spans):
        owners = [e.name for e, own in zip(equations, spans, strict=True) if own == span]
        whose = "" if len(owners) == len(spans) else f" for {listing(owners, 6)}"
        out.say(f"Used{whose}: {periods.span(*span)} ({counted(span[1], 'period')}).")
    for span, own in zip(spans, needs, strict=True):
        with out.trying():
            data.require(own, span)
    return spans


def _identities(out: _Examiner, data: Dataset, span: Span) -> None:
    system = data.system
    if not system.identities:
        return
    out.begin("Identities")
    first, count = data.longest(system.lags)
    first, stop = max(first, span[0]), min(first + count, sum(span))
    if stop <= first:
        return
    span = first, stop - first
    failures = identities.failures(data, data.tape(span), span, None)
    for text in failures:
        out.note(text, problem=False)
    supplying = set(system.unobserved.origin.values())
    waiting = sum(
        identity not in supplying and bool(node.flags & PARAMETER)
        for identity, node in zip(system.spec.identities, system.identities, strict=True)
    )
    sound = len(system.identities) - len(failures) - len(supplying) - waiting
    out.say(
        f"Holding to rounding from {data.periods.span(*span)}: {sound} of {len(system.identities)}."
        + f" Used to supply a variable: {len(supplying)}." * bool(supplying)
        + f" Depending on parameters, and so left to the estimation: {waiting}." * bool(waiting)
    )


def _identification(
    out: _Examiner, data: Dataset, spans: list[Span], guess: Guess, method: str
) -> None:
    """The order condition by counting, and the rank condition at the starting values."""
    system, whole = data.system, union(spans)
    for group in system.groups:
        count = int(np.count_nonzero(guess.free[group.parameters]))
        periods = sum(spans[i][1] for i in group.members)
        diagnosis.require_observations(system, group.members, count, periods)
    local = [(first - whole[0], count) for first, count in spans]
    tape = data.tape(whole)
    bases = Bases(data, tape, whole[0], local, False, method == "3sls").bases
    verdicts, faults = {}, []
    # Least squares rests on its regressors, and 2SLS on any instruments that are listed.
    groups = [
        group
        for group in system.groups
        if method in ("fiml", "fdyn")
        or (
            method in INSTRUMENTED
            and len(set(spans)) == 1
            and all(system.spec.equations[i].instruments is None for i in group.members)
        )
    ]
    point = next(starts.rounds(data, tape, whole, guess))[0].theta if groups else guess.theta
    for group in groups:
        try:
            identification.check(data, whole, point, guess.free, [group])
        except FimlError as error:
            faults.append(str(error))
            verdicts.update(dict.fromkeys(group.members, "not identified"))
    rows = [["Equation", "", "Parameters", "Instruments", "Surplus"]]
    for i, (equation, basis) in enumerate(zip(system.spec.equations, bases, strict=True)):
        count = sum(bool(guess.free[p]) for p, _ in system.expansions[i].first)
        surplus = ["none", ""] if basis is None else [str(len(basis)), str(len(basis) - count)]
        rows.append([equation.name, verdicts.get(i, ""), str(count), *surplus])
    out.table(rows, 2)
    for text in faults:
        out.note(text, problem=True)
    if groups and not faults:
        out.say("No equation fails the rank condition.")
