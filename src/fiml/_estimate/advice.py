"""A fit as a user gets it: with a warning wherever it may answer another question than was asked.

Replications go without, since the warnings would be the same for each.
"""

from collections.abc import Collection
from dataclasses import replace

from fiml._errors import EstimationError, condensed, listing
from fiml._estimate import adding_up, fitting, presample, unused
from fiml._estimate.record import Fit
from fiml._estimate.request import Method, Options
from fiml._language import left_sides
from fiml._progress import shows_progress
from fiml._system import windows
from fiml._system.compiled_model import CompiledModel
from fiml._system.system import System
from fiml._types import Data, Sample, Values


def beforehand(
    system: System, method: Method, started: Collection[str] = (), fixed: Collection[str] = ()
) -> list[str]:
    """The warnings that need no data. `started` and `fixed` name parameters."""
    return [
        *left_sides.doubts(system.spec),
        *unused.instruments(system, method),
        *unused.presample(system),
        *unused.starts(system, started, fixed),
    ]


@shows_progress("Estimating")
def fit(
    model: CompiledModel,
    data: Data,
    sample: Sample | None,
    start: "Values | None",
    fixed: "Values | None",
    options: Options,
) -> Fit:
    """As `fitting.fit_data`, with all the warnings in the record, condensed."""
    try:
        found = fitting.fit_data(model, data, sample, start, fixed, options)
    except EstimationError as error:
        if doubts := condensed(left_sides.doubts(model.spec)):  # A wrong guess may be the cause.
            raise EstimationError(" ".join([str(error), *doubts])) from error
        raise

    def refit(other: CompiledModel, estimates: dict[str, float]) -> Fit:
        once = replace(options, search=False)
        return fitting.fit_data(other, data, sample, estimates, fixed, once)

    system = model.system_for(found.fixed_by_user) if found.binding else found.system
    started = model.read_values(start, "start")
    warnings = [
        *beforehand(system, options.method, started, found.fixed_by_user),
        *unused.seed(options),
        *_stacked_units(found, data),
        *found.estimate.warnings,
        *adding_up.cautions(found),
        *presample.cautions(found, refit),
    ]
    shortened = [] if sample is not None else _shortened(found)
    if not warnings and not shortened:
        return found
    notes = [*found.estimate.notes, *shortened]
    estimate = replace(found.estimate, warnings=condensed(warnings), notes=notes)
    return replace(found, estimate=estimate)


def _stacked_units(found: Fit, data: Data) -> list[str]:
    """A warning if cov="hac" was used on rows that are merely numbered, and look like a panel."""
    table = found.data.table
    if found.options.cov != "hac" or table.caution or not (why := table.panel_evidence(data)):
        return []
    return [
        f'The rows look like a panel, since {why}. cov="hac" took them as consecutive periods, so'
        ' its lags run from one unit into the next. Use cov="cluster".'
    ]


def _shortened(found: Fit) -> list[str]:
    """A note on equations that are estimated alone, yet lose periods to the others."""
    equations = found.system.spec.equations
    if found.method.one_sample or len(equations) < 2:
        return []
    reads = fitting.reads_of(found.system, found.method)
    names = [
        equation.name
        for equation, lags, span in zip(equations, reads, found.estimate.spans, strict=True)
        if equation.sample is None and windows.longest(found.data, lags).length > span.length
    ]
    if not names:
        return []
    return [f'The equations share a sample. sample="each" would lengthen that of {listing(names)}.']
