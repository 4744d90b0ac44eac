"""Checks the keywords of `Model.fit` against the table of estimators."""

import numbers
from collections.abc import Collection, Mapping
from dataclasses import replace
from typing import Any

from fiml._data.table import Table
from fiml._errors import FimlError, choose, flag, listing, suggestion, whole_number
from fiml._estimate.clusters import Clusters
from fiml._estimate.methods import METHODS, OPTIMIZERS
from fiml._estimate.request import COVARIANCES, Method, Options
from fiml._types import Data

_MOST_ITERATIONS = 2**31 - 1
_LONGEST_HORIZON = 100_000


def read_options(
    method: str = "fiml",
    optimizer: str = "auto",
    cov: str | None = None,
    jacobian: str = "exact",
    iterate: bool = False,
    dof: bool = False,
    search: bool = False,
    seed: int = 0,
    maxiter: int | None = None,
    dynamic: bool | int = True,
    options: Mapping[str, Any] | None = None,
    missing: str = "raise",
    sigma: str = "full",
    hac_lags: int | None = None,
    groups: Any = None,
    horizon: int | None = None,
) -> Options:
    """The arguments are as `Model.fit` has them."""
    row = METHODS[choose("method", method, METHODS)]
    optimizer = _allowed(row, "optimizer", optimizer, OPTIMIZERS, row.optimizers)
    cov = _allowed(row, "cov", cov or row.covariances[0], COVARIANCES, row.covariances)
    _require_own_cov(cov, hac_lags, groups)
    jacobian = choose("jacobian", jacobian, ("exact", "endpoints"))
    if jacobian != "exact":
        _require_keyword(row, "jacobian", 'jacobian="endpoints"')
    sigma = choose("sigma", sigma, ("full", "diagonal"))
    if sigma == "diagonal":
        _require_keyword(row, "sigma", 'sigma="diagonal"')
        if cov == "gls":
            raise FimlError(
                'cov="gls" cannot go with sigma="diagonal": Amemiya\'s matrix is for a sigma that'
                " is not restricted."
            )
    iterate, dof, search = flag("iterate", iterate), flag("dof", dof), flag("search", search)
    if iterate:
        _require_keyword(row, "iterate")
    if dynamic is not True:
        _require_keyword(row, "dynamic")
    if horizon is not None:
        _require_keyword(row, "horizon")
        if (horizon := whole_number("horizon", horizon)) > _LONGEST_HORIZON:
            raise FimlError(f"horizon must be at most {_LONGEST_HORIZON:,}, not {horizon:,}.")
    if dof and "dof" not in row.keywords:
        raise FimlError(f"dof does not apply to {row.name}.")
    if maxiter is not None:
        maxiter = min(whole_number("maxiter", maxiter), _MOST_ITERATIONS)
    return Options(
        method=row,
        cov=cov,
        optimizer=optimizer,
        jacobian=jacobian,
        iterate=iterate,
        dof=dof,
        search=search,
        seed=whole_number("seed", seed),
        maxiter=maxiter,
        dynamic=dynamic,
        missing=choose("missing", missing, ("raise", "drop")),
        sigma=sigma,
        hac_lags=None if hac_lags is None else whole_number("hac_lags", hac_lags),
        groups=groups,
        horizon=horizon,
        settings=_settings(options, optimizer, row.optimizers[optimizer]) if options else {},
    )


def for_data(options: Options, table: Table, data: Data) -> Options:
    """These options, with `groups` looked up in a user's data, of which `table` was made."""
    if options.groups is None or isinstance(options.groups, Clusters):
        return options
    return replace(options, groups=Clusters.of(options.groups, table, data))


def keywords_of(options: Options) -> dict[str, Any]:
    """The arguments from which `read_options` makes these options."""
    keywords = vars(options) | {"method": options.method.name}
    keywords["options"] = keywords.pop("settings")
    return keywords


def changed(options: Options, keywords: Mapping[str, Any]) -> Options:
    """These options with some keywords changed. Another method has its own defaults,
    but treats missing values alike. The present lags or groups go on serving their own `cov`."""
    present = keywords_of(options)
    known = [name for name in present if name != "seed"]
    for name in keywords:
        if name not in known:
            raise FimlError(f"There is no option {name} here." + suggestion(name, known))
    if str(keywords.get("method", options.method.name)).lower() != options.method.name:
        present = {"missing": options.missing}
    wanted = present | dict(keywords)
    same_cov = str(wanted.get("cov")).lower() == options.cov
    for name in ("hac_lags", "groups"):
        wanted[name] = keywords.get(name, getattr(options, name) if same_cov else None)
    return read_options(**wanted)


def for_replication(options: Options, keywords: Mapping[str, Any]) -> Options:
    """As `changed`, for a fit's options. It has kept no labels but those of its own clusters."""
    groups = keywords.get("groups")
    if groups is None:
        return changed(options, keywords)
    if not (isinstance(groups, str) and options.groups and groups == options.groups.name):
        raise FimlError(
            "A fit can be replicated only with the groups that it was made with. Fit again with"
            " these groups, or use Model.replicate."
        )
    return changed(options, {**keywords, "groups": options.groups})


def _allowed(
    method: Method, keyword: str, value: str, known: Collection[str], allowed: Collection[str]
) -> str:
    value = choose(keyword, value, known)
    if value not in allowed:
        raise FimlError(
            f'method="{method.name}" cannot take {keyword}="{value}".'
            f" It takes: {', '.join(allowed)}."
        )
    return value


def _require_own_cov(cov: str, hac_lags: int | None, groups: Any) -> None:
    if hac_lags is not None and cov != "hac":
        raise FimlError(f'hac_lags goes with cov="hac", and cov is "{cov}".')
    if groups is not None and cov != "cluster":
        raise FimlError(f'groups goes with cov="cluster", and cov is "{cov}".')
    if groups is None and cov == "cluster":
        raise FimlError(
            'cov="cluster" needs groups: the name of a column, as in groups="firm", or an array'
            " with a label for each row."
        )


def _require_keyword(method: Method, keyword: str, shown: str = "") -> None:
    if keyword not in method.keywords:
        takers = listing(row.name for row in METHODS.values() if keyword in row.keywords)
        raise FimlError(f"{shown or keyword} applies to {takers}, and not to {method.name}.")


def _settings(given: Mapping[str, Any], optimizer: str, allowed: tuple[str, ...]) -> dict[str, Any]:
    if not isinstance(given, Mapping):
        raise FimlError("options must map names to values, as in {'xtol': 1e-6}.")
    settings = dict(given)
    for name, value in given.items():
        if name not in allowed:
            raise FimlError(
                f"The optimizer {optimizer} has no option {name}. It has"
                f" {listing(allowed) or 'none'}." + suggestion(name, allowed)
            )
        if name == "gradient":
            settings[name] = choose(name, value, ("forward", "central", "exact"))
        elif not (isinstance(value, numbers.Real) and float(value) >= 0):
            raise FimlError(f"The option {name} must be a number, zero or more, not {value!r}.")
        elif name == "accuracy" and not 0 < float(value) < 1:
            raise FimlError(f"The option accuracy must lie between 0 and 1, not {value!r}.")
        elif optimizer == "powell" and not value:
            raise FimlError("The option xtol must be above zero for powell.")
    return settings
