"""Reads `exogenize` and `swap`: which variables are taken from the data, and in which periods."""

from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np

from fiml._data.periods import Periods
from fiml._errors import FimlError, suggestion, warn
from fiml._solve import closure, inputs
from fiml._solve.closure import Closure, Held, Swap
from fiml._solve.relation_names import ADD_FACTOR, RelationNames
from fiml._system.dataset import Dataset
from fiml._system.span import Span
from fiml._system.system import System
from fiml._types import Floats, Mask

# A first and a last period. Either may be None, for that end of the sample.
_Pair = tuple[Any, Any]
_ALWAYS: list[_Pair] = [(None, None)]


class Switches(NamedTuple):
    """`periods` are those of each variable that is taken from the data for part of the sample."""

    closure: Closure
    periods: dict[str, list[_Pair]]

    def set_aside(self, periods: Periods, span: Span) -> dict[int, Mask]:
        """For each relation that is set aside, the periods of the span in which it is."""
        return {
            held.relation: _rows(periods, span, self.periods.get(held.variable, _ALWAYS))[span.rows]
            for held in self.closure.held
        }

    def series(self, data: Dataset, span: Span) -> dict[str, Floats]:
        """The series that the closure's choices read. `data` run at least to the end of `span`."""
        instrument_of = {swap.target: swap.instrument for swap in self.closure.swaps}
        series = {}
        for name, pairs in self.periods.items():
            on = _rows(data.periods, span, pairs)
            if not all(_rows(data.periods, span, [pair]).any() for pair in pairs):
                keyword = "swap" if name in instrument_of else "exogenize"
                warn(
                    f"{keyword}: periods given for {name} lie outside the sample,"
                    f" {data.periods.span(*span)}, and have no effect."
                )
            series[closure.switch(name)] = on.astype(float)
            series[closure.given(name)] = _kept(data, name, on, span)
            if instrument := instrument_of.get(name):
                off = _rows(data.periods, span, _ALWAYS) & ~on
                series[closure.given(instrument)] = _kept(data, instrument, off, span)
        return series


def _rows(periods: Periods, span: Span, pairs: list[_Pair]) -> Mask:
    on = np.zeros(periods.count, dtype=bool)
    for start, end in pairs:
        first = span.first if start is None else periods.row(start, "first")
        stop = span.stop if end is None else periods.row(end, "last") + 1
        if start is not None and end is not None and stop <= first:
            raise FimlError(f"A span of periods ends ({end}) before it starts ({start}).")
        common = span.intersection(Span.between(first, stop))
        if common.length > 0:
            on[common.rows] = True
    return on


def _kept(data: Dataset, name: str, rows: Mask, span: Span) -> Floats:
    """A series' data in some rows, where it must have them, and zero elsewhere."""
    values = np.where(rows, data.series(name), 0.0)
    for row in np.flatnonzero(~np.isfinite(values)):
        inputs.require(data, name, Span(int(row), 1), span)
    return values


def read_switches(system: System, names: RelationNames, exogenize: Any, swap: Any) -> Switches:
    """Check the two keywords against the model."""
    periods: dict[str, list[_Pair]] = {}
    held = []
    for name, pairs in _exogenized(exogenize):
        relation, variable = names.set_aside(name)
        held.append(Held(relation, variable, partly=bool(pairs)))
        if pairs:
            periods[variable] = pairs
    if not isinstance(swap or {}, Mapping):
        raise FimlError("swap maps each target to its instrument, as in {'RS': 'AG'}.")
    swaps = []
    for target, value in (swap or {}).items():
        endogenous = system.spec.endogenous
        if target not in endogenous:
            raise FimlError(
                f"{target} is not an endogenous variable of the model."
                + suggestion(target, endogenous)
            )
        instrument, pairs = _instrument_and_periods(target, value)
        swaps.append(Swap(target, *_instrument(system, names, instrument), partly=bool(pairs)))
        if pairs:
            periods[target] = pairs

    relations = system.spec.relations
    _refuse_repeats([*(one.variable for one in held), *(one.target for one in swaps)])
    _refuse_repeats([one.instrument for one in swaps])
    _refuse_repeats([relations[one.relation].label for one in held])
    return Switches(Closure(tuple(sorted(held)), tuple(sorted(swaps))), periods)


def _exogenized(exogenize: Any) -> list[tuple[str, list[_Pair]]]:
    """Each name with its periods, of which there are none if it is for the whole sample."""
    if exogenize is None or isinstance(exogenize, str):
        return [(exogenize, [])] if exogenize else []
    if not isinstance(exogenize, Iterable):
        raise FimlError("exogenize is a list of names, or maps names to pairs of periods.")
    if not isinstance(exogenize, Mapping):
        names = list(exogenize)
        if not all(isinstance(name, str) for name in names):
            raise FimlError(
                "exogenize is a list of names. For part of the sample, write {'I': (1938, 1939)}."
            )
        return [(name, []) for name in names]
    found = []
    for name, value in exogenize.items():
        pairs = _pairs(value)
        if not pairs and value is not None and value is not True:
            warn(
                f"exogenize: what is given for {name} is not a first and a last period, so {name}"
                " is taken from the data in the whole sample. Its values belong in the data."
            )
        found.append((name, pairs))
    return found


def _pairs(value: Any) -> list[_Pair]:
    """Read one pair of periods, or a list of them. Anything else gives none."""
    if not isinstance(value, tuple | list):
        return []
    if all(isinstance(one, tuple | list) and len(one) == 2 for one in value):
        return [(start, end) for start, end in value]
    return [(value[0], value[1])] if len(value) == 2 else []


def _instrument_and_periods(target: str, value: Any) -> tuple[str, list[_Pair]]:
    if isinstance(value, str):
        return value, []
    if isinstance(value, tuple | list) and len(value) > 1 and isinstance(value[0], str):
        instrument, *rest = value
        if pairs := _pairs(rest[0] if len(rest) == 1 else rest):
            return instrument, pairs
    raise FimlError(
        f"swap: {target} needs an instrument such as 'G' or, for part of the sample,"
        f" ('G', (1938, 1939)), not {value!r}."
    )


def _instrument(system: System, names: RelationNames, name: str) -> tuple[str, int | None]:
    """The instrument's column and, if it is an add factor, its relation."""
    spec = system.spec
    exogenous = [s for s in spec.scope.mentions if isinstance(s, str) and s not in spec.endogenous]
    if name in exogenous:
        return name, None
    if names.is_own_name(name) or name.endswith(ADD_FACTOR):
        return name.removesuffix(ADD_FACTOR) + ADD_FACTOR, names.relation(name, "swap")
    hint = suggestion(name, exogenous)
    if name in names:
        hint = f" For the add factor of its equation, write {name}{ADD_FACTOR}."
    raise FimlError(f"{name} is not an exogenous variable of the model.{hint}")


def _refuse_repeats(names: list[str]) -> None:
    for name in names:
        if names.count(name) > 1:
            raise FimlError(f"{name} is named twice in exogenize and swap.")
