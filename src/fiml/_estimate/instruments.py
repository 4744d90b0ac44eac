"""Orthonormal bases of each equation's instruments."""

import numpy as np

from fiml._core.qr import basis_on, orthonormal
from fiml._core.tape import Tape
from fiml._estimate import diagnosis
from fiml._system.dataset import Dataset, Span
from fiml._system.instruments import InstrumentSet
from fiml._types import Floats


class Bases:
    """`bases[i]` is an array [rank, periods] for equation i, or None for least squares.

    `spans` count from the start of the tape, which is row `origin` of the data. Unless `strict`,
    an instrument that lacks a value is left out, as serves for starting values. If `pooled`, the
    equations that have default instruments all get the same ones.
    """

    def __init__(
        self,
        data: Dataset,
        tape: Tape,
        origin: int,
        spans: list[Span],
        strict: bool,
        pooled: bool = False,
    ) -> None:
        self._data, self._tape, self._origin, self._strict = data, tape, origin, strict
        self.notes: list[str] = []
        self.bases: list[Floats | None] = []
        self._sets = data.system.pooled_instruments if pooled else data.system.instrument_sets
        known: dict[tuple[int, Span], Floats] = {}
        for i, span in enumerate(spans):
            key = id(self._sets[i]), span
            if key not in known:
                basis = basis_on(tape, self._sets[i].values, *span)
                if basis is None:
                    basis = orthonormal(self._read(i, self._sets[i], span))
                known[key] = basis
            basis = known[key]
            if len(basis) >= span[1]:
                basis = self._fewer(i, span)
            self.bases.append(basis if basis is not None and len(basis) else None)

    def _read(self, i: int, chosen: InstrumentSet, span: Span) -> Floats:
        system = self._data.system
        values = self._tape.read(chosen.values)[:, span[0] : span[0] + span[1]]
        if np.isfinite(values).all():
            return values
        if self._strict:
            label = f"the instruments of {system.spec.equations[i].label}"
            places = [(label, node) for node in chosen.nodes]
            theta = np.zeros(len(system.parameters))
            error = diagnosis.undefined(
                self._data, theta, (self._origin + span[0], span[1]), places
            )
            assert error
            raise error
        return np.asarray(values[np.isfinite(values).all(axis=1)])

    def _fewer(self, i: int, span: Span) -> Floats | None:
        """With as many instruments as observations, the first stage would fit exactly.

        Default instruments then give way to the equation's own and the leading principal
        components of the others (Kloek and Mennes 1960). Listed ones stay as they are.
        """
        system, periods = self._data.system, span[1]
        equation = system.spec.equations[i]
        crowded = f"Equation {equation.name} has as many instruments as observations ({periods})"
        nodes = system.instruments.chosen[i][: system.instruments.own[i]]
        own = orthonormal(self._read(i, InstrumentSet(nodes, system.program.values(nodes)), span))
        needed = max(len(system.expansions[i].first) - len(own), 1)
        count = min(max(needed + 2, periods // 2 - len(own)), periods - 1 - len(own))
        if equation.instruments is not None or count < needed:
            self.notes.append(f"{crowded}, so its estimates are those of least squares.")
            return None
        others = self._read(i, self._sets[i], span)
        others = others - others.mean(axis=1, keepdims=True)
        others /= np.maximum(np.linalg.norm(others, axis=1, keepdims=True), 1e-300)
        others -= others @ own.T @ own
        components = np.linalg.svd(others, full_matrices=False)[2][:count]
        self.notes.append(
            f"{crowded}, so its own predetermined terms and {count} principal components of the"
            " others were used instead."
        )
        return orthonormal(np.vstack([own, components]))
