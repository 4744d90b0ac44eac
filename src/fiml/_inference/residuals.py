"""Tests on the innovations: serial correlation, normality, and correlation across equations."""

import numpy as np
import pandas as pd

from fiml._data.rows import Rows
from fiml._errors import FimlError, choose, counted, flag, whole_number
from fiml._estimate import expecting
from fiml._estimate.record import Fit
from fiml._inference import efficient, linearized
from fiml._inference.linearized import Linearized, basis_of
from fiml._inference.outcome import JOINT, ChiSquared, HypothesisTest, chi_squared
from fiml._system import windows
from fiml._types import Floats

# Doornik and Hansen's transformation of the skewness needs so many observations.
_FEWEST = 8


def by_equation(fit: Fit) -> dict[str, Floats]:
    """Return each equation's weighted innovations, in the periods that it uses."""
    pairs = zip(fit.model.equations, fit.estimate.innovations, strict=True)
    return {name: e[~np.isnan(e)] for name, e in pairs}


def _common(fit: Fit) -> Floats:
    """Return the innovations of the periods that all equations share."""
    e = fit.estimate.innovations
    return np.asarray(e[:, ~np.isnan(e).any(axis=0)])


def _whitened(e: Floats) -> Floats | None:
    """Centre and standardize innovations, and make them uncorrelated by the symmetric root of their
    correlations. The result is None if they are linearly dependent."""
    if e.shape[1] <= len(e) or not np.ptp(e, axis=1).all():
        return None
    z = (e - e.mean(axis=1, keepdims=True)) / e.std(axis=1, keepdims=True)
    values, vectors = np.linalg.eigh(z @ z.T / z.shape[1])
    return vectors / np.sqrt(values) @ vectors.T @ z if values[0] > 1e-12 else None


def _rows(fit: Fit) -> dict[str, Floats]:
    """Return the innovations [equations, periods] for each row of a table of tests."""
    rows = {name: e[None] for name, e in by_equation(fit).items()}
    return rows | {JOINT: _common(fit)} if len(rows) > 1 else rows


def shortest_sample(fit: Fit) -> int:
    return min(fit.counts)


def checked_lags(fit: Fit, lags: int) -> int:
    if isinstance(periods := fit.data.periods, Rows):
        raise FimlError(
            "Serial correlation needs rows that are consecutive periods, and these are not."
            f" {periods.fault}"
        )
    shortest = shortest_sample(fit)
    if whole_number("lags", lags, 1) >= shortest:
        raise FimlError(f"{counted(lags, 'lag')} are too many for {shortest} observations.")
    return int(lags)


def serial_correlation(fit: Fit, lags: int | None, method: str) -> pd.DataFrame:
    if choose("method", method, ("ljung-box", "breusch-godfrey")) == "breusch-godfrey":
        lags = checked_lags(fit, _default_lags(fit, 0) if lags is None else lags)
        expecting.refuse(fit.data, "Breusch and Godfrey's test", 'Use method="ljung-box".')
        if fit.method.takes_regressors_as_exogenous:
            equations = linearized.linearize(fit, fit.estimate.spans)
        else:
            equations = linearized.instrumented(fit)
        return chi_squared({one.name: _godfrey(one, lags) for one in equations})

    of_errors = {p for p in fit.system.actual.residuals.error_only if fit.estimate.free[p]}
    fitted = _fitted_autocorrelations(fit, of_errors)
    lags = checked_lags(fit, _default_lags(fit, max(fitted.values())) if lags is None else lags)
    fitted[JOINT] = len(of_errors)
    alone, together = efficient.innovations(fit, lags)
    tested = {name: e[None] for name, e in zip(fit.model.equations, alone, strict=True)}
    if len(tested) > 1:
        tested[JOINT] = together
    rows = {}
    for name, e in tested.items():
        rows[name] = ChiSquared(_portmanteau(e, lags), lags * len(e) ** 2 - fitted[name])
    return chi_squared(rows)


