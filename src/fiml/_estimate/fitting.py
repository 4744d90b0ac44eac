"""From data and options to an estimate, by whichever method."""

from fiml._estimate import full, joint, roots, samples, single
from fiml._estimate.estimate import Estimate, Guess
from fiml._estimate.options import Options
from fiml._estimate.stage import INSTRUMENTED, Stage
from fiml._system.dataset import Dataset
from fiml._threads import threads_for
from fiml._types import Sample


def estimate(data: Dataset, sample: Sample | None, guess: Guess, options: Options) -> Estimate:
    with threads_for(data.periods.count, len(guess.theta)):
        return _estimate(data, sample, guess, options)


def _estimate(data: Dataset, sample: Sample | None, guess: Guess, options: Options) -> Estimate:
    system, method = data.system, options.method
    roots.refuse_unstable_start(system, guess.theta, guess.given, guess.free)
    if method == "fiml":
        return full.estimate(data, samples.system_sample(data, sample, system.lags), guess, options)
    needs = system.instrumented_lags if method in INSTRUMENTED else system.equation_lags
    spans = samples.equation_samples(data, sample, needs)
    if method in ("sur", "3sls"):
        return joint.estimate(Stage(data, [samples.overlap(data, spans)] * len(spans), guess, options))
    return single.estimate(Stage(data, spans, guess, options))
