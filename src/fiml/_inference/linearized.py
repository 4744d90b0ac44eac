"""A fit's equations, linearized at the estimates, with their instruments."""

from dataclasses import dataclass

import numpy as np

from fiml._core.linalg import orthonormal
from fiml._errors import DataError
from fiml._estimate import expecting
from fiml._estimate.instruments import Bases
from fiml._estimate.record import Fit
from fiml._symbolic.rearranging import current_series
from fiml._system import observations, windows
from fiml._system.dataset import Dataset
from fiml._system.span import Span
from fiml._system.system import System
from fiml._types import Floats, Mask

# The sine of an angle that counts as zero.
_IN_THE_SPAN = 1e-7


@dataclass
class Linearized:
    """One equation over `span`. `slopes` has a row for each of `parameters`, the places in theta
    of its free ones. `basis` spans its instruments; it is None if it is left to least squares.

    All are weighted, and are zero in the periods that are not `kept`.
    """

    name: str
    span: Span
    innovations: Floats
    parameters: list[int]
    slopes: Floats
    kept: Mask
    basis: Floats | None = None

    @property
    def count(self) -> int:
        """The number of observations."""
        return int(self.kept.sum())

    @property
    def instruments(self) -> Floats:
        return basis_of(self.slopes) if self.basis is None else self.basis


def linearize(fit: Fit, spans: list[Span], data: Dataset | None = None) -> list[Linearized]:
    """The equations get no instruments. Each span must lie within the equation's sample.

    `data` are the fit's own, or those with more periods left out.
    """
    data = data or fit.data
    estimate = fit.estimate
    free_slopes = [
        {p: node for p, node in expansion.slopes.items() if estimate.free[p]}
        for expansion in data.system.expansions
    ]
    nodes = [node for slopes in free_slopes for node in slopes.values()]
    whole = fit.span
    values = np.empty((0, whole.length))
    if nodes:
        values = data.evaluate(nodes, estimate.theta, whole)
    parts = np.split(values, np.cumsum([len(slopes) for slopes in free_slopes[:-1]], dtype=int))
    found = []
    for i, (name, span) in enumerate(zip(fit.model.equations, spans, strict=True)):
        rows = span.within(whole).rows
        kept = data.kept(span, i)
        e = np.where(kept, estimate.innovations[i, rows], 0.0)
        found.append(Linearized(name, span, e, list(free_slopes[i]), parts[i][:, rows], kept))
    return found


def instrumented(fit: Fit, common: bool = False) -> list[Linearized]:
    """Linearize with instruments, on each equation's sample or on their `common` part.

    A method that needs no instruments may have used periods that lack them. Those are left out.
    """
    data = fit.data
    expecting.refuse(data, "A test of the instruments", "It uses none. Test a fit by 2sls or gmm.")
    spans = []
    for span, lags in zip(fit.estimate.spans, fit.system.reads.instrumented, strict=True):
        usable = span.intersection(windows.longest(data, lags))
        if usable.length < 1:
            raise DataError(f"The instruments have no values from {data.periods.span(*span)}.")
        spans.append(usable)
    if common:
        spans = [windows.overlap(data, spans)] * len(spans)
    if data.weighting or fit.options.missing == "drop":
        data = observations.narrowed(data, spans, fit.system.reads.instrumented, common)
    pooled = fit.method.pools_instruments
    bases = Bases(data, data.tape(fit.span), fit.span, spans, strict=False, pooled=pooled).bases
    found = linearize(fit, spans, data)
    for i, (one, basis) in enumerate(zip(found, bases, strict=True)):
        one.basis = basis
        listed = fit.system.spec.equations[i].instruments is not None
        if basis is not None and not listed and not fit.method.instrumented:
            # Such a method takes a predetermined slope, as of a rational lag, for what it is.
            own = one.slopes[_predetermined(fit.system, i, one.parameters)]
            wider = basis_of(basis, own[outside(own, basis)])
            if len(wider) < one.count:
                one.basis = wider
    return found


def _predetermined(system: System, i: int, parameters: list[int]) -> list[bool]:
    """Say which of equation i's slopes are free of current endogenous variables."""
    slopes = system.expansions[i].slopes
    endogenous = set(system.spec.endogenous)
    return [endogenous.isdisjoint(current_series(slopes[p])) for p in parameters]


def basis_of(*blocks: Floats) -> Floats:
    """Return orthonormal rows that span the rows of all the blocks."""
    rows = np.ascontiguousarray(np.vstack(blocks))
    return orthonormal(rows) if rows.any() else rows[:0]


def residual(rows: Floats, basis: Floats) -> Floats:
    return np.asarray(rows - rows @ basis.T @ basis)


def outside(rows: Floats, basis: Floats) -> Mask:
    """Say which rows the basis does not span."""
    lengths = np.linalg.norm(rows, axis=1)
    return np.asarray(np.linalg.norm(residual(rows, basis), axis=1) > _IN_THE_SPAN * lengths)
