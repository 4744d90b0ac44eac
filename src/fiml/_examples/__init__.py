"""The bundled examples.

Each is a model file and a module with three functions: `data()`; `run(path)`, which prints the
example for those data or for a user's file, and returns whether its fits converged; and
`figures()`, which gives what `fiml reproduce` compares. One that can be drawn also has
`picture(path)`.
"""

import os
import re
import warnings
from collections.abc import Sequence
from importlib import import_module
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from fiml._data.output import write_files
from fiml._errors import ConvergenceWarning, FimlError
from fiml._model import Model
from fiml._results import Results

EXAMPLES = ("klein", "kmenta", "wall", "chow-fair", "fair", "koyck", "new-keynesian")
FOLDER = Path(__file__).parent

LONG_SAMPLE = 4000
# An estimate from a long simulated sample may be so many standard errors from the truth.
SAMPLING_ERROR = 4.0


class Figure(NamedTuple):
    name: str
    value: float
    reference: float
    tolerance: float


class Comparison(NamedTuple):
    """Some figures with one source."""

    source: str
    simulated: bool
    figures: list[Figure]


def recovery(fit: Results, true: "pd.Series[float]", source: str) -> Comparison:
    figures = [
        Figure(str(name), fit.params[str(name)], value, SAMPLING_ERROR * fit.bse[str(name)])
        for name, value in true.items()
    ]
    return Comparison(
        f"{source}, recovered from {fit.nobs} periods to {SAMPLING_ERROR:g} standard errors",
        True,
        figures,
    )


def same_maximum(best: Results, others: dict[str, Results], tolerance: float) -> Comparison:
    figures = [
        Figure(f"llf by {name}", fit.llf, best.llf, tolerance) for name, fit in others.items()
    ]
    return Comparison("The maximum that the default optimizer finds", True, figures)


def whole_sample(name: str) -> Model:
    """Return an example's model without its `sample`, so that it uses all the data that it can."""
    return Model(re.sub(r"(?m)^sample .*", "", _text(name)))


def _text(name: str) -> str:
    return (FOLDER / f"{name}.fiml").read_text(encoding="utf-8")


def example(name: str) -> Any:
    return import_module(f"fiml._examples.{name.replace('-', '_')}")


def copy_files(name: str, data: pd.DataFrame, folder: str) -> list[Path]:
    """Write an example's model and data as files to start from. Nothing is overwritten."""
    contents = {
        Path(folder, f"{name}.fiml").expanduser(): _text(name),
        Path(folder, f"{name}.csv").expanduser(): data.to_csv(lineterminator="\n"),
    }
    for path in contents:
        if os.path.exists(path):
            raise FimlError(f"{path} is already there, so nothing was written.")
    write_files(contents.items(), make_folders=True)
    return list(contents)


def published(name: str) -> pd.DataFrame:
    """Read a paper's own table, by parameter."""
    return pd.read_csv(FOLDER / f"{name}-published.csv", index_col="parameter")


def simulated(
    name: str,
    params: "pd.Series[float]",
    given: pd.DataFrame,
    deviations: Sequence[float],
    rng: np.random.Generator,
) -> pd.DataFrame:
    """Solve an example's model with independent normal innovations from the fifth row of `given`,
    its exogenous series. The endogenous variables are zero before that."""
    model = Model.read(FOLDER / f"{name}.fiml")
    data = given.assign(**dict.fromkeys(model.endogenous, 0.0))
    errors = {
        equation: size * rng.standard_normal(len(data) - 4)
        for equation, size in zip(model.equations, deviations, strict=True)
    }
    path = model.solve(params, data, sample=(data.index[4], data.index[-1]), add_factors=errors)
    return path.join(given).rename_axis("period")


def quietly(model: Model, data: pd.DataFrame, **options: Any) -> Results:
    """Fit without a warning about convergence, which the example reports itself."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ConvergenceWarning)
        return model.fit(data, **options)


def agreement(estimates: "pd.Series[float]", table: pd.DataFrame) -> tuple[int, int]:
    """Count a table's estimates that are matched within one, and two, of its standard errors."""
    gaps = (estimates[table.index] - table["estimate"]).abs() / table["std_error"]
    return int((gaps <= 1).sum()), int((gaps <= 2).sum())
