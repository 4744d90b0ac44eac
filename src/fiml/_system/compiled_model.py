"""A model's text, parsed and compiled. It is what the public `Model` wraps."""

import functools
from collections.abc import Mapping, Sequence
from typing import Any

from fiml._data.table import Table
from fiml._errors import DataError, DataWarning, ModelError, warn
from fiml._language.parser import parse
from fiml._progress import shows_progress
from fiml._symbolic.graph import Calendar, lags_in
from fiml._system.bounds import Bounds
from fiml._system.dataset import Dataset
from fiml._system.parameters import read_values
from fiml._system.system import System
from fiml._types import Data, Floats, Values

_KEPT_SYSTEMS = 8


class CompiledModel:
    """`series` are the names that the model looks for in the data.

    `system` is the model as written. Variables that the data lack, or a fixed parameter that a
    restriction also determines, call for a variant of it, and the last few variants are kept.
    `ties` are the numbers of any inequalities that are imposed as restrictions.
    """

    @shows_progress("Reading the model")
    def __init__(self, text: str, ties: tuple[int, ...] = ()) -> None:
        self.text = text
        self.spec = parse(text)
        self.ties = ties
        self.spec.restrictions += [self.spec.bounds[k] for k in ties]
        self.equations = tuple(equation.name for equation in self.spec.equations)
        self.series = [name for name in self.spec.scope.mentions if isinstance(name, str)]
        self._endogenous = set(self.spec.endogenous)
        self.system = System(self.spec)
        self.bounds = Bounds(self.spec) if self.spec.bounds else None
        self._variants: dict[Any, System] = {}

    def __reduce__(self) -> tuple[Any, ...]:
        return _compile_once, (self.text, self.ties)

    @property
    def as_written(self) -> "CompiledModel":
        return _compile_once(self.text, ()) if self.ties else self

    def with_binding(
        self, binding: Sequence[int], fixed: Mapping[str, float]
    ) -> tuple["CompiledModel", dict[str, float]]:
        """The model and the fixed values with which some bounds hold as equalities."""
        held = dict(fixed)
        ties = []
        for k in binding:
            assert self.bounds
            if value := self.bounds.lone_value(k):
                held |= value
            else:
                ties.append(k)
        return _compile_once(self.text, tuple(ties)) if ties else self, held

    def read_values(self, values: "Values | None", what: str) -> dict[str, float]:
        """Check a user's mapping from parameters to numbers. `what` names the argument."""
        return read_values(values, self.spec.scope.parameters, what)

    def theta(self, params: Values) -> Floats:
        """Theta from a user's values by name."""
        return self.system.parameters.theta_from(self.read_values(params, "params"))

    def calibration(self, params: Values) -> Floats:
        """As `theta`, with the values in the model's text for those that are left out."""
        return self.system.parameters.calibrated(self.read_values(params, "params"))

    def table(self, data: Data, quiet: bool = False) -> Table:
        """The model's series, from a user's data. Unless `quiet`, it issues the table's caution."""
        table = Table(data, self.series, self.timed)
        if table.caution and not quiet:
            warn(table.caution, DataWarning)
        return table

    @functools.cached_property
    def timed(self) -> str:
        """Words for something in the model that looks at time, or none if nothing does."""
        for equation in self.spec.equations:
            if equation.error_text and equation.error_coefficients:
                return f"The errors of {equation.label} need"
        listed = [node for equation in self.spec.equations for node in equation.instruments or ()]
        for lags in (self.system.reads.likelihood, lags_in(listed)):
            for source, (shortest, longest) in lags.items():
                if isinstance(source, Calendar):
                    return f"{source} needs"
                if not isinstance(source, str):
                    return "A rational lag needs"
                if shortest or longest:
                    return f"{source}({-(longest or shortest):+}) needs"
        return ""

    def bind(self, table: Table, fixed: Mapping[str, float], solving: bool = False) -> Dataset:
        """Join the table to the system that suits it.

        When `solving`, an endogenous variable needs no data, so it may be absent.
        """
        lacking = tuple(name for name in table.absent if name in self._endogenous)
        if not solving:
            if not self.equations:
                raise ModelError(
                    "The model has identities alone, so it can be solved but not estimated. A"
                    " stochastic equation is written `equation NAME: y = ...`."
                )
            return Dataset(self.system_for(fixed, lacking), table)
        try:
            return Dataset(self.system_for(fixed, lacking), table, set(lacking))
        except DataError:  # The identities cannot supply them all, but only some are needed.
            return Dataset(
                self.system_for(fixed, self._needed_earlier(lacking)), table, set(lacking)
            )

    def _needed_earlier(self, lacking: tuple[str, ...]) -> tuple[str, ...]:
        """Of some variables, those that are lagged, and those that their identities read."""
        reads = self.system.reads.likelihood
        explains = self.system.jacobian.explains[len(self.equations) :]
        identity_of = dict(zip(explains, self.system.residuals.identities, strict=True))
        needed = [name for name in lacking if name in reads and reads[name].longest > 0]
        for name in needed:
            read = lags_in([identity_of[name]] if name in identity_of else [])
            if name in read and read[name].longest > 0:
                raise DataError(
                    f"The data have no column {name}, and its identity needs earlier values of"
                    f" {name}. Add it to the data: its values before the sample are enough."
                ) from None
            needed += [other for other in lacking if other in read and other not in needed]
        return tuple(name for name in lacking if name in needed)

    def system_for(self, fixed: Mapping[str, float], lacking: tuple[str, ...] = ()) -> System:
        """The system with some parameters fixed, for data that lack some endogenous variables."""
        pinned = {} if self.system.parameters.dependent.keys().isdisjoint(fixed) else fixed
        if not lacking and not pinned:
            return self.system
        key = lacking, tuple(pinned.items())
        system = self._variants.get(key)
        if system is None:
            system = System(self.spec, lacking, pinned)
            self._variants = dict([*self._variants.items(), (key, system)][-_KEPT_SYSTEMS:])
        return system


@functools.lru_cache(maxsize=8)
def _compile_once(text: str, ties: tuple[int, ...] = ()) -> CompiledModel:
    """Unpickle a model, or tie it. A worker that needs one many times compiles it once."""
    return CompiledModel(text, ties)
