"""Computes from the identities those endogenous variables that the data lack.

An identity that can be rearranged for its variable is substituted into the model, so it may hold
parameters. The rest are solved numerically, all periods at once.
"""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from fiml._errors import DataError, listing
from fiml._language.specification import Relation, Specification
from fiml._symbolic import operations as ops
from fiml._symbolic.derivatives import Differentiator
from fiml._symbolic.graph import (
    CURRENT,
    PARAMETER,
    Graph,
    Node,
    Source,
    below,
    lags_in,
)
from fiml._symbolic.program import Evaluator
from fiml._symbolic.rearranging import current_series, peel
from fiml._system.structure import matching, strong_components
from fiml._types import Floats, Mask

_MAX_STEPS = 100


class ImplicitBlock:
    """Identities that hold no parameter, to be solved together for `names`."""

    def __init__(
        self, graph: Graph, names: list[str], identities: list[Relation], residuals: list[Node]
    ) -> None:
        self.names = names
        self.identities = identities
        slopes = Differentiator.in_current(graph, names)
        jacobian = [
            slopes(r).get(graph.series(name), graph.zero) for r in residuals for name in names
        ]
        self._evaluate = Evaluator([*residuals, *jacobian], [])
        self.sources = self._evaluate.sources
        # Gives the `inputs` of `solve`.
        self.reader = Evaluator([graph.series(source) for source in self.sources], [])

    def solve(self, inputs: Floats) -> Floats:
        """Damped Newton steps from several constant starts. NaN where there is no solution.

        `inputs` has a row for each of `sources`; those of `names` are overwritten.
        """
        own = [self.sources.index(name) for name in self.names]
        found = np.full((len(own), inputs.shape[1]), np.nan)
        sizes = np.abs(np.delete(inputs, own, axis=0))
        typical = np.fmax.reduce(sizes, axis=0, initial=1.0)
        with np.errstate(all="ignore"):
            for start in (1.0, typical, 0.5, -1.0):
                inputs[own] = start
                solved = self._newton(inputs, own) & np.isnan(found[0])
                found[:, solved] = inputs[own][:, solved]
        return found

    def _at(self, inputs: Floats) -> tuple[Floats, Floats]:
        """The residuals and the Jacobian in each period."""
        n, periods = len(self.names), inputs.shape[1]
        values = self._evaluate(np.empty(0), inputs, periods=periods).T
        return values[:, :n, None], values[:, n:].reshape(periods, n, n)

    def _newton(self, inputs: Floats, own: list[int]) -> Mask:
        """Move the `own` rows of the inputs to a solution, and return the periods that have one."""
        for _ in range(_MAX_STEPS):
            x = inputs[own]
            f, jacobian = self._at(inputs)
            _, logdet = np.linalg.slogdet(jacobian)
            usable = np.isfinite(f).all(axis=(1, 2)) & np.isfinite(logdet)
            jacobian[~usable] = np.eye(len(own))
            step = np.linalg.solve(jacobian, f)[..., 0].T
            scale = np.abs(x) + np.abs(step) + 1e-3 * np.abs(x).max(axis=0) + 1e-300
            size = np.abs(step / scale).max(axis=0)
            settled = usable & (size < 1e-10)
            length = np.ones(x.shape[1])
            for _ in range(40):
                inputs[own] = x - length * step
                moved, _ = self._at(inputs)
                after = np.linalg.solve(jacobian, moved)[..., 0].T
                worse = usable & ~settled & ~(np.abs(after / scale).max(axis=0) < size)
                if not worse.any():
                    break
                length[worse] /= 2
            if np.array_equal(settled, usable):
                break
        return np.asarray(settled)


@dataclass
class Unobserved:
    explicit: dict[str, Node] = field(default_factory=dict)
    implicit: list[ImplicitBlock] = field(default_factory=list)
    # The identity that gives each variable.
    origin: dict[Source, Relation] = field(default_factory=dict)

    @property
    def parametric(self) -> set[str]:
        """The variables whose values depend on the parameters."""
        return {name for name, node in self.explicit.items() if node.flags & PARAMETER}


def derive(
    graph: Graph,
    spec: Specification,
    lacking: list[str],
    restrict: Callable[[list[Node]], list[Node]],
) -> Unobserved:
    """How to compute the `lacking` variables. Those that no identity gives are left out."""
    result = Unobserved()
    if not lacking:
        return result
    paired = _pair(spec, lacking)
    names = list(paired)
    residuals = restrict([identity.residual for identity in paired.values()])
    reads = [lags_in([residual]) for residual in residuals]
    number = {name: k for k, name in enumerate(names)}
    needs = [[number[s] for s in read if isinstance(s, str) and s in number] for read in reads]
    for group in strong_components(needs):
        own = [names[k] for k in group]
        identities = [paired[name] for name in own]
        result.origin.update(zip(own, identities, strict=True))
        # Other variables are substituted last, as each may hold all of those before it.
        nodes = [residuals[k] for k in group]
        lack = f"The data have no column {listing(own)}, and {listing(i.label for i in identities)}"
        lags = lags_in(nodes)
        if lagged := [name for name in own if name in lags and lags[name].longest > 0]:
            raise DataError(
                f"{lack} cannot supply it, because that needs earlier values of {listing(lagged)}."
                " Add it to the data."
            )
        if led := lags.leads(own):
            raise DataError(
                f"{lack} cannot supply it, because that needs later values of {listing(led)}."
                " Add it to the data."
            )
        if len(own) == 1 and (expression := _rearrange(graph, nodes[0], own[0])):
            [result.explicit[own[0]]] = graph.substitute([expression], series=result.explicit)
            continue
        nodes = graph.substitute(nodes, series=result.explicit)
        if any(node.flags & PARAMETER for node in nodes):
            raise DataError(
                f"{lack} cannot supply it: an identity that holds parameters must give its"
                " variable explicitly."
            )
        result.implicit.append(ImplicitBlock(graph, own, identities, nodes))
    return result


def _pair(spec: Specification, lacking: list[str]) -> dict[str, Relation]:
    """A variable goes with the identity that has it first on the left, or else with any other."""
    held = [set(current_series(identity.residual)) for identity in spec.identities]
    left = [next(iter(current_series(identity.left)), None) for identity in spec.identities]
    paired: dict[str, int] = {}
    wanted = set(lacking)
    for k, name in enumerate(left):
        if name in wanted and name in held[k]:
            paired.setdefault(name, k)
    if rest := [name for name in lacking if name not in paired]:
        taken = set(paired.values())
        options = [[k for k, h in enumerate(held) if name in h and k not in taken] for name in rest]
        found = matching(options, len(held)) if held else []
        paired.update((name, k) for name, k in zip(rest, found, strict=False) if k >= 0)
    return {name: spec.identities[k] for name, k in paired.items()}


def _rearrange(graph: Graph, residual: Node, name: str) -> Node | None:
    """The variable outright, from an identity that holds no lag of it."""
    node, value = peel(graph, residual, name)
    slope = Differentiator.in_current(graph, [name])(node).get(graph.series(name))
    if (
        slope is None
        or name in current_series(slope)
        or any(n.op is ops.FILTER for n in below([node], CURRENT))
        or any(n.op.kinked and name in current_series(n) for n in below([node], CURRENT))
    ):
        return None
    [rest] = graph.substitute([node], series={name: graph.zero})
    return graph.divide(graph.subtract(value, rest), slope)
