"""Tests on the innovations: serial correlation, normality, and correlation across equations."""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from fiml._core.dense import inverse
from fiml._errors import FimlError, choose, counted, whole_number
from fiml._estimate import samples
from fiml._inference import linearized
from fiml._inference.linearized import UNINSTRUMENTED, Linearized, basis_of
from fiml._inference.outcome import JOINT, HypothesisTest, chi_squared
from fiml._types import Floats

if TYPE_CHECKING:
    from fiml._results import Results

# Doornik and Hansen's transformation of the skewness needs so many observations.
_FEWEST = 8


def by_equation(fit: "Results") -> dict[str, Floats]:
    """Each equation's innovations, over its own sample."""
    pairs = zip(fit.model.equations, fit._estimate.innovations, strict=True)
    return {name: e[~np.isnan(e)] for name, e in pairs}


def _common(fit: "Results") -> Floats:
    """The innovations of the periods that all equations share."""
    e = fit._estimate.innovations
    return np.asarray(e[:, ~np.isnan(e).any(axis=0)])


def _whitened(e: Floats) -> Floats | None:
    """Centred, standardized, and made uncorrelated by the symmetric root of their correlations.
    None if they are linearly dependent."""
    if e.shape[1] <= len(e) or not np.ptp(e, axis=1).all():
        return None
    z = (e - e.mean(axis=1, keepdims=True)) / e.std(axis=1, keepdims=True)
    values, vectors = np.linalg.eigh(z @ z.T / z.shape[1])
    return vectors / np.sqrt(values) @ vectors.T @ z if values[0] > 1e-12 else None


def _rows(fit: "Results") -> dict[str, Floats]:
    """[equations, periods] for each row of a table of tests."""
    rows = {name: e[None] for name, e in by_equation(fit).items()}
    return rows | {JOINT: _common(fit)} if len(rows) > 1 else rows


def checked_lags(fit: "Results", lags: int) -> int:
    shortest = min(count for _, count in fit._estimate.spans)
    if whole_number("lags", lags, 1) >= shortest:
        raise FimlError(f"{counted(lags, 'lag')} are too many for {shortest} observations.")
    return int(lags)