def _default_lags(fit: Fit, extra: int) -> int:
    shortest = shortest_sample(fit)
    usual = min(max(4, fit.data.periods.frequency), max(shortest // 4, 1))
    return min(usual + extra, max(shortest - 1, 1))


def _fitted_autocorrelations(fit: Fit, of_errors: set[int]) -> dict[str, int]:
    """Count the coefficients that were fitted to each equation's own autocorrelations."""
    fitted = {}
    system = fit.system.actual
    for equation, expansion in zip(system.spec.equations, system.expansions, strict=True):
        count = len(of_errors.intersection(expansion.slopes))
        terms = equation.autoregression
        if any(term.equation != equation.name for term in terms):
            # A vector autoregression fits one coefficient a lag to them.
            count = min(count, len({term.lag for term in terms if term.equation == equation.name}))
        fitted[equation.name] = count
    return fitted


def _portmanteau(e: Floats, lags: int) -> float:
    """Return Ljung and Box's statistic or, for several equations, Hosking's form of it.

    Periods in which an innovation is NaN are not used, and lags are counted across them.
    """
    used = np.asarray(~np.isnan(e).any(axis=0))
    periods = int(used.sum())
    white = _whitened(e[:, used])
    pairs = [np.count_nonzero(used[k:] & used[:-k]) for k in range(1, lags + 1)]
    if white is None or not all(pairs):
        return np.nan
    z = np.zeros_like(e)
    z[:, used] = white
    terms = (np.sum((z[:, k:] @ z[:, :-k].T) ** 2) / count for k, count in enumerate(pairs, 1))
    return float((periods + 2) / periods * sum(terms))


def _godfrey(equation: Linearized, lags: int) -> ChiSquared:
    """Find what lagged innovations add to a regression of the innovations on their projected
    slopes. With least squares that is T times the uncentred R-squared."""
    e = equation.innovations
    slopes = equation.slopes
    past = efficient.past_of(e, lags) * equation.kept
    if equation.basis is not None:
        instruments = basis_of(equation.basis, past)
        slopes = slopes @ instruments.T @ instruments
    narrow, wide = basis_of(slopes), basis_of(slopes, past)
    if len(wide) >= equation.count or not e.any():
        return ChiSquared(np.nan, lags)
    gain = np.sum((wide @ e) ** 2) - np.sum((narrow @ e) ** 2)
    return ChiSquared(equation.count * float(gain / (e @ e)), len(wide) - len(narrow))


def normality(fit: Fit, method: str) -> pd.DataFrame:
    tests = {"doornik-hansen": _doornik_hansen, "jarque-bera": _jarque_bera}
    terms = tests[choose("method", method, tests)]
    shortest = shortest_sample(fit)
    if shortest < _FEWEST:
        raise FimlError(f"A test of normality needs {_FEWEST} observations, not {shortest}.")
    rows = {}
    for name, e in _rows(fit).items():
        equations, n = e.shape
        z = _whitened(e)
        statistic = np.nan
        if z is not None and n >= _FEWEST:
            statistic = float(np.sum(terms(n, np.mean(z**3, axis=1), np.mean(z**4, axis=1))))
        rows[name] = ChiSquared(statistic, 2 * equations)
    return chi_squared(rows)


def _jarque_bera(n: int, skew: Floats, kurtosis: Floats) -> Floats:
    return n * (skew**2 / 6 + (kurtosis - 3) ** 2 / 24)


def _doornik_hansen(n: int, skew: Floats, kurtosis: Floats) -> Floats:
    """Add the squares of the skewness and the kurtosis, each made nearly standard normal:
    the one by D'Agostino's transformation, the other by Wilson and Hilferty's of a gamma."""
    beta = 3 * (n**2 + 27 * n - 70) * (n + 1) * (n + 3) / ((n - 2) * (n + 5) * (n + 7) * (n + 9))
    omega = np.sqrt(2 * (beta - 1)) - 1
    y = skew * np.sqrt((omega - 1) * (n + 1) * (n + 3) / (12 * (n - 2)))
    first = np.arcsinh(y) / np.sqrt(np.log(omega) / 2)

    common = (n + 5) * (n + 7) / (6 * (n - 3) * (n + 1) * (n**2 + 15 * n - 4))
    alpha = (
        common * (n - 2) * (n**2 + 27 * n - 70) + common * (n - 7) * (n**2 + 2 * n - 5) * skew**2
    )
    chi = (kurtosis - 1 - skew**2) * common * (n**3 + 37 * n**2 + 11 * n - 313)
    second = (np.cbrt(chi / (2 * alpha)) - 1 + 1 / (9 * alpha)) * np.sqrt(9 * alpha)
    return np.asarray(first**2 + second**2)


def diagonal(fit: Fit, adjust: bool) -> HypothesisTest:
    """Breusch and Pagan's statistic is T times the sum of squared correlations.

    If a regressor is correlated with another equation's error, the estimates move the correlations
    to first order. Their variance is then I/T + DVD', with D their slopes in the parameters and V
    the covariance of those.
    """
    m = len(fit.model.equations)
    if m < 2:
        raise FimlError("The model has one equation, so sigma has nothing off its diagonal.")
    span = windows.overlap(fit.data, fit.estimate.spans)
    e = _common(fit)
    periods = e.shape[1]
    if not periods:
        raise FimlError("Every period is left out of some equation, so there are no correlations.")
    lengths = np.linalg.norm(e, axis=1)
    if not lengths.all():
        name = fit.model.equations[int(np.argmin(lengths))]
        raise FimlError(f"Equation {name} fits exactly, so its errors have no correlations.")
    unit = e / lengths[:, None]
    i, j = np.triu_indices(m, 1)
    r = (unit @ unit.T)[i, j]
    if not flag("adjust", adjust) or fit.method.takes_regressors_as_exogenous:
        return HypothesisTest(
            "Breusch-Pagan test of a diagonal sigma", periods * float(r @ r), len(r)
        )

    if fit.options.sigma == "diagonal":
        raise FimlError(
            "The adjustment is for estimates that do not take sigma to be diagonal. Compare this"
            ' fit with one that has sigma="full" by a likelihood ratio, or use adjust=False.'
        )
    covariance = fit.estimate.covariance
    if covariance.size and np.isnan(covariance).all():
        raise FimlError(
            "The estimates have no standard errors, so the test cannot allow for them. Use"
            " adjust=False."
        )
    # Row a of `moves` has the slopes, in one parameter of one equation, of its correlations.
    equations = linearized.linearize(fit, [span] * m)
    shared = ~np.isnan(fit.estimate.innovations[:, span.within(fit.span).rows]).any(axis=0)
    owners = np.repeat(range(m), [len(one.parameters) for one in equations])
    slopes = np.vstack([one.slopes[:, shared] for one in equations])
    moves = slopes @ unit.T / lengths[owners, None]
    moves[range(len(owners)), owners] = 0.0
    places = (np.cumsum(fit.estimate.free) - 1)[[p for one in equations for p in one.parameters]]
    # An estimate on the boundary is taken as given, as it is in the others' standard errors.
    variance = np.nan_to_num(covariance)[np.ix_(places, places)]
    units = np.sqrt(variance.diagonal())
    units[units == 0] = 1.0
    moves *= units[:, None]
    variance *= periods / units / units[:, None]

    # Woodbury's identity needs only D'r and D'D, and no matrix of all the pairs of equations.
    along = np.sum(moves * (unit @ unit.T)[owners], axis=1)
    products = moves @ moves.T * (owners == owners[:, None]) + moves[:, owners] * moves[:, owners].T
    explained = along @ variance @ np.linalg.solve(np.eye(len(along)) + products @ variance, along)
    statistic = periods * float(r @ r - explained)
    return HypothesisTest("Adjusted Breusch-Pagan test of a diagonal sigma", statistic, len(r))
