"""Checks that the data obey the identities."""

import numpy as np

from fiml._core.recursion import Tape
from fiml._errors import Caution, DataWarning, counted
from fiml._symbolic.derivatives import Differentiator
from fiml._symbolic.graph import PARAMETER, Graph, Node
from fiml._system.dataset import Dataset
from fiml._system.span import Span
from fiml._types import Floats

_MOST_DIGITS = 15
_MANY = "The data do not obey {count} identities, those for {subjects}. Model.check has them all."


def failures(data: Dataset, tape: Tape, span: Span, theta: Floats | None) -> list[str]:
    """A sentence for each identity that fails by more than rounding explains.

    With theta, those that hold parameters are checked; without it, the others.
    """
    system = data.system
    identities = system.residuals.identities
    checks = system.tape_map.identity_checks
    estimated = theta is not None
    chosen = [k for k, node in enumerate(identities) if bool(node.flags & PARAMETER) == estimated]
    if not chosen:
        return []
    if theta is None:
        theta = np.zeros(len(system.parameters.independent))
    else:
        tape.update(theta, system.tape_map.residual_schedule)
    ranges = tape.extremes(checks)
    found: list[str] = []
    for k in chosen:
        if not ranges[k].greatest > 0:
            continue
        [check] = tape.read(checks[k : k + 1])
        gap, rounding = _gap_and_rounding(data, identities[k], theta, span)
        rows = np.flatnonzero(data.kept_by_any(span) & (check > 0) & (np.abs(gap) > rounding))
        if not len(rows):
            continue
        worst = int(rows[np.argmax(np.abs(gap[rows]))])
        message = (
            f"The data do not obey {system.spec.identities[k].label}: in"
            f" {data.periods.label(span.first + worst)} left minus right is {gap[worst]:.6g},"
            " more than rounding explains."
        )
        if len(rows) > 1:
            message += f" It fails in {counted(len(rows) - 1, 'other period')} too."
        variable = system.jacobian.explains[len(system.spec.equations) + k]
        found.append(Caution.of(message, _MANY, variable, DataWarning))
    return found


def _gap_and_rounding(
    data: Dataset, residual: Node, theta: Floats, span: Span
) -> tuple[Floats, Floats]:
    """The residual, and how large it could be if each value were off by half its last digit."""
    graph = Graph(data.system.graph)
    names = data.system.parameters.independent
    numbers = {name: graph.number(value) for name, value in zip(names, theta, strict=True)}
    [residual] = graph.substitute([residual], numbers)
    gradient = Differentiator.in_series(graph)(residual)
    leaves = [leaf for leaf in gradient if isinstance(leaf.data.source, str)]
    nodes = [residual, *leaves, *(gradient[leaf] for leaf in leaves)]
    value = dict(zip(nodes, data.evaluate(nodes, theta, span), strict=True))
    rounding = np.zeros(span.length)
    sizes = []
    for leaf in leaves:
        series = data.series(leaf.data.source)
        rounding += 0.5 * np.abs(value[gradient[leaf]]) * _last_digit(series, value[leaf])
        sizes.append(np.abs(series[np.isfinite(series)]).max(initial=0.0))
    # A dummy that is stored as 0 may stand for a logistic curve's 1e-45, which a double could not
    # tell from zero beside even the smallest of the series.
    least = np.finfo(float).eps * min(filter(None, sizes), default=0.0)
    return value[residual], np.maximum(rounding * (1 + 1e-6), least)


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
