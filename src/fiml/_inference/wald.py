"""Delta-method estimates and Wald tests of expressions in the parameters."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from fiml._errors import FimlError, ModelError, listing, suggestion
from fiml._estimate.record import Estimated, Fit
from fiml._estimate.variances import least_by_parameter
from fiml._inference.coefficients import Coefficients
from fiml._inference.outcome import HypothesisTest
from fiml._language.expressions import Parser
from fiml._language.scope import Scope
from fiml._language.tokens import Statement, lone_statement
from fiml._symbolic import operations as ops
from fiml._symbolic.graph import TIME, Graph, Node, jumps_in, parameters_in
from fiml._symbolic.program import Linearization

# What is this small beside the terms that cancelled to make it is zero.
_CANCELLED = 1e-13


@dataclass
class _Claim:
    """A claim is that left = right. A bare expression has a right side of zero."""

    text: str
    left: Node
    right: Node


def t_test(fit: Fit, expressions: str | Iterable[str], alpha: float) -> pd.DataFrame:
    graph, claims = _read(fit, expressions, chains=False)
    nodes, nulls = [], []
    for claim in claims:
        if claim.right.op is ops.NUMBER:  # Then the estimate is that of the left side.
            nodes.append(claim.left)
            nulls.append(claim.right.data)
        else:
            nodes.append(graph.subtract(claim.left, claim.right))
            nulls.append(0.0)
    values, covariance = _estimate(fit, graph, nodes, claims)
    degrees = np.array([_degrees(fit, [node]) for node in nodes])
    texts = pd.Index([claim.text for claim in claims])
    found = Coefficients(texts, values, covariance, degrees, np.array(nulls))
    columns = {
        "estimate": values,
        "bse": found.errors,
        "tvalue": found.tvalues,
        "pvalue": found.pvalues,
    }
    return pd.DataFrame(columns | found.interval(alpha), index=texts)


def wald_test(fit: Fit, restrictions: str | Iterable[str]) -> HypothesisTest:
    graph, claims = _read(fit, restrictions, chains=True)
    nodes = [graph.subtract(claim.left, claim.right) for claim in claims]
    gaps, covariance = _estimate(fit, graph, nodes, claims)
    errors = np.sqrt(covariance.diagonal())
    for claim, error in zip(claims, errors, strict=True):
        if np.isnan(error):
            raise FimlError(
                f"{claim.text} cannot be tested, as it depends on an estimate that has no standard"
                f" error. {fit.estimate.message}"
            )
        if error == 0:
            raise FimlError(
                f"{claim.text} cannot be tested: it does not vary with the free parameters. The"
                " model may fix or restrict it already."
            )
    _require_clusters(fit, graph, nodes)
    variances, axes = np.linalg.eigh(covariance / errors / errors[:, None])
    kept = variances > _CANCELLED * len(claims)
    parts = axes.T @ (gaps / errors)
    texts = listing(claim.text for claim in claims)
    if np.any(np.abs(parts[~kept]) > 1e-6 * (1 + np.abs(parts).max())):
        raise FimlError(
            f"{texts} cannot be tested together: at the estimates they are not independent, and"
            " they contradict one another or the model's own restrictions."
        )
    statistic = float(np.sum(parts[kept] ** 2 / variances[kept]))
    df = int(kept.sum())
    if fit.options.dof:
        return HypothesisTest(f"Wald test of {texts}", statistic / df, df, _degrees(fit, nodes))
    return HypothesisTest(f"Wald test of {texts}", statistic, df)


def _require_clusters(fit: Fit, graph: Graph, nodes: list[Node]) -> None:
    """The clusters' influences add up to zero, so G of them vary in only G - 1 directions."""
    counts = fit.sandwich.cluster_counts
    if counts is None:
        return
    _, slopes = fit.system.parameters.linearize(graph, nodes)(fit.estimate.theta)
    involved = slopes.any(axis=0) & fit.estimate.free
    clusters = int(least_by_parameter(fit.system, counts)[involved].min())
    slopes = slopes[:, involved] / np.abs(slopes[:, involved]).max(axis=0)
    independent = np.linalg.matrix_rank(slopes / np.linalg.norm(slopes, axis=1, keepdims=True))
    if independent >= clusters:
        raise FimlError(
            f"A test of {independent} restrictions needs at least {independent + 1} clusters, and"
            f" there are {clusters}. Test fewer at a time."
        )


