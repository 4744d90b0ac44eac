"""`Lag`, the distribution of a fitted lag."""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from fiml._core.recursion import lag_filter
from fiml._errors import FimlError, listing, whole_number
from fiml._estimate.record import Fit
from fiml._inference.coefficients import critical_value
from fiml._language.lag_operators import LagTerm
from fiml._report import pictures
from fiml._symbolic.graph import Graph, lags_in
from fiml._system.polynomials import lags_used
from fiml._system.roots import largest_root
from fiml._types import Floats

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_PERIODS = 10_000_000


class Lag:
    """A lag operator `[...]` of the model, at the estimates. `Results.lag` makes it.

    Lags count from the current period, so those of `[...] X(-3)` start with three zeros. Standard
    errors are by the delta method.

    Examples
    --------
    >>> import fiml
    >>> model = fiml.Model("parameters b0 b1\\nequation e: y = [b0 + b1*L] x")
    >>> fit = model.fit({"y": [0, 7, 7.1, 9.9, 6, 11], "x": [1, 3, 2, 4, 1, 5]})
    >>> fit.lag()
    <fiml.Lag: [b0 + b1*L] x>
    """

    __module__ = "fiml"

    def __init__(self, fit: Fit, equation: str | None, operand: str | None) -> None:
        terms = lags_used(fit.system.spec)
        found = [
            term for term in terms if equation in (None, term.owner) and _applies(term, operand)
        ]
        if len(found) != 1:
            known = listing(f"({term.owner!r}, {term.operand_text!r})" for term in found or terms)
            fault = "More than one" if found else "No"
            advice = f"Choose from {known}." if terms else "The model has none in square brackets."
            raise FimlError(f"{fault} lag operator fits that description. {advice}")
        self._fit = fit
        [self._term] = found
        self._delay = min(lags.shortest for lags in lags_in([self._term.operand]).values())

    @property
    def name(self) -> str:
        """The operator and what it applies to, as the model writes them."""
        return f"{self._term.ratio.text} {self._term.operand_text}"

    def __repr__(self) -> str:
        return f"<fiml.Lag: {self.name}>"

    def weights(self, periods: int = 20) -> pd.DataFrame:
        """Compute the weight of each lag.

        Parameters
        ----------
        periods
            The longest lag.

        Returns
        -------
        DataFrame
            Columns `estimate` and `bse`, for the lags from 0. Leads come before them, as negative
            lags.

        Raises
        ------
        FimlError
            If `periods` is not a whole number from 0 to ten million.

        Examples
        --------
        >>> import fiml
        >>> model = fiml.Model("parameters b0 b1\\nequation e: y = [b0 + b1*L] x")
        >>> fit = model.fit({"y": [0, 7, 7.1, 9.9, 6, 11], "x": [1, 3, 2, 4, 1, 5]})
        >>> fit.lag().weights(2)["estimate"].round(2).tolist()
        [1.99, 1.01, 0.0]
        """
        first = min(self._delay, 0)
        count = whole_number("periods", periods) + 1 - first
        if periods > _MOST_PERIODS:
            raise FimlError(f"periods can be at most {_MOST_PERIODS:,}, not {periods:,}.")
        g = Graph(self._fit.system.graph)
        ratio = self._term.ratio
        values, covariance = self._fit.delta(g, [*ratio.numerator, *ratio.denominator])
        numerator, denominator = np.split(values, [len(ratio.numerator)])
        weights, slopes = _weights(numerator, np.r_[1.0, denominator], count)
        with np.errstate(all="ignore"):  # The weights of an unstable lag may overflow.
            variances = np.sum(np.nan_to_num(covariance) @ slopes * slopes, axis=0)
        variances[slopes[np.isnan(covariance.diagonal())].any(axis=0)] = np.nan
        columns = {"estimate": weights, "bse": np.sqrt(np.abs(variances))}
        return pd.DataFrame(
            {name: _later(column, self._delay - first) for name, column in columns.items()},
            index=pd.RangeIndex(first, first + count, name="lag"),
        )

    def effects(self) -> pd.DataFrame:
        """Compute the long-run effect, which is the sum of the weights, and the mean lag.

        Returns
        -------
        DataFrame
            Rows `long run` and `mean lag`; columns `estimate` and `bse`.

        Raises
        ------
        FimlError
            If the lag is not stable.

        Examples
        --------
        >>> import fiml
        >>> model = fiml.Model("parameters b0 b1\\nequation e: y = [b0 + b1*L] x")
        >>> fit = model.fit({"y": [0, 7, 7.1, 9.9, 6, 11], "x": [1, 3, 2, 4, 1, 5]})
        >>> fit.lag().effects().round(2)
                  estimate   bse
        long run      3.00  0.01
        mean lag      0.34  0.00
        """
        system = self._fit.system
        ratio = self._term.ratio
        if ratio.denominator:
            values = system.parameters.scalars(ratio.denominator, self._fit.estimate.theta)
            if largest_root(values) >= 1:
                raise FimlError(f"{self.name} is not stable, so it has no long run.")
        g = Graph(system.graph)
        denominator = [g.one, *ratio.denominator]
        top = g.add(*ratio.numerator)
        bottom = g.add(*denominator)
        mean_of_top = g.divide(g.sum(enumerate(ratio.numerator)), top)
        mean_of_bottom = g.divide(g.sum(enumerate(denominator)), bottom)
        mean = g.add(g.number(self._delay), g.subtract(mean_of_top, mean_of_bottom))
        values, covariance = self._fit.delta(g, [g.divide(top, bottom), mean])
        columns = {"estimate": values, "bse": covariance.diagonal() ** 0.5}
        return pd.DataFrame(columns, index=pd.Index(["long run", "mean lag"]))

    def plot(
        self, periods: int = 20, *, alpha: float = 0.05, ax: pictures.Panels = None
    ) -> "Figure":
        """Draw the weights, with a normal confidence interval for each.

        Parameters
        ----------
        periods
            The longest lag.
        alpha
            The intervals have the level 1 - alpha.
        ax
            Matplotlib axes to draw on. The default is a new figure.

        Returns
        -------
        Figure
            The figure that holds the axes.

        Raises
        ------
        FimlError
            If `periods` or `alpha` is out of range, or matplotlib is not installed.

        Examples
        --------
        >>> import fiml
        >>> model = fiml.Model("parameters b0 b1\\nequation e: y = [b0 + b1*L] x")
        >>> fit = model.fit({"y": [0, 7, 7.1, 9.9, 6, 11], "x": [1, 3, 2, 4, 1, 5]})
        >>> figure = fit.lag().plot(4)
        """
        weights = self.weights(periods)
        margin = critical_value(alpha) * weights["bse"].to_numpy()
        return pictures.lag_weights(self.name, weights, margin, alpha, ax)


def _applies(term: LagTerm, operand: str | None) -> bool:
    if operand is None or operand.replace(" ", "") == term.operand_text.replace(" ", ""):
        return True
    return list(lags_in([term.operand])) == [operand]


def _weights(numerator: Floats, denominator: Floats, count: int) -> tuple[Floats, Floats]:
    """The weights w = B/A, and their slopes [coefficient, lag]: L^k/A in b_k, -L^k w/A in a_k."""
    impulse = np.zeros(count)
    impulse[0] = 1.0
    weights, _ = lag_filter(numerator, denominator, impulse, False)
    in_top, _ = lag_filter(np.ones(1), denominator, impulse, False)
    in_bottom, _ = lag_filter(-np.ones(1), denominator, weights, False)
    slopes = [_later(in_top, k) for k in range(len(numerator))]
    slopes += [_later(in_bottom, k) for k in range(1, len(denominator))]
    return weights, np.array(slopes)


def _later(values: Floats, periods: int) -> Floats:
    return np.concatenate([np.zeros(periods), values])[: len(values)]
