"""The add factors with which a solution gives back the data."""

import functools

import numpy as np
import pandas as pd

from fiml._errors import DataError, choose
from fiml._solve import inputs, terminal
from fiml._solve.assumptions import Assumptions
from fiml._solve.calibrated_model import CalibratedModel
from fiml._solve.scenario import Scenario
from fiml._system import windows
from fiml._system.dataset import Dataset
from fiml._types import Sample


def add_factors(model: CalibratedModel, sample: Sample | None, rule: str) -> pd.DataFrame:
    """Each equation's innovation, and each identity's left side minus its right.

    They are computed on a solution's own data, so that lags and moving averages start alike.
    """
    system = model.system
    sample = sample or model.sample or system.spec.sample
    known = Dataset(system, inputs.completed(model.data, model.theta))
    for name in system.spec.endogenous:
        if np.isnan(known.series(name)).all():
            raise DataError(f"Add factors make a solution track the data, which have no {name}.")
    lags = system.reads.likelihood
    if choose("terminal", rule, terminal.TERMINALS) != "data":
        lags = terminal.without_leads(lags)
    widest = functools.partial(windows.longest, known, lags)
    sample = known.periods.ends(*windows.read_sample(known, sample or (None, None), widest))
    scenario = Scenario(
        system, known, model.theta, Assumptions(sample, terminal=rule), model.fitted
    )
    span = scenario.span
    padded = Dataset(system, scenario.table)
    for name in system.spec.endogenous:
        inputs.require(padded, name, span, span, "its data in each period that is to be tracked")

    residuals = [*system.residuals.innovations, *system.residuals.identities]
    data = scenario.data
    if scenario.foresight and scenario.foresight.stack.rule != "data":
        stack = scenario.foresight.stack
        led = {name: data.series(name).copy() for name in stack.equations.leads}
        for series in led.values():
            series[span.stop :] = np.nan
        table = terminal.extended(data.table.with_series(led), list(led), span.stop, stack.rule)
        data = data.with_table(table)
    values = data.evaluate(residuals, model.theta, span)
    if not np.isfinite(values).all():
        period, relation = np.argwhere(~np.isfinite(values.T))[0]
        raise DataError(
            f"No add factor can make {system.spec.relations[relation].label} hold in"
            f" {known.periods.label(span.first + period)}, as it has no finite value at the data."
        )
    index = scenario.table.periods.index(*span)
    return pd.DataFrame(values.T, index=index, columns=scenario.names.headings())
