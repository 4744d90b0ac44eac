"""From data and options to an estimate, by whichever method."""

import numpy as np

from fiml._errors import listing
from fiml._estimate import fdyn, full, joint, robust, roots, samples, single
from fiml._estimate.estimate import Estimate, Guess
from fiml._estimate.identification import hold_redundant_states
from fiml._estimate.options import Options
from fiml._estimate.stage import INSTRUMENTED, Stage
from fiml._system.dataset import Dataset
from fiml._system.system import System
from fiml._threads import threads_for
from fiml._types import Sample


def estimate(
    data: Dataset, sample: Sample | None, guess: Guess, options: Options, whole: System
) -> Estimate:
    """`whole` is the system that lacks no variable, which is the one that is solved."""
    with threads_for(data.periods.count, len(guess.theta)), np.errstate(all="ignore"):
        return _estimate(data, sample, guess, options, whole)


def _estimate(
    data: Dataset, sample: Sample | None, guess: Guess, options: Options, whole: System
) -> Estimate:
    system, method = data.system, options.method
    roots.refuse_unstable_start(system, guess.theta, guess.given, guess.free)
    if system.spec.scope.states:
        held = hold_redundant_states(data, samples.system_sample(data, sample, system.lags), guess)
        if held:
            result = _estimate(data, sample, guess, options, whole)
            result.notes.append(
                f"The sample cannot tell {listing(held)} from the other starting states, so it was"
                " held at zero."
            )
            return result
    if method in ("fiml", "fdyn"):
        span = samples.system_sample(data, sample, system.lags)
        if method == "fdyn":
            return fdyn.estimate(data, span, guess, options, whole)
        return full.estimate(data, span, guess, options)
    needs = system.instrumented_lags if method in INSTRUMENTED else system.equation_lags
    spans = samples.equation_samples(data, sample, needs)
    if method in ("sur", "3sls"):
        return joint.estimate(
            Stage(data, [samples.overlap(data, spans)] * len(spans), guess, options)
        )
    stage = Stage(data, spans, guess, options)
    return robust.estimate(stage) if method in ("lad", "2slad") else single.estimate(stage)
