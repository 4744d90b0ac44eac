"""Checks that the data obey the identities."""

import numpy as np

from fiml._core.tape import Tape
from fiml._errors import counted
from fiml._symbolic.derivatives import Differentiator
from fiml._symbolic.graph import Graph, Node
from fiml._system.dataset import Dataset, Span
from fiml._types import Floats

_MOST_DIGITS = 15


class Broken(str):
    """A warning that is about the data, and not about the fit."""


def failures(data: Dataset, tape: Tape, span: Span, theta: Floats | None) -> list[str]:
    """A sentence for each identity that fails by more than rounding explains.

    With theta, those that hold parameters are checked; without it, the others.
    """
    system = data.system
    estimated = theta is not None
    if estimated not in system.estimated_identities:
        return []
    if theta is None:
        theta = np.zeros(len(system.parameters))
    else:
        tape.update(theta, system.residual_schedule)
    found: list[str] = []
    for k, (_, excess) in enumerate(tape.extremes(system.check_values)):
        if excess > 0 and system.estimated_identities[k] == estimated:
            suspect = tape.read(system.check_values[k : k + 1])[0] > 0
            gap, allowed = _gap_and_rounding(data, system.identities[k], theta, span)
            rows = np.flatnonzero(suspect & (np.abs(gap) > allowed))
            if len(rows):
                worst = int(rows[np.argmax(np.abs(gap[rows]))])
                found.append(
                    Broken(
                        f"The data do not obey {system.spec.identities[k].label}: in"
                        f" {data.periods.label(span[0] + worst)} left minus right is"
                        f" {gap[worst]:.6g},"
                        " more than rounding explains."
                        + f" It fails in {counted(len(rows) - 1, 'other period')} too."
                        * (len(rows) > 1)
                    )
                )
    return found


def _gap_and_rounding(
    data: Dataset, residual: Node, theta: Floats, span: Span
) -> tuple[Floats, Floats]:
    """The residual, and how large it could be if each value were off by half its last digit."""
    graph = Graph(data.system.graph)
    numbers = {name: graph.number(v) for name, v in zip(data.system.parameters, theta, strict=True)}
    [residual] = graph.substitute([residual], numbers)
    gradient = Differentiator.in_series(graph)(residual)
    leaves = [leaf for leaf in gradient if isinstance(leaf.data[0], str)]
    gap, *rows = data.evaluate(
        [residual, *leaves, *(gradient[leaf] for leaf in leaves)], theta, span
    )
    allowed = np.zeros_like(gap)
    for leaf, values, slope in zip(leaves, rows, rows[len(leaves) :], strict=False):
        allowed += 0.5 * np.abs(slope) * _last_digit(data.series(leaf.data[0]), values)
    return gap, allowed * (1 + 1e-6)


def _last_digit(series: Floats, values: Floats) -> Floats:
    """The unit of the last digit of each value, whether the series is rounded to a number of
    decimals or of significant digits."""
    series = np.abs(series[np.isfinite(series) & (series != 0)])
    if not len(series):
        return np.zeros_like(values)
    leading = 10.0 ** np.floor(np.log10(series))
    units = leading.copy()
    for _ in range(_MOST_DIGITS):
        units[np.abs(series / units - np.round(series / units)) > 1e-14 * series / units] /= 10
    with np.errstate(divide="ignore"):
        relative = np.min(units / leading) * 10.0 ** np.floor(np.log10(np.abs(values)))
    # A series of few distinct digits, such as a dummy or a tax rate, is exact.
    unit = np.maximum(np.min(units), relative)
    return unit if np.min(units) < 0.2 * np.max(series) else np.zeros_like(values)
