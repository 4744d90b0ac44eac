"""Which series a system reads, and at which lags."""

from collections.abc import Iterable
from functools import cached_property
from itertools import chain

from fiml._symbolic.graph import Graph, Lags, Node, Onset, lags_in
from fiml._system.residuals import Observe, Residuals


class Reads:
    """`likelihood` is what the whole likelihood reads, with the identities and the Jacobian.

    `selectors` are each equation's weight and omissions, which count among what it reads.
    """

    def __init__(
        self,
        graph: Graph,
        residuals: Residuals,
        jacobian_entries: list[Node],
        instruments: Iterable[list[Node]],
        selectors: list[list[Node]],
        observe: Observe,
    ) -> None:
        pairs = zip(residuals.innovations, selectors, strict=True)
        self._equations = [[innovation, *own] for innovation, own in pairs]
        self.likelihood = lags_in(
            [*chain(*self._equations), *residuals.identities, *jacobian_entries]
        )
        self._graph = graph
        self._instruments = instruments
        self._observe = observe
        self._onsets: dict[Onset, Lags] = {}

    @cached_property
    def equations(self) -> list[Lags]:
        """What each equation reads."""
        return [lags_in(nodes) for nodes in self._equations]

    @cached_property
    def instrumented(self) -> list[Lags]:
        """What each equation reads, with its instruments."""
        pairs = zip(self._equations, self._instruments, strict=True)
        return [lags_in([*nodes, *instruments]) for nodes, instruments in pairs]

    def onset(self, onset: Onset) -> Lags:
        """The series that must exist for a rational lag to start."""
        if onset not in self._onsets:
            nodes = [self._graph.series(name, lag) for name, lag in onset.reads]
            self._onsets[onset] = lags_in(self._observe(nodes))
        return self._onsets[onset]
