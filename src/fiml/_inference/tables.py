"""What the record of a fit holds, with names and periods as labels."""

from typing import Any

import numpy as np
import pandas as pd

from fiml._estimate.record import Fit
from fiml._estimate.request import HistoryScale
from fiml._estimate.run import DEFINITE, EVALUATIONS, GRADIENT, LOGGED, STEP, VALUE
from fiml._inference.coefficients import Coefficients
from fiml._types import Floats


def coefficients(fit: Fit) -> Coefficients:
    values, covariance = fit.parameters
    return Coefficients(fit.system.parameters.index, values, covariance, fit.degrees)


def aic(fit: Fit) -> float:
    return -2 * float(fit.estimate.llf) + 2 * fit.free_count


def bic(fit: Fit) -> float:
    return -2 * float(fit.estimate.llf) + float(np.log(fit.nobs)) * fit.free_count


def innovations(fit: Fit) -> pd.DataFrame:
    index = fit.data.periods.index(*fit.span)
    return pd.DataFrame(fit.plain_innovations().T, index, list(fit.model.equations), copy=True)


def history_scale(fit: Fit) -> HistoryScale:
    return fit.method.history_scale(fit.options, fit.nobs, len(fit.model.equations))


def history(fit: Fit) -> pd.DataFrame:
    log = fit.estimate.history
    scale = history_scale(fit)
    columns = {
        "llf": -log[:, VALUE],
        "J": scale.factor * log[:, VALUE] + scale.offset,
        "gradient": log[:, GRADIENT],
        "step": log[:, STEP],
        "definite": log[:, DEFINITE] > 0,
        "evaluations": log[:, EVALUATIONS].astype(int),
    }
    if fit.method.simulates:
        del columns["llf"]
    return pd.DataFrame({**columns, **fit.estimate.annotations}).rename_axis("iteration")


def iterates(fit: Fit) -> pd.DataFrame:
    estimate = fit.estimate
    thetas = np.tile(estimate.theta, (len(estimate.history), 1))
    if len(thetas):
        thetas[:, estimate.free] = estimate.history[:, LOGGED:]
    return _by_parameter(fit, list(thetas)).rename_axis("iteration")


def maxima(fit: Fit) -> pd.DataFrame:
    found = fit.estimate.maxima
    levels: list[Any] = [[one.llf for one in found], [one.start for one in found]]
    index = pd.MultiIndex.from_arrays(levels, names=["llf", "start"])
    return _by_parameter(fit, [one.theta for one in found]).set_axis(index)


def _by_parameter(fit: Fit, thetas: list[Floats]) -> pd.DataFrame:
    parameters = fit.system.parameters
    if parameters.dependent:
        thetas = [parameters.expand(theta).values for theta in thetas]
    rows = np.reshape(thetas, (len(thetas), len(parameters.names)))
    return pd.DataFrame(rows, columns=parameters.index)
