"""What every estimator is given: its row of the table, the options, the data and a guess."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from fiml._estimate.estimate import Estimate
from fiml._estimate.guess import Guess
from fiml._system.dataset import Dataset
from fiml._system.span import Span
from fiml._system.system import System

# What a summary calls each kind of standard error.
COVARIANCES = {
    "hessian": "Hessian",
    "gls": "GLS-type (Amemiya)",
    "bhhh": "outer product (BHHH)",
    "sandwich": "sandwich",
    "hac": "Newey and West",
    "cluster": "clustered",
    "blockwise": "block-wise (Chow and Fair)",
    "conventional": "conventional",
    "fair": "Fair's",
}
# Those that `sandwich.py` sums from the periods' own errors.
ROBUST_COVARIANCES = ("sandwich", "hac", "cluster")
LEAST_SQUARES_COVARIANCES = ("conventional", *ROBUST_COVARIANCES)


class HistoryScale(NamedTuple):
    """How a history shows the criterion: as `factor` times it plus `offset`, under a `label`."""

    label: str
    factor: float
    offset: float


def wall_scale(periods: int, equations: int) -> HistoryScale:
    """The scale that takes minus the log likelihood to Wall's J, his (3.4)."""
    return HistoryScale(r"$J(\theta)$", 2 / periods, -equations * (1 + float(np.log(2 * np.pi))))


def _likelihood_scale(options: "Options", periods: int, equations: int) -> HistoryScale:
    return wall_scale(periods, equations)


@dataclass(frozen=True)
class Method:
    """A row of the table of estimators. All that the rest of the library knows of a method is here.

    Attributes
    ----------
    name, title
        What users type, and what a summary says.
    estimate
        The estimator itself.
    covariances
        The values that `cov` may take, with the default first.
    optimizers
        The values that `optimizer` may take, each with the settings that it has.
    keywords
        The other keywords of `Model.fit` that apply.
    whole_system
        Whether it reads the identities and the Jacobian, as well as the equations.
    one_sample
        Whether all equations must have the same sample.
    instrumented, pools_instruments
        Whether it uses instruments, and whether equations with default ones all get the same.
    takes_leads
        Whether it can take leads of endogenous variables. All take those of exogenous ones.
    forms_expectations
        Whether it solves the model for those leads. Otherwise it reads them from the data.
    likelihood
        Which likelihood it maximizes: "full", "limited", or none.
    information_criteria
        Whether its criterion is the likelihood, at least in a model without simultaneity.
    simulates
        Whether its criterion is computed from solutions of the model.
    history_scale
        How its history shows the criterion, given the options and the numbers of periods and of
        equations.
    """

    name: str
    title: str
    estimate: Callable[["Request"], Estimate]
    covariances: tuple[str, ...] = LEAST_SQUARES_COVARIANCES
    optimizers: Mapping[str, tuple[str, ...]] = field(default_factory=lambda: {"auto": ()})
    keywords: tuple[str, ...] = ("dof",)
    whole_system: bool = False
    one_sample: bool = False
    instrumented: bool = False
    pools_instruments: bool = False
    takes_leads: bool = False
    forms_expectations: bool = False
    likelihood: str = ""
    information_criteria: bool = False
    simulates: bool = False
    history_scale: Callable[["Options", int, int], HistoryScale] = _likelihood_scale

    @property
    def takes_regressors_as_exogenous(self) -> bool:
        return not self.whole_system and not self.instrumented


@dataclass(frozen=True)
class Options:
    """The keywords of `Model.fit` that choose the estimator. `options.read_options` checks them.

    `settings` is the keyword `options`, which holds the settings of a named optimizer. `groups`
    is as the user gave it until `options.for_data` makes `Clusters` of it.
    """

    method: Method
    cov: str
    optimizer: str = "auto"
    jacobian: str = "exact"
    iterate: bool = False
    dof: bool = False
    search: bool = False
    seed: int = 0
    maxiter: int | None = None
    dynamic: bool | int = True
    missing: str = "raise"
    sigma: str = "full"
    hac_lags: int | None = None
    groups: Any = None
    horizon: int | None = None
    settings: Mapping[str, Any] = field(default_factory=dict)

    @property
    def robust(self) -> bool:
        """Whether the covariance is a sandwich of some kind."""
        return self.cov in ROBUST_COVARIANCES

    @property
    def dependent(self) -> bool:
        """Whether the covariance lets the errors of different periods be correlated."""
        return self.cov in ("hac", "cluster")

    def iteration_limit(self, default: int) -> int:
        """The user's `maxiter`, or else the default."""
        return default if self.maxiter is None else self.maxiter


class Request(NamedTuple):
    """`spans` are the equations' samples, in which the data have been checked to be complete
    but for the periods that their weighting leaves out.

    `solvable` returns the system that lacks no variable, which is the one that can be solved.
    """

    data: Dataset
    spans: list[Span]
    guess: Guess
    options: Options
    solvable: Callable[[], System]
