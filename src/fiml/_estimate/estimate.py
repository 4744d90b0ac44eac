"""What every estimator gives back."""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from fiml._estimate.run import LOGGED
from fiml._system.span import Span
from fiml._types import Floats, Mask


class LocalMaximum(NamedTuple):
    """What a search found, with the start that led to it."""

    start: str
    llf: float
    theta: Floats


class Hansen(NamedTuple):
    """Hansen's J, which is twice the least criterion of GMM, and its degrees of freedom."""

    statistic: float
    df: int


@dataclass(frozen=True)
class Estimate:
    """The outcome of an estimation, in numbers and sentences.

    Attributes
    ----------
    theta, free
        The independent parameters, and which of them were estimated.
    covariance
        Of the free parameters. It is NaN where there is none to be had.
    spans, innovations
        Each equation's sample, and the innovations over their union: NaN outside an equation's own.
    history, annotations
        As `Run` has them.
    details, warnings, notes
        For the summary: how the fit was made, what to look out for, and what else to know.
    maxima
        What a search found, best first.
    hansen
        The test of the moment conditions, if the estimator has one of its own.
    horizon
        That of the solutions that gave the expectations, or zero if there are none.
    """

    theta: Floats
    free: Mask
    covariance: Floats
    spans: list[Span]
    innovations: Floats
    llf: float
    converged: bool
    message: str
    history: Floats = field(default_factory=lambda: np.empty((0, LOGGED)))
    annotations: dict[str, list[Any]] = field(default_factory=dict)
    details: dict[str, str] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    maxima: list[LocalMaximum] = field(default_factory=list)
    hansen: Hansen | None = None
    horizon: int = 0