def _estimate(fit: Fit, graph: Graph, nodes: list[Node], claims: list[_Claim]) -> Estimated:
    values, slopes = fit.system.parameters.linearize(graph, nodes)(fit.estimate.theta)
    for claim, value, row in zip(claims, values, slopes, strict=True):
        if not np.isfinite([value, *row[fit.estimate.free]]).all():
            lacks = "derivative" if np.isfinite(value) else "value"
            raise FimlError(f"{claim.text} has no finite {lacks} at the estimates.")
    covariance = fit.propagate(slopes)
    # Rounding may leave a trace of variance in what the model's own restrictions determine.
    _, written = Linearization(graph, nodes, fit.system.parameters.names)(fit.parameters.values)
    errors = np.sqrt(fit.parameters.covariance.diagonal())
    gross = np.abs(np.nan_to_num(written)) @ np.nan_to_num(errors)
    settled = covariance.diagonal() <= (_CANCELLED * gross) ** 2
    covariance[settled] = covariance[:, settled] = 0.0
    return Estimated(values, covariance)


def _degrees(fit: Fit, nodes: list[Node]) -> float:
    """Return the fewest degrees of freedom among the parameters involved."""
    own = dict(zip(fit.system.parameters.names, fit.degrees, strict=True))
    return float(min((own[name] for name in parameters_in(*nodes)), default=fit.degrees.min()))


def _read(fit: Fit, texts: str | Iterable[str], chains: bool) -> tuple[Graph, list[_Claim]]:
    """Commas part the claims. With `chains`, a = b = c stands for a = b and b = c."""
    pieces = list(texts) if isinstance(texts, Iterable) and not isinstance(texts, str) else [texts]
    if not pieces or not all(isinstance(piece, str) for piece in pieces):
        raise FimlError('Give expressions in the parameters as text, such as "a1 + a2 = 1".')
    system = fit.system
    known = system.spec.scope
    defines = {name: node for name, node in known.defines.items() if not node.flags & TIME}
    scope = Scope(Graph(system.graph), dict(known.parameters), defines)
    claims = []
    for piece in pieces:
        statement = lone_statement(str(piece))
        if statement.done():
            raise ModelError('The expression is empty. One is written like "a1 + a2 = 1".')
        claims += _claims(statement, scope, chains)
        while statement.accept(","):
            claims += _claims(statement, scope, chains)
        if not statement.done():
            raise statement.unexpected("an operator, a comma or the end")
        if scope.mentions:
            name, token = next(iter(scope.mentions.items()))
            raise token.error(
                f"{name} is not a parameter of the model." + suggestion(name, known.parameters)
            )
    return scope.graph, claims


def _claims(statement: Statement, scope: Scope, chains: bool) -> list[_Claim]:
    """Read up to the next comma."""
    parser = Parser(statement, scope)

    def side() -> tuple[Node, str]:
        start = statement.mark()
        token = statement.peek()
        node = parser.expression()
        if jumps_in(node):
            raise token.error(
                "a comparison has no standard error. Write a hypothesis with one =, such as"
                ' "b = 0"; for a one-sided test, halve its p-value if the sign is as expected.'
            )
        return node, statement.text(start)

    left, left_text = side()
    claims = []
    while statement.accept("="):
        right, right_text = side()
        claims.append(_Claim(f"{left_text} = {right_text}", left, right))
        if not chains:
            break
        left, left_text = right, right_text
    if claims:
        return claims
    return [_Claim(f"{left_text} = 0" if chains else left_text, left, scope.graph.zero)]
