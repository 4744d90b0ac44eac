"""The options of `Model.fit`, checked."""

import numbers
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

from fiml._errors import FimlError, choose, listing, suggestion, whole_number

METHODS = {
    "fiml": "Full-information maximum likelihood",
    "ols": "Least squares",
    "2sls": "Two-stage least squares",
    "liml": "Limited-information maximum likelihood",
    "sur": "Seemingly unrelated regressions",
    "3sls": "Three-stage least squares",
    "fdyn": "Full-information dynamic estimation",
    "lad": "Least absolute deviations",
    "2slad": "Two-stage least absolute deviations",
}

_VARIABLE_METRIC = ("gradient", "dtol", "xtol")
_GRADIENT_METHOD = ("gtol", "xtol", "accuracy")
# Each optimizer, with the settings that it takes.
OPTIMIZERS: dict[str, tuple[str, ...]] = {
    "auto": (),
    "newton": _GRADIENT_METHOD,
    "gls": _GRADIENT_METHOD,
    "bhhh": _GRADIENT_METHOD,
    "mixed": (*_GRADIENT_METHOD, "switch"),
    "dfp": _VARIABLE_METRIC,
    "shanno": (*_VARIABLE_METRIC, "accuracy", "t"),
    "rank-one": (*_VARIABLE_METRIC, "accuracy"),
    "powell": ("xtol",),
    "chow-fair": ("xtol", "inner_xtol"),
    "fair": ("xtol",),
}
COVARIANCES = {
    "hessian": "Hessian",
    "gls": "GLS-type (Amemiya)",
    "bhhh": "outer product (BHHH)",
    "sandwich": "sandwich",
    "blockwise": "block-wise (Chow and Fair)",
    "conventional": "conventional",
    "fair": "Fair's",
}

_CLASSICAL = ("conventional", "sandwich")
# What each method allows, default first.
_OPTIMIZERS_OF = {
    "fiml": tuple(name for name in OPTIMIZERS if name != "fair"),
    "2sls": ("auto", "fair"),
}
_COVARIANCES_OF = {
    "fiml": ("hessian", "gls", "bhhh", "sandwich", "blockwise"),
    "2sls": (*_CLASSICAL, "fair"),
    "fdyn": ("sandwich",),
}


@dataclass
class Options:
    method: str = "fiml"
    optimizer: str = "auto"
    cov: str = ""
    jacobian: str = "exact"
    iterate: bool = False
    dof: bool = False
    search: bool = False
    seed: int = 0
    maxiter: int | None = None
    dynamic: bool | int = True
    settings: Mapping[str, Any] = field(default_factory=dict)

    def __post_init__(self) -> None:
        self.method = choose("method", self.method, METHODS)
        covariances = _COVARIANCES_OF.get(self.method, _CLASSICAL)
        self.optimizer = self._allowed(
            "optimizer", self.optimizer, OPTIMIZERS, _OPTIMIZERS_OF.get(self.method, ("auto",))
        )
        self.cov = self._allowed("cov", self.cov or covariances[0], COVARIANCES, covariances)
        self.jacobian = choose("jacobian", self.jacobian, ("exact", "endpoints"))
        self._only_for('jacobian="endpoints"', self.jacobian != "exact", "fiml")
        self._only_for("search", self.search, "fiml")
        self._only_for("iterate", self.iterate, "sur", "3sls")
        self._only_for("dynamic", self.dynamic is not True, "fdyn")
        if self.dof and self.method == "fdyn":
            raise FimlError("dof does not apply to fdyn.")
        if self.maxiter is not None:
            self.maxiter = min(whole_number("maxiter", self.maxiter), 2**31 - 1)
        self.seed = whole_number("seed", self.seed)
        if self.settings:
            self._check_settings()

    def changed(self, keywords: Mapping[str, Any]) -> "Options":
        """With some keywords of `Model.fit` changed. Another method has its own defaults."""
        known = [name for name in self.__annotations__ if name not in ("settings", "seed")] + [
            "options"
        ]
        for name in keywords:
            if name not in known:
                raise FimlError(f"There is no option {name} here." + suggestion(name, known))
        chosen = {
            "settings" if name == "options" else name: value for name, value in keywords.items()
        }
        return (
            replace(self, **chosen)
            if chosen.get("method", self.method) == self.method
            else Options(**chosen)
        )

    def _allowed(
        self, option: str, value: str, known: Mapping[str, object], allowed: tuple[str, ...]
    ) -> str:
        if value not in allowed and (value := choose(option, value, known)) not in allowed:
            raise FimlError(
                f'method="{self.method}" cannot take {option}="{value}".'
                f" It takes: {', '.join(allowed)}."
            )
        return value

    def _only_for(self, option: str, used: object, *methods: str) -> None:
        if used and self.method not in methods:
            raise FimlError(f"{option} applies to {listing(methods)}, and not to {self.method}.")

    def _check_settings(self) -> None:
        if not isinstance(self.settings, Mapping):
            raise FimlError("options must map names to values, as in {'xtol': 1e-6}.")
        self.settings = settings = dict(self.settings)
        allowed = ("q",) if self.method == "2slad" else OPTIMIZERS[self.optimizer]
        for name, value in settings.items():
            if name not in allowed:
                raise FimlError(
                    f"The optimizer {self.optimizer} has no option {name}. It has"
                    f" {listing(allowed) or 'none'}." + suggestion(name, allowed)
                )
            if name == "gradient":
                settings[name] = choose(name, value, ("forward", "central", "exact"))
            elif not (isinstance(value, numbers.Real) and float(value) >= 0):
                raise FimlError(f"The option {name} must be a number, zero or more, not {value!r}.")
            elif name == "accuracy" and not 0 < float(value) < 1:
                raise FimlError(f"The option accuracy must lie between 0 and 1, not {value!r}.")
            elif self.optimizer == "powell" and not value:
                raise FimlError("The option xtol must be above zero for powell.")
