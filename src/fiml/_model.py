"""`Model`, the way into the library."""

from collections.abc import Mapping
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
from fiml._estimate import fitting, roots, samples
from fiml._estimate.bound import Bound
from fiml._estimate.options import Options
from fiml._estimate.estimate import Guess, read_values, theta_from
from fiml._language.parser import parse
from fiml._results import Results
from fiml._system.dataset import Dataset
from fiml._system.system import System
from fiml._types import Data, Sample, Values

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
        options: Mapping[str, Any] | None = None,
        cov: str | None = None,
        jacobian: str = "exact",
        iterate: bool = False,
        dof: bool = False,
        search: bool = False,
        seed: int = 0,
    ) -> Results:
        """Estimate the model.

        Parameters
        ----------
        data
            A DataFrame or a dict of arrays, with a column for each series.
        method
            "fiml", "ols", "2sls", "liml", "sur" or "3sls".
        sample
            The first and the last period. It overrides the model's own.
        start
            Starting values by name. The library finds those that are left out.
        fixed
            Values at which to hold parameters.
        maxiter
            A limit on the iterations.
        optimizer
            For FIML: "auto", "newton", "gls", "bhhh", "mixed", "dfp", "shanno", "rank-one",
            "powell" or "chow-fair". For 2SLS: "auto" or "fair".
        options
            Settings of a named optimizer, such as {"gradient": "central"}.
        cov
            For FIML: "hessian" (the default), "gls", "bhhh", "sandwich" or "blockwise". For the
            others: "conventional" (the default) or "sandwich"; and for 2SLS, "fair".
        jacobian
            "exact", or "endpoints" for Fair's approximation from the first and last periods.
        iterate
            Repeat SUR or 3SLS to convergence.
        dof
            Divide variances by the observations less the equation's parameters.
        search, seed
            Look for other local maxima too, and return the highest; the seed of that search.

        A fit that does not converge warns, and says why in `Results.message`.
        """
        chosen = Options(
            method, optimizer, cov or "", jacobian, bool(iterate), bool(dof), bool(search), seed, maxiter, options or {},
        )
        names = self._spec.scope.parameters
        held = read_values(fixed, names, "fixed")
        dataset = self._bind(data, held)
        guess = Guess.of(dataset.system, read_values(start, names, "start"), held)
        estimate = fitting.estimate(dataset, sample, guess, chosen)
        for message in estimate.warnings:
            warn(message, DataWarning if message.startswith("The data") else FimlWarning)
        if not estimate.converged:
            warn(estimate.message, ConvergenceWarning)
        return Results(self, chosen, dataset, guess.free, held, estimate)

    def loglike(
        self, params: Values, data: Data, *, sample: Sample | None = None, jacobian: str = "exact"
    ) -> float:
        """The log likelihood at some parameters, given by name.

        Those that restrictions determine may be left out.
        """
        endpoints = Options(jacobian=jacobian).jacobian == "endpoints"
        dataset = self._bind(data, {})
        system = dataset.system
        theta = theta_from(system, read_values(params, self._spec.scope.parameters, "params"))
        span = samples.system_sample(dataset, sample, system.lags)
        none = np.zeros(len(theta), dtype=bool)
        value = Bound(dataset, span, theta, none, endpoints).loglike(np.empty(0))
        for one in roots.beyond(system, theta, 1 + 1e-9, ~none):
            warn(roots.instability(system, theta, one))
        return value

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