def serial_correlation(fit: "Results", lags: int | None, method: str) -> pd.DataFrame:
    method = choose("method", method, ("ljung-box", "breusch-godfrey"))
    system = fit._data.system
    of_errors = {p for p in system.error_only if fit._free[p]}
    fitted = {
        equation.name: len(of_errors.intersection(p for p, _ in one.first))
        for equation, one in zip(system.spec.equations, system.expansions, strict=True)
    }
    # A vector autoregression fits one coefficient a lag to an equation's own autocorrelations.
    for equation in system.spec.equations:
        if any(name != equation.name for _, name, _ in equation.autoregression):
            own = {lag for _, name, lag in equation.autoregression if name == equation.name}
            fitted[equation.name] = min(fitted[equation.name], len(own))
    if lags is None:
        shortest = min(count for _, count in fit._estimate.spans)
        usual = min(max(4, fit._data.periods.frequency), max(shortest // 4, 1))
        lags = min(usual + max(fitted.values()) * (method == "ljung-box"), max(shortest - 1, 1))
    lags = checked_lags(fit, lags)
    if method == "breusch-godfrey":
        plain = fit.method in UNINSTRUMENTED
        equations = (
            linearized.linearize(fit, fit._estimate.spans)
            if plain
            else linearized.instrumented(fit)
        )
        return chi_squared({one.name: _godfrey(one, lags) for one in equations})
    fitted[JOINT] = len(of_errors)
    return chi_squared(
        {
            name: (_portmanteau(e, lags), lags * len(e) ** 2 - fitted[name])
            for name, e in _rows(fit).items()
        }
    )


def _portmanteau(e: Floats, lags: int) -> float:
    """Ljung and Box's statistic; for several equations, Hosking's form of it."""
    z, periods = _whitened(e), e.shape[1]
    if z is None or lags >= periods:
        return np.nan
    terms = (np.sum((z[:, k:] @ z[:, :-k].T) ** 2) / (periods - k) for k in range(1, lags + 1))
    return float((periods + 2) / periods * sum(terms))


def _godfrey(equation: Linearized, lags: int) -> tuple[float, int]:
    """What lagged innovations add to a regression of the innovations on their projected slopes.
    With least squares that is T times the uncentred R-squared."""
    e, slopes = equation.innovations, equation.slopes
    past = np.array([np.concatenate([np.zeros(k), e])[: len(e)] for k in range(1, lags + 1)])
    if equation.basis is not None:
        instruments = basis_of(equation.basis, past)
        slopes = slopes @ instruments.T @ instruments
    narrow, wide = basis_of(slopes), basis_of(slopes, past)
    if len(wide) >= len(e) or not e.any():
        return np.nan, lags
    gain = np.sum((wide @ e) ** 2) - np.sum((narrow @ e) ** 2)
    return len(e) * float(gain / (e @ e)), len(wide) - len(narrow)


def normality(fit: "Results", method: str) -> pd.DataFrame:
    small = choose("method", method, ("doornik-hansen", "jarque-bera")) == "doornik-hansen"
    shortest = min(count for _, count in fit._estimate.spans)
    if shortest < _FEWEST:
        raise FimlError(f"A test of normality needs {_FEWEST} observations, not {shortest}.")
    rows = {}
    for name, e in _rows(fit).items():
        z, n, statistic = _whitened(e), e.shape[1], np.nan
        if z is not None and n >= _FEWEST:
            skew, kurtosis = np.mean(z**3, axis=1), np.mean(z**4, axis=1)
            plain = n * (skew**2 / 6 + (kurtosis - 3) ** 2 / 24)
            statistic = float(np.sum(_doornik_hansen(n, skew, kurtosis) if small else plain))
        rows[name] = statistic, 2 * len(e)
    return chi_squared(rows)


def _doornik_hansen(n: int, skew: Floats, kurtosis: Floats) -> Floats:
    """The sum of the squares of the skewness and the kurtosis, each made nearly standard normal:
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


def diagonal(fit: "Results", adjust: bool) -> HypothesisTest:
    """Breusch and Pagan's T times the sum of squared correlations.

    If a regressor is correlated with another equation's error, the estimates move the correlations
    to first order. Their variance is then I/T + DVD', with D their slopes in the parameters and V
    the covariance of those.
    """
    m = len(fit.model.equations)
    if m < 2:
        raise FimlError("The model has one equation, so sigma has nothing off its diagonal.")
    span = samples.overlap(fit._data, fit._estimate.spans)
    e, periods = _common(fit), span[1]
    lengths = np.linalg.norm(e, axis=1)
    if not lengths.all():
        name = fit.model.equations[int(np.argmin(lengths))]
        raise FimlError(f"Equation {name} fits exactly, so its errors have no correlations.")
    unit, (i, j) = e / lengths[:, None], np.triu_indices(m, 1)
    r = (unit @ unit.T)[i, j]
    if not adjust or fit.method in UNINSTRUMENTED:
        return HypothesisTest(
            "Breusch-Pagan test of a diagonal sigma", periods * float(r @ r), len(r)
        )

    moves = np.zeros((m, m, len(fit._free)))
    for k, one in enumerate(linearized.linearize(fit, [span] * m)):
        moves[k][:, one.parameters] = unit @ one.slopes.T / lengths[k]
    slopes, covariance = (moves[i, j] + moves[j, i])[:, fit._free], fit._estimate.covariance
    if covariance.size and np.isnan(covariance).all():
        raise FimlError(
            "The estimates have no standard errors, so the test cannot allow for them. Use"
            " adjust=False."
        )
    # An estimate on the boundary is taken as given, as it is in the others' standard errors.
    variance = slopes @ np.nan_to_num(covariance) @ slopes.T
    statistic = float(r @ inverse(np.eye(len(r)) / periods + variance) @ r)
    return HypothesisTest("Adjusted Breusch-Pagan test of a diagonal sigma", statistic, len(r))
