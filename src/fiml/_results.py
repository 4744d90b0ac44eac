"""`Results`, what a fit returns."""

from collections.abc import Iterable
from concurrent.futures import Executor
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from fiml import _prediction
from fiml._data.table import Table
from fiml._data.text import FileName
from fiml._errors import FimlError, whole_number
from fiml._estimate import samples
from fiml._estimate.descent import DEFINITE, EVALUATIONS, GRADIENT, LOGGED, STEP, VALUE
from fiml._estimate.estimate import Estimate, divisors, sigma, union
from fiml._estimate.optimizers import wall_scale
from fiml._estimate.options import Options
from fiml._inference import first_stage, overidentification, ratio, residuals, wald
from fiml._inference.outcome import HypothesisTest
from fiml._lags import Lag
from fiml._report import one_fit, pictures
from fiml._saving import writing
from fiml._solve import replication, simulation
from fiml._solve.draws import Errors, square_root
from fiml._solve.point import Point
from fiml._summary import Summary
from fiml._symbolic.graph import Graph, Node
from fiml._system.dataset import Dataset
from fiml._types import Data, Floats, Mask, Sample

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from fiml._model import Model


class Results:
    """Estimates and their precision, in the vocabulary of statsmodels. `Model.fit` makes it.

    Attributes
    ----------
    model, method
        What was estimated, and how.
    converged : bool
        Whether the estimates are a strict local optimum.
    message : str
        How the fit ended and, if it did not converge, why.
    llf : float
        The log likelihood of the whole system at the estimates. Methods other than FIML do not
        need it, and it is NaN where it does not exist, as when equations have different samples.
    nobs : int
        The number of periods in the sample.
    """

    __module__ = "fiml"

    def __init__(
        self,
        model: "Model",
        options: Options,
        data: Dataset,
        free: Mask,
        fixed: dict[str, float],
        estimate: Estimate,
    ) -> None:
        self.model, self.method, self._options = model, options.method, options
        self.converged, self.message = bool(estimate.converged), estimate.message
        self.llf = float(estimate.llf)
        self._span = union(estimate.spans)
        self.nobs = self._span[1]
        self._data = data.starting(estimate.spans)
        self._free, self._fixed, self._estimate = free, fixed, estimate

    def __repr__(self) -> str:
        return (
            f"<fiml.Results: {self.method}, llf {self.llf:.4f}, nobs {self.nobs}. {self.message}>"
        )

    def __reduce__(self) -> tuple[Any, ...]:
        state = self.model, self._options, self._data.table, self._free, self._fixed, self._estimate
        return _restore, state

    @cached_property
    def _expanded(self) -> tuple[Floats, Floats]:
        """Every parameter, and their covariance by the delta method."""
        system, estimate = self._data.system, self._estimate
        if system.dependent:
            values, slopes = system.expand(estimate.theta)
            return values, self._propagate(slopes)
        if len(estimate.covariance) == len(estimate.theta):
            return estimate.theta, estimate.covariance
        covariance = np.zeros((len(estimate.theta),) * 2)
        covariance[self._free & self._free[:, None]] = estimate.covariance.ravel()
        return estimate.theta, covariance

    def _propagate(self, slopes: Floats) -> Floats:
        """The covariance of quantities with these derivatives in theta. It is NaN only for those
        that depend on a parameter that has no standard error."""
        slopes, covariance = slopes[:, self._free], self._estimate.covariance
        result: Floats = slopes @ np.nan_to_num(covariance) @ slopes.T
        unknown = slopes[:, np.isnan(covariance.diagonal())].any(axis=1)
        result[unknown] = result[:, unknown] = np.nan
        return result

    def _delta(self, graph: Graph, nodes: list[Node]) -> tuple[Floats, Floats]:
        """Expressions in the parameters, and their covariance by the delta method."""
        values, slopes = self._data.system.linearize(graph, nodes)(self._estimate.theta)
        return values, self._propagate(slopes)

    @cached_property
    def _divisors(self) -> Floats:
        return divisors(self._data.system, self._estimate.spans, self._free, self._options.dof)

    @cached_property
    def _degrees(self) -> Floats:
        """The degrees of freedom of each parameter's t distribution; infinite unless dof=True."""
        system = self._data.system
        if not self._options.dof:
            return np.full(len(system.names), np.inf)
        own = dict(zip(system.parameters, system.by_parameter(self._divisors), strict=True))
        return np.array([own.get(name, self._divisors.min()) for name in system.names])

    def _series(self, values: Floats, name: str) -> "pd.Series[float]":
        return pd.Series(values.copy(), index=self._data.system.index, name=name, copy=False)

    @property
    def params(self) -> "pd.Series[float]":
        """The estimates by name, with those that are fixed or restricted."""
        return self._series(self._expanded[0], "params")

    @property
    def bse(self) -> "pd.Series[float]":
        """Standard errors. Zero for a parameter that is fixed."""
        return self._series(np.sqrt(self._expanded[1].diagonal()), "bse")

    @property
    def tvalues(self) -> "pd.Series[float]":
        """Estimates over standard errors. NaN for a parameter that is fixed."""
        return (self.params / self.bse.replace(0.0, np.nan)).rename("tvalues")

    @property
    def pvalues(self) -> "pd.Series[float]":
        """Two-sided, from the normal distribution; with dof=True, from Student's."""
        from scipy.special import stdtr

        return self._series(2 * stdtr(self._degrees, -np.abs(self.tvalues.to_numpy())), "pvalues")

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """Confidence intervals of level 1 - alpha, in columns `lower` and `upper`."""
        margin = self.bse * wald.critical_value(alpha, self._degrees)
        return pd.DataFrame({"lower": self.params - margin, "upper": self.params + margin})

    def cov_params(self) -> pd.DataFrame:
        """The covariance matrix of `params`."""
        names = self._data.system.index
        return pd.DataFrame(self._expanded[1], index=names, columns=names, copy=True)

    @property
    def resid(self) -> pd.DataFrame:
        """The innovations e, by period and equation. Without `errors` they are left minus right."""
        index, names = self._data.periods.index(*self._span), list(self.model.equations)
        return pd.DataFrame(self._estimate.innovations.T, index=index, columns=names, copy=True)

    @property
    def fittedvalues(self) -> pd.DataFrame:
        """The left side of each equation less its innovation: `predict()` over the sample."""
        return self.predict()

    def predict(self, data: "Data | None" = None, *, sample: Sample | None = None) -> pd.DataFrame:
        """Each equation's right side, with what past errors foretell of the present one.

        Other endogenous variables are taken from the data; `solve` finds them all together. The
        default sample is the fit's or, on other data, as long as they allow.
        """
        return _prediction.evaluate(self, data, sample, predict=True)

    def residuals(
        self, data: "Data | None" = None, *, sample: Sample | None = None
    ) -> pd.DataFrame:
        """As `resid`, on other data or another sample. The default sample is as in `predict`."""
        return _prediction.evaluate(self, data, sample, predict=False)

    @property
    def sigma(self) -> pd.DataFrame:
        """The covariance matrix of the innovations, e'e/T."""
        names = list(self.model.equations)
        return pd.DataFrame(
            sigma(self._estimate.innovations, self._divisors), index=names, columns=names
        )

    @property
    def sample(self) -> tuple[Any, Any]:
        """The first and the last period."""
        first, last = self._data.periods.index(*self._span)[[0, -1]].tolist()
        return first, last

    @property
    def df_model(self) -> int:
        """The number of free parameters, without the elements of sigma."""
        return int(self._free.sum())

    @property
    def aic(self) -> float:
        return -2 * self.llf + 2 * self.df_model

    @property
    def bic(self) -> float:
        return -2 * self.llf + float(np.log(self.nobs)) * self.df_model

    @property
    def history(self) -> pd.DataFrame:
        """The start and each iteration of a FIML or FDYN fit.

        `J` is Wall's scaled objective or, for FDYN, ln det(V'V/T). `definite` is whether the
        optimizer's matrix was positive definite, and `evaluations` is a running count. With
        `auto`, `gradient` and `step` are lengths in standard errors.
        """
        log = self._estimate.history
        scale, offset = wall_scale(self.nobs, len(self.model.equations))
        columns = {
            "llf": -log[:, VALUE],
            "J": scale * log[:, VALUE] + offset,
            "gradient": log[:, GRADIENT],
            "step": log[:, STEP],
            "definite": log[:, DEFINITE] > 0,
            "evaluations": log[:, EVALUATIONS].astype(int),
        }
        if self.method == "fdyn":
            forecasts = self.nobs - max(int(self._options.dynamic) - 1, 0)
            del columns["llf"]
            columns["J"] = 2 * log[:, VALUE] / forecasts
        return pd.DataFrame({**columns, **self._estimate.annotations}).rename_axis("iteration")

    @property
    def iterates(self) -> pd.DataFrame:
        """The parameters at each row of `history`."""
        thetas = np.tile(self._estimate.theta, (len(self._estimate.history), 1))
        if len(thetas):
            thetas[:, self._free] = self._estimate.history[:, LOGGED:]
        return self._frame(list(thetas)).rename_axis("iteration")

    @property
    def maxima(self) -> pd.DataFrame:
        """The local maxima that search=True found, highest first: their parameters, with `llf` and
        the start that led to each as the index."""
        found = self._estimate.maxima
        levels: list[Any] = [[llf for _, llf, _ in found], [start for start, _, _ in found]]
        index = pd.MultiIndex.from_arrays(levels, names=["llf", "start"])
        return self._frame([theta for _, _, theta in found]).set_axis(index)

    def _frame(self, thetas: list[Floats]) -> pd.DataFrame:
        system = self._data.system
        rows = [system.expand(theta)[0] if system.dependent else theta for theta in thetas]
        return pd.DataFrame(np.reshape(rows, (len(rows), len(system.names))), columns=system.index)

    def t_test(self, expressions: str | Iterable[str], alpha: float = 0.05) -> pd.DataFrame:
        """Delta-method estimates of expressions in the parameters, such as "a1/(1 - a2)".

        Each is tested against zero or, if written as "a1 + a2 = 1", against that number. The
        columns are `estimate`, `bse`, `tvalue`, `pvalue`, `lower` and `upper`.
        """
        return wald.t_test(self, expressions, alpha)

    def wald_test(self, restrictions: str | Iterable[str]) -> HypothesisTest:
        """A joint test of restrictions, linear or not, such as "a1 + a2 = 1, b1 = b2 = 0".

        It is a chi-squared test; with dof=True, an F test.
        """
        return wald.wald_test(self, restrictions)

    def compare_lr_test(self, restricted: "Results") -> HypothesisTest:
        """The likelihood-ratio test against a nested fit to the same data and sample."""
        return ratio.compare(self, restricted)

    def test_overidentification(self, method: str = "sargan") -> pd.DataFrame:
        """Tests of the over-identifying restrictions: `statistic`, `df` and `pvalue`.

        "sargan" is Sargan's test of each equation and the Hansen-Sargan test of them all. "lr" is
        the likelihood ratio against an unrestricted reduced form, for FIML or LIML.
        """
        return overidentification.test(self, method)

    def test_diagonal(self, adjust: bool = True) -> HypothesisTest:
        """Breusch and Pagan's test that the innovations of different equations are uncorrelated.

        `adjust` allows for the sampling error in the coefficients of endogenous regressors.
        """
        return residuals.diagonal(self, adjust)

    def test_serial_correlation(
        self, lags: int | None = None, method: str = "ljung-box"
    ) -> pd.DataFrame:
        """Tests that the innovations are white noise: "ljung-box" or "breusch-godfrey"."""
        return residuals.serial_correlation(self, lags, method)

    def test_normality(self, method: str = "doornik-hansen") -> pd.DataFrame:
        """Tests that the innovations are normal: "doornik-hansen" or "jarque-bera"."""
        return residuals.normality(self, method)

    def first_stage(self) -> pd.DataFrame:
        """The strength of the instruments, with a row for each endogenous regressor."""
        return first_stage.strength(self)

    def lag(self, equation: str | None = None, operand: str | None = None) -> Lag:
        """A lag operator of the model, by its equation and what it applies to.

        Either may be left out if that leaves no doubt.
        """
        return Lag(self, equation, operand)

    def solve(self, data: "Data | None" = None, **keywords: Any) -> pd.DataFrame:
        """Solve the model at the estimates: by default on the data and the sample of the fit.

        The keywords are those of `Model.solve`.
        """
        return self._point(data).solve(keywords)

    def multipliers(
        self,
        variable: str,
        data: "Data | None" = None,
        *,
        size: float | None = None,
        sustained: bool = True,
        **solve: Any,
    ) -> pd.DataFrame:
        """As `Model.multipliers`, at the estimates."""
        return self._point(data).multipliers(variable, size, sustained, solve)

    def reduced_form(self) -> pd.DataFrame:
        """As `Model.reduced_form`, at the estimates."""
        return self.model.reduced_form(self.params)

    def roots(self) -> NDArray[np.complex128]:
        """As `Model.roots`, at the estimates."""
        return self.model.roots(self.params)

    def simulate(
        self,
        data: "Data | None" = None,
        *,
        draws: int = 1000,
        errors: str = "normal",
        parameters: bool = False,
        seed: int = 0,
        progress: bool | None = None,
        **solve: Any,
    ) -> simulation.Simulation:
        """Solve many times with random innovations: "normal", or "resample" from the residuals.

        With `parameters`, each draw also takes its own parameters from the normal distribution of
        the estimates. Other keywords are those of `Model.solve`.
        """
        estimate = self._estimate
        if parameters and np.isnan(estimate.covariance).any():
            raise FimlError("Some estimates have no standard error, so parameters cannot be drawn.")
        root = np.zeros((len(self._free), self.df_model))
        if parameters:
            root[self._free] = square_root(estimate.covariance)

        def draw(rng: np.random.Generator) -> Floats:
            return np.asarray(estimate.theta + root @ rng.standard_normal(self.df_model))

        scenario = self._point(data).scenario(solve)
        return simulation.simulate(
            scenario, self._errors(errors), draws, seed, progress, draw if parameters else None
        )

    def replicate(
        self,
        replications: int,
        *,
        errors: str = "normal",
        seed: int = 0,
        executor: Executor | None = None,
        progress: bool | None = None,
        **fit: Any,
    ) -> replication.Replications:
        """A bootstrap: simulate the sample from the estimates, and estimate again in the same way.

        `errors` are "normal", or "resample" from the residuals. The rest is as `Model.replicate`.
        """
        span = samples.overlap(self._data, self._estimate.spans)
        job = replication.Job(
            self.model,
            self._data.table,
            self._estimate.theta,
            self._fixed,
            self._data.periods.ends(*span),
            self._errors(errors),
            self._options.changed(fit),
            whole_number("seed", seed),
        )
        return replication.replicate(job, replications, executor, progress)

    def _errors(self, kind: str) -> Errors:
        innovations = self._estimate.innovations
        return Errors.of(kind, sigma(innovations, self._divisors), innovations)

    def _point(self, data: "Data | None") -> Point:
        """On other data, the default sample is the model's, and moving averages start in the
        period in which the fit's did if those data have it."""
        model, own = self.model, self._data.periods
        whole, starts = model._whole(self._fixed), [first for first, _ in self._estimate.spans]
        if data is None:
            return Point(whole, self._data, self._estimate.theta, own.ends(*self._span), starts)
        other = model._dataset(Table(data, model._series), self._fixed, solving=True)
        moved = [first + own.first - other.periods.first for first in starts]
        same = other.periods.frequency == own.frequency and other.periods.first <= own.first
        return Point(whole, other, self._estimate.theta, None, moved if same else None)

    def summary(self, digits: int = 6) -> Summary:
        """The table of results, as text that can also be written as HTML, LaTeX or CSV."""
        return Summary._of(one_fit.lay_out(self, digits))

    def plot_fit(self, equations: pictures.Names = None, *, ax: pictures.Panels = None) -> "Figure":
        """Actual and fitted values, in a panel for each equation."""
        return pictures.fit(self, equations, ax)

    def plot_acf(
        self,
        equations: pictures.Names = None,
        *,
        lags: int | None = None,
        alpha: float = 0.05,
        ax: pictures.Panels = None,
    ) -> "Figure":
        """The correlogram of the innovations, in a panel for each equation."""
        return pictures.correlogram(self, equations, lags, alpha, ax)

    def plot_history(self, *, ax: pictures.Panels = None) -> "Figure":
        """The objective `J` of `history` at each iteration, as in Wall's Figure 1."""
        return pictures.history(self, ax)

    def save(self, path: FileName) -> None:
        """Write the fit, with its model and data, as JSON that `fiml.load` reads."""
        writing.save(self, path)


def _restore(
    model: "Model", options: Options, table: Any, free: Mask, fixed: Any, estimate: Estimate
) -> Results:
    return Results(model, options, model._dataset(table, fixed), free, fixed, estimate)
