"""From a model, data and options to the record of a fit, by whichever method."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial

import numpy as np

from fiml._errors import Caution, DataWarning, EstimationError, FimlError, counted, listing
from fiml._estimate import (
    active_set,
    actual_leads,
    balance,
    coherence,
    data_faults,
    expecting,
    left_out,
    stepped,
)
from fiml._estimate.estimate import Estimate
from fiml._estimate.guess import Guess
from fiml._estimate.identification import redundant_states
from fiml._estimate.methods import METHODS
from fiml._estimate.options import for_data
from fiml._estimate.record import Fit
from fiml._estimate.request import Method, Options, Request
from fiml._estimate.sandwich import Sandwich
from fiml._memory import require_room
from fiml._symbolic.graph import Lags
from fiml._system import observations, roots, windows
from fiml._system.compiled_model import CompiledModel
from fiml._system.dataset import Dataset
from fiml._system.span import Span
from fiml._system.system import System
from fiml._threads import threads_for
from fiml._types import Data, Sample, Values


def reads_of(system: System, method: Method) -> list[Lags]:
    """What a method reads for each equation."""
    if method.whole_system:
        return [system.reads.likelihood] * len(system.spec.equations)
    return system.reads.instrumented if method.instrumented else system.reads.equations


def spans_of(data: Dataset, sample: Sample | None, method: Method) -> list[Span]:
    """The sample that a method uses for each equation."""
    actual_leads.require_support(data.system, method, METHODS.values())
    if method.one_sample and windows.is_each(sample):
        takers = listing(row.name for row in METHODS.values() if not row.one_sample)
        raise FimlError(
            f'sample="each" applies to {takers}, and not to {method.name}, which needs one sample'
            " for all the equations."
        )
    data = expecting.as_read_by(method, data)
    reads = reads_of(data.system, method)
    return windows.estimation_spans(data, sample, reads, common=method.one_sample)


def observed(data: Dataset, spans: list[Span], options: Options) -> Dataset:
    """The data with the weights of these samples, and without the periods that they leave out."""
    method = options.method
    expecting.require_leads(data, options)
    data = expecting.as_read_by(method, data)
    reads = reads_of(data.system, method)
    drop = options.missing == "drop"
    unlabelled = options.groups.unlabelled(data.periods.count) if options.groups else None
    return observations.select(data, spans, reads, drop, method.one_sample, unlabelled)


def fit_data(
    model: CompiledModel,
    data: Data,
    sample: Sample | None,
    start: "Values | None",
    fixed: "Values | None",
    options: Options,
) -> Fit:
    """As `fit`, from the arguments as a user gives them."""
    held = model.read_values(fixed, "fixed")
    table = model.table(data, quiet=True)
    dataset = model.bind(table, held)
    options = for_data(options, table, data)
    return fit(model, dataset, sample, model.read_values(start, "start"), held, options)


def fit(
    model: CompiledModel,
    data: Dataset,
    sample: Sample | None,
    start: Mapping[str, float],
    fixed: dict[str, float],
    options: Options,
) -> Fit:
    """Estimate a model. No warning is issued: they are all in the record."""
    if not model.bounds:
        return _fit(model, data, sample, Guess.of(data.system, start, fixed), fixed, options)
    spans = spans_of(data, sample, options.method)

    def fit_on(face: active_set.Face, begin: Mapping[str, float], chosen: Options) -> Fit:
        tied, held = model.with_binding(face, fixed)
        dataset = tied.bind(data.table, held)
        # An equality may cancel a lagged term, but that must not lengthen the sample.
        same = spans_of(dataset, sample, chosen.method) == spans or len(set(spans)) > 1
        own = sample if same else data.periods.ends(*spans[0])
        guess = active_set.guess_for(model, dataset.system, begin, held, begin is not start)
        return replace(_fit(tied, dataset, own, guess, held, chosen), binding=face)

    with np.errstate(all="ignore"):
        return active_set.fit(model, fit_on, start, fixed, options)


def _fit(
    model: CompiledModel,
    data: Dataset,
    sample: Sample | None,
    guess: Guess,
    fixed: dict[str, float],
    options: Options,
) -> Fit:
    """Estimate with no regard to bounds."""
    system = data.system
    _require_room(system, options.method)
    with threads_for(data.periods.count, len(guess.theta)), np.errstate(all="ignore"):
        roots.refuse_unstable_start(system, guess.theta, guess.given, guess.free)
        spans = spans_of(data, sample, options.method)
        data = observed(data, spans, options)
        if options.dependent:
            Sandwich(data, spans, options)  # It refuses what it cannot serve, before any work.
        request = Request(data, spans, guess, options, partial(model.system_for, fixed))
        try:
            estimate = _with_stepped(request, sample)
        except EstimationError as error:
            message = data_faults.explained(str(error), request, sample)
            raise EstimationError(message) from None
        if not estimate.converged and (cause := data_faults.in_regressors(request, sample)):
            raise EstimationError(cause)
        data = expecting.at_estimates(data, estimate)
        cautions = actual_leads.cautions(system, options)
        if not options.method.one_sample:
            cautions += balance.cautions(system, estimate.innovations, estimate.free)
        if options.method.likelihood == "full":
            cautions += coherence.cautions(data, estimate.theta, spans[0])
    if data.table.caution:
        cautions.insert(0, Caution.of(data.table.caution, "", "", DataWarning))
    if cautions:
        estimate = replace(estimate, warnings=[*estimate.warnings, *cautions])
    if data.weighting:
        estimate = replace(
            estimate,
            warnings=[*left_out.warnings(system.spec), *estimate.warnings],
            notes=[*left_out.notes(data, options.method.one_sample), *estimate.notes],
        )
    return Fit(model, options, fixed, data, estimate)


def _require_room(system: System, method: Method) -> None:
    """A fit holds at least so many matrices as large as sigma, and as its covariance."""
    equations, parameters = len(system.spec.equations), len(system.parameters.independent)
    together = parameters if method.one_sample else system.largest_group
    require_room(
        equations**2 + max(equations**2, parameters**2 + 4 * together**2),
        f"A fit of {counted(equations, 'equation')} and {counted(parameters, 'parameter')}",
        "Estimate some of the equations at a time.",
    )


def _with_stepped(request: Request, sample: Sample | None) -> Estimate:
    """Estimate, with any thresholds that no derivative sees left to the search."""
    system = request.data.system
    if system.expects or not stepped.may_jump(system):
        return _estimate(request, sample)
    request = request._replace(guess=stepped.set_aside(request))
    estimate = _estimate(request, sample)
    estimate.warnings.extend(stepped.cautions(request, estimate.theta))
    return stepped.restore(system, estimate, request.guess.stepped)


def _estimate(request: Request, sample: Sample | None) -> Estimate:
    data = request.data
    method = request.options.method
    held = []
    if data.system.spec.scope.states:
        span = windows.likelihood_span(data, None if windows.is_each(sample) else sample)
        held = redundant_states(data, span, request.guess)
    if not held:
        return method.estimate(request)
    estimate = method.estimate(request._replace(guess=request.guess.holding(held)))
    names = listing(data.system.parameters.independent[p] for p in held)
    note = f"The sample cannot tell {names} from the other starting states, so it was held at zero."
    return replace(estimate, notes=[*estimate.notes, note])
