"""`Model`, the way into the library."""

import numbers
from typing import Any

import numpy as np

from fiml._data.table import Table
from fiml._data.text import FileName, decode, read_bytes
from fiml._errors import (
    ConvergenceWarning,
    DataWarning,
    FimlError,
    FimlWarning,
    ModelError,
    choose,
    warn,
)
from fiml._estimate import full, samples, two_stage
from fiml._estimate.estimate import Guess, read_values, theta_from
from fiml._language.parser import parse
from fiml._results import Results
from fiml._system.dataset import Dataset
from fiml._system.system import System
from fiml._types import Data, Sample, Values

METHODS = ("fiml", "2sls")
_KEPT_SYSTEMS = 8


class Model:
    """A system of simultaneous equations, read from the model language.

    A model never changes and holds no data, so threads may share it.
    """

    __module__ = "fiml"

    def __init__(self, text: str) -> None:
        if not isinstance(text, str):
            raise ModelError(
                f"A model is text, not {type(text).__name__}. For a file, use Model.read."
            )
        if text.endswith(".fiml") and "=" not in text:
            raise ModelError(f"This is the name of a file. Use Model.read({text!r}).")
        self._text = text
        self._spec = parse(text)
        self._series = [name for name in self._spec.scope.mentions if isinstance(name, str)]
        self._system = System(self._spec)
        self._variants: dict[Any, System] = {}

    @classmethod
    def read(cls, path: FileName) -> "Model":
        """Read a model file."""
        text = decode(read_bytes(path, ModelError), path, ModelError)
        try:
            return cls(text)
        except ModelError as error:
            raise ModelError(f"{path}: {error}") from None

    @property
    def text(self) -> str:
        return self._text

    @property
    def parameters(self) -> tuple[str, ...]:
        """Every parameter: those declared, then those of the errors."""
        return tuple(self._system.names)

    @property
    def equations(self) -> tuple[str, ...]:
        """The names of the stochastic equations."""
        return tuple(equation.name for equation in self._spec.equations)

    @property
    def endogenous(self) -> tuple[str, ...]:
        return tuple(self._spec.endogenous)

    @property
    def exogenous(self) -> tuple[str, ...]:
        """The other series that the model reads."""
        return tuple(name for name in self._series if name not in self._spec.endogenous)

    def __repr__(self) -> str:
        return (
            f"<fiml.Model: equations {len(self.equations)}, identities"
            f" {len(self._spec.identities)},"
            f" parameters {len(self.parameters)}>"
        )

    def __reduce__(self) -> tuple[type["Model"], tuple[str]]:
        return type(self), (self._text,)

    def fit(
        self,
        data: Data,
        method: str = "fiml",
        *,
        sample: Sample | None = None,
        start: "Values | None" = None,
        fixed: "Values | None" = None,
        maxiter: int | None = None,
        optimizer: str = "auto",
        cov: str | None = None,
        jacobian: str = "exact",
    ) -> Results:
        """Estimate the model.

        Parameters
        ----------
        data
            A DataFrame or a dict of arrays, with a column for each series.
        method
            "fiml" or "2sls".
        sample
            The first and the last period. It overrides the model's own.
        start
            Starting values by name. Those left out are found by 2SLS.
        fixed
            Values at which to hold parameters.
        maxiter
            A limit on the iterations.

        A fit that does not converge warns, and says why in `Results.message`.
        """
        method = choose("method", method, METHODS)
        choose("optimizer", optimizer, ["auto"])
        choose("jacobian", jacobian, ["exact"])
        choose("cov", cov or "hessian", ["hessian"])
        if maxiter is not None and not (isinstance(maxiter, numbers.Integral) and maxiter >= 0):
            raise FimlError(f"maxiter must be a whole number, zero or more, not {maxiter!r}.")
        names = self._spec.scope.parameters
        held = read_values(fixed, names, "fixed")
        dataset = self._bind(data, held)
        system = dataset.system
        guess = Guess.of(system, read_values(start, names, "start"), held)
        if method == "fiml":
            span = samples.system_sample(dataset, sample, system.lags)
            estimate = full.estimate(dataset, span, guess, maxiter)
        else:
            spans = samples.equation_samples(dataset, sample, system.equation_lags)
            estimate = two_stage.estimate(dataset, spans, guess, maxiter)
        for message in estimate.warnings:
            warn(message, DataWarning if message.startswith("The data") else FimlWarning)
        if not estimate.converged:
            warn(estimate.message, ConvergenceWarning)
        return Results(self, method, dataset, guess.free, held, estimate)

    def loglike(
        self, params: Values, data: Data, *, sample: Sample | None = None, jacobian: str = "exact"
    ) -> float:
        """The log likelihood at some parameters, given by name.

        Those that restrictions determine may be left out.
        """
        choose("jacobian", jacobian, ["exact"])
        dataset = self._bind(data, {})
        system = dataset.system
        theta = theta_from(system, read_values(params, self._spec.scope.parameters, "params"))
        span = samples.system_sample(dataset, sample, system.lags)
        bound = full.Bound(dataset, span, theta, np.zeros(len(theta), dtype=bool))
        return bound.loglike(np.empty(0))

    def _bind(self, data: Data, fixed: dict[str, float]) -> Dataset:
        return self._dataset(Table(data, self._series), fixed)

    def _dataset(self, table: Table, fixed: dict[str, float]) -> Dataset:
        """Variables that the data lack, or a fixed dependent parameter, call for another system."""
        lacking = tuple(name for name in table.absent if name in self._spec.endogenous)
        pinned = {} if self._system.dependent.keys().isdisjoint(fixed) else fixed
        if not lacking and not pinned:
            return Dataset(self._system, table)
        key = lacking, tuple(pinned.items())
        system = self._variants.get(key)
        if system is None:
            system = System(self._spec, lacking, pinned)
            self._variants = dict([*self._variants.items(), (key, system)][-_KEPT_SYSTEMS:])
        return Dataset(system, table)
