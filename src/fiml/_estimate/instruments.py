"""Orthonormal bases of each equation's instruments."""

import numpy as np

from fiml._core.linalg import orthonormal
from fiml._core.recursion import Tape, basis_on
from fiml._errors import Caution
from fiml._estimate import undefined
from fiml._symbolic.graph import Node
from fiml._system.dataset import Dataset
from fiml._system.instruments import InstrumentSet
from fiml._system.span import Span
from fiml._types import Floats

# If equations have so many instruments in common, a basis of those is made once and extended.
_MANY = 40
# As for `orthonormal`: a series of unit length adds nothing if less than this is left of it.
_REDUNDANT = 1e-9

_CROWDED = "{count} equations ({subjects}) have as many instruments as observations, and so use "


class Bases:
    """`bases[i]` is an array [rank, periods] for equation i, or None for least squares.

    The tape covers the rows `whole` of the data, and `spans` are the equations' own rows. Unless
    `strict`, an instrument that lacks a value is left out, as serves for starting values. If
    `pooled`, the equations that have default instruments all get the same ones. Instruments are
    weighted as the equation's innovations are, so a basis is zero in a period that is left out.
    """

    def __init__(
        self, data: Dataset, tape: Tape, whole: Span, spans: list[Span], strict: bool, pooled: bool
    ) -> None:
        self._data = data
        self._tape = tape
        self._whole = whole
        self._strict = strict
        self.notes: list[str] = []
        self.bases: list[Floats | None] = []
        sets = data.system.pooled_instruments if pooled else data.system.instrument_sets
        known: dict[tuple[int, Span, int], Floats] = {}
        self._common: dict[tuple[Span, int], Floats] = {}
        for i, (chosen, span) in enumerate(zip(sets, spans, strict=True)):
            weights = id(data.weighting.roots[i]) if data.weighting else 0
            key = id(chosen), span, weights
            if key not in known:
                extends = not pooled and len(chosen.nodes) > _MANY and self._extends_common(i)
                known[key] = (
                    self._extended(i, span, weights) if extends else self._basis(i, chosen, span)
                )
            basis = known[key]
            if len(basis) >= data.count(span, i):
                basis = self._fewer(i, chosen, span)
            self.bases.append(basis if len(basis) else None)

    def _basis(self, i: int, chosen: InstrumentSet, span: Span) -> Floats:
        basis = None
        if self._data.weighting is None:
            basis = basis_on(self._tape, chosen.values, *span.within(self._whole))
        return orthonormal(self._read(i, chosen, span)) if basis is None else basis

    def _extends_common(self, i: int) -> bool:
        chosen = self._data.system.instruments.chosen
        _, shares = chosen.parts[i]
        return shares and len(chosen.common) > _MANY

    def _extended(self, i: int, span: Span, weights: int) -> Floats:
        """The basis of the common instruments, and of what those leave of an equation's own."""
        system = self._data.system
        chosen = system.instruments.chosen

        def located(nodes: list[Node]) -> InstrumentSet:
            return InstrumentSet(nodes, system.tape_map.program.values(nodes))

        own = self._read(i, located(chosen.parts[i][0]), span)
        if (span, weights) not in self._common:
            self._common[span, weights] = self._basis(i, located(chosen.common), span)
        common = self._common[span, weights]
        rest = own / np.maximum(np.linalg.norm(own, axis=1, keepdims=True), 1e-300)
        rest -= rest @ common.T @ common
        _, sizes, directions = np.linalg.svd(rest, full_matrices=False)
        added = directions[sizes > _REDUNDANT]
        if not len(added):
            return common
        # A direction that was short has had its rounding magnified, so it is projected again.
        return np.vstack([common, orthonormal(added - added @ common.T @ common)])

    def _read(self, i: int, chosen: InstrumentSet, span: Span) -> Floats:
        system = self._data.system
        values = self._tape.read(chosen.values)[:, span.within(self._whole).rows]
        values = self._data.weigh(values, span, i)
        if np.isfinite(values).all():
            return values
        if self._strict:
            label = f"the instruments of {system.spec.equations[i].label}"
            suspects = [undefined.Suspect(label, system.weigh(node, i)) for node in chosen.nodes]
            theta = np.zeros(len(system.parameters.independent))
            error = undefined.explain(self._data, theta, span, suspects)
            assert error
            raise error
        return np.asarray(values[np.isfinite(values).all(axis=1)])

    def _fewer(self, i: int, chosen: InstrumentSet, span: Span) -> Floats:
        """With as many instruments as observations, the first stage would fit exactly.

        Default instruments then give way to the equation's own and the leading principal
        components of the others (Kloek and Mennes 1960). Listed ones give way to least squares.
        """
        system = self._data.system
        periods = self._data.count(span, i)
        equation = system.spec.equations[i]
        crowded = f"Equation {equation.name} has as many instruments as observations ({periods})"
        nodes = system.instruments.chosen[i][: system.instruments.own[i]]
        own_set = InstrumentSet(nodes, system.tape_map.program.values(nodes))
        own = orthonormal(self._read(i, own_set, span))
        needed = max(len(system.expansions[i].slopes) - len(own), 1)
        count = min(max(needed + 2, periods // 2 - len(own)), periods - 1 - len(own))
        if equation.instruments is not None or count < needed:
            text = f"{crowded}, so its estimates are those of least squares."
            self.notes.append(Caution.of(text, _CROWDED + "least squares.", equation.name))
            return np.empty((0, span.length))
        others = self._read(i, chosen, span)
        constant = self._data.root_weights(span, i)
        others = others - np.outer(others @ constant / (constant @ constant), constant)
        others /= np.maximum(np.linalg.norm(others, axis=1, keepdims=True), 1e-300)
        others -= others @ own.T @ own
        _, _, components = np.linalg.svd(others, full_matrices=False)
        text = (
            f"{crowded}, so its own predetermined terms and {count} principal components of the"
            " others were used instead."
        )
        self.notes.append(Caution.of(text, _CROWDED + "principal components.", equation.name))
        return orthonormal(np.vstack([own, components[:count]]))
