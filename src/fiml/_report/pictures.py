"""The pictures. Matplotlib is imported only when one is drawn."""

import math
from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np
import pandas as pd

from fiml._data.periods import Periods, periods_of
from fiml._data.rows import Rows
from fiml._errors import DataError, FimlError, counted, suggestion
from fiml._estimate.record import Fit
from fiml._inference import prediction, residuals, tables
from fiml._inference.coefficients import critical_value
from fiml._types import Floats, Mask

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

Names: TypeAlias = str | Iterable[str] | None
Panels: TypeAlias = "Axes | Iterable[Axes] | None"

_INK = "0.15"
_COLOUR = "C0"
_DEEP = "#08408a"
_ALARM = "C3"
# The central shares of the draws that a fan shades, widest first.
_FAN = (0.9, 0.7, 0.5)


def actual_and_fitted(fit: Fit, equations: Names, ax: Panels) -> "Figure":
    names = chosen(equations, fit.model.equations, "an equation")
    actual = prediction.actual(fit)
    fitted = prediction.predict(fit)
    system = fit.system
    periods = fit.data.periods
    sides = {e.name: system.show(prediction.dependent_side(e)) for e in system.spec.equations}
    figure, panels = _panels(len(names), ax)
    x = _times(periods, *fit.span)
    for name, panel in zip(names, panels, strict=True):
        used = actual[name].notna().to_numpy()
        style = _joined(used, periods)
        panel.plot(x, actual[name].to_numpy(), color="0.68", lw=2.4, label="actual", ms=5, **style)
        values = np.where(used, fitted[name], np.nan)
        panel.plot(x, values, color=_DEEP, lw=0.9, label="fitted", ms=2.5, **style)
        _title(panel, f"{name}: {sides[name]}" if len(sides[name]) <= 24 else name)
        _time_axis(panel, periods)
    _legend(figure, panels, ax is None)
    return figure


def _joined(used: Mask, periods: Periods) -> dict[str, Any]:
    """Periods are joined by lines, and marked where they stand alone. Other rows are marked."""
    if isinstance(periods, Rows):
        return {"marker": "o", "linestyle": "none"}
    padded = np.pad(used, 1)
    alone = used & ~padded[:-2] & ~padded[2:]
    return {"marker": "o", "markevery": alone.tolist()} if alone.any() else {}


