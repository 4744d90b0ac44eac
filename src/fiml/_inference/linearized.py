"""A fit's equations, linearized at the estimates, with their instruments."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from fiml._core.qr import orthonormal
from fiml._errors import DataError
from fiml._estimate import samples
from fiml._estimate.instruments import Bases
from fiml._estimate.stage import INSTRUMENTED
from fiml._symbolic.rearranging import current_series
from fiml._system.dataset import Span
from fiml._system.system import System
from fiml._types import Floats, Mask

if TYPE_CHECKING:
    from fiml._results import Results

# The methods that take every regressor as exogenous.
UNINSTRUMENTED = ("ols", "sur", "lad")
# The sine of an angle that counts as zero.
_IN_THE_SPAN = 1e-7


@dataclass
class Linearized:
    """One equation over `span`. `slopes` has a row for each of `parameters`, the places in theta
    of its free ones. `basis` spans its instruments; it is None if it is left to least squares."""

    name: str
    span: Span
    innovations: Floats
    parameters: list[int]
    slopes: Floats
    basis: Floats | None = None

    @property
    def instruments(self) -> Floats:
        return basis_of(self.slopes) if self.basis is None else self.basis


def linearize(fit: "Results", spans: list[Span]) -> list[Linearized]:
    """Without instruments. Each span must lie within the equation's sample."""
    system, estimate, origin = fit._data.system, fit._estimate, fit._span[0]
    held = [[(p, node) for p, node in one.first if fit._free[p]] for one in system.expansions]
    nodes = [node for pairs in held for _, node in pairs]
    values = (
        fit._data.evaluate(nodes, estimate.theta, fit._span) if nodes else np.empty((0, fit.nobs))
    )
    parts = np.split(values, np.cumsum([len(pairs) for pairs in held[:-1]], dtype=int))
    found = []
    for i, (name, span) in enumerate(zip(fit.model.equations, spans, strict=True)):
        rows = slice(span[0] - origin, sum(span) - origin)
        own = [p for p, _ in held[i]]
        found.append(Linearized(name, span, estimate.innovations[i, rows], own, parts[i][:, rows]))
    return found


def instrumented(fit: "Results", common: bool = False) -> list[Linearized]:
    """On each equation's sample, or on their `common` part. A method that needs no instruments may
    have used periods that lack them, and those are left out."""
    data, spans = fit._data, []
    for span, lags in zip(fit._estimate.spans, data.system.instrumented_lags, strict=True):
        usable = data.longest(lags)
        first, stop = max(span[0], usable[0]), min(sum(span), sum(usable))
        if stop <= first:
            raise DataError(f"The instruments have no values from {data.periods.span(*span)}.")
        spans.append((first, stop - first))
    if common:
        spans = [samples.overlap(data, spans)] * len(spans)
    origin = fit._span[0]
    local = [(first - origin, count) for first, count in spans]
    bases = Bases(data, data.tape(fit._span), origin, local, False, fit.method == "3sls").bases
    found = linearize(fit, spans)
    for i, (one, basis) in enumerate(zip(found, bases, strict=True)):
        one.basis = basis
        listed = data.system.spec.equations[i].instruments is not None
        if basis is not None and not listed and fit.method not in INSTRUMENTED:
            # Such a method takes a predetermined slope, as of a rational lag, for what it is.
            own = one.slopes[_predetermined(data.system, i, one.parameters)]
            wider = basis_of(basis, own[outside(own, basis)])
            one.basis = wider if len(wider) < one.span[1] else basis
    return found


def _predetermined(system: System, i: int, parameters: list[int]) -> list[bool]:
    """Whether equation i's slope in each parameter is free of current endogenous variables."""
    slopes, endogenous = dict(system.expansions[i].first), set(system.spec.endogenous)
    return [endogenous.isdisjoint(current_series(slopes[p])) for p in parameters]


def basis_of(*blocks: Floats) -> Floats:
    """Orthonormal rows that span the rows of all the blocks."""
    rows = np.ascontiguousarray(np.vstack(blocks))
    return orthonormal(rows) if rows.any() else rows[:0]


def residual(rows: Floats, basis: Floats) -> Floats:
    return np.asarray(rows - rows @ basis.T @ basis)


def outside(rows: Floats, basis: Floats) -> Mask:
    """Which rows the basis does not span."""
    lengths = np.linalg.norm(rows, axis=1)
    return np.asarray(np.linalg.norm(residual(rows, basis), axis=1) > _IN_THE_SPAN * lengths)
