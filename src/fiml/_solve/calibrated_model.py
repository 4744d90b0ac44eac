"""A model with values for its parameters, and with data."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import pandas as pd

from fiml._progress import shows_progress
from fiml._solve.assumptions import Assumptions
from fiml._solve.scenario import Scenario
from fiml._system.dataset import Dataset
from fiml._system.system import System
from fiml._system.windows import FittedStarts
from fiml._types import Floats, Sample


@dataclass(frozen=True)
class CalibratedModel:
    """`system` lacks no variable, though `data` may. The last two fields are what a fit adds."""

    system: System
    data: Dataset
    theta: Floats
    sample: Sample | None = None
    fitted: FittedStarts | None = None

    def scenario(self, keywords: Mapping[str, Any]) -> Scenario:
        """Bind the model to the keywords of `Model.solve`."""
        assumptions = Assumptions.of(keywords)
        if assumptions.sample is None:
            assumptions = replace(assumptions, sample=self.sample)
        return Scenario(self.system, self.data, self.theta, assumptions, self.fitted)

    @shows_progress("Solving")
    def solve(self, keywords: Mapping[str, Any]) -> pd.DataFrame:
        scenario = self.scenario(keywords)
        return scenario.frame(scenario.solve())
