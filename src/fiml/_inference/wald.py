"""Delta-method estimates and Wald tests of expressions in the parameters."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from fiml._errors import FimlError, ModelError, listing, suggestion
from fiml._inference.outcome import HypothesisTest
from fiml._language.expressions import Parser, Scope
from fiml._language.tokens import Statement, statements
from fiml._symbolic.graph import TIME, Graph, Node, parameters_in
from fiml._symbolic.program import Linearization
from fiml._types import Floats

if TYPE_CHECKING:
    from fiml._results import Results

# What is this small beside the terms that cancelled to make it is zero.
_CANCELLED = 1e-13


@dataclass
class _Claim:
    """left = right. A bare expression has a right side of zero."""

    text: str
    left: Node
    right: Node


def t_test(fit: "Results", expressions: str | Iterable[str], alpha: float) -> pd.DataFrame:
    from scipy.special import stdtr

    graph, claims = _read(fit, expressions, chains=False)
    # Against a number, the estimate is that of the left side.
    nulls = np.array([c.right.data if c.right.op == "number" else 0.0 for c in claims])
    nodes = [c.left if c.right.op == "number" else graph.subtract(c.left, c.right) for c in claims]
    values, covariance = _estimate(fit, graph, nodes, claims)
    errors = np.sqrt(covariance.diagonal())
    ratios = (values - nulls) / np.where(errors > 0, errors, np.nan)
    degrees = np.array([_degrees(fit, [node]) for node in nodes])
    margins = errors * critical_value(alpha, degrees)
    columns = {
        "estimate": values,
        "bse": errors,
        "tvalue": ratios,
        "pvalue": 2 * stdtr(degrees, -np.abs(ratios)),
        "lower": values - margins,
        "upper": values + margins,
    }
    return pd.DataFrame(columns, index=[claim.text for claim in claims])


def critical_value(alpha: float, degrees: Floats | float = np.inf) -> Floats:
    """How many standard errors an interval of level 1 - alpha reaches to either side."""
    from scipy.special import ndtri, stdtrit

    if not (isinstance(alpha, int | float | np.floating) and 0 < alpha < 1):
        raise FimlError(f"alpha must lie between 0 and 1, not {alpha!r}.")
    level, finite = 1 - alpha / 2, np.isfinite(degrees)
    return np.where(finite, stdtrit(np.where(finite, degrees, 1.0), level), ndtri(level))


def wald_test(fit: "Results", restrictions: str | Iterable[str]) -> HypothesisTest:
    graph, claims = _read(fit, restrictions, chains=True)
    nodes = [graph.subtract(claim.left, claim.right) for claim in claims]
    gaps, covariance = _estimate(fit, graph, nodes, claims)
    errors = np.sqrt(covariance.diagonal())
    for claim, error in zip(claims, errors, strict=True):
        if np.isnan(error):
            raise FimlError(
                f"{claim.text} cannot be tested, as it depends on an estimate that has no standard"
                f" error. {fit.message}"
            )
        if error == 0:
            raise FimlError(
                f"{claim.text} cannot be tested: it does not vary with the free parameters. The"
                " model may fix or restrict it already."
            )
    variances, axes = np.linalg.eigh(covariance / errors / errors[:, None])
    kept, parts = variances > _CANCELLED * len(claims), axes.T @ (gaps / errors)
    texts = listing(claim.text for claim in claims)
    if np.any(np.abs(parts[~kept]) > 1e-6 * (1 + np.abs(parts).max())):
        raise FimlError(
            f"{texts} cannot be tested together: at the estimates they are not independent, and"
            " they contradict one another or the model's own restrictions."
        )
    statistic, df = float(np.sum(parts[kept] ** 2 / variances[kept])), int(kept.sum())
    if fit._options.dof:
        return HypothesisTest(f"Wald test of {texts}", statistic / df, df, _degrees(fit, nodes))
    return HypothesisTest(f"Wald test of {texts}", statistic, df)


def _estimate(
    fit: "Results", graph: Graph, nodes: list[Node], claims: list[_Claim]
) -> tuple[Floats, Floats]:
    values, slopes = fit._data.system.linearize(graph, nodes)(fit._estimate.theta)
    for claim, value, row in zip(claims, values, slopes, strict=True):
        if not np.isfinite([value, *row[fit._free]]).all():
            lacks = "derivative" if np.isfinite(value) else "value"
            raise FimlError(f"{claim.text} has no finite {lacks} at the estimates.")
    covariance, names = fit._propagate(slopes), fit._data.system.names
    # Rounding may leave a trace of variance in what the model's own restrictions determine.
    written = Linearization(graph, nodes, names)(fit._expanded[0])[1]
    gross = np.abs(np.nan_to_num(written)) @ np.nan_to_num(fit.bse.to_numpy())
    settled = covariance.diagonal() <= (_CANCELLED * gross) ** 2
    covariance[settled] = covariance[:, settled] = 0.0
    return values, covariance


def _degrees(fit: "Results", nodes: list[Node]) -> float:
    """The fewest degrees of freedom among the parameters involved."""
    own = dict(zip(fit._data.system.names, fit._degrees, strict=True))
    return float(min((own[name] for name in parameters_in(*nodes)), default=fit._degrees.min()))


def _read(fit: "Results", texts: str | Iterable[str], chains: bool) -> tuple[Graph, list[_Claim]]:
    """Commas part the claims. With `chains`, a = b = c stands for a = b and b = c."""
    pieces = list(texts) if isinstance(texts, Iterable) and not isinstance(texts, str) else [texts]
    if not pieces or not all(isinstance(piece, str) for piece in pieces):
        raise FimlError('Give expressions in the parameters as text, such as "a1 + a2 = 1".')
    system = fit._data.system
    known = system.spec.scope
    defines = {name: node for name, node in known.defines.items() if not node.flags & TIME}
    scope = Scope(Graph(system.graph), dict(known.parameters), defines)
    claims = []
    for piece in pieces:
        s = _statement(str(piece))
        parser = Parser(s, scope)
        while True:
            sides: list[Node] = []
            words = []
            while not sides or ((chains or len(sides) < 2) and s.accept("=")):
                start = s.mark()
                sides.append(parser.expression())
                words.append(s.text(start))
            if len(sides) == 1:
                claims.append(_Claim(words[0] + " = 0" * chains, sides[0], scope.graph.zero))
            for k in range(len(sides) - 1):
                claims.append(_Claim(" = ".join(words[k : k + 2]), sides[k], sides[k + 1]))
            if not s.accept(","):
                break
        if not s.done():
            raise s.unexpected("an operator, a comma or the end")
        for name, token in scope.mentions.items():
            raise token.error(
                f"{name} is not a parameter of the model." + suggestion(name, known.parameters)
            )
    return scope.graph, claims


def _statement(text: str) -> Statement:
    """The text as the body of a statement, with columns that count from its own start."""
    line, keyword = " ".join(text.splitlines()), "restrict "
    [s] = statements(keyword + line)
    if s.done():
        raise ModelError('The expression is empty. One is written like "a1 + a2 = 1".')
    s.tokens = [t._replace(column=t.column - len(keyword), source=line) for t in s.tokens]
    return s