def correlogram(fit: Fit, equations: Names, lags: int | None, alpha: float, ax: Panels) -> "Figure":
    names = chosen(equations, fit.model.equations, "an equation")
    innovations = dict(zip(fit.model.equations, fit.estimate.innovations, strict=True))
    reach = critical_value(alpha)
    if lags is None:
        shortest = residuals.shortest_sample(fit)
        lags = max(min(int(10 * math.log10(shortest)), shortest // 3), 1)
    steps = range(1, residuals.checked_lags(fit, lags) + 1)
    figure, panels = _panels(len(names), ax)
    drawn = []
    for name, panel in zip(names, panels, strict=True):
        # Lags are counted across the periods that are left out, which add nothing.
        e = np.nan_to_num(innovations[name] - np.nanmean(innovations[name]))
        r = [e[k:] @ e[:-k] / (e @ e or 1.0) for k in steps]
        band = float(reach / np.sqrt(np.isfinite(innovations[name]).sum()))
        label = f"{100 * (1 - alpha):g}% band for white noise"
        panel.axhspan(-band, band, color=_COLOUR, alpha=0.15, linewidth=0, label=label)
        panel.bar(steps, r, 0.45, color=[_ALARM if abs(v) > band else _COLOUR for v in r])
        _lag_axis(panel)
        _title(panel, name)
        drawn += [band, *np.abs(r)]
    for panel in panels:
        panel.set(xlim=(0.3, lags + 0.7), ylim=(-1.15 * max(drawn), 1.15 * max(drawn)))
    if ax is None:
        figure.supylabel("residual autocorrelation", fontsize="medium")
    _legend(figure, panels, ax is None)
    return figure


def history(fit: Fit, ax: Panels) -> "Figure":
    log = tables.history(fit)
    if log.empty:
        raise FimlError(f"Only fiml and fdyn keep a history, and this fit is by {fit.method.name}.")
    figure, [panel] = _panels(1, ax)
    panel.plot(log.index, log["J"], "o-", color=_COLOUR, markersize=3 if len(log) < 100 else 0)
    doubtful = log[~log["definite"]]
    if len(doubtful):
        label = "matrix not positive definite"
        panel.plot(doubtful.index, doubtful["J"], "x", color=_ALARM, label=label)
        panel.legend(frameon=False)
    panel.set(xlabel="iteration", ylabel=tables.history_scale(fit).label)
    panel.ticklabel_format(axis="y", useOffset=False)
    panel.locator_params(axis="x", integer=True)
    ending = "converged in" if fit.estimate.converged else "stopped after"
    method = fit.method.name.upper()
    if fit.options.optimizer != "auto":
        method += f" by {fit.options.optimizer}"
    _title(panel, f"{method}: {ending} {counted(len(log) - 1, 'iteration')}")
    return figure


def lag_weights(
    name: str, weights: pd.DataFrame, margin: Floats, alpha: float, ax: Panels
) -> "Figure":
    figure, [panel] = _panels(1, ax)
    x = weights.index.to_numpy()
    y = weights["estimate"].to_numpy()
    panel.plot(x, y, "o-", color=_COLOUR, markersize=4, label="weight")
    if np.isfinite(margin).all() and margin.any():
        label = f"{100 * (1 - alpha):g}% interval"
        panel.fill_between(x, y - margin, y + margin, color=_COLOUR, alpha=0.2, lw=0, label=label)
        panel.legend(frameon=False)
    _lag_axis(panel)
    _title(panel, name)
    return figure


def fan(
    paths: dict[str, Floats], known: dict[str, Floats], periods: Periods, first: int, ax: Panels
) -> "Figure":
    """`paths` are [draw, period] from row `first`. The `known` values end where those do."""
    figure, panels = _panels(len(paths), ax)
    for (name, draws), panel in zip(paths.items(), panels, strict=True):
        data = known[name]
        before = len(data) - draws.shape[1]
        start = first
        if np.isfinite(data).any():
            x = _times(periods, first - before, len(data))
            panel.plot(x, data, color=_INK, linewidth=1.2, label="data", zorder=3)
        if before and np.isfinite(data[before - 1]):  # The fan opens from the last value known.
            draws = np.insert(draws, 0, data[before - 1], axis=1)
            start = first - 1
        x = _times(periods, start, draws.shape[1])
        marker = "o" if len(x) == 1 else ""
        edge = 8 if len(x) == 1 else 0  # A band over one period has no width of its own.
        panel.plot(x, np.median(draws, axis=0), f"{marker}--", color=_DEEP, label="median")
        for k, share in enumerate(_FAN):
            low, high = np.quantile(draws, [0.5 - share / 2, 0.5 + share / 2], axis=0)
            shade = (0.84 - 0.17 * k, 0.9 - 0.115 * k, 0.96 - 0.06 * k)
            panel.fill_between(x, low, high, color=shade, lw=edge, label=f"{share:.0%}")
        _title(panel, name)
        _time_axis(panel, periods)
    _legend(figure, panels, ax is None)
    return figure


def chosen(names: Names, known: Sequence[str], kind: str) -> list[str]:
    if names is None:
        return list(known)
    found = list(names) if isinstance(names, Iterable) and not isinstance(names, str) else [names]
    for name in found:
        if name not in known:
            raise FimlError(f"{name} is not {kind} of the model." + suggestion(name, known))
    if not found:
        raise FimlError(f"There is nothing to draw: name {kind}.")
    return [str(name) for name in found]


def scenarios(paths: dict[str, pd.DataFrame], titles: dict[str, str]) -> "Figure":
    """Some solutions over the same periods, with a panel for each variable that has a title."""
    figure, panels = _panels(len(titles), None)
    for (name, title), panel in zip(titles.items(), panels, strict=True):
        for k, (label, path) in enumerate(paths.items()):
            periods = _periods_along(path.index)
            times = _times(periods, 0, periods.count)
            style = {"color": "0.55", "linestyle": "--", "zorder": 1.5} if k else {"color": _DEEP}
            panel.plot(times, path[name].to_numpy(), label=label, **style)
        panel.axhline(0, color=_INK, linewidth=0.6, zorder=1)
        _title(panel, title)
        _time_axis(panel, periods)
    _legend(figure, panels, own_figure=True)
    return figure


def policy(
    path: pd.DataFrame,
    baseline: pd.DataFrame,
    label: str,
    bounds: dict[str, tuple[float, float]],
    ax: Panels,
) -> "Figure":
    """A panel for each column of a path. A bound is drawn if it lies within the panel."""
    figure, panels = _panels(path.shape[1], ax)
    periods = _periods_along(path.index)
    x = _times(periods, 0, periods.count)
    marker = "o" if len(x) == 1 else ""
    for name, panel in zip(path.columns, panels, strict=True):
        panel.plot(x, path[name].to_numpy(), color=_DEEP, marker=marker, label=label)
        style: dict[str, Any] = {"color": "0.55", "marker": marker, "zorder": 1.5}
        panel.plot(x, baseline[name].to_numpy(), ls="--", label="baseline", **style)
        low, high = panel.get_ylim()
        for bound in bounds.get(name, ()):
            if low <= bound <= high:
                panel.axhline(bound, color=_ALARM, ls=":", lw=1, zorder=1, label="bound")
        _title(panel, name)
        _time_axis(panel, periods)
    _legend(figure, panels, ax is None)
    return figure


def multipliers(
    values: pd.DataFrame, margins: pd.DataFrame, label: str, alpha: float, ax: Panels
) -> "Figure":
    """A panel for each column of some multipliers, with a band of so much to either side."""
    figure, panels = _panels(values.shape[1], ax)
    periods = _periods_along(values.index)
    x = _times(periods, 0, periods.count)
    alone = len(x) == 1
    for name, panel in zip(values.columns, panels, strict=True):
        y, margin = values[name].to_numpy(), margins[name].to_numpy()
        panel.plot(x, y, color=_DEEP, marker="o" if alone else "", label=label)
        band = f"{100 * (1 - alpha):g}% interval"
        panel.fill_between(
            x, y - margin, y + margin, color=_COLOUR, alpha=0.2, lw=8 * alone, label=band
        )
        panel.axhline(0, color=_INK, linewidth=0.6, zorder=1)
        _title(panel, name)
        _time_axis(panel, periods)
    _legend(figure, panels, ax is None)
    return figure


def _panels(count: int, ax: Panels) -> tuple["Figure", list["Axes"]]:
    try:
        from matplotlib.axes import Axes
    except ImportError:
        raise FimlError(
            "Pictures need matplotlib: pip install matplotlib (the plot extra)."
        ) from None
    if ax is not None:
        given: list[Any] = list(np.ravel(np.array(ax, dtype=object)))
        if len(given) != count or not all(isinstance(panel, Axes) for panel in given):
            raise FimlError(
                f"ax must be matplotlib Axes, one for each of {counted(count, 'panel')}."
            )
        return given[0].figure, given
    from matplotlib import pyplot

    columns = _columns(count)
    rows = math.ceil(count / columns)
    size = (6.4, 4.0) if count == 1 else (3.6 * columns, 2.4 * rows + 0.7)
    figure = pyplot.figure(figsize=size, layout="constrained")
    panels = [figure.add_subplot(rows, columns, k + 1) for k in range(count)]
    for panel in panels:
        panel.spines[["top", "right"]].set_visible(False)
    return figure, panels


def _columns(panels: int) -> int:
    if panels == 4:
        return 2
    return min(panels, 3) if panels <= 9 else 4


def _title(panel: "Axes", text: str) -> None:
    panel.set_title(text, loc="left", fontsize="medium", parse_math=False)


def _legend(figure: "Figure", panels: list["Axes"], own_figure: bool) -> None:
    entries: dict[str, Any] = {}
    for panel in panels:
        handles, labels = panel.get_legend_handles_labels()
        entries.update(zip(labels, handles, strict=True))
    if own_figure:
        place: Any = "outside lower center"
        figure.legend(entries.values(), entries, loc=place, ncols=len(entries), frameon=False)
    else:
        panels[0].legend(entries.values(), entries, frameon=False)


def _periods_along(index: "pd.Index[Any]") -> Periods:
    """The periods that label a result. The rows of a cross-section are numbered instead."""
    try:
        periods, order = periods_of(index)
    except DataError as fault:
        return Rows.of(index, index, str(fault))
    return periods if order is None else Rows.of(index, index, "They are out of order.")


def _times(periods: Periods, first: int, count: int) -> Floats:
    """Return the times of some rows, in years and their fractions."""
    return (periods.first + first + np.arange(count)) / periods.frequency


def _time_axis(panel: "Axes", periods: Periods) -> None:
    """Ticks fall on whole years or, over a short span, on periods."""
    from matplotlib.ticker import FuncFormatter, MaxNLocator, MultipleLocator

    if isinstance(periods, Rows):
        panel.set_xlabel("row")
    low, high = panel.get_xlim()
    n = periods.frequency
    if n == 1 or high - low > 3:
        panel.xaxis.set_major_locator(
            MaxNLocator(6, integer=True, steps=[1, 2, 5, 10], min_n_ticks=1)
        )
        panel.ticklabel_format(axis="x", useOffset=False, style="plain")
        return
    step = next(k for k in (1, 2, 3, 4, 6, 12) if n % k == 0 and (high - low) * n / k <= 4.5)
    panel.xaxis.set_major_locator(MultipleLocator(step / n))
    panel.xaxis.set_major_formatter(
        FuncFormatter(lambda x, _: periods.label(round(x * n) - periods.first))
    )


def _lag_axis(panel: "Axes") -> None:
    from matplotlib.ticker import MaxNLocator

    panel.axhline(0, color=_INK, linewidth=0.6)
    panel.xaxis.set_major_locator(
        MaxNLocator(7, integer=True, steps=[1, 2, 4, 5, 10], min_n_ticks=1)
    )
    panel.set_xlabel("lag")
