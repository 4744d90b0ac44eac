"""The true cause of a failed fit, if the data have one."""

from fiml._estimate import adding_up, data_faults
from fiml._estimate.request import Request
from fiml._types import Sample


def lost_variation(request: Request, sample: Sample | None) -> str:
    cause = data_faults.in_regressors(request, sample)
    if not cause and request.options.method.one_sample:
        return adding_up.refusal(request.data, request.spans[0])
    return cause
